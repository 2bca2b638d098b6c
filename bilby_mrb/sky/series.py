"""What one waveform gives: ⟨d|h⟩ at every arrival time and ⟨h|h⟩, for h₊ and h× apart."""

import math
from functools import lru_cache

import numpy as np
from scipy.signal import CZT

from ..binning.overlaps import banded_norm, sum_by_number
from ..binning.summary import Band, mode_pairs
from ..common import ComplexArray, IndexArray, Point, RealArray, kernel, phasor
from ..evaluation.binned import Binned
from ..evaluation.full_grid import OwnSignal
from ..evaluation.reference import Reference
from ..evaluation.signal import Factors
from . import sky_constants as tuned
from .clock import Clock


class Series:
    """For a detector with antenna patterns F, at an advance φ in phase,

    ⟨d|h⟩ = Re Σ F[p] · values[detector, m, p, tick] · exp(imφ), a spline through the ticks, and
    ⟨h|h⟩ = Re Σ (F₊², F×², F₊F×) · norms[detector, :, m] · exp(imφ).

    The ``carrier`` is the loudest m′. Values are summed only where they are asked for.
    """

    values: ComplexArray

    def __init__(self, sums: ComplexArray):
        """sums: (3, detector, slot), the norms of h₊, h× and h₊ + h× by ``_slots``."""
        sums[2] -= sums[0] + sums[1]
        size = sums.shape[2] // 2
        by_slot = sums.swapaxes(0, 1)
        alone = by_slot[..., size:].real
        self.norms = by_slot[..., :size].copy()
        self.norms[..., 0] = alone.sum(axis=2)
        powers = alone[:, :2].sum(axis=(0, 1))
        self.carrier = int(powers.argmax())
        self.carrier_norms = alone[..., self.carrier].copy()
        self.carrier_share = float(powers[self.carrier] / powers.sum()) if powers.any() else 1.0

    def carrier_values(self) -> ComplexArray:
        """(detector, 2, tick)"""
        return self.values[:, self.carrier]

    def fill(self, arrivals: RealArray, rows: IndexArray) -> None:
        """arrivals: (draw, detector), the ticks at which those in ``rows`` need every m′."""

    def uncertainty(self, patterns: RealArray) -> float:
        """An estimate of the bins' error ‖δh‖, under antenna patterns (detector, 2)."""
        return 0.0


class GridSeries(Series):
    def __init__(self, own: OwnSignal, clock: Clock, point: Point):
        band, numbers = own.band, own.on_grid.model.azimuthal_numbers
        factors, frequencies = own.on_grid(point), band.frequencies
        signals = np.array([factors.plus, factors.cross])[:, None] * factors.modes
        signals = signals * factors.calibration[:, None]  # (2, detector, mode, frequency)
        sums = np.zeros((3, len(band.strain), 2 * max(numbers) + 2), complex)
        for total, signal in zip(sums, [*signals, signals.sum(axis=0)], strict=True):
            gram = (band.weights[:, None] * signal) @ signal.conj().swapaxes(1, 2)
            for first, second, slot in _slots(numbers):
                total[:, slot] += gram[:, first, second] * (1 if first == second else 2)
        super().__init__(sums)
        data = np.repeat(_weighted_data(band, clock)[:, None], len(numbers), axis=1)
        terms = np.stack([sum_by_number(data, each, np.array(numbers)) for each in signals], 2)
        self.values = _transform(len(frequencies), frequencies[1] - frequencies[0], clock)(terms)
        self.values = self.values * np.exp(-2j * np.pi * frequencies[0] * clock.times)


class TimedSummary:
    """The summary data of ``binned`` at every tick, so that an arrival time is not interpolated."""

    def __init__(self, binned: Binned, reference: Reference, clock: Clock):
        self.binned, self.clock = binned, clock
        self.numbers = np.array(reference.azimuthal_numbers)
        self.slots = _slots(reference.azimuthal_numbers)
        self.reach = math.ceil(tuned.SHIFT_REACH / clock.step)
        self.arrivals = reference.own.detectors.antennas(reference.fiducial)[:, 2].copy()
        self.weights = _timed_weights(binned, reference, clock.widened(self.reach), self.arrivals)
        power = reference.power_between(binned.edges)
        self.loudest = np.unravel_index(power.sum(axis=2).argmax(), power.shape[:2])
        self.slope_weights = _slope_weights(binned.edges, power[self.loudest])

    @staticmethod
    def fits(binned: Binned, clock: Clock) -> bool:
        ticks = clock.ticks + 2 * tuned.SHIFT_REACH / clock.step
        return binned.summary.data.size * ticks <= tuned.MAX_WEIGHTS


