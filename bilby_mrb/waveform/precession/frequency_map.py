"""Where each higher mode of IMRPhenomXO4a reads the angles (Thompson et al., arXiv:2312.10025).

That is at 2f/m′ in the inspiral, at f less the gap between its ringdown frequency and that of the
(2, 2) mode in the ringdown, and on a straight line in between.
"""

import math

import lalsimulation
import numpy as np

from ...common import IndexArray, Parameters, RealArray, kernel
from .. import lal_inputs
from ..angles import NNLO
from ..lal_inputs import Binary, Mode
from .table import ALPHA, Table, fit_spline, look_up

# The line starts at this share of the frequency at which α joins its fit, and ends at this of β's.
START, END = 0.65, 1.1
PROBE = (1 / 160, 1 / 16, 1 / 2048)  # Mf from, to and by: the line of (4, 4) starts within
DEPARTURE = 2e-6  # in Mf, well above the error of interpolating the probe
BASELINE = 4  # steps of the probe, over which the line's slope is taken


class FrequencyMap:
    def __init__(self, modes: tuple[Mode, ...], options: Parameters):
        self._modes, self._numbers = modes, np.array([m for _, m in modes])
        self._dictionary = lal_inputs.lean_dictionary(
            {**options, **lal_inputs.NO_MULTIBANDING, "PhenomXPrecVersion": NNLO}
        )
        highest = lalsimulation.SimInspiralCreateModeArray()
        lalsimulation.SimInspiralModeArrayActivateMode(highest, 4, 4)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(self._dictionary, highest)

    def ringdown(self, binary: Binary, mode: Mode) -> float:
        """Mf. None of the three frequencies that LAL asks for matters."""
        function = lalsimulation.SimIMRPhenomX_PNR_GenerateEffectiveRingdownFreq
        return function(*binary.bodies, 1.0, 2.0, 1.0, *mode, self._dictionary)

    def __call__(
        self,
        binary: Binary,
        seconds: float,
        ringdown: float,
        frequencies: RealArray,
        joins: tuple[float, float] | None = None,
    ) -> RealArray:
        """(mode, frequency), in Hz. ``ringdown`` is that of the (2, 2) mode."""
        gaps = {
            mode: self.ringdown(binary, mode) - ringdown
            for mode in {*self._modes, (4, 4)} - {(2, 2)}
        }
        joins = joins or self.joins(binary, seconds, gaps[4, 4])
        in_order = np.array([gaps.get(mode, 0.0) for mode in self._modes])
        return _mapped(frequencies, seconds, self._numbers, in_order, *joins)

    def joins(self, binary: Binary, seconds: float, gap: float) -> tuple[float, float]:
        """LAL has no function for them, but they show in how α of (4, 4) follows that of (2, 2).

        They do not depend on the inspiral's angles, so a short table of the cheapest ones serves.
        """
        low, high, step = (value / seconds for value in PROBE)
        probe = (*binary.bodies, 0.0, step, low, high, low)
        angles = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAnglesHM
        alpha_22, _, _, grid, *_ = angles(*probe, 2, 2, self._dictionary)
        alpha_44 = angles(*probe, 4, 4, self._dictionary)[0]
        intercept, slope = _line(grid.data * seconds, alpha_22.data, alpha_44.data)
        if math.isnan(slope):  # far outside its calibration, LAL keeps to the inspiral's rule
            return math.inf, math.inf
        start, end = intercept / (1 / 2 - slope), (intercept + gap) / (1 - slope)
        return start / START / 2, end / END - gap


@kernel
def _line(grid: RealArray, alpha_22: RealArray, alpha_44: RealArray) -> tuple[float, float]:
    """The line on which the map of (4, 4) leaves f/2, or NaN if it does not."""
    table = Table(grid[1:], np.empty((len(grid) - 2, 3, 4)))
    fit_spline(table, ALPHA, alpha_22[1:])
    for j in range(np.searchsorted(grid, 3 * grid[1]), len(grid) - BASELINE):
        if abs(_inverse(table, alpha_44[j], grid[j] / 2) - grid[j] / 2) > DEPARTURE:
            near, far = grid[j], grid[j + BASELINE]
            first = _inverse(table, alpha_44[j], near / 2)
            slope = (_inverse(table, alpha_44[j + BASELINE], far / 2) - first) / (far - near)
            return first - slope * near, slope
    return math.nan, math.nan


@kernel
def _inverse(table: Table, alpha: float, guess: float) -> float:
    for _ in range(3):
        found, slope = look_up(table, ALPHA, guess)
        guess -= (found - alpha) / slope
    return guess


@kernel
def _mapped(
    frequencies: RealArray,
    seconds: float,
    numbers: IndexArray,
    gaps: RealArray,
    alpha_join: float,
    beta_join: float,
) -> RealArray:
    result = np.empty((len(numbers), len(frequencies)))
    for k, m in enumerate(numbers):
        start, end = START * alpha_join * m / 2, END * (beta_join + gaps[k])
        if gaps[k] < 0 and end < beta_join / 2:
            end = beta_join
        start, end, gap = start / seconds, end / seconds, gaps[k] / seconds
        for j, frequency in enumerate(frequencies):
            if frequency <= start or gap == 0:
                result[k, j] = 2 / m * frequency
            elif frequency > end:
                result[k, j] = frequency - gap
            else:
                share = (frequency - start) / (end - start)
                result[k, j] = (1 - share) * 2 / m * start + share * (end - gap)
    return result
