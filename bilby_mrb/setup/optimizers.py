"""One optimizer, at work in every process of a pool.

Each task has a random stream of its own, and no number of tasks depends on that of the processes.
The results are therefore the same on any number of cores.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ..common import SourceParameters
from ..parameters.bounds import SearchBounds
from ..relative_binning.signals import ModeSignal
from ..workers import Mapper, pooled
from . import settings as tuned
from .optimizer import GaussNewton

Item = TypeVar("Item")
Result = TypeVar("Result")
Place = tuple[SourceParameters, int]  # of the summary data, and their least number of edges


class Optimizers:
    """``calls`` counts those of all processes."""

    def __init__(self, mapper: Mapper, bounds: SearchBounds):
        self._mapper, self.bounds, self.calls = mapper, bounds, 0

    @classmethod
    @contextmanager
    def opened(
        cls, modes: ModeSignal, bounds: SearchBounds, processes: int
    ) -> Iterator["Optimizers"]:
        # As in a worker: BLAS rounds otherwise with more threads.
        with threadpool_limits(1), pooled(_Worker(modes, bounds), processes) as mapper:
            yield cls(mapper, bounds)

    def centre_on(self, point: SourceParameters, edges: int = tuned.EDGES) -> None:
        self._place = point, edges

    def map(
        self, function: Callable[[GaussNewton, Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        pairs = list(self._mapper(_Worker.run, [(self._place, function, each) for each in items]))
        self.calls += sum(calls for _, calls in pairs)
        return [result for result, _ in pairs]


class _Worker:
    """It builds its optimizer itself, since a user's model may not pickle."""

    def __init__(self, modes: ModeSignal, bounds: SearchBounds):
        self._modes, self._bounds = modes, bounds
        self._place: Place | None = None

    def run(self, task: tuple[Place, Callable[[GaussNewton, Any], Any], Any]) -> tuple[Any, int]:
        place, function, item = task
        if place != self._place:
            self._optimizer = GaussNewton.around(self._modes, place[0], self._bounds, place[1])
            self._place = place
        self._optimizer.calls = 0
        return function(self._optimizer, item), self._optimizer.calls
