"""Gaussian mixtures over the unit cube, and their fit to weighted samples.

Each coordinate goes through the normal distribution's quantile function. A parameter that the data
do not constrain is then a standard normal, and no draw can leave the cube.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..common import RealArray, effective_number
from .coordinates import Coordinates, Points
from .normal import EDGE, to_normal, to_units

# Effective samples for each coordinate: the least that give a covariance, and a component's usual.
LEAST_SAMPLES, USUAL_SAMPLES = 4, 10
MOST_COMPONENTS, FITTED_SAMPLES, ITERATIONS = 12, 4000, 12  # more of each gain nothing
WIDENING = 1.1  # a proposal that is too narrow costs more than one that is too wide
CENTRED_SHARE, CENTRED_WIDTH = 0.2, 0.7  # of the components that lie on given points
HEATED_SHARE, HEAT, TURNED_SHARE = 0.15, 3.0, 0.06  # of the copies that make up the tails


class Gaussian(NamedTuple):
    """In normal coordinates, from which the part that the terms explain is taken out."""

    mean: RealArray
    covariance: RealArray
    turns: RealArray  # which put the seam of each periodic coordinate opposite the mean
    slopes: RealArray  # (term, coordinate), and zero but for the chirp mass

    @classmethod
    def fitted(
        cls, points: Points, weights: RealArray, turns: RealArray, coordinates: Coordinates
    ) -> "Gaussian":
        """Where a few points have all the weight, the next ones count too."""
        weights, normal = capped(weights, LEAST_SAMPLES * len(turns)), points.turned(turns)
        roots = np.sqrt(weights)[:, None]
        slopes = np.linalg.lstsq(roots * points.terms, roots * normal * coordinates.mass)[0]
        normal -= points.terms @ slopes
        mean = np.average(normal, axis=0, weights=weights)
        covariance = (weights * (normal - mean).T) @ (normal - mean) / weights.sum()
        covariance += np.diag(1e-9 * np.diag(covariance) + EDGE**2)  # never singular
        return cls(mean, covariance, turns, slopes)

    def draw(self, count: int, coordinates: Coordinates, rng: np.random.Generator) -> RealArray:
        normal = self.mean + rng.standard_normal((count, len(self.mean))) @ self._factor().T
        cube = coordinates.cube((to_units(normal) - self.turns) % 1)
        sheared = to_units(normal + coordinates.terms(cube) @ self.slopes)
        return np.where(coordinates.mass, (sheared - self.turns) % 1, cube)

    def log_density(self, points: Points) -> RealArray:
        """In the cube."""
        factor, normal = self._factor(), points.turned(self.turns)
        steps = (normal - points.terms @ self.slopes - self.mean) @ np.linalg.inv(factor).T
        return (_squares(normal) - _squares(steps)) / 2 - np.log(np.diag(factor)).sum()

    def heated(self, temperature: float) -> "Gaussian":
        """With the likelihood's part of the precision divided by that. The prior's part is 1."""
        precision = np.linalg.inv(self.covariance) + (temperature - 1) * np.eye(len(self.mean))
        return self._replace(covariance=temperature * np.linalg.inv(precision))

    def centred(self, point: Points, coordinates: Coordinates) -> "Gaussian":
        turns = turns_about(point.units[0], coordinates)
        mean = (point.turned(turns) - point.terms @ self.slopes)[0]
        return Gaussian(mean, CENTRED_WIDTH**2 * self.covariance, turns, self.slopes)

    def mirrored(self, coordinates: Coordinates) -> "Gaussian":
        """The binary seen from the opposite side, which only changes the sign of h×."""
        signs = np.where(coordinates.inclination, -1, 1)
        turns = self.turns + coordinates.precession / 2
        return Gaussian(
            signs * self.mean, np.outer(signs, signs) * self.covariance, turns, self.slopes
        )

    def unoriented(self, coordinates: Coordinates) -> "Gaussian":
        """With the binary's orientation from the prior."""
        is_kept = ~coordinates.orientation
        covariance = np.outer(is_kept, is_kept) * self.covariance + np.diag(~is_kept) / WIDENING**2
        return Gaussian(is_kept * self.mean, covariance, is_kept * self.turns, self.slopes)

    def _factor(self) -> RealArray:
        return WIDENING * np.linalg.cholesky(self.covariance)


