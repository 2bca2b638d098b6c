"""What a bin selector is given, and the measurement that judges its edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..binning.interpolation import INTERPOLATIONS, Interpolation
from ..binning.overlaps import Overlaps
from ..common import Point, RealArray
from ..evaluation.binned import Binned
from ..evaluation.full_grid import exact_overlaps
from ..evaluation.reference import Reference
from ..evaluation.signal import Analysis
from ..options import Options
from .exploration import BULK, TAIL, TestPoints
from .progress import progress

MAX_BINS = 10_000
TAIL_FACTOR = 5.0  # the error allowed in the tails, in units of the tolerance


@dataclass(frozen=True)
class MeasuredError:
    """|binned ln L − full-grid ln L| at points that the edges were not placed by."""

    median: float  # over the bulk of the posterior, as is the percentile
    percentile_99: float
    maximum: float  # over the bulk and the tails
    points: int

    def excess(self, tolerance: float) -> float:
        """Up to 1 meets the tolerance."""
        return max(self.percentile_99, self.maximum / TAIL_FACTOR) / tolerance


@dataclass(frozen=True)
class HeldOut:
    analysis: Analysis
    tests: TestPoints

    @cached_property
    def exact(self) -> RealArray:
        """No bins can follow LAL's jitter, so a model that imitates LAL is its own measure."""
        analysis, values = self.analysis, []
        with progress("Evaluating the full grid", len(self.tests)) as bar:
            for point in self.tests.points:
                overlaps = exact_overlaps(analysis, point, by_mode=analysis.model.imitates_lal)
                values.append(overlaps.log_likelihood_ratio())
                bar.update()
        return np.array(values)

    @cached_property
    def floor(self) -> MeasuredError:
        """What no bins can mend: the error of the model's modes on the full grid."""
        return self.measure(partial(exact_overlaps, self.analysis, by_mode=True))

    def measure(self, overlaps_at: Callable[[Point], Overlaps]) -> MeasuredError:
        values = [overlaps_at(point).log_likelihood_ratio() for point in self.tests.points]
        errors = np.abs(values - self.exact)
        bulk = errors[self.tests.depths <= max(BULK, self.tests.depths.min())]
        median, percentile_99 = np.percentile(bulk, [50, 99])
        return MeasuredError(float(median), float(percentile_99), float(errors.max()), len(errors))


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

    @property
    def frequencies(self) -> RealArray:
        return self.reference.analysis.band.frequencies

    @property
    def kind(self) -> type[Interpolation]:
        return INTERPOLATIONS[self.options.interpolation]

    def binned(self, edges: ArrayLike) -> Binned:
        return Binned(self.reference, self.kind(self._checked(edges)))

    def measure(self, edges: ArrayLike) -> MeasuredError:
        return self.held_out.measure(self.binned(edges))

    def for_user(self) -> BinningProblem:
        return BinningProblem(
            self.frequencies.copy(), self.reference.scheme, self.options.interpolation,
            self.options.tolerance, self.tests.within(TAIL).points, self.measure,
        )  # fmt: skip

    def _checked(self, edges: ArrayLike) -> RealArray:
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
