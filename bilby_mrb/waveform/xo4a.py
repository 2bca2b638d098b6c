"""IMRPhenomXO4a as LAL's L-frame modes, their antisymmetric part, and tuned angles."""

import math

import lalsimulation
import numpy as np

from ..common import ComplexArray, Parameters, RealArray
from . import angles, lal_inputs
from .lal_inputs import Binary
from .model import Components, TwistedModel
from .precession.antisymmetry import JOIN, Grid, antisymmetric_mode
from .precession.frame import Source
from .precession.frequency_map import FrequencyMap
from .precession.table import Table
from .precession.tuned import LEAST_TILTED, tuned_orientation, tuned_table
from .twisting import twisting_coefficients
from .xphm import PhenomXPHM

# What LAL sets behind the model's name. It overrides any other release of the higher modes.
RELEASE = {"PhenomXHMReleaseVersion": 122019}
TUNED_MODES = {**RELEASE, "PhenomXPNRUseTunedCoprec": 1}
TUNED_ANGLES = {**TUNED_MODES, "PhenomXPNRUseTunedAngles": 1}
LEAST_IN_PLANE = 1e-7  # below this LAL drops all tuning
CUTOFF = 0.3  # the Mf at which the modes end
DIFFERENCE = 1e-6  # of the frequency, for the slope of the phase


class PhenomXO4a(TwistedModel):
    """The antisymmetric part of the (2, 2) mode follows the phase as m′ = 1 does, and comes last."""

    imitates_lal = True

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self._untuned = PhenomXPHM(frequencies, {**arguments, **RELEASE})
        self.modes = self._untuned.modes
        self.azimuthal_numbers = (*self._untuned.azimuthal_numbers, 1)
        self._labels, self._quadrupole = np.array(self.modes), self.modes.index((2, 2))
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        self._step = arguments[lal_inputs.GRID_STEP]
        self._first = math.floor(arguments["minimum_frequency"] / self._step) * self._step
        self._with_first = np.append(self._first, frequencies)
        self._map = FrequencyMap(self.modes, TUNED_ANGLES)
        self._vector = lal_inputs.vector(frequencies)
        # Two more frequencies lie about the join, and the last keeps LAL from cutting them off.
        self._phase_vector = lal_inputs.vector(np.append(frequencies, [0.0, 0.0, 1e6]))
        # The modes do not depend on the inspiral's angles, and these cost least to set up.
        modes = {**TUNED_MODES, "PhenomXPrecVersion": angles.NNLO, "PhenomXPHMPrecModes": 1}
        self._mode_dictionary = lal_inputs.lean_dictionary(modes)
        self._phase_dictionary = lal_inputs.lean_dictionary({**modes, "PhenomXOnlyReturnPhase": 1})
        self._angle_dictionary = lal_inputs.lean_dictionary(TUNED_ANGLES)

    @staticmethod
    def obstacle(arguments: Parameters) -> str | None:
        if (2, 2) not in lal_inputs.requested_modes(arguments, lal_inputs.HIGHER_MODES):
            return "mode_array lacks [2, 2]"
        return lal_inputs.unusual_setting(arguments, tuple(RELEASE))

    def components(self, parameters: Parameters) -> Components:
        binary = lal_inputs.binary(parameters, self._reference_frequency).as_on_a_grid()
        source = Source.of(binary, self._reference_frequency)
        if source.in_plane < LEAST_IN_PLANE:
            modes, plus, cross = self._untuned.components(parameters)
            return self._joined(modes, np.zeros_like(modes[0]), plus, cross)
        ringdown = self._map.ringdown(binary, (2, 2))
        mapped = self._map(binary, source.seconds, ringdown, self._with_first)
        highest = max(
            min(mapped[:, -1].max(), 1.2 * CUTOFF / source.seconds), ringdown / source.seconds
        )
        span = mapped[:, 0].min(), mapped[:, 1].min(), highest
        table = tuned_table(binary, self._reference_frequency, span, self._angle_dictionary)
        orientation = tuned_orientation(
            source, table, mapped[:, 1:], source.in_plane >= LEAST_TILTED
        )
        modes = np.array(
            [self._mode(binary, mode, self._vector, self._mode_dictionary) for mode in self.modes]
        )
        antisymmetric = self._antisymmetric(
            binary, source, table, ringdown, modes[self._quadrupole]
        )
        return self._joined(
            modes, antisymmetric, *twisting_coefficients(self._labels, *orientation)
        )

    def _mode(
        self, binary: Binary, mode: lal_inputs.Mode, vector: object, dictionary: object
    ) -> ComplexArray:
        series, _ = lalsimulation.SimIMRPhenomXPHMFrequencySequenceOneMode(
            vector, mode[0], -mode[1], *binary.bodies, binary.distance, binary.inclination,
            binary.phase, self._reference_frequency, dictionary,
        )  # fmt: skip
        return series.data.data

    def _antisymmetric(
        self, binary: Binary, source: Source, table: Table, ringdown: float, symmetric: ComplexArray
    ) -> ComplexArray:
        join = JOIN * ringdown / source.seconds
        self._phase_vector.data[-3:-1] = join * (1 - DIFFERENCE), join * (1 + DIFFERENCE)
        phases = self._mode(binary, (2, 2), self._phase_vector, self._phase_dictionary).real.copy()
        below, above = phases[-3:-1].tolist()
        at_join = (below + above) / 2, (above - below) / (2 * join * DIFFERENCE)
        last = min(float(self.arguments["maximum_frequency"]), CUTOFF / source.seconds)
        grid = Grid(self._first, last, self._step)
        return antisymmetric_mode(
            source, table, ringdown, grid, self.frequencies, symmetric, phases, at_join
        )

    def _joined(
        self,
        modes: ComplexArray,
        antisymmetric: ComplexArray,
        plus: ComplexArray,
        cross: ComplexArray,
    ) -> Components:
        """Its mirror image has the other sign, which exchanges the two twisting coefficients."""
        return Components(
            np.concatenate([modes, antisymmetric[None]]),
            np.concatenate([plus, -1j * cross[None, self._quadrupole]]),
            np.concatenate([cross, 1j * plus[None, self._quadrupole]]),
        )
