"""Directions and times that one m′ makes likely, proposed anew for each waveform.

Candidates are drawn by each detector's own likelihood, which knows only the delays. They are then
weighed by the detectors' joint fit.
"""

import math

import numpy as np

from ...common import ComplexArray, IndexArray, RealArray, inner_kernel, kernel, scaled
from ..density import Density, density_at
from . import settings as tuned
from .pixels import Cells
from .series import spline_weights

# Multiples of these fill the unit square most evenly: 1/g and 1/g², where g³ = g + 1.
STRIDES = (0.7548776662466927, 0.5698402909980532)


@kernel
def single_fits(values: ComplexArray, norms: RealArray) -> RealArray:
    """(detector, 2, time): the best ln L, for the polarization that fits best and for the mean one.

    A faint polarization can fit best at one time, while most of the volume lies at another.
    values: (detector, 2, time). norms: (detector, 3).
    """
    fits = np.empty(values.shape)
    for d in range(len(values)):
        plus, cross, mixed = norms[d]
        for t in range(values.shape[2]):
            best, mean = _best_polarization(values[d, 0, t], values[d, 1, t], plus, cross, mixed)
            fits[d, 0, t], fits[d, 1, t] = best / 2, mean / 2
    return fits


@kernel
def single_likelihoods(fits: RealArray, temper: float, margin: int) -> RealArray:
    """(detector, time), smoothed over a delay's rounding, with ``margin`` steps on each side."""
    result = np.full((len(fits), fits.shape[2] + 2 * margin), tuned.FLOOR)
    for d in range(len(fits)):
        for row in fits[d]:
            top = max(row)
            for t in range(len(row)):
                delta = temper * (top - row[t])
                if delta < -math.log(tuned.FLOOR):
                    value = math.exp(-delta)
                    result[d, margin + t - 1] += value / 6
                    result[d, margin + t] += value
                    result[d, margin + t + 1] += value / 6
    return result


@kernel
def time_weights(likelihoods: RealArray, lags: IndexArray, first: int, last: int) -> RealArray:
    """For arrivals at the first detector, from ``first`` to ``last``. lags: (detector, 2)."""
    weights = np.ones(last - first + 1)
    for d in range(len(likelihoods)):
        sums = np.cumsum(likelihoods[d])
        for i in range(len(weights)):
            weights[i] *= sums[first + i + lags[d, 1]] - sums[first + i + lags[d, 0] - 1]
    return weights


@kernel
def systematic(sums: RealArray, count: int, shift: float) -> IndexArray:
    """Increasing indices, each on average as often as its share of the cumulative ``sums``."""
    chosen, step, index = np.empty(count, np.int64), sums[-1] / count, 0
    for i in range(count):
        level = min((i + 1 - shift) * step, sums[-1])
        while sums[index] < level:
            index += 1
        chosen[i] = index
    return chosen


@kernel
def by_delays(
    likelihoods: RealArray,
    margin: int,
    by_time: RealArray,
    first: int,
    cells: Cells,
    count: int,
    shifts: RealArray,
) -> tuple[IndexArray, IndexArray, RealArray, float]:
    """About ``count`` boxes, each an arrival at the first detector and a cell, and its cell's
    weight over how often it is expected. Last comes the variance of ln L that is due to leaving
    some time steps out.
    """
    added = (count - tuned.FIRST_CANDIDATES) // tuned.CANDIDATES_PER_TIME
    added += count // (2 * tuned.FEWEST_AT_A_TIME + len(cells.weights))  # few cells make it cheap
    indices, chances, shares = _arrivals(by_time, tuned.FIRST_TIMES + added, shifts[0])
    counts, variance = np.empty(len(indices), np.int64), 0.0
    for n, share in enumerate(shares):
        counts[n] = int(share * count) + tuned.FEWEST_AT_A_TIME
        variance += (1 - chances[n]) * share**2
    (arrivals, chosen), inverse = np.empty((2, sum(counts)), np.int64), np.empty(sum(counts))
    lags, time_indices, weights = cells.lags, cells.time_indices, cells.weights
    by_cell, i = np.empty(len(weights)), 0
    for n, index in enumerate(indices):
        time_index = first + index
        for c in range(len(by_cell)):
            by_cell[c] = weights[c] * (
                (time_indices[0, c] <= time_index) & (time_index <= time_indices[1, c])
            )
        for d in range(1, len(likelihoods)):
            for c in range(len(by_cell)):
                by_cell[c] *= likelihoods[d, np.uint64(margin + time_index + lags[d, c])]
        sums = np.cumsum(by_cell)
        scale = sums[-1] / chances[n] / counts[n]
        for c in systematic(sums, counts[n], (shifts[1] + index * STRIDES[0]) % 1):
            arrivals[i], chosen[i] = time_index, c
            inverse[i] = scale * weights[c] / by_cell[c] if scale else 0.0
            i += 1
    return arrivals, chosen, inverse, variance


