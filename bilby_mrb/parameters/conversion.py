"""A sample in the user's parameters → the source function's parameters, the sky and the time."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw import GravitationalWaveTransient
from bilby.gw.conversion import (
    convert_to_lal_binary_black_hole_parameters,
    convert_to_lal_binary_neutron_star_parameters,
)

from ..common import Parameters, Sample, SourceParameters
from ..detector.calibration import neutral_parameters
from ..waveform.catalog import Choice
from ..waveform.generators import overrides_strain

# The physical range of each parameter
LIMITS = {
    **dict.fromkeys(["mass_1", "mass_2", "chirp_mass", "mass_ratio"], (1e-300, np.inf)),
    **dict.fromkeys(["total_mass", "luminosity_distance"], (1e-300, np.inf)),
    **dict.fromkeys(["a_1", "a_2"], (0.0, 1.0)),
    **dict.fromkeys(["chi_1", "chi_2", "cos_tilt_1", "cos_tilt_2", "cos_theta_jn"], (-1.0, 1.0)),
    **dict.fromkeys(["tilt_1", "tilt_2", "theta_jn"], (0.0, np.pi)),
    **dict.fromkeys(["lambda_1", "lambda_2"], (0.0, np.inf)),
    "dec": (-np.pi / 2, np.pi / 2),
}
ROUNDING = 1e-9  # bilby's Λ₁ comes from a difference of numbers in the thousands
_REACHABLE = [(key, low, high) for key, (low, high) in LIMITS.items() if low <= 0]


def rounded_inwards(sample: Sample) -> Sample:
    """A copy, with each value that lies within rounding of its range moved onto the limit."""
    point = dict(sample)
    for key, low, high in _REACHABLE:
        value = point.get(key)
        if value is None or low <= value <= high:
            continue
        if low - ROUNDING <= value <= high + ROUNDING:
            point[key] = min(max(value, low), high)
    return point


SKY = ("ra", "dec", "psi", "geocent_time")

# With none of these, bilby's conversion only turns chirp mass and mass ratio into the masses.
_NEED_BILBY = frozenset(
    [
        *("mass_1", "mass_2", "total_mass", "chi_1", "chi_2", "delta_phase"),
        *("cos_tilt_1", "cos_tilt_2", "cos_theta_jn"),
        *(f"{mass}_source" for mass in ("mass_1", "mass_2", "chirp_mass", "total_mass")),
    ]
)
_KNOWN = frozenset(
    [
        *(*SKY, *LIMITS, *_NEED_BILBY, "phase", "phi_12", "phi_jl", "zenith", "azimuth"),
        *("symmetric_mass_ratio", "chi_1_in_plane", "chi_2_in_plane", "time_jitter"),
        *("redshift", "comoving_distance", "lambda_tilde", "delta_lambda_tilde"),
    ]
)
_DETECTORS_OWN = re.compile(r"[A-Z\d]+_time$|.*recalib_")


def unknown_to_bilby(keys: Iterable[str]) -> list[str]:
    others = set(keys) - _KNOWN
    return sorted(key for key in others if not _DETECTORS_OWN.match(key))


def source_keys(choice: Choice, priors: PriorDict | None, fiducial: Any) -> set[str]:
    """What the model takes. A generator of the user's that changes it may take any parameter."""
    keys = set(choice.changed_generator.source_parameter_keys)
    if (choice.is_ours and not choice.change) or not overrides_strain(choice.full_grid):
        return keys
    named = [*priors.non_fixed_keys, *priors.fixed_keys] if priors else []
    return keys.union(unknown_to_bilby(named or dict({} if fiducial is None else fiducial)))


class Conversion:
    """Reads a sample as ``standard``, bilby's own likelihood, does. The sample is not changed.

    ``source_keys`` are the parameters that the model takes.
    """

    def __init__(self, standard: GravitationalWaveTransient, source_keys: Iterable[str]):
        generator = standard.waveform_generator
        self.source_keys = sorted(source_keys)
        self.time_key = f"{standard.time_reference}_time"
        is_celestial = standard.reference_frame == "sky"
        self.sky_keys = ("ra", "dec") if is_celestial else ("zenith", "azimuth")
        self.neutral_calibration = neutral_parameters(standard.interferometers)
        self._standard = standard
        self._convert = generator.parameter_conversion
        self._is_plain = self._convert is convert_to_lal_binary_black_hole_parameters
        is_tidal = self._convert is convert_to_lal_binary_neutron_star_parameters
        self.is_bilbys = self._is_plain or is_tidal
        self._lean_keys = {*self.source_keys, "chirp_mass", "mass_ratio"} - {"mass_1", "mass_2"}
        self._is_geocentric = self.sky_keys[0] == "ra" and self.time_key == "geocent_time"

    def __call__(self, sample: Sample) -> SourceParameters:
        point = rounded_inwards(sample)
        if self._is_plain and self._lean_keys <= point.keys() and _NEED_BILBY.isdisjoint(point):
            ratio = point["mass_ratio"]
            total = point["chirp_mass"] * (1 + ratio) ** 1.2 / ratio**0.6
            point["mass_1"] = total / (1 + ratio)
            point["mass_2"] = point["mass_1"] * ratio
        else:
            converted = self.source(point)
            point.update({key: converted[key] for key in self.source_keys})
        if not self._is_geocentric:
            point.update(self._standard.get_sky_frame_parameters(point))
        return point

    def source(self, sample: Sample) -> SourceParameters:
        """All that the generator's own conversion function derives."""
        sample = rounded_inwards(sample)
        for body in "12" if self.is_bilbys else "":
            if sample.get(f"chi_{body}_in_plane") == 0 and sample.get(f"chi_{body}") == 0:
                del sample[f"chi_{body}_in_plane"]  # bilby would divide zero by zero for the tilt
        return rounded_inwards(self._convert(sample)[0])

    def derive(self, given: Sample) -> SourceParameters:
        """All that follows from a point that may be incomplete, or already converted."""
        try:
            converted = self.source(given)
        except KeyError:
            converted = given
        point = given | {key: converted[key] for key in self.source_keys if key in converted}
        has_sky = all(key in given for key in ("ra", "dec", "geocent_time"))
        if not has_sky and all(key in given for key in (*self.sky_keys, self.time_key)):
            point.update(self._standard.get_sky_frame_parameters(given))
        return point

    def sky(self, angles: Parameters, time: float) -> SourceParameters:
        """ra, dec and geocent_time, from the user's two angles and time."""
        return self._standard.get_sky_frame_parameters({**angles, self.time_key: time})

    def time(self, point: Parameters) -> float:
        """When a converted point's signal reaches the place that the user's time is at."""
        time = point["geocent_time"]
        if self.time_key == "geocent_time":
            return float(time)
        delay = self._standard.reference_ifo.time_delay_from_geocenter
        return float(time + delay(point["ra"], point["dec"], time))
