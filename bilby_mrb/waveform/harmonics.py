"""Any other model that LAL evaluates on a frequency sequence, split by how it follows the phase."""

import os
import re
from contextlib import suppress

import lalsimulation
import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .model import WaveformModel
from .sequence import Call

HIGHEST_NUMBER = 8  # the largest m′ that is looked for
FAINT = 1e-6  # of the strongest harmonic
READS_FILES = re.compile("ROM|sur", re.IGNORECASE)  # reduced-order models and surrogates
# Masses at which to look: a model may take black holes, neutron stars or one of each.
PROBE_MASSES = ((20.0, 8.0), (1.6, 1.3), (6.0, 1.4))
PROBE = {
    "luminosity_distance": 100.0, "theta_jn": 1.0, "phase": 0.0, "lambda_1": 0.0, "lambda_2": 0.0,
    **dict.fromkeys(["a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"], 0.0),
}  # fmt: skip


class HarmonicModel(WaveformModel):
    """Calls at M phases give the harmonics 1 to M. Their sum is the waveform, whatever it holds."""

    follows_grid = True
    has_tides = False

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self.azimuthal_numbers = self.harmonics(arguments)
        self._call = Call(frequencies, arguments, arguments.get("mode_array"))

    @classmethod
    def harmonics(cls, arguments: Parameters) -> tuple[int, ...]:
        """Those to split the waveform into, or none if LAL cannot evaluate it."""
        lowest = max(arguments["minimum_frequency"] or 0, 20.0)
        arguments = {"maximum_frequency": 8 * lowest, **arguments}
        lal_inputs.options(arguments)  # which names a misspelt one
        numbers = tuple(range(1, HIGHEST_NUMBER + 1))
        for mass_1, mass_2 in PROBE_MASSES:
            with suppress(RuntimeError), lal_inputs.quiet_lal():
                call = Call(lowest * np.arange(2.0, 6), arguments, arguments.get("mode_array"))
                probe = PROBE | {"mass_1": mass_1, "mass_2": mass_2}
                sizes = np.abs(cls._split(call, arguments, probe, numbers)).max(axis=(0, 2))
                present = np.flatnonzero(sizes > FAINT * sizes.max())
                if len(present):
                    return numbers[present[0] : present[-1] + 1]
        return ()

    @staticmethod
    def obstacle(arguments: Parameters) -> str:
        """Why it has no harmonics. LAL's error for a missing file is a generic one."""
        name = arguments["waveform_approximant"]
        try:
            with lal_inputs.quiet_lal():
                approximant = lalsimulation.GetApproximantFromString(name)
        except RuntimeError:
            return "LAL does not know that name"
        if not lalsimulation.SimInspiralImplementedFDApproximants(approximant):
            return "it is a time-domain model whose modes are unknown here, whatever its data files"
        try:
            with lal_inputs.quiet_lal():
                call = Call(np.array([40.0, 60.0]), {"maximum_frequency": 80.0, **arguments})
                call(lal_inputs.binary(PROBE | {"mass_1": 1.6, "mass_2": 1.3}, 40.0))
        except RuntimeError as error:
            if "Invalid argument" not in str(error) and READS_FILES.search(name):
                path = os.environ.get("LAL_DATA_PATH", "")
                return f"its data files are missing from LAL_DATA_PATH={path!r}"
        return "LAL does not evaluate it on a frequency sequence, so no data files would help"

    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        plus, cross = self._split(self._call, self.arguments, parameters, self.azimuthal_numbers)
        return plus, cross

    @classmethod
    def _split(
        cls, call: Call, arguments: Parameters, parameters: Parameters, numbers: tuple[int, ...]
    ) -> ComplexArray:
        """(2, mode, frequency)"""
        advances = 2 * np.pi * np.arange(len(numbers)) / len(numbers)
        reference, tides = lal_inputs.reference_frequency(arguments), None
        if cls.has_tides:
            tides = float(parameters["lambda_1"]), float(parameters["lambda_2"])
        turned = ({**parameters, "phase": parameters["phase"] + advance} for advance in advances)
        waveforms = np.stack([call(lal_inputs.binary(p, reference), tides) for p in turned], axis=1)
        return np.exp(-1j * np.outer(numbers, advances)) @ waveforms / len(numbers)


class TidalHarmonicModel(HarmonicModel):
    has_tides = True
