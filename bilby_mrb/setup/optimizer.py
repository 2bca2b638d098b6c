"""Moving about the likelihood: Gauss-Newton steps, and basin hops along its ridges."""

from dataclasses import dataclass

import numpy as np

from ..binning.interpolation import Cubic
from ..binning.overlaps import BinnedOverlaps
from ..binning.placement import initial_edges
from ..common import ComplexArray, RealArray, SourceParameters
from ..detector.projection import Projection
from ..marginalization.density import flat
from ..marginalization.distance import best_scale, peak
from ..marginalization.quadrature import NORM, OVERLAP, PHASE, TIME, Quadrature
from ..parameters.bounds import SearchBounds, coordinates
from ..parameters.conversion import SKY
from ..relative_binning.level import BinLevel, estimated_errors
from ..relative_binning.reference import Reference
from ..relative_binning.signals import ModeSignal
from ..waveform.model import WaveformError
from . import settings as tuned


@dataclass(frozen=True)
class Step:
    position: RealArray
    value: float  # ln L
    fisher: RealArray  # in units of each coordinate's range


class GaussNewton:
    def __init__(self, reference: Reference, edges: RealArray, bounds: SearchBounds):
        self.bounds, self.calls = bounds, 0
        self._binned = BinLevel(reference, Cubic(edges))
        middles = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        self._amplitude = np.sqrt(reference.power_between(middles))
        self._index = {key: index for index, key in enumerate(bounds.keys)}

    @classmethod
    def around(
        cls,
        modes: ModeSignal,
        centre: SourceParameters,
        bounds: SearchBounds,
        count: int = tuned.EDGES,
    ) -> "GaussNewton":
        """With summary data at ``centre``, on at least ``count`` edges."""
        reference, frequencies = Reference(modes, centre, 1), modes.band.frequencies
        for factor in tuned.EDGE_FACTORS:
            edges = frequencies[initial_edges(frequencies, int(factor * count))]
            if estimated_errors(reference, Cubic(edges), [centre]).sum() < tuned.LARGEST_ERROR**2:
                break
        return cls(reference, edges, bounds)

    def value(self, position: RealArray) -> float:
        try:
            return self._evaluate(self._projection(position))[1]
        except WaveformError:
            return -np.inf

    def maximize(self, position: RealArray, goal: float, iterations: int) -> list[Step]:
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

    def peak_from(self, position: RealArray, iterations: int = tuned.FULL_STEPS) -> list[Step]:
        """The way up from a position, once it is aligned."""
        return self.maximize(self.align(position)[0], np.inf, iterations)

    def jump(
        self, origin: Step, shift: RealArray, heat: float, rng: np.random.Generator
    ) -> RealArray:
        """Follow ``shift``, and add noise, as far as the likelihood tempered by ``heat`` allows."""
        curvatures, axes = np.linalg.eigh(origin.fisher / heat)
        curvatures = np.maximum(curvatures, 0)
        pull = tuned.DAMPING * axes.T @ (shift / self.bounds.width)
        kick = np.sqrt(curvatures) * rng.standard_normal(len(shift))
        return axes @ ((pull + kick) / (curvatures + tuned.DAMPING)) * self.bounds.width

    def align(self, position: RealArray) -> tuple[RealArray, float]:
        """The position with its best time, phase and distance, and ln L there."""
        position = self.bounds.clip(position)
        try:
            _, value, overlaps = self._evaluate(self._projection(position))
        except WaveformError:
            return position, -np.inf
        time, phase, distance = map(
            self._index.get, ("geocent_time", "phase", "luminosity_distance")
        )
        room = np.array([self.bounds.low - position, self.bounds.high - position])
        scales = (1.0, 1.0)
        if distance is not None:
            scales = tuple(position[distance] / (position[distance] + room[::-1, distance]))
        quadrature = Quadrature(
            flat(0, 0) if time is None else flat(*room[:, time]),
            flat(0, 0) if phase is None else flat(*room[:, phase]),
            scales,
            self._binned.rms_frequency,
            self._binned.ratios.signal.model.lowest_number,
        )
        data = overlaps.data.sum(axis=0)
        envelope, delay = quadrature.scan(data, overlaps.frequencies)
        norm = overlaps.norm(delay).sum(axis=0)
        node = quadrature.nodes(data, overlaps.frequencies, norm, envelope, delta=0.0)[0]
        best = peak(node[OVERLAP], node[NORM], *scales)
        if best <= value:
            return position, value
        for index, change in ((time, node[TIME]), (phase, node[PHASE])):
            if index is not None:
                position[index] += change
        if distance is not None:
            position[distance] /= best_scale(node[OVERLAP], node[NORM], *scales)
        return position, best

    def _projection(self, position: RealArray, same_source: Projection | None = None) -> Projection:
        self.calls += 1
        signal, point = self._binned.ratios.signal, self.bounds.point(position)
        return signal(point) if same_source is None else signal.moved(same_source, point)

    def _evaluate(self, projection: Projection) -> tuple[ComplexArray, float, BinnedOverlaps]:
        ratio = projection.product(self._binned.ratios.inverse)
        overlaps = self._binned.overlaps(ratio, None)
        value = overlaps.log_likelihood_ratio()
        if not np.isfinite(value):
            raise WaveformError("The waveform is not finite.")
        return ratio, value, overlaps

    def _linearize(self, position: RealArray) -> tuple[Step, RealArray]:
        """The Fisher matrix, without the terms between modes, and the gradient."""
        projection = self._projection(position)
        ratio, value, _ = self._evaluate(projection)
        width = self.bounds.width
        moves = np.maximum(tuned.DIFFERENCE * width, 4 * np.spacing(np.abs(position)))
        moves = np.where(position + moves > self.bounds.high, -moves, moves)
        moves = (position + moves) - position
        slopes, gradient = np.empty((len(position), ratio.size), complex), np.empty(len(position))
        for axis, move in enumerate(np.diag(moves)):
            same_source = projection if self.bounds.keys[axis] in SKY else None
            moved = self._projection(position + move, same_source)
            moved_ratio, moved_value, _ = self._evaluate(moved)
            slopes[axis] = (self._amplitude * (moved_ratio - ratio)).ravel()
            gradient[axis] = moved_value - value
        moves = moves / width
        real_slopes = slopes.view(float) / moves[:, None]
        fisher = real_slopes @ real_slopes.T
        # A forward difference is off by half the curvature.
        return Step(position, value, fisher), gradient / moves + np.diag(fisher) * moves / 2

    def _newton(self, step: Step, gradient: RealArray, damping: float) -> RealArray:
        """A damped step. Coordinates that would leave the bounds stop at them."""
        bounds, matrix = self.bounds, step.fisher + damping * np.eye(len(gradient))
        change, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
        while True:
            pull = gradient[free] - matrix[np.ix_(free, ~free)] @ change[~free]
            change[free] = np.linalg.solve(matrix[np.ix_(free, free)], pull)
            wanted = step.position + change * bounds.width
            allowed = bounds.clip(wanted)
            blocked = free & (allowed != wanted)
            if not blocked.any():
                return allowed
            change[blocked] = ((allowed - step.position) / bounds.width)[blocked]
            free &= ~blocked


