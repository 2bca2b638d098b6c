"""What one waveform gives: ⟨d|h⟩ at every arrival time and ⟨h|h⟩, for h₊ and h× apart."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import CZT

from ...binning.overlaps import banded_norm, sum_by_number
from ...binning.summary import Band, mode_pairs
from ...common import (
    ComplexArray,
    IndexArray,
    RealArray,
    SourceParameters,
    inline_kernel,
    inner_kernel,
    kernel,
    phasor,
)
from ...relative_binning.level import BinLevel
from ...relative_binning.reference import Reference
from ...relative_binning.signals import ModeSignal
from ...relative_binning.smooth_modes import Unresolved
from ...waveform.model import Components
from . import settings as tuned


class TimeGrid(NamedTuple):
    """The knots of a cubic B-spline in time, in seconds since the start of a detector's data."""

    start: float
    step: float
    size: int

    @classmethod
    def spanning(cls, first: float, last: float, step: float) -> "TimeGrid":
        margin = 4 * step + 1e-3  # for the spline's reach, and a pixel's width
        return cls(first - margin, step, math.ceil((last - first + 2 * margin) / step) + 1)

    def widened(self, size: int) -> "TimeGrid":
        return TimeGrid(self.start - size * self.step, self.step, self.size + 2 * size)

    @property
    def times(self) -> RealArray:
        return self.start + self.step * np.arange(self.size)

    def sharpening(self, frequencies: RealArray) -> RealArray:
        """The inverse of the spline's response, which leaves aliasing as the only error."""
        return np.sinc(np.minimum(frequencies * self.step, 0.5)) ** -4


def time_step(frequencies: RealArray, power: RealArray, tolerance: float) -> float:
    """``power`` is the signal's squared SNR at each frequency."""
    rate = tuned.SLOWEST_RATE
    while True:
        alias = (frequencies / np.maximum(rate - frequencies, frequencies)) ** 4
        from_signal, from_noise = float(power @ alias), math.sqrt(power @ alias**2)
        if max(from_signal, from_noise) <= tuned.ALIASING * tolerance:
            return 1 / rate
        rate *= tuned.RATE_FACTOR


