"""Models that LAL gives only as polarizations: one call for each azimuthal number."""

from typing import Any, NamedTuple

import lal
import lalsimulation
import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .lal_inputs import HIGHER_MODES, Mode
from .model import WaveformModel
from .xphm import PhenomXPHM

ANTISYMMETRIC = "PhenomXAntisymmetricWaveform"


class Call(NamedTuple):
    """One call of LAL."""

    m: int
    modes: list[Mode] | None
    options: Parameters


class QuadrupoleModel(WaveformModel):
    """Any LAL model with the (2, 2) L-frame mode alone, such as IMRPhenomXP."""

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self._approximant = lalsimulation.GetApproximantFromString(
            arguments["waveform_approximant"]
        )
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        calls = self._calls()
        self.azimuthal_numbers = tuple(call.m for call in calls)
        self._vectors = [lal_inputs.vector(self._padded(call.m)) for call in calls]
        self._dictionaries = [
            lal_inputs.full_dictionary({**arguments, **call.options}, call.modes) for call in calls
        ]

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        binary = lal_inputs.binary(parameters, self._reference_frequency)
        plus, cross = np.empty((2, len(self._vectors), len(self.frequencies)), complex)
        for row, vector in enumerate(self._vectors):
            series = lalsimulation.SimInspiralChooseFDWaveformSequence(
                binary.phase, *binary.bodies, self._reference_frequency, binary.distance,
                binary.inclination, self._dictionary(row, parameters), self._approximant, vector,
            )  # fmt: skip
            plus[row], cross[row] = (part.data.data[1:-1] for part in series)
        return plus, cross

    def _calls(self) -> list[Call]:
        lal_inputs.requested_modes(self.arguments, ((2, 2),))
        return [Call(2, None, {})]

    def _dictionary(self, row: int, parameters: Parameters) -> Any:
        return self._dictionaries[row]

    def _padded(self, m: int) -> RealArray:
        """LAL reads more from the two ends than where to evaluate.

        It evolves the spins from 2f/m′ of the first, which must lie below f_ref. The tidal models
        set their time of merger at the last, which must therefore be that of the full grid.
        """
        lowest = min(self.frequencies[0], self._reference_frequency * min(m / 2, 1))
        highest = max(self.frequencies[-1] * (1 + 1e-12), self.arguments["maximum_frequency"])
        return np.concatenate([[0.999 * lowest], self.frequencies, [highest]])


class TidalModel(QuadrupoleModel):
    """A quadrupole model with ``lambda_1`` and ``lambda_2``."""

    def _dictionary(self, row: int, parameters: Parameters) -> Any:
        # A copy, since LAL stores the quadrupole moments that it derives from the Λs.
        dictionary = lal.DictDuplicate(self._dictionaries[row])
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(
            dictionary, float(parameters["lambda_1"])
        )
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(
            dictionary, float(parameters["lambda_2"])
        )
        return dictionary


class MultipoleModel(QuadrupoleModel):
    """A model whose ``mode_array`` selects L-frame modes."""

    available = HIGHER_MODES

    def _calls(self) -> list[Call]:
        modes = lal_inputs.requested_modes(self.arguments, self.available)
        numbers = sorted({abs(m) for _, m in modes})
        return [Call(m, [mode for mode in modes if abs(mode[1]) == m], {}) for m in numbers]


class PrecessingMultipoleModel(MultipoleModel):
    """IMRPhenomXO4a and its kin, for which LAL works out the precession anew in each call.

    Their (2, 2) mode can have an antisymmetric part, which follows the phase as m′ = 1 does. It is
    a last mode of its own here: the difference of the calls with and without it.
    """

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        by_default = arguments["waveform_approximant"] != "IMRPhenomXPHM"
        has_22 = (2, 2) in lal_inputs.requested_modes(arguments, self.available)
        self._is_asymmetric = has_22 and arguments.get(ANTISYMMETRIC, by_default)
        super().__init__(frequencies, arguments, sparse)
        if self._is_asymmetric:
            self.azimuthal_numbers = (*self.azimuthal_numbers[:-1], 1)

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        plus, cross = super().polarizations(parameters)
        if self._is_asymmetric:
            symmetric = self.azimuthal_numbers.index(2)
            plus[-1] -= plus[symmetric]
            cross[-1] -= cross[symmetric]
        return plus, cross

    def coprecessing_modes(self, parameters: Parameters) -> ComplexArray:
        modes = super().coprecessing_modes(parameters)
        if self._is_asymmetric:  # it vanishes for aligned spins, and is smoothest face-on
            tilt = np.clip(parameters["tilt_1"], 0.1, np.pi - 0.1)
            tilted = {"theta_jn": 0.1, "a_1": max(parameters["a_1"], 0.05), "tilt_1": tilt}
            modes[-1] = self.polarizations({**parameters, **tilted})[0][-1]
        return modes

    @classmethod
    def stand_in(cls, arguments: Parameters) -> tuple[type[WaveformModel], Parameters]:
        plain = {key: arguments[key] for key in arguments if key in lal_inputs.BILBY_ARGUMENTS}
        return PhenomXPHM, plain

    def _calls(self) -> list[Call]:
        calls = super()._calls()
        if not self._is_asymmetric:
            return calls
        symmetric = [call._replace(options={ANTISYMMETRIC: 0}) for call in calls]
        return symmetric + [call for call in calls if call.m == 2]


class AlignedMultipoleModel(MultipoleModel):
    """IMRPhenomXHM, which takes m and −m as separate modes."""

    available = HIGHER_MODES + tuple((ell, -m) for ell, m in HIGHER_MODES)
