"""What is marginalized."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bilby.core.prior import Prior, Uniform

from ..detector.calibration import CURVE_INDEX
from .sky_map import SkyMap, map_keys

DISTANCE = "luminosity_distance"
NAMES = ("distance", "phase", "time", "calibration", "sky")
FLAGS = tuple(f"{name}_marginalization" for name in NAMES)  # the likelihood's attributes
MAY_BE_FIXED = ("ra", "dec", "zenith", "azimuth", DISTANCE)  # while the sky is marginalized
POINT = 1e-7  # the half-width, in radians or in ln distance, of the prior that stands for a value


@dataclass(frozen=True)
class MarginalizationSpec:
    """The sky goes with the polarization, and only together with distance, phase and time."""

    distance: bool
    phase: bool
    time: bool
    calibration: bool
    sky: bool
    time_key: str
    sky_keys: tuple[str, str]
    # Independent and continuous, with stand-ins for what the next two hold. A curve needs none.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    sky_map: SkyMap | None = None

    @property
    def angles(self) -> tuple[str, ...]:
        return (*self.sky_keys, "psi") if self.sky else ()

    @property
    def arrival_keys(self) -> list[str]:
        """Of a converted point: those that set the arrival times, and are marginalized."""
        return ["geocent_time"] * self.time + ["ra", "dec"] * self.sky

    @property
    def keys(self) -> dict[str, str]:
        """Each marginalized parameter, with the name of the marginalization that covers it."""
        if self.sky:
            curves = {CURVE_INDEX: "calibration"} if self.calibration else {}
            return dict.fromkeys([self.time_key, "phase", DISTANCE, *self.angles], "sky") | curves
        parameters = (DISTANCE, "phase", self.time_key, CURVE_INDEX)
        flags = (self.distance, self.phase, self.time, self.calibration)
        return {key: name for key, name, on in zip(parameters, NAMES, flags, strict=False) if on}

    def under(self, priors: Mapping[str, Prior]) -> "MarginalizationSpec":
        own = {key: priors[key] for key in self.keys if key != CURVE_INDEX}
        fixed = {key: float(prior.peak) for key, prior in own.items() if prior.is_fixed}
        for key, value in fixed.items():
            half_width = POINT * (value if key == DISTANCE else 1)
            own[key] = Uniform(value - half_width, value + half_width)
        sky_map = SkyMap(own["ra"].dist) if map_keys(own) else None
        own |= sky_map.stand_ins() if sky_map else {}
        return replace(self, priors=own, fixed=fixed, sky_map=sky_map)

    def switched(self, flags: tuple[bool, ...]) -> "MarginalizationSpec":
        """With ``flags``, in the order of FLAGS. As in bilby, one can go off and on again."""
        given = (self.distance, self.phase, self.time, self.calibration, self.sky)
        for flag, was_on, is_on in zip(FLAGS, given, flags, strict=True):
            if is_on and not was_on:
                raise ValueError(f"{flag} cannot be switched on later. Build a new likelihood.")
        distance, phase, time, calibration, sky = map(bool, flags)
        if sky and not (distance and phase and time):
            raise ValueError(
                "The sky is marginalized only together with distance, phase and time. "
                "Set sky_marginalization = False as well."
            )
        if self.sky_map and self.sky_map.has_distance and distance and not sky:
            raise ValueError(
                "A sky map's distance is marginalized only together with the sky. "
                "Set distance_marginalization = False as well."
            )
        spec = replace(
            self, distance=distance, phase=phase, time=time, calibration=calibration, sky=sky
        )
        return replace(spec, priors={k: p for k, p in self.priors.items() if k in spec.keys})
