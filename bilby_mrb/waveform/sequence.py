"""Models that LAL gives only as polarizations: one call for each azimuthal number."""

from collections.abc import Sequence

import lal
import lalsimulation
import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .lal_inputs import HIGHER_MODES, Binary, Mode
from .model import WaveformModel
from .xphm import PhenomXPHM

ANTISYMMETRIC = "PhenomXAntisymmetricWaveform"
# LAL averages the antisymmetric amplitude over neighbouring points, however far apart they are.
# That is harmless on a grid, but ruins it at bin edges. A sequence of this length is left alone.
UNSMOOTHED_LENGTH = 81
REACH = 0.3  # in Mf: twice as far as any inspiral goes


class Call:
    """One call of LAL, for some ``modes`` or the whole model, with ``padding`` points below."""

    def __init__(
        self,
        frequencies: RealArray,
        arguments: Parameters,
        modes: Sequence[Mode] | None = None,
        padding: int = 1,
    ):
        name = arguments["waveform_approximant"]
        self._approximant = lalsimulation.GetApproximantFromString(name)
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        # TaylorF2 reads a reference frequency of zero as the coalescence.
        self._given_reference = self._reference_frequency
        if name == "TaylorF2":
            self._given_reference = float(arguments["reference_frequency"])
        self._dictionary = lal_inputs.full_dictionary(arguments, modes)
        # LAL reads more from the two ends than where to evaluate. It evolves the spins from 2f/m′
        # of the first, which must lie below f_ref. The tidal models set their time of merger at
        # the last, which must therefore be that of the full grid.
        m = max((abs(m) for _, m in modes or ()), default=2)
        lowest = min(arguments["minimum_frequency"] or np.inf, frequencies[0])
        lowest = min(lowest, self._reference_frequency * min(m / 2, 1))
        highest, step = arguments["maximum_frequency"], arguments.get(lal_inputs.GRID_STEP)
        highest = highest // step * step if step else highest
        self._highest = max(frequencies[-1] * (1 + 1e-12), highest)
        below = lowest * np.linspace(0.999, 1, padding, endpoint=False)
        self._vector = lal_inputs.vector(np.concatenate([below, frequencies, [self._highest]]))
        self._wanted = slice(padding, -1)

    def __call__(self, binary: Binary, tides: tuple[float, float] | None = None) -> ComplexArray:
        """h₊ and h×, (2, frequency)"""
        dictionary = binary.options(self._dictionary)
        if tides:
            # A copy, since LAL stores the quadrupole moments that it derives from the Λs.
            dictionary = lal.DictDuplicate(dictionary)
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(dictionary, tides[0])
            lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(dictionary, tides[1])
        series = lalsimulation.SimInspiralChooseFDWaveformSequence(
            binary.phase, *binary.bodies, self._given_reference, binary.distance,
            binary.inclination, dictionary, self._approximant, self._vector,
        )  # fmt: skip
        return np.array([part.data.data[self._wanted] for part in series])


class HigherModeCall(Call):
    """For modes with m′ > 2 alone, whose sequence must reach further.

    LAL tabulates the angles up to 2f/m′ of its end, and fails if the inspiral goes on past that.
    """

    def __call__(self, binary: Binary, tides: tuple[float, float] | None = None) -> ComplexArray:
        seconds = sum(binary.bodies[:2]) * lal.G_SI / lal.C_SI**3
        self._vector.data[-1] = max(self._highest, REACH / seconds)
        return super().__call__(binary, tides)


class QuadrupoleModel(WaveformModel):
    """Any LAL model with the (2, 2) L-frame mode alone, such as IMRPhenomXP."""

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        lal_inputs.requested_modes(arguments, ((2, 2),))
        self._call = Call(frequencies, arguments)

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        plus, cross = self._call(_binary(self, parameters))
        return plus, cross


class TidalModel(QuadrupoleModel):
    """A quadrupole model with ``lambda_1`` and ``lambda_2``."""

    follows_grid = True

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        tides = float(parameters["lambda_1"]), float(parameters["lambda_2"])
        plus, cross = self._call(_binary(self, parameters), tides)
        return plus, cross


