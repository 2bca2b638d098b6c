"""Edges for waveforms with steps, which finer bins everywhere would hardly mend.

A step moves from one sample to the next, but within a narrow part of the band. The first two
levels are made finer there, as far as that makes the test points' calls cheapest.
"""

from itertools import compress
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
    second, every = subdivided(first), np.ones(len(task.tests), bool)
    errors = _errors(task, second, _fails(task, first, every, 1)) * SPIKES**2
    steps = errors[errors.sum(axis=1) > 1] > tuned.STEP_SHARE  # (unresolved point, bin)
    if steps.any(axis=1).sum() <= tuned.RARE_STEPS * len(every):
        return levels
    has_step = maximum_filter1d(steps.any(axis=0), 2 * tuned.STEP_REACH + 1)
    is_split = np.logical_or.reduceat(has_step, np.searchsorted(second, first[:-1]))
    firsts = [subdivided(first, np.where(is_split, parts, 1)) for parts in tuned.FIRST_PARTS]
    seconds = [subdivided(second, np.where(has_step, parts, 1)) for parts in tuned.STEP_PARTS]
    fails = np.array([_fails(task, each, every, SPIKES) for each in firsts])
    later = np.array([_costs(task, each, fails.max(axis=0)) for each in seconds])
    costs = [[FIXED_COST + len(each)] for each in firsts] + fails @ later.T / len(every)
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    edges = grid[firsts[row]], grid[seconds[column]]
    bins = AdaptiveBins(task.reference, task.kind(edges[0]), task.options.tolerance, edges[1])
    error = task.held_out.measure(bins)
    return Levels(*edges, error) if task.accepts(error) else levels


def _costs(task: Task, edges: IndexArray | None, reaches: np.ndarray) -> RealArray:
    """In edges, for each test point that ``reaches`` a level: that one and all later ones."""
    costs, size = np.zeros(len(reaches)), len(task.frequencies)
    share = tuned.TWISTING_COST if task.reference.mode_signal.twists_apart else 1
    while reaches.any() and edges is not None:
        costs += reaches * share * (FIXED_COST + len(edges))
        reaches, edges = _fails(task, edges, reaches, SPIKES), next_level(edges, size)
    return costs + reaches * (FIXED_COST + size)


def _fails(task: Task, edges: IndexArray, reaches: np.ndarray, margin: float) -> np.ndarray:
    """Whether each test point ``reaches`` this level, and goes on to the next."""
    fails = reaches.copy()
    fails[reaches] = _errors(task, edges, reaches).sum(axis=1) * margin**2 > 1
    return fails


def _errors(task: Task, edges: IndexArray, chosen: np.ndarray) -> RealArray:
    """(chosen test point, bin): squared, and in units of the allowance."""
    points = list(compress(task.tests.points, chosen))
    errors = estimated_errors(task.reference, task.kind(task.frequencies[edges]), points)
    return errors.reshape(len(points), len(edges) - 1) / task.allowances[chosen, None] ** 2