class BinnedSeries(Series):
    def __init__(self, summary: TimedSummary, point: Point):
        binned, self._summary = summary.binned, summary
        ratios = _ratios(binned.ratios.signal(point), binned.ratios.inverse, summary.arrivals)
        # A ratio that winds is hard to interpolate, and the winding is only a delay.
        delay = _delay(ratios[:, *summary.loudest], summary.slope_weights) / summary.clock.step
        shift = round(min(max(-delay, -summary.reach), summary.reach)) if delay == delay else 0
        _delay_by(ratios, binned.edges, shift * summary.clock.step)
        self._ratios, self._offset = ratios, summary.reach - shift
        plus, cross = (binned.interpolation.coefficients(each, None) for each in ratios)
        size, gram = summary.numbers.max() + 1, binned.summary.packed_norm
        parts = (plus, cross, plus + cross)
        super().__init__(np.array([banded_norm(gram, summary.slots, c, 2 * size) for c in parts]))
        self.values = np.zeros((len(plus), size, 2, summary.clock.ticks), complex)
        self._filled = np.zeros((len(plus), size, 2), int)

    def carrier_values(self) -> ComplexArray:
        wanted = np.zeros_like(self._filled)
        wanted[:, self.carrier, 1] = self._summary.clock.ticks
        self._extend(wanted)
        return super().carrier_values()

    def fill(self, arrivals: RealArray, rows: IndexArray) -> None:
        self._extend(_reached(arrivals, rows, self.values.shape[1]))

    def uncertainty(self, patterns: RealArray) -> float:
        ratio = np.sum(patterns.T[..., None, None] * self._ratios, axis=0)
        return self._summary.binned.roughness.norm(ratio)

    def _extend(self, wanted: IndexArray) -> None:
        weights, numbers = self._summary.weights, self._summary.numbers
        _fill(weights, self._ratios, numbers, self._offset, wanted, self._filled, self.values)


def _slots(numbers: tuple[int, ...]) -> IndexArray:
    """Pairs of modes with the difference of their m′, or for equal ones a place of their own."""
    pairs = mode_pairs(numbers)
    is_equal = pairs[:, 2] == 0
    pairs[is_equal, 2] = max(numbers) + 1 + np.array(numbers)[pairs[is_equal, 0]]
    return pairs


@lru_cache(maxsize=1)
def _transform(count: int, spacing: float, clock: Clock) -> CZT:
    """From so many frequencies to the ticks."""
    turn = 2j * np.pi * spacing
    return CZT(count, clock.ticks, np.exp(-turn * clock.step), np.exp(turn * clock.start))


def _weighted_data(band: Band, clock: Clock) -> ComplexArray:
    return band.weights * band.strain.conj() * clock.sharpening(band.frequencies)


def _timed_weights(
    binned: Binned, reference: Reference, clock: Clock, arrivals: RealArray
) -> np.ndarray:
    """(detector, mode, edge, 2, tick): real and imaginary parts, in single precision."""
    frequencies, interpolation = reference.band.frequencies, binned.interpolation
    basis = interpolation.basis(frequencies).tocsr()
    offsets = frequencies[: tuned.CHUNK] - frequencies[0]
    turns = np.exp(-2j * np.pi * np.outer(offsets, clock.times))
    data = _weighted_data(reference.band, clock)
    data *= np.exp(2j * np.pi * np.outer(arrivals, frequencies))  # the reference has these delays
    weights = np.empty((*binned.summary.data.shape, 2, clock.ticks), np.float32)
    for row, terms in enumerate(data[:, None] * reference.on_grid):
        sums = np.zeros((len(terms), basis.shape[1], clock.ticks), complex)
        for start in range(0, len(frequencies), tuned.CHUNK):
            part = slice(start, start + tuned.CHUNK)
            local = basis[part]
            reached = slice(local.indices.min(), local.indices.max() + 1)
            products = terms[:, None, part] * local[:, reached].toarray().T
            first = np.exp(-2j * np.pi * frequencies[start] * clock.times)
            sums[:, reached] += products @ turns[: local.shape[0]] * first
        by_edge = interpolation.edge_weights(sums.swapaxes(1, 2).copy(), None).swapaxes(1, 2)
        weights[row, :, :, 0], weights[row, :, :, 1] = by_edge.real, by_edge.imag
    return weights


