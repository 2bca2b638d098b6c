"""bilby's parameters and waveform arguments in the forms that LAL takes."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import lal
import lalsimulation
from bilby.core.utils import parsec, solar_mass
from bilby.gw.source import set_waveform_dictionary

from ..common import Parameters, RealArray

Mode = tuple[int, int]

HIGHER_MODES: tuple[Mode, ...] = ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4))
MIRRORED_MODES = tuple((ell, -m) for ell, m in HIGHER_MODES)
NO_MULTIBANDING = {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}
PN_ORDERS = {f"pn_{name}_order": -1 for name in ("spin", "tidal", "phase")}
PN_ORDERS["pn_amplitude_order"] = 0
INSERT = "SimInspiralWaveformParamsInsert"  # and an option's name: the function that sets it
# Not arguments of bilby's: the step of the grid whose waveform a model is to reproduce, and whether
# it must keep modes of one m′ apart.
GRID_STEP, BY_MODE = "grid_step", "by_mode"
NON_GR = "non_gr"  # a parameter that holds LAL's deviations from general relativity, by name
BILBY_ARGUMENTS = {
    GRID_STEP,
    BY_MODE,
    "waveform_approximant",
    "reference_frequency",
    "minimum_frequency",
    "maximum_frequency",
    "catch_waveform_errors",
    "mode_array",
    *PN_ORDERS,
}


class Binary(NamedTuple):
    """In SI units, and LAL's frame at the reference frequency."""

    bodies: tuple[float, ...]  # two masses, then two Cartesian spins
    distance: float
    inclination: float
    phase: float
    non_gr: Parameters | None = None

    def options(self, dictionary: Any) -> Any:
        """LAL's ``dictionary``, or a copy that has this binary's deviations too."""
        return _with(lal.DictDuplicate(dictionary), self.non_gr) if self.non_gr else dictionary

    def as_on_a_grid(self) -> "Binary":
        """For IMRPhenomXPHM and its kin, which swap equal masses on a grid but not on a sequence.

        The two waveforms differ by about 3%, and bilby's standard likelihood uses the grid's.
        """
        if self.bodies[0] != self.bodies[1]:
            return self
        return self._replace(bodies=self.bodies[:2] + self.bodies[5:] + self.bodies[2:5])


def binary(parameters: Parameters, reference_frequency: float) -> Binary:
    """The numbers of bilby's ``bilby_to_lalsimulation_spins``, without its array handling."""
    p = parameters
    masses = float(p["mass_1"]) * solar_mass, float(p["mass_2"]) * solar_mass
    a_1, a_2, tilt_1, tilt_2 = map(float, (p["a_1"], p["a_2"], p["tilt_1"], p["tilt_2"]))
    inclination, phase = float(p["theta_jn"]), float(p["phase"])
    if (a_1 == 0 or tilt_1 in (0, math.pi)) and (a_2 == 0 or tilt_2 in (0, math.pi)):
        spins = [0.0, 0.0, a_1 * math.cos(tilt_1), 0.0, 0.0, a_2 * math.cos(tilt_2)]
    else:
        inclination, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
            inclination, float(p["phi_jl"]), tilt_1, tilt_2, float(p["phi_12"]), a_1, a_2,
            *masses, reference_frequency, phase,
        )  # fmt: skip
    distance = float(p["luminosity_distance"]) * 1e6 * parsec
    return Binary((*masses, *spins), distance, inclination, phase, p.get(NON_GR))


def reference_frequency(arguments: Parameters) -> float:
    """LAL reads zero as the first frequency of a call, which must not become a bin edge."""
    return float(arguments["reference_frequency"] or arguments["minimum_frequency"])


class quiet_lal:
    """Keep LAL's messages off stderr where errors are expected. They are still raised."""

    def __enter__(self) -> None:
        self._verbosity = lal.GetDebugLevel()
        lal.ClobberDebugLevel(0)

    def __exit__(self, *error: object) -> None:
        lal.ClobberDebugLevel(self._verbosity)


def vector(values: RealArray) -> Any:
    result = lal.CreateREAL8Vector(len(values))
    result.data = values
    return result


def options(arguments: Parameters) -> dict[str, Any]:
    """The waveform arguments that go straight into LAL's dictionary."""
    chosen = {
        name: value
        for name, value in arguments.items()
        if name not in BILBY_ARGUMENTS and name not in NO_MULTIBANDING and value is not None
    }
    unknown = [name for name in chosen if not hasattr(lalsimulation, INSERT + name)]
    if unknown:
        raise ValueError(
            f"Cannot honour the waveform arguments {unknown}. Remove them, or spell each as in "
            "LAL's SimInspiralWaveformParamsInsert functions, such as 'PhenomXPrecVersion'."
        )
    return chosen


def without_options(arguments: Parameters) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name in BILBY_ARGUMENTS}


def unusual_setting(arguments: Parameters, usual: tuple[str, ...]) -> str | None:
    """Names any truncated post-Newtonian order, and any option that starts with none of these."""
    names = [name for name in options(arguments) if not name.startswith(usual)]
    names += [name for name, full in PN_ORDERS.items() if arguments.get(name, full) != full]
    return f"{', '.join(names)} is set" if names else None


def lean_dictionary(settings: Parameters) -> Any:
    """Only the entries given: LAL copies and searches the dictionary in every call."""
    return _with(lal.CreateDict(), settings)


def _with(dictionary: Any, settings: Parameters) -> Any:
    for name, value in settings.items():
        getattr(lalsimulation, INSERT + name)(dictionary, value)
    return dictionary


def full_dictionary(arguments: Parameters, modes: Iterable[Mode] | None) -> Any:
    """The dictionary that bilby's own source functions would build."""
    orders = {name: arguments.get(name, default) for name, default in PN_ORDERS.items()}
    return set_waveform_dictionary({**orders, **options(arguments), "mode_array": modes})


def requested_modes(arguments: Parameters, available: tuple[Mode, ...]) -> tuple[Mode, ...]:
    """The modes of ``mode_array`` in the model's order, or all if it is not set."""
    if arguments.get("mode_array") is None:
        return available
    requested = {(int(ell), int(m)) for ell, m in arguments["mode_array"]}
    modes = tuple(mode for mode in available if mode in requested)
    if not modes or any((ell, abs(m)) not in map(_unsigned, modes) for ell, m in requested):
        raise ValueError(
            f"Cannot honour mode_array={arguments['mode_array']}: "
            f"choose from {[list(mode) for mode in available]}."
        )
    return modes


def mode_groups(
    arguments: Parameters, available: tuple[Mode, ...], by_mode: bool = False
) -> dict[Mode, list[Mode]]:
    """The requested modes by their (ℓ, m′), or else by m′ under its lowest ℓ."""
    groups: dict[Mode, list[Mode]] = {}
    for ell, m in sorted(requested_modes(arguments, available), key=lambda mode: abs(mode[1])):
        groups.setdefault((ell if by_mode else max(abs(m), 2), abs(m)), []).append((ell, m))
    return groups


def _unsigned(mode: Mode) -> Mode:
    return mode[0], abs(mode[1])
