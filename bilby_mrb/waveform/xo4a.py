"""IMRPhenomXO4a as LAL's L-frame modes, their antisymmetric part, and tuned angles.

The options behind the model's name, its cutoff, and the spins below which it drops the tuning were
learned from LALSuite.
"""

import math
from typing import NamedTuple

import lalsimulation
import numpy as np

from ..common import ComplexArray, IndexArray, Parameters, RealArray, kernel
from . import lal_inputs
from .angles import MSA_WITH_FALLBACK, NNLO
from .lal_inputs import Binary
from .model import Components, TwistedModel
from .precession.antisymmetry import Grid, about_join, antisymmetric_mode
from .precession.frame import Source
from .precession.frequency_map import FrequencyMap
from .precession.table import Table
from .precession.tuned import LEAST_TILTED, tuned_orientation, tuned_table
from .twisting import twisting_coefficients
from .xphm import PhenomXPHM

# What LAL sets behind the model's name. It overrides any other release of the higher modes.
RELEASE = {"PhenomXHMReleaseVersion": 122019}
TUNED_MODES = {"PhenomXPNRUseTunedCoprec": 1}
TUNED_ANGLES = {"PhenomXPNRUseTunedAngles": 1}
CUTOFF = 0.3  # the Mf at which the modes end


class Parts(NamedTuple):
    modes: ComplexArray  # (mode, frequency), the symmetric ones
    phases: RealArray  # of the (2, 2) mode, as ``antisymmetric_mode`` takes them
    table: Table
    mapped: RealArray  # (mode, 1 + frequency): where each reads the table, from LAL's first on
    ringdown: float  # Mf of the (2, 2) mode
    final: Source  # with the spins that enter the fits


