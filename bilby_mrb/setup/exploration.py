"""Test points that reach the ends of the posterior.

A short Markov chain would not get far along the curved ridges of fifteen parameters. Each
trajectory here starts with a step away from a good point, and is optimized back towards it. It so
crosses the contours of ln L from outside, where the waveform differs most from the fiducial one.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..common import IndexArray, RealArray, SourceParameters, spread
from ..parameters.bounds import SearchBounds
from ..relative_binning.adaptive import POSTERIOR, TAIL
from ..workers import progress
from . import settings as tuned
from .optimizer import GaussNewton, Step, basin_hop, best_orientation
from .optimizers import Optimizers


@dataclass(frozen=True)
class TestPoints:
    __test__ = False  # not for pytest

    points: list[SourceParameters]  # converted parameters
    deltas: RealArray  # how far ln L lies below the best that was found

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "TestPoints") -> "TestPoints":
        return TestPoints(self.points + other.points, np.concatenate([self.deltas, other.deltas]))

    def within(self, delta: float) -> "TestPoints":
        return self._subset(np.flatnonzero(self.deltas <= max(delta, self.deltas.min())))

    def thinned(self, count: int) -> "TestPoints":
        return self._subset(spread(len(self), count))

    def _subset(self, kept: IndexArray) -> "TestPoints":
        return TestPoints([self.points[index] for index in kept], self.deltas[kept])


@dataclass(frozen=True)
class Exploration:
    selection: TestPoints  # to place the edges by
    typical: TestPoints  # the same, from the peak about the best fit, where most calls will be
    held_out: TestPoints  # from other trajectories, to measure the error at
    best: Step


def explore(
    optimizers: Optimizers, starts: list[RealArray], effort: tuned.Effort, rng: np.random.Generator
) -> Exploration:
    bounds = optimizers.bounds
    share = (len(bounds.keys) + 1) / (tuned.MANY_COORDINATES + 1)
    calls = math.ceil(effort.calls * min(max(share, tuned.LEAST_BUDGET), 1))
    first = optimizers.map(partial(GaussNewton.peak_from, iterations=tuned.FIRST_STEPS), starts)
    trajectories = [steps for steps in first if steps]
    if not trajectories:
        raise ValueError("The waveform fails at the fiducial point once it is within the priors.")
    with progress("Exploring the posterior", calls) as bar:
        while optimizers.calls < calls:
            towards = partial(_trajectory, ends=[steps[-1] for steps in trajectories])
            trajectories += filter(None, optimizers.map(towards, rng.spawn(tuned.AT_A_TIME)))
            bar.update(min(optimizers.calls, calls) - bar.n)
    best = max((steps[-1] for steps in trajectories), key=lambda step: step.value)
    useful = [steps for steps in trajectories if steps[-1].value > best.value - TAIL]
    held_out, top = useful[1::3] or useful, best.value
    selection = [steps for index, steps in enumerate(useful) if index % 3 != 1]
    tests = _crossings(bounds, selection, top, rng)
    tests += _scattered(optimizers, selection, top, effort.held_out // tuned.SIDE_EFFORT, rng)
    checks = _crossings(bounds, held_out, top, rng).thinned(effort.held_out // 2)
    checks += _scattered(optimizers, held_out, top, effort.held_out - len(checks), rng)
    tests += _prior_draws(optimizers, top, calls, rng)
    return Exploration(tests, _typical(optimizers, best, effort, rng), checks, best)


def realigned(explored: Exploration, optimizer: GaussNewton, tests: int) -> Exploration:
    """With the time, phase and distance that suit another model, which has its own conventions."""
    bounds, best = optimizer.bounds, explored.best

    def moved(point: SourceParameters) -> SourceParameters:
        aligned = bounds.point(optimizer.align(bounds.position(point))[0])
        return point | {
            key: aligned[key] for key in ("geocent_time", "phase", "luminosity_distance")
        }

    sets = explored.selection.thinned(tests), explored.typical, explored.held_out
    selection, typical, held_out = (replace(s, points=list(map(moved, s.points))) for s in sets)
    return Exploration(
        selection, typical, held_out, Step(*optimizer.align(best.position), best.fisher)
    )


def metropolis(
    optimizer: GaussNewton, rng: np.random.Generator, origin: Step, steps: int
) -> list[tuple[RealArray, float]]:
    """A chain's positions and their ln L. The Fisher matrix at its origin shapes the proposals."""
    bounds, scale, chain = optimizer.bounds, tuned.METROPOLIS_STEP, []
    position, value = origin.position, origin.value
    for _ in range(steps):
        shift = bounds.width * rng.normal(0, tuned.METROPOLIS_STEP, len(position))
        proposal = position + scale * optimizer.jump(origin, shift, 1.0, rng)
        inside = np.array_equal(proposal, bounds.clip(proposal))
        proposed = optimizer.value(proposal) if inside else -np.inf
        accepted = np.log(rng.random()) < proposed - value
        if accepted:
            position, value = proposal, proposed
        scale *= tuned.WIDENING if accepted else tuned.NARROWING
        chain.append((position, value))
    return chain


