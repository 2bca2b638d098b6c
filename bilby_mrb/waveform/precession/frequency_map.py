"""Where each higher mode of IMRPhenomXO4a reads the angles (Thompson et al., arXiv:2312.10025).

That is at 2f/m′ in the inspiral, at f less the gap between its ringdown frequency and that of the
(2, 2) mode in the ringdown, and on a straight line in between.

Where the line starts and ends, and when it is left out, were learned from LALSuite.
"""

import math

import lalsimulation
import numpy as np

from ...common import IndexArray, Parameters, RealArray, inner_kernel, kernel
from .. import lal_inputs
from ..angles import NNLO
from ..lal_inputs import Binary, Mode
from .table import ALPHA, BETA, Table, fit_spline, look_up

# The line starts at this share of the frequency at which α joins its fit, and ends at this of β's.
START, END = 0.65, 1.1
# Both probes start at one multiple of their steps, so that LAL reads them off the same splines.
PROBE_START = 3.1 / 512
PROBES = {2: (1 / 24, 1 / 2048), 4: (1 / 13, 1 / 512)}  # for each ℓ, the last Mf and the step
SPLINE_END = 5  # knots, over which a spline feels its end
DEPARTURE = 2e-6  # in Mf, well above the error of interpolating the probe
STEEPEST = 0.95  # past the line, the slope is 1
BETA_SHARES = (1.0, 0.02, 0.02, 0.02)  # β only guides the last steps: its spline is the rougher


class FrequencyMap:
    def __init__(self, modes: tuple[Mode, ...], options: Parameters):
        self._modes, self._numbers = modes, np.array([m for _, m in modes])
        cheapest = {**options, **lal_inputs.NO_MULTIBANDING, "PhenomXPrecVersion": NNLO}
        self._dictionary = lal_inputs.lean_dictionary(cheapest)
        highest = lalsimulation.SimInspiralCreateModeArray()
        lalsimulation.SimInspiralModeArrayActivateMode(highest, 4, 4)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(self._dictionary, highest)

    def ringdown(self, binary: Binary, mode: Mode) -> float:
        """Mf. None of the three frequencies that LAL asks for matters."""
        function = lalsimulation.SimIMRPhenomX_PNR_GenerateEffectiveRingdownFreq
        return function(*binary.bodies, 1.0, 2.0, 1.0, *mode, self._dictionary)

    def gaps(self, binary: Binary, ringdown: float) -> dict[Mode, float]:
        """By how much each higher mode, and (4, 4), rings above the (2, 2) mode's ``ringdown``."""
        higher = {*self._modes, (4, 4)} - {(2, 2)}
        return {mode: self.ringdown(binary, mode) - ringdown for mode in higher}

    def __call__(
        self,
        frequencies: RealArray,
        seconds: float,
        gaps: dict[Mode, float],
        joins: tuple[float, float],
    ) -> RealArray:
        """(mode, frequency), in Hz as the frequencies are. The gaps and joins are in Mf."""
        in_order = np.array([gaps.get(mode, 0.0) for mode in self._modes])
        return _mapped(frequencies, seconds, self._numbers, in_order, *joins)

    def joins(self, binary: Binary, seconds: float, gap: float) -> tuple[float, float]:
        """LAL has no function for them, but they show in how α of (4, 4) follows that of (2, 2).

        They do not depend on the inspiral's angles, so a short table of the cheapest ones serves.
        """
        own, mapped = (self._probe(binary, seconds, ell) for ell in (2, 4))
        intercept, slope = _line(own, mapped)
        if math.isnan(slope):  # far outside its calibration, LAL keeps to the inspiral's rule
            return math.inf, math.inf
        start, end = intercept / (1 / 2 - slope), (intercept + gap) / (1 - slope)
        return start / START / 2, end / END - gap

    def _probe(self, binary: Binary, seconds: float, ell: int) -> RealArray:
        """Mf, α and β of the mode (ℓ, ℓ), (3, frequency)."""
        low, high, step = (value / seconds for value in (PROBE_START, *PROBES[ell]))
        alpha, beta, _, grid, *_ = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAnglesHM(
            *binary.bodies, 0.0, step, low, high, low, ell, ell, self._dictionary
        )
        return np.array([grid.data * seconds, alpha.data, beta.data])


@kernel
def _line(own: RealArray, mapped: RealArray) -> tuple[float, float]:
    """The line on which the map of (4, 4) leaves f/2, or NaN if it does not."""
    table = Table(own[0].copy(), np.empty((own.shape[1] - 1, 3, 4)))
    fit_spline(table, ALPHA, own[1])
    fit_spline(table, BETA, own[2])
    weight = np.ptp(own[1]) / max(np.ptp(own[2]), 1e-12)
    grid, alpha, beta = mapped
    low, high = table.knots[SPLINE_END], table.knots[-SPLINE_END]
    # The straightest run of points, since one can be astray where both angles turn.
    intercept, slope, least = math.nan, math.nan, math.inf
    found, length = np.empty(len(grid)), 0
    for j in range(np.searchsorted(grid, 2 * low), len(grid)):
        found[j] = _inverse(table, weight, alpha[j], beta[j])
        is_usable = low < found[j] < high and abs(found[j] - grid[j] / 2) > DEPARTURE
        length = length + 1 if is_usable else 0
        if length < 4:
            continue
        a, b, c, d = found[j - 3], found[j - 2], found[j - 1], found[j]
        bend, rise = abs(a - 2 * b + c) + abs(b - 2 * c + d), (d - a) / (grid[j] - grid[j - 3])
        if bend < least and rise < STEEPEST:
            intercept, slope, least = d - rise * grid[j], rise, bend
    return intercept, slope


@inner_kernel
def _inverse(table: Table, weight: float, alpha: float, beta: float) -> float:
    """The frequency with these angles. α alone would not do, since it may turn back."""
    frequency, least = 0.0, math.inf
    for i, piece in enumerate(table.pieces):
        distance = (piece[ALPHA, 0] - alpha) ** 2 + (weight * (piece[BETA, 0] - beta)) ** 2
        if distance < least:
            frequency, least = table.knots[i], distance
    for share in BETA_SHARES:  # steps of Gauss and Newton
        found_alpha, alpha_slope = look_up(table, ALPHA, frequency)
        found_beta, beta_slope = look_up(table, BETA, frequency)
        pull = (share * weight) ** 2 * beta_slope
        excess = alpha_slope * (found_alpha - alpha) + pull * (found_beta - beta)
        frequency -= excess / (alpha_slope**2 + pull * beta_slope)
    return frequency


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