@inner_kernel
def _arrivals(
    by_time: RealArray, slots: int, shift: float
) -> tuple[IndexArray, RealArray, RealArray]:
    """Distinct time steps, the chance that each had, and the share of the weight that it bears."""
    roots = np.sqrt(by_time)
    sums, chances, shares, count = np.cumsum(roots), np.empty(slots), np.empty(slots), 0
    indices = systematic(sums, slots, shift)
    for index in indices:
        if not count or index != indices[count - 1]:
            indices[count], chances[count] = index, min(roots[index] * (slots / sums[-1]), 1)
            shares[count] = by_time[index] / chances[count]
            count += 1
    return indices[:count], chances[:count], shares[:count] / sum(shares[:count])


@kernel
def within_boxes(
    time_indices: IndexArray, chosen: IndexArray, cells: Cells, shifts: RealArray
) -> tuple[IndexArray, RealArray]:
    """In each, a pixel drawn by its weight, and an arrival at the first detector."""
    starts, running = cells.starts, cells.running
    levels, arrivals = np.empty((2, len(chosen)))
    for i, c in enumerate(chosen):
        u, v = shifts[0] + i * STRIDES[0], shifts[1] + i * STRIDES[1]
        levels[i] = running[starts[c]] + (u - int(u)) * cells.weights[c]
        arrivals[i] = time_indices[i] + (v - int(v)) - 0.5
    return cells.members[_places(running, starts[chosen], starts[chosen + 1], levels)], arrivals


@inner_kernel
def _places(
    running: RealArray, starts: IndexArray, stops: IndexArray, levels: RealArray
) -> IndexArray:
    """The last index in each range whose running sum is not above its level.

    The searches advance together, so that their reads from memory overlap.
    """
    places, sizes = starts.copy(), stops - starts
    for _ in range(math.ceil(math.log2(max(sizes)))):
        for i, level in enumerate(levels):
            half = sizes[i] >> 1
            places[i] += half * (running[np.uint64(places[i] + half)] <= level)
            sizes[i] -= half
    return places


@kernel
def joint_fits(
    values: ComplexArray,
    norms: RealArray,
    response: np.ndarray,
    times: RealArray,
    rate: float,
    time_prior: Density,
) -> RealArray:
    """(4, candidate): ⟨d|h⟩, ⟨h|h⟩, the share of ψ that fits, and the prior's density in time.

    ``response`` is (candidate, detector, 3), and ``times`` are the user's, in time steps.
    """
    result = np.zeros((4, len(times)))
    for i, time in enumerate(times):
        if not time_prior.low <= time <= time_prior.high:
            continue
        along = across = 0j  # ⟨d|h⟩ = along · cos 2ψ + across · sin 2ψ
        norm_along = norm_across = norm_mixed = 0.0
        for d in range(len(values)):
            f_plus, f_cross = np.float64(response[i, d, 0]), np.float64(response[i, d, 1])
            start, weights = spline_weights(time + response[i, d, 2] * rate)
            plus = cross = 0j
            for tap in range(4):
                plus += scaled(values[d, 0, np.uint64(start + tap)], weights[tap])
                cross += scaled(values[d, 1, np.uint64(start + tap)], weights[tap])
            along += scaled(plus, f_plus) + scaled(cross, f_cross)
            across += scaled(plus, f_cross) - scaled(cross, f_plus)
            pp, cc, pc = f_plus * f_plus, f_cross * f_cross, f_plus * f_cross
            norm_along += pp * norms[d, 0] + cc * norms[d, 1] + pc * norms[d, 2]
            norm_across += cc * norms[d, 0] + pp * norms[d, 1] - pc * norms[d, 2]
            norm_mixed += 2 * pc * (norms[d, 0] - norms[d, 1]) + (cc - pp) * norms[d, 2]
        best, mean = _best_polarization(along, across, norm_along, norm_across, norm_mixed)
        norm = (norm_along + norm_across) / 2
        result[0, i], result[1, i] = math.sqrt(best * norm), norm
        result[2, i] = 1 / math.sqrt(1 + np.pi * (best - mean))
        result[3, i] = density_at(time_prior, time)
    return result


@inner_kernel
def _best_polarization(
    a: complex, b: complex, norm_a: float, norm_b: float, norm_ab: float
) -> tuple[float, float]:
    """The squared SNR of a cos θ + b sin θ at the best θ, and its mean over θ, by power."""
    power_a, power_b = a.real**2 + a.imag**2, b.real**2 + b.imag**2
    # Twice |…|², and twice the norm, are each mean + cos · cos 2θ + sin · sin 2θ.
    mean, cos, sin = power_a + power_b, power_a - power_b, 2 * (a.real * b.real + a.imag * b.imag)
    norm_mean, norm_cos, norm_sin = (norm_a + norm_b) * 1.000001 + 1e-100, norm_a - norm_b, norm_ab
    quadratic = norm_mean**2 - norm_cos**2 - norm_sin**2
    linear = mean * norm_mean - cos * norm_cos - sin * norm_sin
    root = math.sqrt(max(linear**2 - quadratic * (mean**2 - cos**2 - sin**2), 0.0))
    return max((linear + root) / quadratic, mean / norm_mean), mean / norm_mean
