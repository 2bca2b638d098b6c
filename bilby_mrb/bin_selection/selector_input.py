"""What a bin selector is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..binning.interpolation import INTERPOLATIONS, Interpolation
from ..common import Point, RealArray
from ..evaluation.ladder import TAIL, Ladder
from ..evaluation.reference import Reference
from ..options import Options
from .exploration import TestPoints
from .measured_error import HeldOut, MeasuredError
from .selection_constants import MAX_BINS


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
        return self.reference.band.frequencies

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

    def ask_user(self) -> ArrayLike:
        assert self.options.bin_selector is not None
        problem = BinningProblem(
            self.frequencies.copy(), self.reference.scheme, self.options.interpolation,
            self.options.tolerance, self.tests.within(TAIL).points, self.measure,
        )  # fmt: skip
        return self.options.bin_selector(problem)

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
