"""Quadrature nodes over time and phase, as fine as the peak and only where it matters.

A coarse scan of the envelope of ⟨d|h⟩ bounds ln L in each stretch of time. The stretches are then
resolved, the most promising first, until none can come within ``delta`` of the best node.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..binning.interpolation import Cubic
from ..common import ComplexArray, IndexArray, RealArray, doubled, inner_kernel, kernel, phasor
from .density import Density, density_at
from .distance import best_scale, peak

TIME, PHASE, OVERLAP, NORM, WEIGHT = range(5)  # the columns of a table of nodes

SPACING = 1.6  # in widths of the peak, at which the midpoint rule errs by 2 exp(−2π²/1.6²)
MIN_CELLS = 32  # for a prior that is narrower than the likelihood's peak
SLACK = 1.05  # the envelope exceeds its coarse samples by less than this
MAX_SNR = 3000.0
# A spline follows exp(−2πift) to 10⁻⁷ where that turns by this from edge to edge. With fewer edges
# than the second number, making the spline costs more than it saves.
TURN, FEWEST_EDGES = 0.1, 2000


@dataclass(frozen=True)
class Quadrature:
    time_prior: Density  # of the delay
    phase_prior: Density  # of the advance in phase
    scales: tuple[float, float]  # the range of the amplitude, (1, 1) unless distance is free
    frequency: float  # the signal's root-mean-square frequency, which sets the width in time
    lowest_number: int = 0  # the m of the data's first row

    def thinned(self, data: ComplexArray, frequencies: RealArray) -> tuple[ComplexArray, RealArray]:
        """A long grid's terms (m, frequency) at fewer frequencies, with the same sums."""
        longest = max(-self.time_prior.low, self.time_prior.high)
        turn = 2 * np.pi * longest * (frequencies[-1] - frequencies[0])
        if 4 * (count := max(math.ceil(turn / TURN), FEWEST_EDGES)) > len(frequencies):
            return data, frequencies
        spline = Cubic(np.linspace(frequencies[0], frequencies[-1], count))
        sums = np.ascontiguousarray(data @ spline.basis(frequencies))
        return spline.edge_weights(sums[None], None)[0], spline.edges

    def scan(self, data: ComplexArray, frequencies: RealArray) -> tuple[RealArray, float]:
        """The envelope at the coarse times, and the delay at its top. data: (m, frequency)."""
        start, stop = self.time_prior.low, self.time_prior.high
        cells = max(math.ceil(4 * np.pi * self.frequency * (stop - start)), MIN_CELLS)
        count, step = (cells + 1 if stop > start else 1), (stop - start) / cells
        data = self._collapsed(data)
        envelope = _envelope(data, frequencies, start, step, count)
        if not step:
            return envelope, start
        delay = start + step * (top := int(envelope.argmax()))
        # Between two coarse times, a loud signal's ln L rises by thousands. Parabolas find the top.
        for width in (step, step / 16):
            before, here, after = _envelope(data, frequencies, delay - width, width, 3).tolist()
            if (curvature := 2 * here - before - after) > 0:
                delay += min(max((after - before) / curvature / 2, -1), 1) * width
            delay = min(max(delay, start), stop)
        envelope[top] = max(envelope[top], _envelope(data, frequencies, delay, step, 1)[0])
        return envelope, delay

    def ceiling(self, norm: ComplexArray, envelope: RealArray) -> float:
        """About the highest ln L that any time, phase and amplitude give."""
        return peak(envelope.max(), norm[0].real, *self.scales)

    def nodes(
        self,
        data: ComplexArray,
        frequencies: RealArray,
        norm: ComplexArray,
        envelope: RealArray,
        delta: float,
        refinement: float = 1.0,
    ) -> RealArray:
        """(node, 5). The weights are shares of the prior."""
        if not math.isfinite(envelope[0] + norm[0].real):
            return np.full((1, 5), np.nan)
        bounds = np.maximum(envelope[1:], envelope[:-1]) if len(envelope) > 1 else envelope
        return _nodes(
            self._collapsed(data), frequencies, self._collapsed(norm), bounds, np.argsort(-bounds),
            self.time_prior, self.phase_prior, *self.scales, self.frequency, SPACING / refinement,
            delta, self.lowest_number if len(self._collapsed(data)) > 1 else 0,
        )  # fmt: skip

    def _collapsed(self, terms: ComplexArray) -> ComplexArray:
        is_fixed = self.phase_prior.low == self.phase_prior.high
        return terms.sum(axis=0, keepdims=True) if is_fixed else terms


@inner_kernel
def _series(
    data: ComplexArray, frequencies: RealArray, start: float, step: float, count: int
) -> ComplexArray:
    """(time, m): Σ data · exp(−2πift) at evenly spaced t, by recurrence."""
    result = np.empty((count, len(data)), np.complex128)
    shift = np.empty(len(frequencies), np.complex128)
    advance = np.empty_like(shift)
    for j in range(len(frequencies)):
        shift[j] = phasor(-2 * np.pi * frequencies[j] * start)
        advance[j] = phasor(-2 * np.pi * frequencies[j] * step)
    for t in range(count):
        np.dot(data, shift, result[t])
        for j in range(len(frequencies)):
            shift[j] *= advance[j]
    return result


