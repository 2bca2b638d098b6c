"""The bin selectors: the default, which measures and refines, the paper's, and a user's."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..binning import placement
from ..binning.interpolation import INTERPOLATIONS, Cubic, Interpolation, Linear
from ..binning.overlaps import BinnedOverlaps
from ..binning.placement import bisect_band, initial_edges
from ..binning.summary import mode_pairs, summarize
from ..common import IndexArray, RealArray, SourceParameters
from ..options import Options
from ..relative_binning.adaptive import POSTERIOR, TAIL, TAIL_FACTOR, AdaptiveBins, allowance
from ..relative_binning.level import Ratios, estimated_errors
from ..relative_binning.reference import Reference
from ..relative_binning.signals import ModeSignal
from ..workers import progress
from . import settings as tuned
from .exploration import TestPoints


@dataclass(frozen=True)
class MeasuredError:
    """|binned ln L − full-grid ln L| at points that the edges were not placed by."""

    median: float  # over the posterior, as is the percentile
    percentile_99: float
    maximum: float  # over the posterior and the tails
    points: int

    @classmethod
    def of(cls, values: ArrayLike, exact: RealArray) -> "MeasuredError":
        errors, deltas = np.abs(np.subtract(values, exact)), exact.max() - exact
        median, percentile_99 = np.percentile(errors[deltas <= POSTERIOR], [50, 99]).tolist()
        within = errors[deltas <= TAIL]
        return cls(median, percentile_99, float(within.max()), len(within))

    def excess(self, tolerance: float) -> float:
        """Up to 1 meets the tolerance."""
        return max(self.percentile_99, self.maximum / TAIL_FACTOR) / tolerance


@dataclass(frozen=True)
class HeldOut:
    """Our modes are the measure here. ``floor`` is their own error, which no bins can mend."""

    mode_signal: ModeSignal
    fiducial: SourceParameters
    tolerance: float
    points: list[SourceParameters]
    floor: MeasuredError

    @cached_property
    def exact(self) -> RealArray:
        frequencies = self.mode_signal.band.frequencies
        dense = None
        if len(frequencies) > 2 * tuned.DENSE_BINS:
            edges = frequencies[initial_edges(frequencies, tuned.DENSE_BINS)]
            reference = Reference(self.mode_signal, self.fiducial, 1)
            dense = AdaptiveBins(reference, Cubic(edges), tuned.DENSE_SHARE * self.tolerance)
        points = progress("Evaluating the held-out points", len(self.points), self.points)
        return np.array([(dense or self.mode_signal).value(point) for point in points])

    def measure(self, adaptive_bins: AdaptiveBins) -> MeasuredError:
        values = [adaptive_bins.value(point, self.exact.max()) for point in self.points]
        bins, floor = MeasuredError.of(values, self.exact), self.floor
        return MeasuredError(
            max(bins.median, floor.median), max(bins.percentile_99, floor.percentile_99),
            max(bins.maximum, floor.maximum), bins.points,
        )  # fmt: skip


@dataclass(frozen=True)
class BinningProblem:
    """A user's bin selector takes one of these, and returns increasing edges that span the band.

    Attributes
    ----------
    frequencies : numpy.ndarray
        The grid's frequencies in the band, in Hz.
    scheme : int
        With ``scheme="auto"`` the selector is called once for each.
    interpolation : str
        The likelihood's.
    tolerance : float
        The likelihood's.
    test_points : list of dict
        Points of the posterior, in the source function's parameters.
    measure : callable
        Takes edges, and gives the ``median``, ``percentile_99`` and ``maximum`` of the error in
        ln L that they lead to.
    """

    frequencies: RealArray
    scheme: int
    interpolation: str
    tolerance: float
    test_points: list[SourceParameters]
    measure: Callable[[ArrayLike], MeasuredError]


@dataclass(frozen=True)
class Task:
    """All that the built-in selectors work from."""

    reference: Reference
    options: Options
    tests: TestPoints
    held_out: HeldOut
    bins_to_beat: int  # of the other scheme
    measured: dict[bytes, MeasuredError] = field(default_factory=dict)

    @property
    def frequencies(self) -> RealArray:
        return self.reference.band.frequencies

    @property
    def kind(self) -> type[Interpolation]:
        return INTERPOLATIONS[self.options.interpolation]

    @property
    def allowances(self) -> RealArray:
        """For each test point."""
        return np.array([allowance(self.options.tolerance, delta) for delta in self.tests.deltas])

    def measure(self, edges: ArrayLike) -> MeasuredError:
        edges, options = self.checked(edges), self.options
        if edges.tobytes() not in self.measured:
            tolerance = options.tolerance if options.is_adaptive else None
            adaptive_bins = AdaptiveBins(self.reference, self.kind(edges), tolerance)
            self.measured[edges.tobytes()] = self.held_out.measure(adaptive_bins)
        return self.measured[edges.tobytes()]

    def accepts(self, error: MeasuredError) -> bool:
        tolerance = self.options.tolerance
        largest_median = max(tuned.MEDIAN_SHARE * tolerance, self.held_out.floor.median)
        return error.excess(tolerance) <= 1 and error.median <= largest_median

    def ask_user(self) -> ArrayLike:
        assert self.options.bin_selector is not None
        problem = BinningProblem(
            self.frequencies.copy(), self.reference.scheme, self.options.interpolation,
            self.options.tolerance, self.tests.within(TAIL).points, self.measure,
        )  # fmt: skip
        return self.options.bin_selector(problem)

    def checked(self, edges: ArrayLike) -> RealArray:
        fewest = self.kind.order
        if np.ndim(edges) != 1 or not fewest <= np.size(edges) <= tuned.MAX_BINS + 1:
            raise ValueError(
                f"The bin selector must return from {fewest} to {tuned.MAX_BINS + 1} edges for "
                f"{self.options.interpolation} interpolation, not an array of shape "
                f"{np.shape(edges)}."
            )
        values = np.array(edges, float)
        if not (np.isfinite(values).all() and values[0] > 0 and np.all(np.diff(values) > 0)):
            raise ValueError("The bin edges must be positive, finite and sorted, with no repeats.")
        low, high = self.frequencies[[0, -1]]
        if values[0] > low * (1 + 1e-12) or values[-1] < high * (1 - 1e-12):
            raise ValueError(
                f"The bin edges, {values[0]} to {values[-1]} Hz, do not span the band, {low} to "
                f"{high} Hz. Include both ends."
            )
        return values


class ToleranceError(ValueError):
    """The tolerance cannot be met within the bins allowed."""


def refine(task: Task) -> RealArray:
    tolerance = task.options.tolerance
    _check_floor(task)
    edges = _cheapest_edges(task)
    for _ in range(tuned.BIN_HALVINGS):
        if edges is None or len(edges) > tuned.MAX_BINS + 1:
            break
        if len(edges) > task.bins_to_beat + 1:  # not worth measuring
            raise ToleranceError("The other scheme needs fewer bins.")
        if task.accepts(task.measure(task.frequencies[edges])):
            return task.frequencies[edges]
        edges = placement.subdivided(edges, 2)
    raise ToleranceError(
        f"Cannot meet tolerance={tolerance} within the limit of {tuned.MAX_BINS} bins. Raise the "
        "tolerance, narrow the priors, or pass a better fiducial point; "
        "update_fiducial_parameters=True searches for one."
    )


def _cheapest_edges(task: Task) -> IndexArray | None:
    """None if no edges within the limit serve most of the posterior."""
    reference, frequencies, kind, tests = task.reference, task.frequencies, task.kind, task.tests
    in_bulk = tests.deltas <= max(tuned.BULK, tests.deltas.min())
    edges = placement.initial_edges(frequencies, tuned.INITIAL_EDGES)
    best, least, stalled = None, np.inf, 0
    with progress(f"Placing the edges for Scheme {reference.scheme}", tuned.ROUNDS) as bar:
        for _ in range(tuned.ROUNDS):
            errors = estimated_errors(reference, kind(frequencies[edges]), tests.points)
            errors /= task.allowances[:, None] ** 2
            excess = errors.sum(axis=1)
            if np.median(excess[in_bulk]) <= 1:
                cost = placement.mean_cost(len(edges) - 1, excess, kind.order)
                stalled = 0 if cost < tuned.GAIN * least else stalled + 1
                if cost < least:
                    best, least = edges, cost
            edges = placement.redistribute(frequencies, edges, kind.order, errors, in_bulk)
            is_hopeless = len(edges) > min(2 * task.bins_to_beat, tuned.MAX_BINS + 1)
            if stalled == tuned.PLACING_PATIENCE or is_hopeless:
                break
            bar.update()
    return best


def _check_floor(task: Task) -> None:
    tolerance = task.options.tolerance
    excess = task.held_out.floor.excess(tolerance)
    if excess > 1:
        raise ToleranceError(
            f"Cannot meet tolerance={tolerance} with any bins: on a frequency sequence the model "
            "differs too much from its own waveform on the grid. Raise the tolerance above "
            f"{excess * tolerance:.2g}, or use bilby's standard likelihood."
        )


def bisect(task: Task, eta: float) -> RealArray:
    """Algorithm 1 judges a bin alone, so by the linear formulas whatever the interpolation."""
    count, fewest = len(task.frequencies), task.kind.order
    edges = [bisect_band(_BinError(task.reference, each), count, eta) for each in task.tests.points]
    if sum(map(len, edges)) < fewest:
        edges.append(np.linspace(0, count - 1, fewest).astype(int))
    return task.frequencies[np.unique(np.concatenate(edges))]


class _BinError:
    """|binned − exact| of one bin's share of ln L, the bin given by the indices of its edges."""

    def __init__(self, reference: Reference, point: SourceParameters):
        self._reference, band = reference, reference.band
        self._numbers = np.array(reference.rows)
        self._pairs = mode_pairs(reference.rows)
        self._ratio, self._twist = Ratios(reference, Linear(band.frequencies))(point)
        modes = self._ratio * reference.on_grid * (1 if self._twist is None else self._twist)
        signal = modes.sum(axis=1)
        self._exact = (band.weights * (signal * (band.strain - signal / 2).conj()).real).sum(axis=0)

    def __call__(self, first: int, last: int) -> float:
        band, ends = self._reference.band, [first, last]
        inside = slice(first, last + (last == len(band.frequencies) - 1))
        line = Linear(band.frequencies[ends])
        summary = summarize(band[inside], self._reference.on_grid[..., inside], self._pairs, line)
        ratio = self._ratio[..., ends].copy()
        twist = None if self._twist is None else self._twist[..., ends].copy()
        weights = line.edge_weights(summary.data.conj(), twist)
        overlaps = BinnedOverlaps(summary, line, self._numbers, weights, ratio, twist)
        return abs(overlaps.log_likelihood_ratio() - self._exact[inside].sum())