@inline_kernel
def spline_weights(time_index: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four coefficients that count at a fractional index, and their weights."""
    whole = int(time_index)
    u, v = time_index - whole, 1 - (time_index - whole)
    inner_u, inner_v = 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2)
    return whole - 1, (v * v * v * (1 / 6), inner_u, inner_v, u * u * u * (1 / 6))


class Series:
    """For a detector with antenna patterns F, at an advance φ in phase,

    ⟨d|h⟩ = Re Σ F[p] · values[detector, m, p, time] · exp(imφ), a spline in time, and
    ⟨h|h⟩ = Re Σ (F₊², F×², F₊F×) · norms[detector, :, m] · exp(imφ).

    The m of the values begins with ``lowest_number``. ``loud`` lists the m′ with most of the power.
    Values are summed only where they are asked for.
    """

    values: ComplexArray

    def __init__(self, sums: ComplexArray, lowest_number: int):
        """sums: (3, detector, slot), the norms of h₊, h× and h₊ + h× by ``_slots``."""
        self.lowest_number = lowest_number
        sums[2] -= sums[0] + sums[1]
        size = sums.shape[2] // 2
        by_slot = sums.swapaxes(0, 1)
        alone = by_slot[..., size:].real
        self.norms = by_slot[..., :size].copy()
        self.norms[..., 0] = alone.sum(axis=2)
        powers = alone[:, :2].sum(axis=(0, 1))
        shares = powers / powers.sum() if powers.any() else np.eye(size)[-1]
        order = np.argsort(-shares)
        self.loud = order[: max(np.count_nonzero(shares >= tuned.LOUD_SHARE), 1)]
        self.loud_norms = alone.transpose(2, 0, 1)[self.loud]  # (m, detector, 3)
        self.loud_shares = shares[self.loud].tolist()

    def loud_values(self) -> ComplexArray:
        """(m, detector, 2, time)"""
        return self.values.swapaxes(0, 1)[self.loud]

    def fill(self, arrivals: RealArray, rows: IndexArray) -> None:
        """arrivals: (draw, detector), the time steps at which those in ``rows`` need every m′."""

    def uncertainty(self, patterns: RealArray) -> float:
        """An estimate of the bins' error ‖δh‖, under antenna patterns (detector, 2)."""
        return 0.0

    def unresolved(self, patterns: RealArray) -> Unresolved | None:
        """For the next level, if that error is too large."""
        return None


class GridSeries(Series):
    def __init__(self, mode_signal: ModeSignal, grid: TimeGrid, point: SourceParameters):
        band, numbers = mode_signal.band, mode_signal.on_grid.model.rows
        frequencies = band.frequencies
        signals = mode_signal.on_grid(point).by_polarization(np.zeros(len(band.strain)))
        sums = np.zeros((3, len(band.strain), 2 * max(numbers) + 2), complex)
        for total, signal in zip(sums, [*signals, signals.sum(axis=0)], strict=True):
            gram = (band.weights[:, None] * signal) @ signal.conj().swapaxes(1, 2)
            for first, second, slot in _slots(numbers):
                total[:, slot] += gram[:, first, second] * (1 if first == second else 2)
        super().__init__(sums, mode_signal.on_grid.model.lowest_number)
        data = np.repeat(_weighted_data(band, grid)[:, None], len(numbers), axis=1)
        terms = np.stack([sum_by_number(data, each, np.array(numbers)) for each in signals], 2)
        self.values = _transform(len(frequencies), frequencies[1] - frequencies[0], grid)(terms)
        self.values = self.values * np.exp(-2j * np.pi * frequencies[0] * grid.times)


class TimedSummary:
    """The summary data of ``level`` at every time, so that an arrival is not interpolated."""

    def __init__(self, level: BinLevel, reference: Reference, grid: TimeGrid):
        self.level, self.grid = level, grid
        self.numbers = np.array(reference.rows)
        self.slots = _slots(reference.rows)
        self.reach = math.ceil(tuned.SHIFT_REACH / grid.step)
        self.arrivals = reference.mode_signal.network.antennas(reference.fiducial)[:, 2].copy()
        self.weights = _timed_weights(level, reference, grid.widened(self.reach), self.arrivals)
        power = reference.power_between(level.edges)
        self.loudest = np.unravel_index(power.sum(axis=2).argmax(), power.shape[:2])
        self.slope_weights = _slope_weights(level.edges, power[self.loudest])

    @staticmethod
    def fits(level: BinLevel, grid: TimeGrid) -> bool:
        times = grid.size + 2 * tuned.SHIFT_REACH / grid.step
        return level.summary.data.size * times <= tuned.MAX_WEIGHTS


class BinnedSeries(Series):
    def __init__(self, summary: TimedSummary, point: SourceParameters, components: Components):
        level, self._summary, self._components = summary.level, summary, components
        projection = level.ratios.signal(point, components)
        ratios = projection.by_polarization(summary.arrivals, level.ratios.inverse)
        # A ratio that winds is hard to interpolate, and the winding is only a delay.
        delay = _delay(ratios[:, *summary.loudest], summary.slope_weights) / summary.grid.step
        shift = round(min(max(-delay, -summary.reach), summary.reach)) if delay == delay else 0
        _delay_by(ratios, level.edges, shift * summary.grid.step)
        self._ratios, self._offset = ratios, summary.reach - shift
        plus, cross = (level.interpolation.coefficients(each, None) for each in ratios)
        size, gram = summary.numbers.max() + 1, level.summary.packed_norm
        parts = (plus, cross, plus + cross)
        sums = np.array([banded_norm(gram, summary.slots, c, 2 * size) for c in parts])
        super().__init__(sums, level.ratios.signal.model.lowest_number)
        self.values = np.zeros((len(plus), size, 2, summary.grid.size), complex)
        self._missing = np.ones((len(plus), size, summary.weights.shape[2]), bool)

    def loud_values(self) -> ComplexArray:
        wanted = np.zeros(self._missing.shape, bool)
        wanted[:, self.loud] = True
        self._extend(wanted)
        return super().loud_values()

    def fill(self, arrivals: RealArray, rows: IndexArray) -> None:
        self._extend(_reached(arrivals, rows, self._offset, self._missing.shape[2]))

    def uncertainty(self, patterns: RealArray) -> float:
        (plus, cross), (of_plus, of_cross) = self._ratios, patterns.T[..., None, None]
        ratio = of_plus * plus + of_cross * cross
        return self._summary.level.error_of.norm(ratio)

    def unresolved(self, patterns: RealArray) -> Unresolved:
        summary = self._summary
        times = summary.arrivals + (summary.reach - self._offset) * summary.grid.step
        return Unresolved(self._components, np.column_stack([patterns, times]))

    def _extend(self, wanted: np.ndarray) -> None:
        """wanted: (detector, m, block)"""
        weights, numbers = self._summary.weights, self._summary.numbers
        _fill(weights, self._ratios, numbers, self._offset, wanted & self._missing, self.values)
        self._missing &= ~wanted


def _slots(numbers: tuple[int, ...]) -> IndexArray:
    """Pairs of modes with the difference of their m′, or for equal ones a place of their own."""
    pairs = mode_pairs(numbers)
    is_equal = pairs[:, 2] == 0
    pairs[is_equal, 2] = max(numbers) + 1 + np.array(numbers)[pairs[is_equal, 0]]
    return pairs


@lru_cache(maxsize=1)
def _transform(count: int, spacing: float, grid: TimeGrid) -> CZT:
    """From so many frequencies to the time steps."""
    turn = 2j * np.pi * spacing
    return CZT(count, grid.size, np.exp(-turn * grid.step), np.exp(turn * grid.start))


def _weighted_data(band: Band, grid: TimeGrid) -> ComplexArray:
    return band.weights * band.strain.conj() * grid.sharpening(band.frequencies)


def _timed_weights(
    level: BinLevel, reference: Reference, grid: TimeGrid, arrivals: RealArray
) -> np.ndarray:
    """(detector, mode, block, edge, 2, time): real and imaginary parts, in single precision.

    A call waits for memory more than for arithmetic, so what it reads together lies together.
    """
    blocks = math.ceil(grid.size / tuned.BLOCK)
    grid = grid._replace(size=blocks * tuned.BLOCK)
    frequencies, interpolation = reference.band.frequencies, level.interpolation
    basis = interpolation.basis(frequencies).tocsr()
    offsets = frequencies[: tuned.CHUNK] - frequencies[0]
    turns = np.exp(-2j * np.pi * np.outer(offsets, grid.times))
    data = _weighted_data(reference.band, grid)
    data *= np.exp(2j * np.pi * np.outer(arrivals, frequencies))  # the reference has these delays
    detectors, modes, edges = level.summary.data.shape
    weights = np.empty((detectors, modes, blocks, edges, 2, tuned.BLOCK), np.float32)
    for row, terms in enumerate(data[:, None] * reference.on_grid):
        sums = np.zeros((len(terms), basis.shape[1], grid.size), complex)
        for start in range(0, len(frequencies), tuned.CHUNK):
            part = slice(start, start + tuned.CHUNK)
            local = basis[part]
            reached = slice(local.indices.min(), local.indices.max() + 1)
            products = terms[:, None, part] * local[:, reached].toarray().T
            first = np.exp(-2j * np.pi * frequencies[start] * grid.times)
            sums[:, reached] += products @ turns[: local.shape[0]] * first
        by_edge = interpolation.edge_weights(sums.swapaxes(1, 2).copy(), None)
        by_block = by_edge.reshape(modes, blocks, tuned.BLOCK, edges).swapaxes(2, 3)
        weights[row, ..., 0, :], weights[row, ..., 1, :] = by_block.real, by_block.imag
    return weights


def _slope_weights(edges: RealArray, power: RealArray) -> RealArray:
    """They turn the steps of a phase across the bins into its least-squares slope."""
    middles = (edges[1:] + edges[:-1]) / 2
    moments = power * (middles - np.average(middles, weights=power))
    weights = np.maximum(moments / 2 - np.cumsum(moments), 0)
    return weights / (weights @ np.diff(edges))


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
def _reached(arrivals: RealArray, rows: IndexArray, offset: int, blocks: int) -> np.ndarray:
    """(detector, 1, block): whether the spline reads it for one of these arrivals."""
    is_read = np.zeros((arrivals.shape[1], 1, blocks), np.bool_)
    for d in rows:
        for arrival in arrivals[:, d]:
            first = spline_weights(arrival)[0] + offset
            is_read[d, 0, first // tuned.BLOCK] = is_read[d, 0, (first + 3) // tuned.BLOCK] = True
    return is_read


@kernel
def _fill(
    weights: np.ndarray,
    ratios: ComplexArray,
    numbers: IndexArray,
    offset: int,
    wanted: np.ndarray,
    values: ComplexArray,
) -> None:
    """The values' time steps begin ``offset`` after those of the weights."""
    single = ratios.astype(np.complex64)
    for d, m, block in np.ndindex(wanted.shape):
        first = block * tuned.BLOCK - offset
        times = range(max(first, 0), min(first + tuned.BLOCK, values.shape[3]))
        if not (wanted[d, m, block] and len(times)):
            continue
        sums = np.zeros((4, tuned.BLOCK), np.float32)
        for k, number in enumerate(numbers):
            if number == m:
                _add_edges(weights[d, k, block], single[0, d, k], single[1, d, k], sums)
        for p in range(2):
            for t in times:
                values[d, m, p, t] = complex(sums[2 * p, t - first], sums[2 * p + 1, t - first])


@inner_kernel
def _add_edges(weights: np.ndarray, plus: np.ndarray, cross: np.ndarray, sums: np.ndarray) -> None:
    """sums: (4, time), the real and imaginary parts for h₊, then for h×."""
    for j in range(len(weights)):
        of_plus, of_cross = plus[j], cross[j]
        for t in range(tuned.BLOCK):
            x, y = weights[j, 0, t], weights[j, 1, t]
            sums[0, t] += of_plus.real * x - of_plus.imag * y
            sums[1, t] += of_plus.real * y + of_plus.imag * x
            sums[2, t] += of_cross.real * x - of_cross.imag * y
            sums[3, t] += of_cross.real * y + of_cross.imag * x
