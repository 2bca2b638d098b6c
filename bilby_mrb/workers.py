"""One object's methods, applied to many items by several processes, and progress bars."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import active_children, parent_process
from threading import Thread
from typing import Any

from bilby.core.utils import logger
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

Method = Callable[[Any, Any], Any]
Mapper = Callable[[Method, Sequence[Any]], Iterable[Any]]


@contextmanager
def pooled(owner: Any, processes: int) -> Iterator[Mapper]:
    """``owner`` reaches each worker once. A single process is the caller's own.

    If a worker is killed this raises, where a ``multiprocessing.Pool`` would wait for ever.
    """
    if processes <= 1:
        yield lambda method, items: (method(owner, item) for item in items)
        return
    strangers = set(active_children())
    pool = ProcessPoolExecutor(processes, initializer=_adopt, initargs=(owner,))

    def in_parallel(method: Method, items: Sequence[Any]) -> Iterable[Any]:
        return pool.map(partial(_apply, method), items, chunksize=1 + len(items) // 100)

    try:
        yield in_parallel
    except BrokenExecutor as error:
        for worker in set(active_children()) - strangers:
            worker.kill()  # a sampler's workers inherit its handler, and so outlive SIGTERM
        raise BrokenExecutor("A worker process was killed, perhaps for lack of memory.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    """A cluster job may own fewer than its machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_owner: Any


def _adopt(owner: Any) -> None:
    global _owner
    _owner = owner
    threadpool_limits(1)  # the workers fill the cores already, and BLAS threads would fight them
    Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Else the workers of a killed run would hold their memory for ever."""
    if (parent := parent_process()) is not None:
        parent.join()
        os._exit(1)


def _apply(method: Method, item: Any) -> Any:
    return method(_owner, item)


def progress(description: str, total: int, items: Iterable[Any] | None = None) -> tqdm:
    """A bar that follows the level of bilby's logger. It yields the ``items``, if it has any."""
    silent = parent_process() is not None or not logger.isEnabledFor(logging.INFO)
    return tqdm(items, description, total, leave=False, disable=silent, mininterval=0.5, delay=1)
