"""The antisymmetric part of the (2, 2) mode (Ghosh et al., arXiv:2310.16980).

Learned from LALSuite: the four numbers of the ratio's tuning and the arrangement of its series, the
join at 0.85 of the ringdown frequency, the offsets of the phase, the one spin that stands for both,
and the running mean over 81 points.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import ComplexArray, RealArray, inline_kernel, inner_kernel, phasor
from .frame import Source, total_momentum, velocity
from .single_spin import aligned_spin, in_plane_spin, in_plane_sum
from .table import ALPHA, SLOPE_STEP, Table, look_up

JOIN = 0.85  # of the ringdown frequency; above, the two parts have the same frequency
DIFFERENCE = 1e-6  # of the frequency, for the slope of the phase
REACH = 40  # grid points to either side, over which LAL averages the ratio of the amplitudes
WINDOW = 800  # grid points about the ratio's kink, beyond which that average changes little


class Grid(NamedTuple):
    """Of LAL's waveform: its first and last frequency, and its step, in Hz."""

    first: float
    last: float
    step: float


class RatioTerms(NamedTuple):
    """The amplitudes' ratio is in_plane v² (1 + tuning v⁵) / (42 + order_2 v² + order_3 v³)."""

    in_plane: float
    tuning: float
    order_2: float
    order_3: float
    highest: float  # Mf, past which the ratio stays as it is


def about_join(ringdown: float, seconds: float) -> tuple[float, float]:
    """Two frequencies in Hz, at which the symmetric mode's phase is needed."""
    join = JOIN * ringdown / seconds
    return join * (1 - DIFFERENCE), join * (1 + DIFFERENCE)


@inner_kernel
def antisymmetric_mode(
    source: Source,
    final: Source,
    table: Table,
    ringdown: float,
    grid: Grid,
    frequencies: RealArray,
    symmetric: ComplexArray,
    phases: RealArray,
) -> ComplexArray:
    """``phases`` are the symmetric mode's, unwrapped, with those at ``about_join`` appended.

    ``final`` has the spins as the model evolves them, if it does.
    """
    join, step = JOIN * ringdown / source.seconds, SLOPE_STEP / source.seconds
    alpha_rise = look_up(table, ALPHA, join + step)[0] - look_up(table, ALPHA, join - step)[0]
    below, above = phases[len(frequencies)], phases[len(frequencies) + 1]
    drift = (above - below) / (4 * join * DIFFERENCE) - alpha_rise / (2 * step)
    offset = total_momentum(source, True)[2] - math.pi / 2
    offset -= look_up(table, ALPHA, source.reference / source.seconds)[0]
    late_offset = offset + look_up(table, ALPHA, join)[0] + drift * join - (below + above) / 4
    terms = _ratio_terms(source, final, ringdown)
    ratios = _smoothed_ratio(terms, source.seconds, grid, frequencies)
    result = np.empty_like(symmetric)
    for j, frequency in enumerate(frequencies):
        advance = late_offset
        if frequency < join:
            alpha, _ = look_up(table, ALPHA, frequency)
            advance = offset + alpha + drift * frequency - phases[j] / 2
        result[j] = ratios[j] * symmetric[j] * phasor(advance)
    return result


@inner_kernel
def _ratio_terms(source: Source, final: Source, ringdown: float) -> RatioTerms:
    """For the one spin that stands for both."""
    x_1, aligned = source.x_1, aligned_spin(final)
    eta, in_plane = x_1 * (1 - x_1), in_plane_spin(source, in_plane_sum(final, -1.0))
    tilt = math.atan2(in_plane, aligned)
    tuning = 18.0387 + 15.4509 * eta + tilt * (55.1140 - 203.6290 * eta)
    delta = 2 * x_1 - 1
    order_3 = 84 * math.pi - 28 * (1 + delta - eta) * aligned
    return RatioTerms(21 / 2 * (1 + delta) * in_plane, tuning, 55 * eta - 107, order_3, ringdown)


@inline_kernel
def _ratio(terms: RatioTerms, frequency: float) -> float:
    v = velocity(min(frequency, terms.highest))
    series = 42 + v * v * (terms.order_2 + v * terms.order_3)
    return terms.in_plane * v * v * (1 + terms.tuning * v**5) / series


@inner_kernel
def _smoothed_ratio(
    terms: RatioTerms, seconds: float, grid: Grid, frequencies: RealArray
) -> RealArray:
    """LAL's running mean over the grid, in which each mean replaces its middle point."""
    kink = min(terms.highest / seconds, grid.last) / grid.step
    first = max(int(grid.first / grid.step), int(kink) - WINDOW)
    last = min(int(grid.last / grid.step), int(kink) + WINDOW // 2)
    ratios = np.full(max(last + 1 - first, 0), _ratio(terms, terms.highest))
    for i in range(first, min(last, int(kink) + 1) + 1):  # the ratio is constant above the kink
        ratios[i - first] = _ratio(terms, i * grid.step * seconds)
    total = ratios[: 2 * REACH + 1].sum()
    for i in range(REACH, len(ratios) - REACH - 1):
        mean = total * (1 / (2 * REACH + 1))
        total += mean - ratios[i] + ratios[i + REACH + 1] - ratios[i - REACH]
        ratios[i] = mean
    result = np.empty(len(frequencies))
    for j, frequency in enumerate(frequencies):
        position = frequency / grid.step - first
        if 0 <= position < len(ratios) - 1:
            i = int(position)
            result[j] = ratios[i] + (position - i) * (ratios[i + 1] - ratios[i])
        else:
            result[j] = _ratio(terms, frequency * seconds)
    return result
