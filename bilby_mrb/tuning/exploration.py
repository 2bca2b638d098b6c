"""Test points that reach the ends of the posterior.

A short Markov chain would not get far along the curved ridges of fifteen parameters. Each trip
here jumps from a good point along the ridge, overshoots, and climbs back. It so crosses the
contours of the likelihood from outside, where the waveform differs most from the fiducial one.
"""

from dataclasses import dataclass

import numpy as np

from ..common import IndexArray, Point, RealArray
from ..evaluation.ladder import POSTERIOR, TAIL
from .climbing import Climber, Step
from .progress import progress
from .space import coordinates

BULK = 12.0  # ln L lies within this of its maximum over most of the posterior
STRAYS = 50
OTHER_MODES = 0.2  # the share of trips that start from other angles and in-plane spins

ORIENTATION = ("theta_jn", "phi_jl", "psi", "ra", "dec")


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
        return self._subset(
            np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int)
        )

    def _subset(self, kept: IndexArray) -> "TestPoints":
        return TestPoints([self.points[index] for index in kept], self.depths[kept])


@dataclass(frozen=True)
class Survey:
    selection: TestPoints  # to place the edges by
    held_out: TestPoints  # from other trips, to measure the error at
    best: Step


def hop(
    climber: Climber, origin: Step, target: RealArray, floor: float, rng: np.random.Generator
) -> RealArray:
    """Where a trip starts: towards ``target``, but near enough for ln L to exceed ``floor``."""
    space = climber.space
    shift = target - origin.position
    shift = np.where(
        space.periodic, (shift + space.width / 2) % space.width - space.width / 2, shift
    )
    if rng.random() < 0.2:  # another view of the same binary, to find separate peaks
        turned = np.isin(space.keys, ORIENTATION) & (rng.random(len(shift)) < 0.6)
        return climber.align(origin.position + shift * turned)[0]
    move = climber.jump(origin, shift * rng.uniform(0.5, 2.5), rng.uniform(1, 8), rng)
    for _ in range(4):
        position, value = climber.align(origin.position + move)
        if value > floor:
            break
        move /= 2
    return position


def best_view(climber: Climber, origin: Step, rng: np.random.Generator) -> RealArray:
    """The best of many redraws of some angles and of the in-plane spins."""
    space, point = climber.space, coordinates(climber.space.point(origin.position))
    turned = [key for key in (*ORIENTATION, "phi_12") if rng.random() < 0.6]
    respin, views = rng.random() < 0.5, []
    for _ in range(40):
        drawn = space.point(space.draw(rng))
        view = point | {key: drawn[key] for key in turned if key in drawn}
        for body in "12" if respin and "a_1" in point else "":
            spin = max(drawn[f"a_{body}"], abs(point[f"chi_{body}"]), 1e-3)
            view[f"a_{body}"], view[f"tilt_{body}"] = spin, np.arccos(point[f"chi_{body}"] / spin)
        views.append(climber.align(space.position(view)))
    return max(views, key=lambda pair: pair[1])[0]


def explore(
    climber: Climber,
    starts: list[RealArray],
    calls: int,
    held_out_count: int,
    rng: np.random.Generator,
) -> Survey:
    first = [climber.climb(climber.align(start)[0], np.inf, 12) for start in starts]
    trips = [trip for trip in first if trip]
    if not trips:
        raise ValueError("The waveform fails at the fiducial point once it is within the priors.")
    best = max((trip[-1] for trip in trips), key=lambda step: step.value)
    with progress("Exploring the posterior", calls) as bar:
        while climber.calls < calls:
            # The weaker the signal, the more of the prior belongs to the tails.
            in_tails = rng.random() < TAIL / max(best.value, 1.5 * TAIL)
            depth, target = TAIL if in_tails else BULK, climber.space.draw(rng)
            if in_tails and rng.random() < 0.4:
                start = climber.align(target)[0]
            elif rng.random() < OTHER_MODES:
                start = best_view(climber, best, rng)
            else:
                origins = [trip[-1] for trip in trips if trip[-1].value > best.value - depth]
                floor = min(best.value / 2, best.value - 2 * TAIL)
                start = hop(climber, _frontier(origins, target, rng), target, floor, rng)
            trip = climber.climb(start, best.value - depth + rng.uniform(0, 0.7) * BULK, 6)
            if trip:
                trips.append(trip)
                best = max(best, trip[-1], key=lambda step: step.value)
            bar.update(min(climber.calls, calls) - bar.n)
    useful = [trip for trip in trips if trip[-1].value > best.value - TAIL]
    held_out = useful[1::3] or useful
    selection = [trip for index, trip in enumerate(useful) if index % 3 != 1]
    tests = _crossings(climber, selection, best.value, rng)
    tests += _scattered(climber, selection, best.value, held_out_count // 8, rng)
    checks = _crossings(climber, held_out, best.value, rng).thinned(held_out_count // 2)
    checks += _scattered(climber, held_out, best.value, held_out_count - len(checks), rng)
    return Survey(tests + _strays(climber, best.value, calls, rng), checks, best)


def _scattered(
    climber: Climber, trips: list[list[Step]], top: float, count: int, rng: np.random.Generator
) -> TestPoints:
    """Points of the posterior about the trips' ends. Each costs a call or two, and a trip 50."""
    space, points, depths = climber.space, [], []
    ends = sorted((trip[-1] for trip in trips), key=lambda step: -step.value)
    ends = [end for end in ends if end.value > top - POSTERIOR] or ends[:1]
    for attempt in range(count):
        end = ends[attempt % len(ends)]
        move = climber.jump(end, space.width * rng.normal(0, 0.15, len(space.keys)), 0.5, rng)
        for share in (1, 0.4, 0.1):
            position, value = climber.align(end.position + share * move)
            if value > top - POSTERIOR:
                points.append(space.point(position) | space.calibration(rng))
                depths.append(top - value)
                break
    return TestPoints(points, np.array(depths))


def _frontier(origins: list[Step], target: RealArray, rng: np.random.Generator) -> Step:
    """An origin that, in one coordinate, is among the nearest to the target."""
    axis = rng.integers(len(target))
    order = np.argsort([abs(step.position[axis] - target[axis]) for step in origins])
    return origins[order[int(len(order) * rng.random() ** 4)]]


def _strays(climber: Climber, top: float, calls: int, rng: np.random.Generator) -> TestPoints:
    """The best of many draws from the prior. Coarse bins could lift one into the tails."""
    draws = [
        climber.align(climber.space.draw(rng)) for _ in range(calls // 8 if top < 3 * TAIL else 0)
    ]
    best = sorted((pair for pair in draws if pair[1] > top - 2 * TAIL), key=lambda pair: -pair[1])[
        :STRAYS
    ]
    points = [climber.space.point(position) for position, _ in best]
    return TestPoints(points, np.array([top - value for _, value in best]))


def _crossings(
    climber: Climber, trips: list[list[Step]], top: float, rng: np.random.Generator
) -> TestPoints:
    """Each trip's first point in the tail and its first in the bulk, with a drawn calibration."""
    space, points, depths = climber.space, [], []
    for trip in trips:
        below = np.array([top - step.value for step in trip])
        for index in sorted(
            {np.argmax(below < depth) for depth in (TAIL, BULK) if min(below) < depth}
        ):
            points.append(space.point(trip[index].position) | space.calibration(rng))
            depths.append(below[index])
    return TestPoints(points, np.array(depths))