@inner_kernel
def _modulus(terms: ComplexArray) -> float:
    """The most that Re Σ terms[m] exp(imφ) can reach."""
    total = 0.0
    for term in terms:
        total += math.sqrt(term.real**2 + term.imag**2)
    return total


@kernel
def _envelope(
    data: ComplexArray, frequencies: RealArray, start: float, step: float, count: int
) -> RealArray:
    return np.array([_modulus(terms) for terms in _series(data, frequencies, start, step, count)])


@inner_kernel
def _over_phases(terms: ComplexArray, turns: ComplexArray, result: RealArray) -> None:
    """Re Σ terms[m] turns[m], at each phase."""
    result[:] = 0.0
    for m in range(len(terms)):
        term, row = terms[m], turns[m]
        for p in range(len(result)):
            result[p] += term.real * row[p].real - term.imag * row[p].imag


@kernel
def _nodes(
    data: ComplexArray,
    frequencies: RealArray,
    norm: ComplexArray,
    bounds: RealArray,
    order: IndexArray,
    time_prior: Density,
    phase_prior: Density,
    low: float,
    high: float,
    frequency: float,
    spacing: float,
    delta: float,
    lowest_number: int,
) -> RealArray:
    """``bounds`` is the envelope's top in each stretch, and ``order`` lists the highest first."""
    # ln L ≈ snr² cos(m φ − 2π f t) near its peak. The margin covers the higher modes, and the
    # weak signal whose peak is no Gaussian.
    top = bounds[order[0]]
    snr = min(1.25 * math.sqrt(top * best_scale(top, norm[0].real, low, high)) + 2, MAX_SNR)

    span = phase_prior.high - phase_prior.low
    count = max(math.ceil(span * 2 * snr / spacing), MIN_CELLS, phase_prior.cells) if span else 1
    phases, phase_weights, phase_logs = np.empty(count), np.empty(count), np.empty(count)
    turns = np.empty((len(data), count), np.complex128)
    for p in range(count):
        phases[p], turns[0, p] = phase_prior.low + (p + 0.5) * (span / count), 1
        phase_weights[p] = density_at(phase_prior, phases[p]) * (span / count if span else 1.0)
        turn = phasor(phases[p])
        for m in range(1, len(data)):
            turns[m, p] = turns[m - 1, p] * turn
    norms, overlaps = np.empty(count), np.empty(count)
    _over_phases(norm, turns, norms)
    least_norm, heaviest, densest = min(norms), max(phase_weights), max(time_prior.values)
    # A node sets the level for others only as far as its prior is near the highest.
    for p in range(count):
        phase_logs[p], first = (
            np.log(phase_weights[p] / heaviest),
            phasor(lowest_number * phases[p]),
        )
        for m in range(len(data)):  # from here on they serve ⟨d|h⟩
            turns[m, p] *= first

    cell = (time_prior.high - time_prior.low) / len(bounds)
    steps = math.ceil(
        max(cell * 2 * np.pi * frequency * snr / spacing, time_prior.cells / len(bounds))
    )
    step = cell / steps

    # A weak signal has some 50,000 nodes, for which a list is far too slow.
    found, filled, best = np.empty((16 * count, 5)), 0, -np.inf
    for index in order:
        if peak(SLACK * bounds[index], least_norm, low, high) < best - delta:
            break
        start = time_prior.low + index * cell + step / 2
        series = _series(data, frequencies, start, step, steps)
        for t in range(steps):
            time = start + t * step
            density = density_at(time_prior, time)
            if peak(_modulus(series[t]), least_norm, low, high) < best - delta:
                continue
            _over_phases(series[t], turns, overlaps)
            if filled + count > len(found):
                found = doubled(found)
            rows, time_log = found[filled : filled + count], np.log(density / densest)
            for p in range(count):
                rows[p, TIME], rows[p, PHASE] = time, phases[p]
                rows[p, OVERLAP], rows[p, NORM] = overlaps[p], norms[p]
                rows[p, WEIGHT] = density * (step if step else 1.0) * phase_weights[p]
                best = max(best, peak(overlaps[p], norms[p], low, high) + time_log + phase_logs[p])
            filled += _keep_above(best - delta, rows, low, high)
    return found[: _keep_above(best - delta, found[:filled], low, high)]


@inner_kernel
def _keep_above(floor: float, nodes: RealArray, low: float, high: float) -> int:
    """Moves the nodes with weight whose ln L reaches ``floor`` to the front, and counts them."""
    kept = 0
    for n in range(len(nodes)):
        if nodes[n, WEIGHT] > 0 and peak(nodes[n, OVERLAP], nodes[n, NORM], low, high) >= floor:
            for column in range(nodes.shape[1]):
                nodes[kept, column] = nodes[n, column]
            kept += 1
    return kept
