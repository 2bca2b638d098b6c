"""An examiner's methods, applied to samples by several processes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..common import Point
from .examiner import Examiner, Mapper


@contextmanager
def pooled(examiner: Examiner, processes: int) -> Iterator[Mapper]:
    """If a worker is killed this raises, where a ``multiprocessing.Pool`` would wait for ever."""
    pool = ProcessPoolExecutor(processes, initializer=_adopt, initargs=(examiner,))

    def in_parallel(method: Callable[[Any, Point], Any], points: list[Point]) -> Iterable[Any]:
        return pool.map(partial(_apply, method), points, chunksize=1 + len(points) // 100)

    try:
        yield in_parallel
    finally:
        pool.shutdown(cancel_futures=True)


_worker_examiner: Examiner


def _adopt(examiner: Examiner) -> None:
    global _worker_examiner
    _worker_examiner = examiner
    threadpool_limits(1)  # the workers fill the cores already, and BLAS threads would fight them


def _apply(method: Callable[[Examiner, Point], Any], point: Point) -> Any:
    return method(_worker_examiner, point)
