"""Models that LAL gives only as polarizations: one call for each azimuthal number."""

from typing import Any

import lal
import lalsimulation
import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .lal_inputs import HIGHER_MODES, Mode
from .model import WaveformModel
from .xphm import PhenomXPHM


class QuadrupoleModel(WaveformModel):
    """Any LAL model with the (2, 2) L-frame mode alone, such as IMRPhenomXP."""

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self._approximant = lalsimulation.GetApproximantFromString(
            arguments["waveform_approximant"]
        )
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        groups = self._mode_groups()
        self.azimuthal_numbers = tuple(groups)
        self._vectors = [lal_inputs.vector(self._padded(m)) for m in groups]
        self._dictionaries = [
            lal_inputs.full_dictionary(arguments, modes) for modes in groups.values()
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

    def _mode_groups(self) -> dict[int, list[Mode] | None]:
        lal_inputs.requested_modes(self.arguments, ((2, 2),))
        return {2: None}

    def _dictionary(self, row: int, parameters: Parameters) -> Any:
        return self._dictionaries[row]

    def _padded(self, m: int) -> RealArray:
        """LAL evolves the spins between 2f/m′ of the first and last f, which must enclose f_ref."""
        lowest = min(self.frequencies[0], self._reference_frequency * min(m / 2, 1))
        highest = max(self.frequencies[-1], self._reference_frequency)
        return np.concatenate([[0.999 * lowest], self.frequencies, [1.001 * highest]])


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

    def _mode_groups(self) -> dict[int, list[Mode] | None]:
        modes = lal_inputs.requested_modes(self.arguments, self.available)
        numbers = sorted({abs(m) for _, m in modes})
        return {m: [mode for mode in modes if abs(mode[1]) == m] for m in numbers}


class PrecessingMultipoleModel(MultipoleModel):
    """IMRPhenomXO4a and its kin, for which LAL works out the precession anew in each call."""

    @classmethod
    def stand_in(cls, arguments: Parameters) -> tuple[type[WaveformModel], Parameters]:
        return PhenomXPHM, {
            key: arguments[key] for key in lal_inputs.BILBY_ARGUMENTS & set(arguments)
        }


class AlignedMultipoleModel(MultipoleModel):
    """IMRPhenomXHM, which takes m and −m as separate modes."""

    available = HIGHER_MODES + tuple((ell, -m) for ell, m in HIGHER_MODES)
