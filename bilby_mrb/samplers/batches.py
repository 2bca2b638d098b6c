"""From a batch of points in the unit cube to their ln L, on every core, within the constraints."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from bilby.core.likelihood import Likelihood
from bilby.core.prior import MultivariateGaussian, MultivariateGaussianDist, PriorDict

from ..callers import called
from ..common import RealArray, Sample
from ..engine import BinnedLikelihood
from ..marginalization.screen import Screen
from ..parameters.priors import rescaled, seeded
from ..workers import Mapper, Method
from .node_chart import NodeChart
from .spin_chart import SpinChart

LEAST_DIMENSIONS = 2  # that nautilus serves
TASKS_PER_WORKER = 10  # calls differ in cost, and a worker that is done should find more to do

Weighed = tuple[RealArray, RealArray]  # ln of what the sampler weighs each point by, and ln L


@dataclass(frozen=True)
class Problem:
    likelihood: Likelihood
    priors: PriorDict
    keys: list[str]  # of the sampled parameters
    fixed: Sample
    use_ratio: bool
    chart: SpinChart | None = None
    nodes: NodeChart | None = None

    @property
    def cube_keys(self) -> list[str]:
        """Those that have a coordinate of the sampler's cube. The nodes' coordinates follow."""
        return [key for key in self.keys if not (self.nodes and key in self.nodes.keys)]

    @property
    def dimensions(self) -> int:
        return max(
            len(self.cube_keys) + (self.nodes.measured if self.nodes else 0), LEAST_DIMENSIONS
        )

    def without_nodes(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """The parameters of ``cube_keys``, and ln of the priors' density in the sampler's cube."""
        keys = self.cube_keys
        cube = cube[:, : len(keys)]  # a single parameter comes with an idle coordinate
        units, densities = self.chart(cube) if self.chart else (cube, np.zeros(len(cube)))
        return rescaled(self.priors, keys, units), densities

    def parameters(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """The same with all parameters, (point, key)."""
        points, densities = self.without_nodes(cube)
        if self.nodes is None:
            return points, densities
        keys, order = self.nodes.keys, [*self.cube_keys, *self.nodes.keys]
        nodes = rescaled(self.priors, keys, self.nodes(cube, points.shape[1]))
        return np.hstack([points, nodes])[:, list(map(order.index, self.keys))], densities

    def place(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """The same, with −∞ where a constraint is broken."""
        points, densities = self.parameters(cube)
        is_allowed = allowed(self.priors, self.keys, points, self.fixed)
        return points, np.where(is_allowed, densities, -np.inf)

    def values(self, points: RealArray) -> list[float]:
        return list(map(called(self.likelihood, self.use_ratio), self.samples(points)))

    @property
    def has_low_precision(self) -> bool:
        likelihood = self.likelihood
        return isinstance(likelihood, BinnedLikelihood) and likelihood.has_low_precision

    def low_precision_values(self, points: RealArray) -> list[float]:
        value, noise = self.likelihood.low_precision_log_likelihood_ratio, self._noise()
        return [value(each) + noise for each in self.samples(points)]

    def screened_values(self, rows: RealArray) -> RealArray:
        """(point, 2): ln L and ln of the factor on its weight. A row ends in its ``Screen``."""
        value, noise = self.likelihood.screened_log_likelihood_ratio, self._noise()
        screens = [Screen(level - noise, uniform) for level, uniform in rows[:, -2:]]
        pairs = zip(self.samples(rows[:, :-2]), screens, strict=True)
        return np.reshape([(value(each, s) + noise, s.log_factor) for each, s in pairs], (-1, 2))

    def _noise(self) -> float:
        return 0.0 if self.use_ratio else self.likelihood.noise_log_likelihood()

    def samples(self, points: RealArray) -> Iterator[Sample]:
        return (self.fixed | dict(zip(self.keys, row, strict=True)) for row in points.tolist())


@dataclass(frozen=True)
class Batches:
    problem: Problem
    mapper: Mapper  # of the problem's methods
    processes: int

    def __call__(self, cube: RealArray, method: Method = Problem.values) -> Weighed:
        points, densities = self.problem.place(cube)
        values = self._checked(points, self._mapped(method, points, np.isfinite(densities)))
        return values + densities, values

    def at_low_precision(self, cube: RealArray) -> Weighed:
        return self(cube, Problem.low_precision_values)

    def screened(self, cube: RealArray, levels: RealArray, rng: np.random.Generator) -> Weighed:
        """A point that weighs less than its level may be rejected, or else weighs more."""
        points, densities = self.problem.place(cube)
        rows = np.column_stack([points, levels - densities, rng.random(len(cube))])
        values, factors = self._mapped(Problem.screened_values, rows, np.isfinite(densities)).T
        values = self._checked(points, values)
        return values + densities + factors, values

    def _mapped(self, method: Method, rows: RealArray, inside: np.ndarray) -> RealArray:
        """−∞ for the rows that are not ``inside``."""
        tasks = np.array_split(rows[inside], TASKS_PER_WORKER * self.processes)
        found = np.concatenate(list(self.mapper(method, tasks)))
        values = np.full((len(rows), *found.shape[1:]), -np.inf)
        values[inside] = found
        return values

    def _checked(self, points: RealArray, values: RealArray) -> RealArray:
        for name, is_faulty in (("NaN", np.isnan(values)), ("+∞", np.isposinf(values))):
            if is_faulty.any():
                point = dict(zip(self.problem.keys, points[is_faulty][0].tolist(), strict=True))
                raise ValueError(f"The likelihood is {name} at {point}.")
        return np.where(values <= np.nan_to_num(-np.inf), -np.inf, values)


CHUNK, ENOUGH, HOPELESS = 50_000, 50_000, 1_000_000  # draws: at a time, allowed, and none allowed


def columns_of(keys: list[str], points: RealArray, fixed: Sample) -> Sample:
    columns = dict(zip(keys, points.T, strict=True))
    return columns | {key: np.full(len(points), value) for key, value in fixed.items()}


def allowed(priors: PriorDict, keys: list[str], points: RealArray, fixed: Sample) -> np.ndarray:
    """A multivariate Gaussian's bounds count as constraints, since its ``rescale`` ignores them."""
    inside = np.ones(len(points), bool)
    for key, (low, high) in gaussian_bounds(priors).items():
        values = points[:, keys.index(key)]
        inside &= (low <= values) & (values <= high)
    if priors.constraint_keys:
        inside &= np.asarray(priors.evaluate_constraints(columns_of(keys, points, fixed))) > 0
    return inside


