"""The paper's Algorithm 1."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..common import IndexArray


def bisect_band(bin_error: Callable[[int, int], float], count: int, eta: float) -> IndexArray:
    """Edges, as indices of ``count`` frequencies, at which each of N bins errs by at most η/N.

    N depends on itself, and the paper iterates until it repeats at once. Where it runs in a
    longer cycle, the finest bins of the cycle are taken, which meet their own target.
    """
    error_of = cache(bin_error)

    def split(first: int, last: int, target: float) -> list[int]:
        if last - first == 1 or error_of(first, last) <= target:
            return [first]
        middle = (first + last) // 2
        return split(first, middle, target) + split(middle, last, target)

    tried: dict[int, list[int]] = {}
    number = 200
    while number not in tried:
        tried[number] = split(0, count - 1, eta / number)
        number = len(tried[number])
    cycle = list(tried.values())[list(tried).index(number) :]
    return np.array([*max(cycle, key=len), count - 1])