def _typical(
    optimizers: Optimizers, best: Step, effort: tuned.Effort, rng: np.random.Generator
) -> TestPoints:
    """From the second halves of short chains. Trajectories seldom end in a narrow peak."""
    bounds, steps = optimizers.bounds, effort.calls // tuned.CHAIN_EFFORT // tuned.AT_A_TIME
    chains = optimizers.map(
        partial(metropolis, origin=best, steps=steps), rng.spawn(tuned.AT_A_TIME)
    )
    links = [link for chain in chains for link in chain[steps // 2 :]]
    links = [links[index] for index in spread(len(links), effort.tests // tuned.CHAIN_EFFORT)]
    points = [bounds.point(position) | bounds.calibration(rng) for position, _ in links]
    return TestPoints(points, np.array([best.value - value for _, value in links]))


def _trajectory(optimizer: GaussNewton, rng: np.random.Generator, ends: list[Step]) -> list[Step]:
    """From the ``ends`` of those so far."""
    best = max(ends, key=lambda step: step.value)
    # The weaker the signal, the more of the prior belongs to the tails.
    in_tails = rng.random() < TAIL / max(best.value, tuned.WEAK_PEAK * TAIL)
    delta, target = TAIL if in_tails else tuned.BULK, optimizer.bounds.draw(rng)
    if in_tails and rng.random() < tuned.FROM_PRIOR:
        start = optimizer.align(target)[0]
    elif rng.random() < tuned.OTHER_MODES:
        start = best_orientation(optimizer, best, rng)
    else:
        origins = [end for end in ends if end.value > best.value - delta]
        floor = min(best.value / 2, best.value - 2 * TAIL)
        start = basin_hop(optimizer, _frontier(origins, target, rng), target, floor, rng)
    goal = best.value - delta + rng.uniform(0, tuned.OVERSHOOT) * tuned.BULK
    return optimizer.maximize(start, goal, tuned.TRAJECTORY_STEPS)


def _scattered(
    optimizers: Optimizers,
    trajectories: list[list[Step]],
    top: float,
    count: int,
    rng: np.random.Generator,
) -> TestPoints:
    """Points of the posterior about the trajectories' ends, at a call or two each and not 50."""
    bounds = optimizers.bounds
    ends = sorted((steps[-1] for steps in trajectories), key=lambda step: -step.value)
    ends = [end for end in ends if end.value > top - POSTERIOR] or ends[:1]
    tasks = [(ends[n % len(ends)], top, stream) for n, stream in enumerate(rng.spawn(count))]
    found = list(filter(None, optimizers.map(_beside, tasks)))
    points = [bounds.point(position) | bounds.calibration(rng) for position, _ in found]
    return TestPoints(points, np.array([top - value for _, value in found]))


def _beside(
    optimizer: GaussNewton, task: tuple[Step, float, np.random.Generator]
) -> tuple[RealArray, float] | None:
    (end, top, rng), bounds = task, optimizer.bounds
    shift = bounds.width * rng.normal(0, tuned.SCATTER, len(bounds.keys))
    move = optimizer.jump(end, shift, tuned.SCATTER_HEAT, rng)
    tries = (optimizer.align(end.position + share * move) for share in tuned.SCATTER_SHARES)
    return next((pair for pair in tries if pair[1] > top - POSTERIOR), None)


def _frontier(origins: list[Step], target: RealArray, rng: np.random.Generator) -> Step:
    """An origin that, in one coordinate, is among the nearest to the target."""
    if not len(target):  # only the calibration is sampled
        return origins[0]
    axis = rng.integers(len(target))
    order = np.argsort([abs(step.position[axis] - target[axis]) for step in origins])
    return origins[order[int(len(order) * rng.random() ** tuned.FRONTIER)]]


def _prior_draws(
    optimizers: Optimizers, top: float, calls: int, rng: np.random.Generator
) -> TestPoints:
    """The best of many draws from the prior. Coarse bins could lift one into the tails."""
    count = calls // tuned.SIDE_EFFORT if top < tuned.PRIOR_DRAWS_PEAK * TAIL else 0
    draws = optimizers.map(GaussNewton.align, [optimizers.bounds.draw(rng) for _ in range(count)])
    near = [pair for pair in draws if pair[1] > top - 2 * TAIL]
    best = sorted(near, key=lambda pair: -pair[1])[: tuned.PRIOR_DRAWS]
    points = [optimizers.bounds.point(position) for position, _ in best]
    return TestPoints(points, np.array([top - value for _, value in best]))


def _crossings(
    bounds: SearchBounds, trajectories: list[list[Step]], top: float, rng: np.random.Generator
) -> TestPoints:
    """Each trajectory's first point in the tail and in the bulk, with a drawn calibration."""
    points, deltas = [], []
    for steps in trajectories:
        below = np.array([top - step.value for step in steps])
        for index in sorted(
            {np.argmax(below < delta) for delta in (TAIL, tuned.BULK) if min(below) < delta}
        ):
            points.append(bounds.point(steps[index].position) | bounds.calibration(rng))
            deltas.append(below[index])
    return TestPoints(points, np.array(deltas))
