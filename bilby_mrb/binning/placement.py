"""Moving edges so that a call costs least, counting those that need finer bins."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..common import IndexArray, RealArray

REFINEMENT = 4  # the factor in the number of bins from one level to the next
FIXED_COST = 150  # of a call, in edges: LAL's set-up of the modes takes as long as so many do
FEWEST = 16  # bins; the estimate of the error needs several windows of nine edges
MAX_MERGE, MAX_SPLIT = 1.6, 3.0  # in one round; the error's power law holds only so far
GRADING = 1.35  # the most by which neighbouring bins differ in ln f; a spline rings beyond
# The error's estimate falls a little faster than the interpolation's order, as one term has twice
# that. Assuming the order alone would make the rounds overshoot.
STEEPER = 1.25


def initial_edges(frequencies: RealArray, count: int) -> IndexArray:
    """Indices of edges evenly spaced in f^(−0.3), a compromise of inspiral and time shifts."""
    spaced = np.linspace(frequencies[0] ** -0.3, frequencies[-1] ** -0.3, count) ** (-1 / 0.3)
    return _on_grid(frequencies, spaced)


def subdivided(edges: IndexArray, parts: int | IndexArray = REFINEMENT) -> IndexArray:
    """Into so many ``parts``, which may differ from bin to bin, as far as the grid allows."""
    places = np.pad(np.cumsum(np.broadcast_to(parts, len(edges) - 1)), (1, 0))
    return np.unique(np.interp(np.arange(places[-1] + 1), places, edges).round().astype(int))


def mean_cost(bins: float, excess: RealArray, order: int) -> float:
    """In edges. ``excess`` is each point's squared error over its allowance; above 1 it is refined.

    The threshold is softened, since the test points are only a sample.
    """
    cost = FIXED_COST + bins
    for level in (1, 2):
        refined = np.mean(1 - 1 / (1 + (excess / REFINEMENT ** (2 * order * (level - 1))) ** 2))
        cost += refined * (FIXED_COST + bins * REFINEMENT**level)
    return float(cost)


def redistribute(
    frequencies: RealArray, edges: IndexArray, order: int, errors: RealArray, in_bulk: np.ndarray
) -> IndexArray:
    """The edges of least predicted cost, among those that serve most points ``in_bulk``.

    errors: (point, bin), squared and in units of each point's allowance.
    """
    log_edges = np.log(frequencies[edges])
    widths, power = np.diff(log_edges), 2 * STEEPER * order

    def excess(parts: RealArray) -> RealArray:
        return errors @ parts**-power + 1e-30

    def parts_for(wanted: RealArray) -> RealArray:
        parts = np.clip(wanted, 1 / MAX_MERGE, MAX_SPLIT)
        return _graded(parts / widths, parts) * widths

    def rank(parts: RealArray) -> tuple[float, float]:
        totals = excess(parts)
        return max(np.median(totals[in_bulk]), 1.0), mean_cost(parts.sum(), totals, order)

    parts, weights = np.ones(len(widths)), np.zeros(len(errors))
    for _ in range(5):
        # The points near the threshold decide the shape: the others pass or fail regardless.
        totals = excess(parts)
        typical = np.clip(1.0, *np.quantile(totals, [0.5, 0.95]))
        weights += np.minimum(totals / typical, typical / totals) / totals
        shape = (weights @ errors + 1e-300) ** (1 / (power + 1))
        scales = np.geomspace(0.5 / MAX_MERGE, 2 * MAX_SPLIT, 50) / shape.mean()
        parts = min((parts_for(scale * shape) for scale in scales), key=rank)
    # More than one edge to a grid step would only coincide.
    cumulative = np.pad(np.cumsum(np.minimum(parts, 1.5 * np.diff(edges))), (1, 0))
    levels = np.linspace(0, cumulative[-1], max(int(np.ceil(cumulative[-1])), FEWEST) + 1)
    return _without_gaps(_on_grid(frequencies, np.exp(np.interp(levels, cumulative, log_edges))))


def _without_gaps(edges: IndexArray) -> IndexArray:
    """Where edges crowd onto the grid, a mode may turn too fast to bridge even one frequency."""
    steps = np.pad(np.diff(edges), 1)
    is_gap = (steps[1:-1] == 2) & ((steps[:-2] == 1) | (steps[2:] == 1))
    return np.union1d(edges, edges[:-1][is_gap] + 1)


def _graded(density: RealArray, parts: RealArray) -> RealArray:
    """The least density above the given one that changes by at most GRADING a bin."""
    slope = np.log(GRADING) * (np.cumsum(parts) - parts / 2)
    from_left = np.maximum.accumulate(np.log(density) + slope) - slope
    from_right = np.maximum.accumulate((np.log(density) - slope)[::-1])[::-1] + slope
    return np.exp(np.maximum(from_left, from_right))


def _on_grid(frequencies: RealArray, edges: RealArray) -> IndexArray:
    indices = np.unique(np.interp(edges, frequencies, np.arange(len(frequencies))).round())
    return indices.astype(int) if len(indices) >= 4 else np.arange(len(frequencies))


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
