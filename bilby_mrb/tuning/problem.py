"""What a bin selector is given, and the measurement that judges its edges."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..binning.interpolation import INTERPOLATIONS, Cubic, Interpolation
from ..binning.placement import initial_edges
from ..common import Point, RealArray
from ..evaluation.full_grid import own_overlaps
from ..evaluation.ladder import POSTERIOR, TAIL, TAIL_FACTOR, Ladder
from ..evaluation.reference import Reference
from ..evaluation.signal import Analysis
from ..options import Options
from .exploration import TestPoints
from .progress import progress

MAX_BINS = 10_000
# Bins that stand in for a grid of more than twice as many frequencies, and their share of the
# tolerance.
DENSE_BINS, DENSE_SHARE = 1000, 0.1


@dataclass(frozen=True)
class MeasuredError:
    """|binned ln L − full-grid ln L| at points that the edges were not placed by."""

    median: float  # over the posterior, as is the percentile
    percentile_99: float
    maximum: float  # over the posterior and the tails
    points: int

    @classmethod
    def of(cls, values: ArrayLike, exact: RealArray) -> "MeasuredError":
        errors, depths = np.abs(np.subtract(values, exact)), exact.max() - exact
        median, percentile_99 = np.percentile(errors[depths <= POSTERIOR], [50, 99]).tolist()
        within = errors[depths <= TAIL]
        return cls(median, percentile_99, float(within.max()), len(within))

    def excess(self, tolerance: float) -> float:
        """Up to 1 meets the tolerance."""
        return max(self.percentile_99, self.maximum / TAIL_FACTOR) / tolerance


@dataclass(frozen=True)
class HeldOut:
    """Our modes are the measure here. ``floor`` is their own error, which no bins can mend."""

    analysis: Analysis
    fiducial: Point
    tolerance: float
    points: list[Point]
    floor: MeasuredError

    @cached_property
    def exact(self) -> RealArray:
        frequencies, values = self.analysis.band.frequencies, []
        value_at: Callable[[Point], float] = self._on_grid
        if len(frequencies) > 2 * DENSE_BINS:
            dense = Cubic(frequencies[initial_edges(frequencies, DENSE_BINS)])
            reference = Reference(self.analysis, self.fiducial, 1)
            ladder = Ladder(reference, dense, DENSE_SHARE * self.tolerance)
            value_at = partial(ladder.value, peak=-np.inf)
        with progress("Evaluating the held-out points", len(self.points)) as bar:
            for point in self.points:
                values.append(value_at(point))
                bar.update()
        return np.array(values)

    def _on_grid(self, point: Point) -> float:
        return own_overlaps(self.analysis, point).log_likelihood_ratio()

    def measure(self, ladder: Ladder) -> MeasuredError:
        values = [ladder.value(point, self.exact.max()) for point in self.points]
        bins, floor = MeasuredError.of(values, self.exact), self.floor
        return MeasuredError(
            max(bins.median, floor.median), max(bins.percentile_99, floor.percentile_99),
            max(bins.maximum, floor.maximum), bins.points,
        )  # fmt: skip


@dataclass(frozen=True)
class BinningProblem:
    """A user's bin selector takes one of these, and returns increasing edges that span the band."""

    frequencies: RealArray  # the grid's frequencies in the band, in Hz
    scheme: int  # with scheme="auto" the selector is called once for each
    interpolation: str
    tolerance: float
    test_points: list[Point]  # from the posterior, in the source function's parameters
    measure: Callable[[ArrayLike], MeasuredError]  # the error that given edges lead to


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
        return self.reference.analysis.band.frequencies

    @property
    def kind(self) -> type[Interpolation]:
        return INTERPOLATIONS[self.options.interpolation]

    def measure(self, edges: ArrayLike) -> MeasuredError:
        edges, options = self.checked(edges), self.options
        if edges.tobytes() not in self.measured:
            tolerance = options.tolerance if options.is_adaptive else None
            ladder = Ladder(self.reference, self.kind(edges), tolerance)
            self.measured[edges.tobytes()] = self.held_out.measure(ladder)
        return self.measured[edges.tobytes()]

    def for_user(self) -> BinningProblem:
        return BinningProblem(
            self.frequencies.copy(), self.reference.scheme, self.options.interpolation,
            self.options.tolerance, self.tests.within(TAIL).points, self.measure,
        )  # fmt: skip

    def checked(self, edges: ArrayLike) -> RealArray:
        fewest = self.kind.order
        if np.ndim(edges) != 1 or not fewest <= np.size(edges) <= MAX_BINS + 1:
            raise ValueError(
                f"The bin selector must return from {fewest} to {MAX_BINS + 1} edges for "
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