class Mixture(NamedTuple):
    shares: RealArray
    gaussians: list[Gaussian]

    @classmethod
    def even(cls, gaussians: list[Gaussian]) -> "Mixture":
        return cls(np.full(len(gaussians), 1 / len(gaussians)), gaussians)

    def draw(self, count: int, coordinates: Coordinates, rng: np.random.Generator) -> RealArray:
        pairs = zip(self.gaussians, rng.multinomial(count, self.shares), strict=True)
        return np.vstack([each.draw(number, coordinates, rng) for each, number in pairs if number])

    def log_density(self, points: Points) -> RealArray:
        return logsumexp(self.log_parts(points), axis=0)

    def log_parts(self, points: Points) -> RealArray:
        """(component, point): each one's part of the density."""
        logs = [each.log_density(points) for each in self.gaussians]
        return np.log(self.shares)[:, None] + logs

    def with_components_at(self, points: Points, coordinates: Coordinates) -> "Mixture":
        """Each new one is shaped like the nearest old one."""
        nearest = enumerate(self.log_parts(points).argmax(axis=0))
        added = [
            self.gaussians[n].centred(points.at(slice(i, i + 1)), coordinates) for i, n in nearest
        ]
        return self.beside(Mixture.even(added), CENTRED_SHARE)

    def with_tails(self, coordinates: Coordinates) -> "Mixture":
        """A ridge goes on past its samples, and the same masses and spins fit at other angles."""
        copies = [(HEATED_SHARE, [each.heated(HEAT) for each in self.gaussians])]
        if coordinates.orientation.any():
            for turned in (Gaussian.mirrored, Gaussian.unoriented):
                copies.append(
                    (TURNED_SHARE, [turned(each, coordinates) for each in self.gaussians])
                )
        mixture = self
        for share, gaussians in copies:
            mixture = mixture.beside(Mixture(self.shares, gaussians), share)
        return mixture

    def beside(self, other: "Mixture", share: float) -> "Mixture":
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return Mixture(shares, self.gaussians + other.gaussians)


def turns_about(units: RealArray, coordinates: Coordinates) -> RealArray:
    return np.where(coordinates.periodic, 0.5 - units, 0)


def _squares(rows: RealArray) -> RealArray:
    return np.einsum("pc,pc->p", rows, rows)


def fit(
    cube: RealArray, log_weights: RealArray, coordinates: Coordinates, rng: np.random.Generator
) -> Mixture:
    """By expectation–maximization, from components that start at weighted draws of the points."""
    weights, dimensions = np.exp(np.maximum(log_weights - log_weights.max(), -300)), cube.shape[1]
    even = capped(weights, min(FITTED_SAMPLES, len(weights)) / 4)
    chances = np.minimum(FITTED_SAMPLES * even / even.sum(), 1)
    kept = rng.random(len(weights)) < chances
    points, weights, even = coordinates.of(cube[kept]), weights[kept], even[kept] / chances[kept]
    weights /= chances[kept]
    count = int(np.clip(effective_number(even) / (USUAL_SAMPLES * dimensions), 1, MOST_COMPONENTS))
    starts = points.units[rng.choice(len(weights), count, replace=False, p=weights / weights.sum())]
    turns = turns_about(starts, coordinates)
    centres = zip(to_normal(starts + turns), turns, strict=True)
    nearest = np.argmin([_squares(points.turned(turn) - start) for start, turn in centres], axis=0)
    members = (nearest == np.arange(count)[:, None]).astype(float)  # (component, point)
    for _ in range(ITERATIONS):
        sizes = members.sum(axis=1)
        is_large = sizes >= min(2 * dimensions, sizes.max())
        members, turns = members[is_large] * weights, turns[is_large]
        pairs = zip(members, turns, strict=True)
        gaussians = [Gaussian.fitted(points, row, turn, coordinates) for row, turn in pairs]
        mixture = Mixture(members.sum(axis=1) / members.sum(), gaussians)
        members = softmax(mixture.log_parts(points), axis=0)
    return mixture


def capped(weights: RealArray, least: float) -> RealArray:
    """With the heaviest lowered to one level, at which they count for ``least``, if they can."""
    weights = weights / weights.max()
    levels = np.sort(weights[weights > 1e-150])  # whose squares are not yet zero
    above = np.arange(len(levels))[::-1]
    sums, squares = np.cumsum(levels) + above * levels, np.cumsum(levels**2) + above * levels**2
    level = levels[sums**2 >= least * squares].max(initial=levels[0])
    return np.minimum(weights / level, 1)
