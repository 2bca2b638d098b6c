"""The measurement that judges a selector's edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..binning.interpolation import Cubic
from ..binning.placement import initial_edges
from ..common import Point, RealArray
from ..evaluation.full_grid import OwnSignal
from ..evaluation.ladder import POSTERIOR, TAIL, TAIL_FACTOR, Ladder
from ..evaluation.reference import Reference
from ..progress import progress
from .selection_constants import DENSE_BINS, DENSE_SHARE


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

    own: OwnSignal
    fiducial: Point
    tolerance: float
    points: list[Point]
    floor: MeasuredError

    @cached_property
    def exact(self) -> RealArray:
        frequencies, values = self.own.band.frequencies, []
        value_at: Callable[[Point], float] = self._on_grid
        if len(frequencies) > 2 * DENSE_BINS:
            dense = Cubic(frequencies[initial_edges(frequencies, DENSE_BINS)])
            reference = Reference(self.own, self.fiducial, 1)
            ladder = Ladder(reference, dense, DENSE_SHARE * self.tolerance)
            value_at = partial(ladder.value, peak=-np.inf)
        with progress("Evaluating the held-out points", len(self.points)) as bar:
            for point in self.points:
                values.append(value_at(point))
                bar.update()
        return np.array(values)

    def _on_grid(self, point: Point) -> float:
        return self.own.overlaps(point).log_likelihood_ratio()

    def measure(self, ladder: Ladder) -> MeasuredError:
        values = [ladder.value(point, self.exact.max()) for point in self.points]
        bins, floor = MeasuredError.of(values, self.exact), self.floor
        return MeasuredError(
            max(bins.median, floor.median), max(bins.percentile_99, floor.percentile_99),
            max(bins.maximum, floor.maximum), bins.points,
        )  # fmt: skip