class PhenomXO4a(TwistedModel):
    """The last mode is the (2, 2) mode's antisymmetric part. It follows the phase as m′ = 1."""

    imitates_lal = follows_grid = True
    final_spin: tuple[tuple[str, int], ...] = ()  # LAL's option for it, if not the default
    least_in_plane = 1e-7  # below this spin in the plane LAL drops all tuning,
    untuned_angles = MSA_WITH_FALLBACK  # and takes these

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        options = {**RELEASE, **dict(self.final_spin)}
        untuned = {**arguments, **options, "PhenomXPrecVersion": self.untuned_angles}
        self._untuned = PhenomXPHM(frequencies, untuned)
        self.modes, self.labels = self._untuned.modes, (*self._untuned.modes, (2, 2))
        self.azimuthal_numbers = (*self._untuned.azimuthal_numbers, 1)
        self._labels, self._quadrupole = np.array(self.modes), self.modes.index((2, 2))
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        self._step = arguments[lal_inputs.GRID_STEP]
        self._first = math.floor(arguments["minimum_frequency"] / self._step) * self._step
        self._with_first = np.append(self._first, frequencies)
        self._map = FrequencyMap(self.modes, options | TUNED_MODES | TUNED_ANGLES)
        self._vector = lal_inputs.vector(frequencies)
        # Two more frequencies lie about the join, and the last keeps LAL from cutting them off.
        self._phase_vector = lal_inputs.vector(np.append(frequencies, [0.0, 0.0, 1e6]))
        # The modes do not depend on the inspiral's angles, and these cost least to set up.
        modes = options | TUNED_MODES | {"PhenomXPrecVersion": NNLO, "PhenomXPHMPrecModes": 1}
        self._mode_dictionary = lal_inputs.lean_dictionary(modes)
        self._phase_dictionary = lal_inputs.lean_dictionary({**modes, "PhenomXOnlyReturnPhase": 1})
        self._angle_dictionary = lal_inputs.lean_dictionary(options | TUNED_ANGLES)

    @staticmethod
    def obstacle(arguments: Parameters) -> str | None:
        if (2, 2) not in lal_inputs.requested_modes(arguments, lal_inputs.HIGHER_MODES):
            return "mode_array lacks [2, 2]"
        return lal_inputs.unusual_setting(arguments, tuple(RELEASE))

    def components(self, parameters: Parameters) -> Components:
        binary = lal_inputs.binary(parameters, self._reference_frequency).as_on_a_grid()
        source = Source.of(binary, self._reference_frequency)
        if source.in_plane < self.least_in_plane:
            modes, plus, cross = self._untuned.components(parameters)
            absent = np.zeros_like(modes[0])
            return Components(*_joined(modes, plus, cross, absent, self._quadrupole))
        parts, is_tilted = self._parts(binary, source), source.in_plane >= LEAST_TILTED
        last = min(float(self.arguments["maximum_frequency"]), CUTOFF / source.seconds)
        grid, labels = Grid(self._first, last, self._step), self._labels
        return Components(
            *_twisted(source, parts, is_tilted, grid, self.frequencies, labels, self._quadrupole)
        )

    def _parts(self, binary: Binary, source: Source) -> Parts:
        seconds, ringdown = source.seconds, self._map.ringdown(binary, (2, 2))
        gaps = self._map.gaps(binary, ringdown)
        joins = self._map.joins(binary, seconds, gaps[4, 4])
        mapped = self._map(self._with_first, seconds, gaps, joins)
        span = self._span(mapped, seconds, ringdown)
        table = tuned_table(
            binary, source, self._reference_frequency, span, joins, self._angle_dictionary
        )
        modes = [self._mode(binary, lm, self._vector, self._mode_dictionary) for lm in self.modes]
        phases = self._phases(binary, seconds, ringdown, self._phase_dictionary)
        return Parts(np.array(modes), phases, table, mapped, ringdown, source)

    def _span(
        self, mapped: RealArray, seconds: float, ringdown: float
    ) -> tuple[float, float, float]:
        """The lowest frequency at which LAL reads the angles, and our lowest and highest."""
        # For so few numbers, lists and Python's floats are quicker than NumPy.
        of_lal, lowest = min(mapped[:, 0].tolist()), min(mapped[:, 1].tolist())
        highest = min(max(mapped[:, -1].tolist()), 1.2 * CUTOFF / seconds)
        reference = self._reference_frequency
        return of_lal, min(lowest, reference), max(highest, ringdown / seconds, reference)

    def _phases(
        self, binary: Binary, seconds: float, ringdown: float, dictionary: object
    ) -> RealArray:
        self._phase_vector.data[-3:-1] = about_join(ringdown, seconds)
        return self._mode(binary, (2, 2), self._phase_vector, dictionary).real.copy()

    def _mode(
        self, binary: Binary, mode: lal_inputs.Mode, vector: object, dictionary: object
    ) -> ComplexArray:
        series, _ = lalsimulation.SimIMRPhenomXPHMFrequencySequenceOneMode(
            vector, mode[0], -mode[1], *binary.bodies, binary.distance, binary.inclination,
            binary.phase, self._reference_frequency, dictionary,
        )  # fmt: skip
        return series.data.data


@kernel
def _twisted(
    source: Source,
    parts: Parts,
    is_tilted: bool,
    grid: Grid,
    frequencies: RealArray,
    labels: IndexArray,
    quadrupole: int,
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The ``Components``, in one piece since returning to Python is dear."""
    modes, phases, table, mapped, ringdown, final = parts
    angles, theta_jn, zeta = tuned_orientation(source, table, mapped[:, 1:], is_tilted)
    antisymmetric = antisymmetric_mode(
        source, final, table, ringdown, grid, frequencies, modes[quadrupole], phases
    )
    plus, cross = twisting_coefficients(labels, angles, theta_jn, zeta)
    return _joined(modes, plus, cross, antisymmetric, quadrupole)


@kernel
def _joined(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    antisymmetric: ComplexArray,
    quadrupole: int,
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Its mirror image has the other sign, which exchanges the two twisting coefficients."""
    joined = np.empty((3, len(modes) + 1, len(antisymmetric)), np.complex128)
    for j, value in enumerate(antisymmetric):
        for k in range(len(modes)):
            joined[0, k, j], joined[1, k, j], joined[2, k, j] = modes[k, j], plus[k, j], cross[k, j]
        joined[0, -1, j] = value
        joined[1, -1, j], joined[2, -1, j] = -1j * cross[quadrupole, j], 1j * plus[quadrupole, j]
    return joined[0], joined[1], joined[2]