def gaussian_bounds(priors: PriorDict) -> dict[str, tuple[float, float]]:
    joint = {key: p for key, p in priors.items() if isinstance(p, MultivariateGaussian)}
    return {key: prior.dist.bounds[prior.name] for key, prior in joint.items()}


def allowed_share(priors: PriorDict) -> float:
    """Of the unit cube.

    bilby's own normalization is rounded, ignores fixed values, and is cached however the priors
    change. Where the share is zero, bilby would draw for ever.
    """
    dists = {id(priors[key].dist): priors[key].dist for key in gaussian_bounds(priors)}
    return math.prod(map(_bounded_share, dists.values())) * _constrained_share(priors)


def _constrained_share(priors: PriorDict) -> float:
    if not priors.constraint_keys:
        return 1.0
    keys, fixed = priors.non_fixed_keys, {key: priors[key].peak for key in priors.fixed_keys}
    count = draws = 0
    with seeded(0):
        while count < ENOUGH and draws < (10 * HOPELESS if count else HOPELESS):
            columns = priors.sample_subset(keys, CHUNK)
            points = np.column_stack([columns[key] for key in keys])
            count, draws = count + int(allowed(priors, keys, points, fixed).sum()), draws + CHUNK
    if not count:
        raise ValueError(
            f"The constraints on {priors.constraint_keys} allow none of {draws} draws from the "
            "priors. Widen them, or narrow the priors."
        )
    return count / draws


def _bounded_share(dist: MultivariateGaussianDist) -> float:
    low, high = np.array([dist.bounds[name] for name in dist.names], float).T
    if np.isinf([low, high]).all():
        return 1.0
    units = np.random.default_rng(0).random((HOPELESS, len(dist)))
    modes = (dist.rescale(units, mode=mode).reshape(units.shape) for mode in range(dist.nmodes))
    shares = [((low <= points) & (points <= high)).all(axis=1).mean() for points in modes]
    if not any(shares):
        raise ValueError(f"The bounds on {dist.names} allow none of {HOPELESS} draws. Widen them.")
    return float(np.average(shares, weights=dist.weights))
