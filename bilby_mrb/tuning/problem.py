"""What a bin selector is given, and the measurement that judges its edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..binning.interpolation import INTERPOLATIONS
from ..common import Point, RealArray
from ..evaluation.binned import Binned
from ..evaluation.full_grid import exact_overlaps
from ..evaluation.reference import Reference
from ..evaluation.signal import Analysis
from ..options import Options
from .exploration import BULK, TestPoints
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
        values = []
        with progress("Evaluating the full grid", len(self.tests)) as bar:
            for point in self.tests.points:
                values.append(exact_overlaps(self.analysis, point).log_likelihood_ratio())
                bar.update()
        return np.array(values)

    def measure(self, binned: Binned) -> MeasuredError:
        values = [binned(point).log_likelihood_ratio() for point in self.tests.points]
        errors = np.abs(values - self.exact)
        bulk = errors[self.tests.depths <= max(BULK, self.tests.depths.min())]
        median, percentile_99 = np.percentile(bulk, [50, 99])
        return MeasuredError(float(median), float(percentile_99), float(errors.max()), len(errors))


class BinningProblem:
    """A bin selector takes one of these, and returns increasing edges that span the band.

    Attributes
    ----------
    frequencies: array
        The grid's frequencies in the band, in Hz.
    scheme: int
        With ``scheme="auto"`` the selector is called once for each.
    interpolation: str
    tolerance: float
    test_points: list of dict
        Points from the posterior, in the source function's parameters.
    """

    def __init__(
        self,
        reference: Reference,
        options: Options,
        tests: TestPoints,
        held_out: HeldOut,
        bins_to_beat: int,
    ):
        self.frequencies = reference.analysis.band.frequencies.copy()
        self.scheme = reference.scheme
        self.interpolation = options.interpolation
        self.tolerance = options.tolerance
        self.test_points: list[Point] = tests.points
        self._reference, self._depths, self._held_out = reference, tests.depths, held_out
        self._bins_to_beat = bins_to_beat  # of the other scheme

    def measure(self, edges: ArrayLike) -> MeasuredError:
        """The ``median``, ``percentile_99`` and ``maximum`` error that these edges give."""
        return self._held_out.measure(self._binned(edges))

    def _binned(self, edges: ArrayLike) -> Binned:
        return Binned(self._reference, INTERPOLATIONS[self.interpolation](self._checked(edges)))

    def _checked(self, edges: ArrayLike) -> RealArray:
        fewest = INTERPOLATIONS[self.interpolation].order
        if np.ndim(edges) != 1 or not fewest <= np.size(edges) <= MAX_BINS + 1:
            raise ValueError(
                f"The bin selector must return from {fewest} to {MAX_BINS + 1} edges for "
                f"{self.interpolation} interpolation, not an array of shape {np.shape(edges)}."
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