ORIENTATION = ("theta_jn", "phi_jl", "psi", "ra", "dec")
PRECESSION = ("theta_jn", "phi_jl", "psi", "phi_12")  # what new spins in the plane need anew


def basin_hop(
    optimizer: GaussNewton, origin: Step, target: RealArray, floor: float, rng: np.random.Generator
) -> RealArray:
    """A start towards ``target``, but near enough for ln L to exceed ``floor``."""
    bounds = optimizer.bounds
    shift = target - origin.position
    shift = np.where(
        bounds.periodic, (shift + bounds.width / 2) % bounds.width - bounds.width / 2, shift
    )
    if rng.random() < tuned.TURNED_HOPS:
        turned = np.isin(bounds.keys, ORIENTATION) & (rng.random(len(shift)) < tuned.TURNED_ANGLES)
        return optimizer.align(origin.position + shift * turned)[0]
    stretch, heat = rng.uniform(*tuned.STRETCHES), rng.uniform(*tuned.HEATS)
    move = optimizer.jump(origin, shift * stretch, heat, rng)
    for _ in range(tuned.HALVINGS):
        position, value = optimizer.align(origin.position + move)
        if value > floor:
            break
        move /= 2
    return position


def best_orientation(optimizer: GaussNewton, origin: Step, rng: np.random.Generator) -> RealArray:
    """The best of many redraws of some angles, half of the time for new spins in the plane.

    Those are drawn once: the best of many would have the least, and lead back to aligned spins.
    """
    bounds, point = optimizer.bounds, coordinates(optimizer.bounds.point(origin.position))
    if "a_1" in point and rng.random() < 0.5:
        turned = list(PRECESSION)
        for body in "12":
            point |= tilted(body, point[f"chi_{body}"], rng.random())
    else:
        turned = [key for key in (*ORIENTATION, "phi_12") if rng.random() < tuned.TURNED_ANGLES]
    start, redrawn = bounds.position(point), np.isin(bounds.keys, turned)
    orientations = (
        optimizer.align(np.where(redrawn, bounds.draw(rng), start)) for _ in range(tuned.REDRAWS)
    )
    return max(orientations, key=lambda pair: pair[1])[0]


def tilted(body: str, aligned: float, share: float) -> SourceParameters:
    """A spin with this component along the orbit, and a ``share`` of the most in the plane."""
    in_plane = share * np.sqrt(1 - aligned**2)
    magnitude, tilt = np.hypot(aligned, in_plane), np.arctan2(in_plane, aligned)
    return {f"chi_{body}": aligned, f"a_{body}": magnitude, f"tilt_{body}": tilt}
