"""Time per call, measured so that the machine's noise falls on every contender alike."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def seconds_per_call(
    calls: Mapping[Any, Callable[[Any], Any]],
    points: Sequence[Any],
    rounds: int = 7,
    turn: float = 0.15,
) -> dict[Any, float]:
    """The median over rounds that give each call ``turn`` seconds, on one point after another."""
    times: dict[Any, list[float]] = {name: [] for name in calls}
    supply = itertools.cycle(points)
    for _, (name, call) in itertools.product(range(rounds), calls.items()):
        start, count = time.perf_counter(), 0
        while count < 3 or time.perf_counter() - start < turn:
            call(next(supply))
            count += 1
        times[name].append((time.perf_counter() - start) / count)
    # The machine's pace jumps between rounds, and plain medians could come from different paces.
    pace = np.exp(np.log(list(times.values())).mean(axis=0))
    return {name: float(np.median(each / pace) * np.median(pace)) for name, each in times.items()}
