"""Edges for waveforms with steps, which finer bins everywhere would hardly mend.

A step moves from one sample to the next, but within a narrow part of the band. The second level
is made dense there, and the first level finer, as far as that makes the test points' calls cheaper.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..binning.placement import FIXED_COST, subdivided
from ..common import IndexArray, RealArray
from ..relative_binning.adaptive import SPIKES, AdaptiveBins, next_level
from ..relative_binning.level import estimated_errors
from . import settings as tuned
from .selectors import MeasuredError, Task


class Levels(NamedTuple):
    first: RealArray
    second: RealArray | None  # if it is not the first, evenly subdivided
    error: MeasuredError


def for_steps(task: Task, levels: Levels) -> Levels:
    grid = task.frequencies
    first = np.searchsorted(grid, levels.first)
    second = subdivided(first)
    failing = _failing(task, first, np.arange(len(task.tests)), 1)
    errors = _errors(task, second, failing) * SPIKES**2
    has_step = (errors[errors.sum(axis=1) > 1] > tuned.STEP_SHARE).any(axis=0)
    if not has_step.any():
        return levels
    has_step = maximum_filter1d(has_step, 2 * tuned.STEP_REACH + 1)
    dense = subdivided(second, np.where(has_step, tuned.STEP_PARTS, 1))
    is_split = np.logical_or.reduceat(has_step, np.searchsorted(second, first[:-1]))
    firsts = [subdivided(first, np.where(is_split, parts, 1)) for parts in tuned.FIRST_PARTS]
    costs = [_mean_cost(task, each, dense, SPIKES) for each in firsts]
    if min(costs) >= _mean_cost(task, first, next_level(first, len(grid)), 1):
        return levels
    first = firsts[np.argmin(costs)]
    bins = AdaptiveBins(task.reference, task.kind(grid[first]), task.options.tolerance, grid[dense])
    error = task.held_out.measure(bins)
    return Levels(grid[first], grid[dense], error) if task.accepts(error) else levels


def _mean_cost(task: Task, first: IndexArray, edges: IndexArray | None, margin: float) -> float:
    """Of a test point's call, in edges. The second level has ``edges``, the first a ``margin``."""
    count, size = len(task.tests), len(task.frequencies)
    cost, failing = FIXED_COST + float(len(first)), _failing(task, first, np.arange(count), margin)
    while len(failing) and edges is not None:
        cost += len(failing) / count * (FIXED_COST + len(edges))
        failing, edges = _failing(task, edges, failing, SPIKES), next_level(edges, size)
    return cost + len(failing) / count * (FIXED_COST + size)


def _failing(task: Task, edges: IndexArray, rows: IndexArray, margin: float) -> IndexArray:
    """Those of these test points that go on to the next level."""
    return rows[_errors(task, edges, rows).sum(axis=1) * margin**2 > 1]


def _errors(task: Task, edges: IndexArray, rows: IndexArray) -> RealArray:
    """(test point, bin): squared, and in units of the allowance."""
    points = [task.tests.points[row] for row in rows]
    errors = estimated_errors(task.reference, task.kind(task.frequencies[edges]), points)
    return errors.reshape(len(rows), len(edges) - 1) / task.allowances[rows, None] ** 2
