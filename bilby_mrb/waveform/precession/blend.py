"""IMRPhenomXPNR's angles (arXiv:2507.02604): SpinTaylor's, led into the fits.

Learned from LALSuite: the frequencies between which the angles are bridged, the values and slopes
that the bridges match, and how the fits are weighted as they fade.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import RealArray, inline_kernel, inner_kernel, kernel
from .fits import MergerAngles, excess_momentum, kept_inside, nutation_kept, signal_beta
from .frame import Source
from .single_spin import SingleSpin, has_two_spins, steady_beta
from .table import ALPHA, BETA, SLOPE_STEP, Table, hermite, locate, look_up

WIDEST_STEP = 0.02  # over the frequency

Cubic = tuple[float, float, float, float]


class Bridge(NamedTuple):
    """A cubic between two frequencies."""

    start: float
    end: float
    cubic: Cubic


@kernel
def blended_samples(
    source: Source,
    spin: SingleSpin,
    inspiral: Table,
    join: float,
    merger: MergerAngles,
    share: float,
    span: tuple[float, float, float],
) -> RealArray:
    """Mf, α and β, (3, knot), at those of LAL's knots that are needed.

    ``join`` is where ``inspiral`` turns into its continuation, ``share`` the weight of the fits,
    and ``span`` the first and last frequency and LAL's step.
    """
    knots = _knots(inspiral, *span)
    samples = np.empty((3, len(knots)))
    samples[0] = knots
    samples[1] = _alpha(inspiral, merger, share, knots)
    if (
        share > 0
        and merger.has_beta
        and _fit(merger, merger.beta, merger.beta_join, merger.beta_join)[0] > 0
    ):
        samples[2] = _beta(source, spin, inspiral, join, merger, share, knots)
        return samples
    excess = excess_momentum(source, False)
    for j, frequency in enumerate(knots):
        beta = _evolved_beta(inspiral, frequency)
        samples[2, j] = kept_inside(signal_beta(source, excess, frequency, beta))
    return samples


@inner_kernel
def _knots(inspiral: Table, first: float, last: float, step: float) -> RealArray:
    indices, i = [max(int(first / step), 1)], 0
    while indices[-1] * step < last:
        frequency = indices[-1] * step
        i = locate(inspiral.knots, frequency, i)
        width = min(2 * (inspiral.knots[i + 1] - inspiral.knots[i]), WIDEST_STEP * frequency)
        indices.append(indices[-1] + max(int(width / step), 1))
    return np.array(indices) * step


@inline_kernel
def _fit(
    merger: MergerAngles, values: RealArray, start: float, frequency: float
) -> tuple[float, float]:
    """The value and slope of a fit that holds from ``start``, by the cubic through four samples."""
    first, step = merger.grid[0], merger.grid[1] - merger.grid[0]
    position = (min(frequency, merger.grid[-1]) - first) / step
    i = min(max(int(position) - 1, math.ceil((start - first) / step), 0), len(values) - 4)
    x, rise = position - i, values[i + 1] - values[i]
    bend = (values[i + 2] - values[i + 1] - rise) / 2
    jerk = (values[i + 3] - 3 * (values[i + 2] - values[i + 1]) - values[i]) / 6
    value = values[i] + x * (rise + (x - 1) * (bend + (x - 2) * jerk))
    return value, (rise + (2 * x - 1) * bend + (3 * x * (x - 2) + 2) * jerk) / step


@inner_kernel
def _slope(values: list[float]) -> float:
    return (values[2] - values[0]) / (2 * SLOPE_STEP)


@inline_kernel
def _across(bridge: Bridge, frequency: float) -> float:
    x, (a, b, c, d) = frequency - bridge.start, bridge.cubic
    return a + x * (b + x * (c + x * d))


@inner_kernel
def _alpha(inspiral: Table, merger: MergerAngles, share: float, knots: RealArray) -> RealArray:
    alpha = np.array([look_up(inspiral, ALPHA, frequency)[0] for frequency in knots])
    if math.isinf(merger.alpha_join):
        return alpha
    start, end = merger.alpha_join, 7 / 6 * merger.alpha_join
    near = [look_up(inspiral, ALPHA, start + side * SLOPE_STEP)[0] for side in (-1, 0, 1)]
    at_end, _ = look_up(inspiral, ALPHA, end)
    fitted, fitted_slope = _fit(merger, merger.alpha, end, end)
    # Between the two, f α is a cubic.
    left = start * near[1], near[1] + start * _slope(near)
    right = end * at_end, at_end + end * fitted_slope
    bridge = Bridge(start, end, hermite(end - start, left, right))
    for j, frequency in enumerate(knots):
        if frequency >= end:
            tuned = _fit(merger, merger.alpha, end, frequency)[0] - fitted + at_end
            alpha[j] += share * (tuned - alpha[j])
        elif frequency > start:
            alpha[j] += share * (_across(bridge, frequency) / frequency - alpha[j])
    return alpha


@inner_kernel
def _evolved_beta(inspiral: Table, frequency: float) -> float:
    return math.acos(min(max(look_up(inspiral, BETA, frequency)[0], -1.0), 1.0))


@inner_kernel
def _beta(
    source: Source,
    spin: SingleSpin,
    inspiral: Table,
    join: float,
    merger: MergerAngles,
    share: float,
    knots: RealArray,
) -> RealArray:
    end, excess, two_spins = merger.beta_join, excess_momentum(source, False), has_two_spins(source)
    # The evolved β is bridged to the join, keeping its value, with a single spin's slope.
    start = min(join, 0.9 * end) - SLOPE_STEP
    evolved = [_evolved_beta(inspiral, start + side * SLOPE_STEP) for side in (-1, 0, 1)]
    single = [steady_beta(source, spin, end + side * SLOPE_STEP) for side in (-1, 0, 1)]
    slopes = _slope(evolved), _slope(single)
    cubic = hermite(end - start, (evolved[1], slopes[0]), (evolved[1], slopes[1]))
    bridge = Bridge(start, end, cubic)
    # A factor 1 + b₁f + b₂f² then makes the signal's β meet the fit smoothly.
    if not two_spins:
        single[1] = evolved[1]
    signal = [signal_beta(source, excess, end + (i - 1) * SLOPE_STEP, single[i]) for i in range(3)]
    fitted, fitted_slope = _fit(merger, merger.beta, end, end)
    ratio = fitted / signal[1]
    growth = end * (fitted_slope - ratio * _slope(signal)) / signal[1]

    result = np.empty(len(knots))
    for j, frequency in enumerate(knots):
        x = frequency / end
        is_needed = two_spins and (x <= 1 or share < 1)
        steady = steady_beta(source, spin, frequency) if is_needed else 0.0
        nutation = nutation_kept(x) if two_spins else 1.0
        if x <= 1:
            is_bridged = frequency >= start
            beta = _across(bridge, frequency) if is_bridged else _evolved_beta(inspiral, frequency)
            tuned = signal_beta(source, excess, frequency, steady + nutation * (beta - steady))
            tuned *= 1 + x * (2 * (ratio - 1) - growth + x * (growth - ratio + 1))
        else:
            tuned = _fit(merger, merger.beta, end, frequency)[0]
        if share < 1:
            beta = steady + nutation * (_evolved_beta(inspiral, frequency) - steady)
            tuned += (1 - share) * (signal_beta(source, excess, frequency, beta) - tuned)
        result[j] = kept_inside(tuned)
    return result
