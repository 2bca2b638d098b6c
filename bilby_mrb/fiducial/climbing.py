"""Moving about the likelihood: Gauss-Newton climbs, and jumps along its ridges."""

import math
from dataclasses import dataclass

import numpy as np

from ..binning.interpolation import Cubic
from ..binning.overlaps import BinnedOverlaps
from ..binning.placement import initial_edges
from ..common import ComplexArray, Point, RealArray
from ..evaluation.binned import Binned, estimated_errors
from ..evaluation.conversion import SKY
from ..evaluation.full_grid import OwnSignal
from ..evaluation.reference import Reference
from ..evaluation.signal import Factors
from ..marginalization.density import flat
from ..marginalization.distance import best_scale, peak
from ..marginalization.quadrature import NORM, OVERLAP, PHASE, TIME, Quadrature
from ..points.box import Box
from ..waveform.model import WaveformError
from . import search_constants as tuned

ALIGNED_KEYS = ("geocent_time", "phase", "luminosity_distance")


@dataclass(frozen=True)
class Step:
    position: RealArray
    value: float  # ln L
    fisher: RealArray  # in units of each coordinate's range


class Climber:
    def __init__(self, reference: Reference, edges: RealArray, box: Box):
        self.box, self.calls = box, 0
        self._binned = Binned(reference, Cubic(edges))
        middles = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        self._amplitude = np.sqrt(reference.power_between(middles))
        self._index = {key: index for index, key in enumerate(box.keys)}

    @classmethod
    def around(cls, own: OwnSignal, centre: Point, box: Box, count: int = tuned.EDGES) -> "Climber":
        """With summary data at ``centre``, on at least ``count`` edges."""
        reference, frequencies = Reference(own, centre, 1), own.band.frequencies
        for factor in tuned.EDGE_FACTORS:
            edges = frequencies[initial_edges(frequencies, int(factor * count))]
            if estimated_errors(reference, Cubic(edges), [centre]).sum() < tuned.ROUGHNESS**2:
                break
        return cls(reference, edges, box)

    def budget(self, calls: float) -> int:
        """``calls``, or what the same climbs take where few coordinates are free."""
        share = (len(self.box.keys) + 1) / (tuned.MANY_COORDINATES + 1)
        return math.ceil(calls * min(max(share, tuned.LEAST_BUDGET), 1))

    def value(self, position: RealArray) -> float:
        try:
            return self._evaluate(self._factors(position))[1]
        except WaveformError:
            return -np.inf

    def climb(self, position: RealArray, goal: float, iterations: int) -> list[Step]:
        """The way up, until ln L reaches ``goal`` or stalls. It is empty where LAL fails."""
        steps: list[Step] = []
        damping = tuned.DAMPING
        for _ in range(iterations):
            try:
                step, gradient = self._linearize(position)
            except WaveformError:
                break
            steps.append(step)
            if step.value >= goal:
                break
            for _ in range(tuned.RETRIES):
                position, value = self.align(self._newton(step, gradient, damping))
                damping *= tuned.EASING if value > step.value else tuned.STIFFENING
                if value > step.value:
                    break
            if value < step.value + tuned.LEAST_GAIN:
                break
        return steps

    def jump(
        self, origin: Step, shift: RealArray, heat: float, rng: np.random.Generator
    ) -> RealArray:
        """Follow ``shift``, and add noise, as far as the likelihood tempered by ``heat`` allows."""
        curvatures, axes = np.linalg.eigh(origin.fisher / heat)
        curvatures = np.maximum(curvatures, 0)
        pull = tuned.DAMPING * axes.T @ (shift / self.box.width)
        kick = np.sqrt(curvatures) * rng.standard_normal(len(shift))
        return axes @ ((pull + kick) / (curvatures + tuned.DAMPING)) * self.box.width

    def align(self, position: RealArray) -> tuple[RealArray, float]:
        """The position with its best time, phase and distance, and ln L there."""
        position = self.box.clip(position)
        try:
            _, value, overlaps = self._evaluate(self._factors(position))
        except WaveformError:
            return position, -np.inf
        time, phase, distance = map(self._index.get, ALIGNED_KEYS)
        room = np.array([self.box.low - position, self.box.high - position])
        scales = (1.0, 1.0)
        if distance is not None:
            scales = tuple(position[distance] / (position[distance] + room[::-1, distance]))
        quadrature = Quadrature(
            flat(0, 0) if time is None else flat(*room[:, time]),
            flat(0, 0) if phase is None else flat(*room[:, phase]),
            scales,
            self._binned.rms_frequency,
        )
        data = overlaps.data.sum(axis=0)
        envelope, delay = quadrature.scan(data, overlaps.frequencies)
        norm = overlaps.norm(delay).sum(axis=0)
        node = quadrature.nodes(data, overlaps.frequencies, norm, envelope, depth=0.0)[0]
        best = peak(node[OVERLAP], node[NORM], *scales)
        if best <= value:
            return position, value
        for index, change in ((time, node[TIME]), (phase, node[PHASE])):
            if index is not None:
                position[index] += change
        if distance is not None:
            position[distance] /= best_scale(node[OVERLAP], node[NORM], *scales)
        return position, best

    def _factors(self, position: RealArray, same_source: Factors | None = None) -> Factors:
        self.calls += 1
        signal, point = self._binned.ratios.signal, self.box.point(position)
        return signal(point) if same_source is None else signal.moved(same_source, point)

    def _evaluate(self, factors: Factors) -> tuple[ComplexArray, float, BinnedOverlaps]:
        ratio = factors.product(self._binned.ratios.inverse)
        overlaps = self._binned.overlaps(ratio, None)
        value = overlaps.log_likelihood_ratio()
        if not np.isfinite(value):
            raise WaveformError("The waveform is not finite.")
        return ratio, value, overlaps

    def _linearize(self, position: RealArray) -> tuple[Step, RealArray]:
        """The Fisher matrix, without the terms between modes, and the gradient."""
        factors = self._factors(position)
        ratio, value, _ = self._evaluate(factors)
        width = self.box.width
        moves = np.maximum(tuned.DIFFERENCE * width, 4 * np.spacing(np.abs(position)))
        moves = np.where(position + moves > self.box.high, -moves, moves)
        moves = (position + moves) - position
        slopes, gradient = np.empty((len(position), ratio.size), complex), np.empty(len(position))
        for axis, move in enumerate(np.diag(moves)):
            same_source = factors if self.box.keys[axis] in SKY else None
            moved = self._factors(position + move, same_source)
            moved_ratio, moved_value, _ = self._evaluate(moved)
            slopes[axis] = (self._amplitude * (moved_ratio - ratio)).ravel()
            gradient[axis] = moved_value - value
        moves = moves / width
        real_slopes = slopes.view(float) / moves[:, None]
        fisher = real_slopes @ real_slopes.T
        # A forward difference is off by half the curvature.
        return Step(position, value, fisher), gradient / moves + np.diag(fisher) * moves / 2

    def _newton(self, step: Step, gradient: RealArray, damping: float) -> RealArray:
        """A damped step. Coordinates that would leave the box stop at its wall."""
        box, matrix = self.box, step.fisher + damping * np.eye(len(gradient))
        change, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
        while True:
            pull = gradient[free] - matrix[np.ix_(free, ~free)] @ change[~free]
            change[free] = np.linalg.solve(matrix[np.ix_(free, free)], pull)
            wanted = step.position + change * box.width
            allowed = box.clip(wanted)
            blocked = free & (allowed != wanted)
            if not blocked.any():
                return allowed
            change[blocked] = ((allowed - step.position) / box.width)[blocked]
            free &= ~blocked
