"""IMRPhenomXPHM as L-frame modes and Euler angles, from stock LALSuite."""

from collections.abc import Callable

import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import angles, lal_inputs
from .angles import EulerAngles, Orientation
from .lal_inputs import Binary
from .lal_modes import LalModes
from .model import Components, TwistedModel, WaveformModel
from .precession import spin_taylor
from .precession.spin_taylor import SpinTaylorAngles
from .twisting import twisting_coefficients

# LAL options that leave the twisting formulas as the paper has them.
HARMLESS_OPTIONS = (
    "PhenomXHM",
    "PhenomXInspiral",
    "PhenomXIntermediate",
    "PhenomXRingdown",
    "PhenomXPFinalSpinMod",
    "PhenomXPExpansionOrder",
    "PhenomXPrecVersion",
)


class PhenomXPHM(TwistedModel):
    """IMRPhenomXPHM with MSA or NNLO angles."""

    twists_apart = True

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self.labels = self.modes = lal_inputs.requested_modes(arguments, lal_inputs.HIGHER_MODES)
        self.azimuthal_numbers = tuple(m for _, m in self.modes)
        self._labels = np.array(self.modes)
        self._reference_frequency = reference = lal_inputs.reference_frequency(arguments)
        self._lal_modes = LalModes(frequencies, self.modes, reference, self._mode_options())
        self._angles = self._source_of_angles()

    def _mode_options(self) -> Parameters:
        return lal_inputs.options(self.arguments)

    def _source_of_angles(self) -> Callable[[Binary], Orientation]:
        return EulerAngles(self.frequencies, self.azimuthal_numbers, self.arguments, self.sparse)

    @staticmethod
    def serves(arguments: Parameters) -> bool:
        options = lal_inputs.options(arguments)
        return (
            arguments["waveform_approximant"] == "IMRPhenomXPHM"
            and options.get("PhenomXPrecVersion", angles.MSA_WITH_FALLBACK) in angles.VERSIONS
            and all(name.startswith(HARMLESS_OPTIONS) for name in options)
        )

    def untwisted(self, parameters: Parameters) -> tuple[ComplexArray, Orientation]:
        """The L-frame modes (mode, frequency) and the angles."""
        binary = self._binary(parameters)
        return self._lal_modes(binary), self._angles(binary)

    def components(self, parameters: Parameters) -> Components:
        modes, orientation = self.untwisted(parameters)
        return Components(modes, *twisting_coefficients(self._labels, *orientation))

    def twisting(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        return twisting_coefficients(self._labels, *self._angles(self._binary(parameters)))

    def _binary(self, parameters: Parameters) -> Binary:
        return lal_inputs.binary(parameters, self._reference_frequency).as_on_a_grid()


class PhenomXPHMSpinTaylor(PhenomXPHM):
    """IMRPhenomXPHM with SpinTaylor angles."""

    imitates_lal = follows_grid = True

    @staticmethod
    def obstacle(arguments: Parameters) -> str | None:
        options = lal_inputs.options(arguments)
        if options.get("PhenomXPrecVersion") not in spin_taylor.VERSIONS:
            return f"PhenomXPrecVersion is not {spin_taylor.VERSIONS[0]}"
        if options.get("PhenomXPFinalSpinMod") != 2:
            return "PhenomXPFinalSpinMod is not 2, as the catalogues set it"
        return lal_inputs.unusual_setting(arguments, HARMLESS_OPTIONS)

    def _mode_options(self) -> Parameters:
        # The modes do not depend on the evolution, and under this version LAL skips it.
        return {**super()._mode_options(), "PhenomXPrecVersion": angles.NNLO}

    def _source_of_angles(self) -> Callable[[Binary], Orientation]:
        return SpinTaylorAngles(self.frequencies, self.azimuthal_numbers, self.arguments)

    @classmethod
    def for_search(cls, arguments: Parameters) -> tuple[type[WaveformModel], Parameters]:
        """MSA angles are quicker, and have no spikes for the search to fit the noise with."""
        return PhenomXPHM, lal_inputs.without_options(arguments)
