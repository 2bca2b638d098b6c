"""From a batch of points in the unit cube to their ln L, on every core."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from bilby.core.likelihood import Likelihood, _safe_likelihood_call
from bilby.core.prior import ConditionalPriorDict, JointPrior, Prior, PriorDict
from scipy.special import softmax

from ..common import Point, RealArray
from ..likelihood import ModeByModeRelativeBinning
from ..workers import Mapper, Method
from .spin_chart import SpinChart

TASKS_PER_WORKER = 10  # calls differ in cost, and a worker that is done should find more to do
SURE = 0.25  # of a batch's typical weight: a heavier point always gets its usual value
LEAST_CHANCE = 0.02  # so that no rough value, however wrong, rules a point out

Weighed = tuple[RealArray, RealArray]  # ln of what the sampler weighs each point by, and ln L


@dataclass(frozen=True)
class Problem:
    likelihood: Likelihood
    priors: PriorDict
    keys: list[str]  # of the sampled parameters
    fixed: Point
    use_ratio: bool
    chart: SpinChart | None = None

    def place(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """The parameters (point, key), and ln of the priors' density in the sampler's cube."""
        units, densities = self.chart(cube) if self.chart else (cube, np.zeros(len(cube)))
        points = self._rescaled(units)
        return points, np.where(self._allowed(points), densities, -np.inf)

    def _rescaled(self, units: RealArray) -> RealArray:
        """A dictionary's own method serves only one point at a time."""
        priors = [self.priors[key] for key in self.keys]
        is_bilbys = type(self.priors).rescale in (PriorDict.rescale, ConditionalPriorDict.rescale)
        if is_bilbys and all(map(_takes_arrays, priors)):
            return np.column_stack([p.rescale(u) for p, u in zip(priors, units.T, strict=True)])
        return np.array([np.hstack(self.priors.rescale(self.keys, row)) for row in units])

    def _allowed(self, points: RealArray) -> np.ndarray:
        if not self.priors.constraint_keys:
            return np.ones(len(points), bool)
        columns = dict(zip(self.keys, points.T, strict=True))
        columns |= {key: np.full(len(points), value) for key, value in self.fixed.items()}
        return np.asarray(self.priors.evaluate_constraints(columns)) > 0

    def values(self, points: RealArray) -> list[float]:
        samples = self._samples(points)
        return [_safe_likelihood_call(self.likelihood, each, self.use_ratio) for each in samples]

    @property
    def has_rough_values(self) -> bool:
        """A subclass may have changed ln L, which they would not follow."""
        likelihood = self.likelihood
        return type(likelihood) is ModeByModeRelativeBinning and likelihood.sky_marginalization

    def rough_values(self, points: RealArray) -> list[float]:
        likelihood = self.likelihood
        noise = 0.0 if self.use_ratio else likelihood.noise_log_likelihood()
        return [
            likelihood._rough_log_likelihood_ratio(each) + noise for each in self._samples(points)
        ]

    def _samples(self, points: RealArray) -> Iterator[Point]:
        return (self.fixed | dict(zip(self.keys, row, strict=True)) for row in points.tolist())


@dataclass(frozen=True)
class Batches:
    problem: Problem
    mapper: Mapper  # of the problem's methods
    processes: int

    def __call__(self, cube: RealArray, method: Method = Problem.values) -> Weighed:
        points, densities = self.problem.place(cube)
        allowed, values = np.isfinite(densities), np.full(len(cube), -np.inf)
        tasks = np.array_split(points[allowed], TASKS_PER_WORKER * self.processes)
        values[allowed] = np.concatenate(list(self.mapper(method, tasks)))
        if np.isnan(values).any():
            point = dict(zip(self.problem.keys, points[np.isnan(values)][0].tolist(), strict=True))
            raise ValueError(f"The likelihood is NaN at {point}.")
        values[values <= np.nan_to_num(-np.inf)] = -np.inf
        return values + densities, values

    def rough(self, cube: RealArray) -> Weighed:
        return self(cube, Problem.rough_values)

    def screened(self, cube: RealArray, rng: np.random.Generator) -> Weighed:
        """With an unbiased estimate of each weight. A point that is dropped has −∞ for both.

        Most points have little weight. Rough values give each a chance to be kept, and those that
        are kept get their usual value and stand in for the rest.
        """
        shares = softmax(np.nan_to_num(self.rough(cube)[0]))
        chances = np.clip(shares / (SURE * shares @ shares), LEAST_CHANCE, 1)
        kept = rng.random(len(cube)) < chances
        weights, values = np.full((2, len(cube)), -np.inf)
        weights[kept], values[kept] = self(cube[kept])
        return weights - np.log(chances), values


def _takes_arrays(prior: Prior) -> bool:
    is_alone = not (isinstance(prior, JointPrior) or hasattr(prior, "condition_func"))
    return is_alone and type(prior).rescale.__module__.startswith("bilby.")