class AlignedMultipoleModel(WaveformModel):
    """IMRPhenomXHM, which takes m and −m as separate modes."""

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        groups = _groups(arguments, HIGHER_MODES + lal_inputs.MIRRORED_MODES)
        self.labels, self.azimuthal_numbers = tuple(groups), tuple(m for _, m in groups)
        self._calls = [Call(frequencies, arguments, modes) for modes in groups.values()]

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        binary = _binary(self, parameters)
        plus, cross = np.stack([call(binary) for call in self._calls], axis=1)
        return plus, cross


class PrecessingMultipoleModel(WaveformModel):
    """IMRPhenomXO4a and its kin, for which LAL works out the precession anew in each call.

    LAL tabulates the angles over a range and with a step that depend on the highest mode asked
    for. To get the table of the whole waveform, every call includes that mode, which is then
    subtracted. The antisymmetric part of the (2, 2) mode is found as a difference too. It follows
    the phase as m′ = 1 does, and is a last mode of its own here.
    """

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        groups = _groups(arguments, HIGHER_MODES)
        self.labels, self.azimuthal_numbers = tuple(groups), tuple(m for _, m in groups)
        highest = groups[self.labels[-1]]
        asked = {label: sorted({*modes, *highest}) for label, modes in groups.items()}
        symmetric = {**arguments, ANTISYMMETRIC: 0}
        self._calls = [
            (HigherModeCall if m > 2 else Call)(frequencies, symmetric, modes)
            for (_, m), modes in asked.items()
        ]
        self._asymmetric_calls = []
        by_default = arguments["waveform_approximant"] != "IMRPhenomXPHM"
        if (2, 2) in groups.get((2, 2), []) and arguments.get(ANTISYMMETRIC, by_default):
            self.labels += ((2, 2),)
            self.azimuthal_numbers += (1,)
            self._asymmetric_calls = _unsmoothed_calls(frequencies, arguments, asked[2, 2])

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        binary = _binary(self, parameters).as_on_a_grid()
        sums = [call(binary) for call in self._calls]
        modes = [*(total - sums[-1] for total in sums[:-1]), sums[-1]]
        if self._asymmetric_calls:
            asymmetric = np.hstack([call(binary) for call in self._asymmetric_calls])
            modes.append(asymmetric - sums[self.labels.index((2, 2))])
        plus, cross = np.stack(modes, axis=1)
        return plus, cross

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        modes = super().coprecessing_modes(parameters)
        if self._asymmetric_calls:  # that part vanishes for aligned spins, and is smoothest face-on
            tilt = np.clip(parameters["tilt_1"], 0.1, np.pi - 0.1)
            tilted = {"theta_jn": 0.1, "a_1": max(parameters["a_1"], 0.05), "tilt_1": tilt}
            modes[-1] = self.polarizations({**parameters, **tilted})[0][-1]
        return modes

    @classmethod
    def stand_in(cls, arguments: Parameters) -> tuple[type[WaveformModel], Parameters]:
        return PhenomXPHM, lal_inputs.without_options(arguments)


def _binary(model: WaveformModel, parameters: Parameters) -> Binary:
    return lal_inputs.binary(parameters, lal_inputs.reference_frequency(model.arguments))


def _groups(arguments: Parameters, available: tuple[Mode, ...]) -> dict[Mode, list[Mode]]:
    return lal_inputs.mode_groups(arguments, available, arguments.get(lal_inputs.BY_MODE, False))


def _unsmoothed_calls(
    frequencies: RealArray, arguments: Parameters, modes: list[Mode]
) -> list[Call]:
    steps = np.diff(frequencies)
    if len(frequencies) > UNSMOOTHED_LENGTH and steps.max() <= min(1, 1.001 * steps.min()):
        return [Call(frequencies, arguments, modes)]  # a grid
    pieces = np.array_split(frequencies, -(-len(frequencies) // (UNSMOOTHED_LENGTH - 2)))
    return [Call(piece, arguments, modes, UNSMOOTHED_LENGTH - 1 - len(piece)) for piece in pieces]