def _slope_weights(edges: RealArray, power: RealArray) -> RealArray:
    """They turn the steps of a phase across the bins into its least-squares slope."""
    middles = (edges[1:] + edges[:-1]) / 2
    moments = power * (middles - np.average(middles, weights=power))
    weights = np.maximum(moments / 2 - np.cumsum(moments), 0)
    return weights / (weights @ np.diff(edges))


@kernel
def _ratios(factors: Factors, inverse: ComplexArray, arrivals: RealArray) -> ComplexArray:
    """(2, detector, mode, edge): h₊ and h× over the reference, at the reference's arrival times."""
    result = np.empty((2, *inverse.shape), np.complex128)
    shift = np.empty(inverse.shape[2], np.complex128)
    for d, arrival in enumerate(arrivals):
        for j, frequency in enumerate(factors.frequencies):
            shift[j] = factors.calibration[d, j] * phasor(-2 * np.pi * arrival * frequency)
        for k in range(inverse.shape[1]):
            for j in range(len(shift)):
                common = factors.modes[k, j] * shift[j] * inverse[d, k, j]
                result[0, d, k, j] = common * factors.plus[k, j]
                result[1, d, k, j] = common * factors.cross[k, j]
    return result


@kernel
def _delay(ratios: ComplexArray, weights: RealArray) -> float:
    slope = 0.0
    for j, weight in enumerate(weights):
        step = ratios[0, j + 1] * np.conj(ratios[0, j]) + ratios[1, j + 1] * np.conj(ratios[1, j])
        slope += weight * math.atan2(step.imag, step.real)
    return -slope / (2 * np.pi)


@kernel
def _delay_by(ratios: ComplexArray, edges: RealArray, delay: float) -> None:
    shift = np.array([phasor(-2 * np.pi * delay * edge) for edge in edges])
    for row in ratios.reshape(-1, len(edges)):
        for j in range(len(edges)):
            row[j] *= shift[j]


@kernel
def _reached(arrivals: RealArray, rows: IndexArray, size: int) -> IndexArray:
    """(detector, m, 2): the ticks that the spline reads for these arrivals."""
    ticks = np.zeros((arrivals.shape[1], size, 2), np.int64)
    for d in rows:
        ticks[d, :, 0], ticks[d, :, 1] = (
            int(arrivals[:, d].min()) - 1,
            int(arrivals[:, d].max()) + 3,
        )
    return ticks


@kernel
def _fill(
    weights: np.ndarray,
    ratios: ComplexArray,
    numbers: IndexArray,
    offset: int,
    wanted: IndexArray,
    filled: IndexArray,
    values: ComplexArray,
) -> None:
    """Extends ``filled`` over ``wanted``. Both are (detector, m, 2), a range of ticks."""
    for d, m in np.ndindex(values.shape[:2]):
        (start, stop), (first, last) = wanted[d, m], filled[d, m]
        modes = np.flatnonzero(numbers == m)
        if start == stop or not len(modes):
            continue
        start, stop = start - start % tuned.BLOCK, min(stop + -stop % tuned.BLOCK, values.shape[3])
        if first == last:
            first = last = start
        for low, high in ((start, first), (last, stop)):
            if low < high:
                sums = _sum_over_edges(weights[d], ratios[:, d], modes, low + offset, high + offset)
                for p, t in np.ndindex(2, high - low):
                    values[d, m, p, low + t] = complex(sums[2 * p, t], sums[2 * p + 1, t])
        filled[d, m, 0], filled[d, m, 1] = min(start, first), max(stop, last)


@kernel
def _sum_over_edges(
    weights: np.ndarray, ratios: ComplexArray, modes: IndexArray, start: int, stop: int
) -> np.ndarray:
    """(4, tick): the real and imaginary parts for h₊, then for h×, in one detector."""
    sums = np.zeros((4, stop - start), np.float32)
    plus_real, plus_imag, cross_real, cross_imag = sums[0], sums[1], sums[2], sums[3]
    for k in modes:
        for j in range(weights.shape[1]):
            plus, cross = np.complex64(ratios[0, k, j]), np.complex64(ratios[1, k, j])
            real, imag = weights[k, j, 0, start:stop], weights[k, j, 1, start:stop]
            for t in range(stop - start):
                x, y = real[t], imag[t]
                plus_real[t] += plus.real * x - plus.imag * y
                plus_imag[t] += plus.real * y + plus.imag * x
                cross_real[t] += cross.real * x - cross.imag * y
                cross_imag[t] += cross.real * y + cross.imag * x
    return sums
