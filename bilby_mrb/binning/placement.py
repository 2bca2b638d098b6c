"""Moving edges so that every bin adds equally to the interpolation error."""

import numpy as np
from scipy.optimize import brentq

from ..common import IndexArray, RealArray

MAX_MERGE, MAX_SPLIT = 1.6, 3.0  # in one round; the error's power law holds only so far
GRADING = 1.35  # the most by which neighbouring bins differ in ln f; a spline rings beyond
GOAL = 0.8  # the excess to aim for, so that the next round passes
OUTLIERS = 0.01  # the share of test points that may exceed their allowance


def initial_edges(frequencies: RealArray, count: int) -> IndexArray:
    """Indices of edges evenly spaced in f^(−0.3), a compromise of inspiral and time shifts."""
    spaced = np.linspace(frequencies[0] ** -0.3, frequencies[-1] ** -0.3, count) ** (-1 / 0.3)
    return _on_grid(frequencies, spaced)


def excess(errors: RealArray) -> float:
    """errors: (point, bin), squared and in units of each point's allowance. Up to 1 passes."""
    return float(np.sqrt(np.quantile(errors.sum(axis=1), 1 - OUTLIERS)))


def redistribute(
    frequencies: RealArray, edges: IndexArray, order: int, least_parts: RealArray, errors: RealArray
) -> IndexArray:
    """The fewest edges with a predicted excess of GOAL, splitting bins into at least so many."""
    log_edges = np.log(frequencies[edges])
    widths = np.diff(log_edges)

    def predicted(parts: RealArray) -> RealArray:
        return errors / parts ** (2 * order)

    def parts_for(shape: RealArray, log_scale: float) -> RealArray:
        parts = np.clip(
            np.maximum(shape * np.exp(log_scale), least_parts), 1 / MAX_MERGE, MAX_SPLIT
        )
        return _graded(parts / widths, parts) * widths

    parts, weights = np.ones(len(widths)), np.zeros(len(errors))
    for _ in range(8):
        # The points that fare worst gain weight, up to the outliers.
        totals = predicted(parts).sum(axis=1) + 1e-300
        limit = np.quantile(totals, 1 - OUTLIERS)
        weights += np.minimum(totals / limit, 1) ** 3 / totals
        shape = (weights @ errors + 1e-300) ** (1 / (2 * order + 1))
        shape /= shape.mean()

        def surplus(log_scale: float, shape: RealArray = shape) -> float:
            return excess(predicted(parts_for(shape, log_scale))) - GOAL

        if surplus(-10) <= 0 or surplus(10) >= 0:
            parts = parts_for(shape, -10 if surplus(-10) <= 0 else 1)
        else:
            parts = parts_for(shape, brentq(surplus, -10, 10, xtol=1e-2))
    # More than one edge to a grid step would only coincide.
    cumulative = np.pad(np.cumsum(np.minimum(parts, 1.5 * np.diff(edges))), (1, 0))
    levels = np.linspace(0, cumulative[-1], max(int(np.ceil(cumulative[-1])), 5) + 1)
    return _on_grid(frequencies, np.exp(np.interp(levels, cumulative, log_edges)))


def halved(edges: IndexArray) -> IndexArray:
    return np.union1d(edges, (edges[1:] + edges[:-1]) // 2)


def _graded(density: RealArray, parts: RealArray) -> RealArray:
    """The least density above the given one that changes by at most GRADING a bin."""
    slope = np.log(GRADING) * (np.cumsum(parts) - parts / 2)
    from_left = np.maximum.accumulate(np.log(density) + slope) - slope
    from_right = np.maximum.accumulate((np.log(density) - slope)[::-1])[::-1] + slope
    return np.exp(np.maximum(from_left, from_right))


def _on_grid(frequencies: RealArray, edges: RealArray) -> IndexArray:
    indices = np.unique(np.interp(edges, frequencies, np.arange(len(frequencies))).round())
    return indices.astype(int) if len(indices) >= 4 else np.arange(len(frequencies))
