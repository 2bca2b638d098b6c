"""Test points that reach the ends of the posterior.

A short Markov chain would not get far along the curved ridges of fifteen parameters. Each trip
here jumps from a good point along the ridge, overshoots, and climbs back. It so crosses the
contours of the likelihood from outside, where the waveform differs most from the fiducial one.
"""

from dataclasses import dataclass

import numpy as np

from ..common import IndexArray, Point, RealArray, spread
from ..evaluation.ladder import POSTERIOR, TAIL
from ..fiducial.climbing import Climber, Step
from ..fiducial.hops import best_view, hop
from ..progress import progress
from . import selection_constants as tuned


@dataclass(frozen=True)
class TestPoints:
    __test__ = False  # not for pytest

    points: list[Point]  # converted parameters
    depths: RealArray  # how far ln L lies below the best that was found

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "TestPoints") -> "TestPoints":
        return TestPoints(self.points + other.points, np.concatenate([self.depths, other.depths]))

    def within(self, depth: float) -> "TestPoints":
        return self._subset(np.flatnonzero(self.depths <= max(depth, self.depths.min())))

    def thinned(self, count: int) -> "TestPoints":
        return self._subset(spread(len(self), count))

    def _subset(self, kept: IndexArray) -> "TestPoints":
        return TestPoints([self.points[index] for index in kept], self.depths[kept])


@dataclass(frozen=True)
class Survey:
    selection: TestPoints  # to place the edges by
    held_out: TestPoints  # from other trips, to measure the error at
    best: Step


def explore(
    climber: Climber, starts: list[RealArray], effort: tuned.Effort, rng: np.random.Generator
) -> Survey:
    calls, held_out_count = climber.budget(effort.calls), effort.held_out
    first = [climber.climb(climber.align(start)[0], np.inf, tuned.FIRST_CLIMB) for start in starts]
    trips = [trip for trip in first if trip]
    if not trips:
        raise ValueError("The waveform fails at the fiducial point once it is within the priors.")
    best = max((trip[-1] for trip in trips), key=lambda step: step.value)
    with progress("Exploring the posterior", calls) as bar:
        while climber.calls < calls:
            # The weaker the signal, the more of the prior belongs to the tails.
            in_tails = rng.random() < TAIL / max(best.value, tuned.WEAK_PEAK * TAIL)
            depth, target = TAIL if in_tails else tuned.BULK, climber.box.draw(rng)
            if in_tails and rng.random() < tuned.FROM_PRIOR:
                start = climber.align(target)[0]
            elif rng.random() < tuned.OTHER_MODES:
                start = best_view(climber, best, rng)
            else:
                origins = [trip[-1] for trip in trips if trip[-1].value > best.value - depth]
                floor = min(best.value / 2, best.value - 2 * TAIL)
                start = hop(climber, _frontier(origins, target, rng), target, floor, rng)
            goal = best.value - depth + rng.uniform(0, tuned.OVERSHOOT) * tuned.BULK
            if trip := climber.climb(start, goal, tuned.TRIP_CLIMB):
                trips.append(trip)
                best = max(best, trip[-1], key=lambda step: step.value)
            bar.update(min(climber.calls, calls) - bar.n)
    useful = [trip for trip in trips if trip[-1].value > best.value - TAIL]
    held_out = useful[1::3] or useful
    selection = [trip for index, trip in enumerate(useful) if index % 3 != 1]
    tests = _crossings(climber, selection, best.value, rng)
    tests += _scattered(climber, selection, best.value, held_out_count // tuned.SIDE_EFFORT, rng)
    checks = _crossings(climber, held_out, best.value, rng).thinned(held_out_count // 2)
    checks += _scattered(climber, held_out, best.value, held_out_count - len(checks), rng)
    return Survey(tests + _strays(climber, best.value, calls, rng), checks, best)


def _scattered(
    climber: Climber, trips: list[list[Step]], top: float, count: int, rng: np.random.Generator
) -> TestPoints:
    """Points of the posterior about the trips' ends. Each costs a call or two, and a trip 50."""
    box, points, depths = climber.box, [], []
    ends = sorted((trip[-1] for trip in trips), key=lambda step: -step.value)
    ends = [end for end in ends if end.value > top - POSTERIOR] or ends[:1]
    for attempt in range(count):
        end = ends[attempt % len(ends)]
        shift = box.width * rng.normal(0, tuned.SCATTER, len(box.keys))
        move = climber.jump(end, shift, tuned.SCATTER_HEAT, rng)
        for share in tuned.SCATTER_SHARES:
            position, value = climber.align(end.position + share * move)
            if value > top - POSTERIOR:
                points.append(box.point(position) | box.calibration(rng))
                depths.append(top - value)
                break
    return TestPoints(points, np.array(depths))


def _frontier(origins: list[Step], target: RealArray, rng: np.random.Generator) -> Step:
    """An origin that, in one coordinate, is among the nearest to the target."""
    axis = rng.integers(len(target))
    order = np.argsort([abs(step.position[axis] - target[axis]) for step in origins])
    return origins[order[int(len(order) * rng.random() ** tuned.FRONTIER)]]


def _strays(climber: Climber, top: float, calls: int, rng: np.random.Generator) -> TestPoints:
    """The best of many draws from the prior. Coarse bins could lift one into the tails."""
    count = calls // tuned.SIDE_EFFORT if top < tuned.STRAY_PEAK * TAIL else 0
    draws = [climber.align(climber.box.draw(rng)) for _ in range(count)]
    near = [pair for pair in draws if pair[1] > top - 2 * TAIL]
    best = sorted(near, key=lambda pair: -pair[1])[: tuned.STRAYS]
    points = [climber.box.point(position) for position, _ in best]
    return TestPoints(points, np.array([top - value for _, value in best]))


def _crossings(
    climber: Climber, trips: list[list[Step]], top: float, rng: np.random.Generator
) -> TestPoints:
    """Each trip's first point in the tail and its first in the bulk, with a drawn calibration."""
    box, points, depths = climber.box, [], []
    for trip in trips:
        below = np.array([top - step.value for step in trip])
        for index in sorted(
            {np.argmax(below < depth) for depth in (TAIL, tuned.BULK) if min(below) < depth}
        ):
            points.append(box.point(trip[index].position) | box.calibration(rng))
            depths.append(below[index])
    return TestPoints(points, np.array(depths))
