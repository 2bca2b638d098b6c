"""Importance sampling from nautilus's shells, and from mixtures where those fall short.

A sample's weight is its likelihood over the density of all draws together, whichever proposal it
came from (Veach and Guibas 1995). A new proposal therefore lightens the heavy samples that it
covers. Pilot samples shape the mixtures and stay out of the result, which a mixture that was fitted
to its own samples would bias low.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ..common import IndexArray, RealArray
from . import mixture
from .batches import Batches, Problem, Weighed
from .convergence import Convergence
from .coordinates import Coordinates, Points
from .mixture import Mixture

PILOT, RESULT = 0, 1
STEP = 0.05  # of the draws so far, which a step adds, so that the steps stay few
LIGHT = 0.4  # the lightest samples, with this share of the posterior, are screened
PILOT_BATCHES = 4  # the least of a step that adapts
# A mixture that favours heavy samples gives so many a component of their own, and follows the
# posterior times this power of the weight. It covers the rest of the posterior less well.
HEAVIEST, EXCESS = 6, 0.5


class Samples(NamedTuple):
    units: RealArray  # (sample, coordinate)
    logs: RealArray  # ln L, with the chart's Jacobian and a screen's factor
    values: RealArray  # ln L
    shells: IndexArray
    roles: IndexArray  # PILOT or RESULT

    def at(self, rows: Any) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def finite(self) -> "Samples":
        return self.at(np.isfinite(self.logs))

    @classmethod
    def joined(cls, parts: list["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class State(NamedTuple):
    """What a checkpoint holds beside nautilus's own state."""

    samples: Samples
    mixtures: list[Mixture]
    draws: RealArray  # (role, proposal): from each shell's bound, and then from each mixture
    refits: int = 0  # how often the sampler has adapted

    @classmethod
    def after_exploration(cls, nautilus: Any) -> "State":
        parts, discards = [], nautilus.discard_exploration
        for shell, end in enumerate(nautilus.shell_end_exp):
            drawn = nautilus.points[shell], nautilus.log_l[shell], nautilus.blobs[shell]
            for role, rows in ((PILOT, np.s_[:end]), (RESULT, np.s_[discards * end :])):
                labels = np.full((len(drawn[0]), 2), (shell, role)).T
                parts.append(Samples(*drawn, *labels).at(rows))
        samples, exploring = Samples.joined(parts), nautilus.shell_n_sample_exp
        draws = np.array([exploring, nautilus.shell_n_sample - discards * exploring], float)
        return cls(samples.finite(), [], draws)


class ImportanceSampler:
    """``nautilus`` has explored, and drawn from each shell. It keeps the count of the calls."""

    def __init__(self, nautilus: Any, batches: Batches, is_low_precision: bool, state: State):
        self._nautilus, self._batches, self._is_low_precision = nautilus, batches, is_low_precision
        self._samples, self._mixtures, self._draws, self.refits = state
        self.coordinates = Coordinates(batches.problem)
        self._of_mixtures = self._mixture_densities(self._samples.units)
        self._densities = self._summed(self._samples.shells, self._of_mixtures)

    @property
    def state(self) -> State:
        return State(self._samples, self._mixtures, self._draws, self.refits)

    def posterior(self) -> tuple[Samples, RealArray]:
        """The result's samples, and ln of their weights, which add up to the evidence."""
        counts = self._samples.roles == RESULT
        return self._samples.at(counts), (self._samples.logs - self._densities[RESULT])[counts]

    def shares(self) -> RealArray:
        """Of the evidence, for every sample of ``state``, when the pilots count too."""
        return softmax(self._pooled_logs())

    def shares_at(self, units: RealArray) -> RealArray:
        """Those that samples at these places would have, over the evidence so far."""
        shells = self._nautilus.shell_association(units)
        densities = np.logaddexp(*self._summed(shells, self._mixture_densities(units)))
        return np.exp(self._steering(units)[0] - densities - logsumexp(self._pooled_logs()))

    def convergence(self, n_eff: float) -> Convergence:
        weights, variance = softmax(self.posterior()[1]), self._expected_variances().sum()
        return Convergence.of(weights, self.shares(), variance, n_eff)

    def adapt(self, to_heaviest: bool) -> None:
        """Draws pilot samples from a new mixture, which may favour the heaviest samples."""
        samples, pooled, pilots = self._samples, self._pooled_logs(), self._samples.roles == PILOT
        logs = samples.logs - self._densities[PILOT] + to_heaviest * EXCESS * pooled
        coordinates, rng = self.coordinates, self._nautilus.rng
        fitted = mixture.fit(samples.units[pilots], logs[pilots], coordinates, rng)
        if to_heaviest:
            heaviest = samples.units[rng.choice(len(pooled), HEAVIEST, p=softmax(2 * pooled))]
            fitted = fitted.with_components_at(coordinates.of(heaviest), coordinates)
        drawn = self._draws[PILOT, len(self._nautilus.bounds) :].sum()
        count = max(PILOT_BATCHES, self._batches_after(drawn)) * self._nautilus.n_batch
        self.pilot(fitted.with_tails(coordinates), count)
        self.refits += 1

    def start(self, units: RealArray) -> None:
        """Draws pilot samples from a mixture that follows the samples of another posterior."""
        fitted = mixture.fit(units, np.zeros(len(units)), self.coordinates, self._nautilus.rng)
        self.pilot(fitted.with_tails(self.coordinates), PILOT_BATCHES * self._nautilus.n_batch)

    def pilot(self, proposal: Mixture, count: int) -> None:
        """Draws pilot samples from a new proposal."""
        self._mixtures = [*self._mixtures, proposal]
        self._draws = np.column_stack([self._draws, [count, 0]])
        densities = proposal.log_density(self.coordinates.of(self._samples.units))
        self._of_mixtures = np.vstack([self._of_mixtures, densities])
        units = proposal.draw(count, self.coordinates, self._nautilus.rng)
        shells, roles = self._nautilus.shell_association(units), np.full(count, PILOT)
        new = Samples(units, *self._steering(units), shells, roles)
        self._add(new, self._mixture_densities(units))

    def sample(self) -> None:
        """Adds to the result, from the proposal that will lower its variance most."""
        nautilus, batches = self._nautilus, self._batches_after(self._nautilus.n_like / 2)
        count, shell_count = batches * nautilus.n_batch, len(nautilus.bounds)
        best = int(self._gains(count).argmax())
        if best < shell_count:
            parts, tries = zip(*(nautilus.sample_shell(best) for _ in range(batches)), strict=True)
            units, shells = np.vstack(parts), np.full(count, best)
            self._draws[RESULT, best] += sum(tries)
        else:
            units = self._mixtures[best - shell_count].draw(count, self.coordinates, nautilus.rng)
            shells = nautilus.shell_association(units)
            self._draws[RESULT, best] += count
        of_mixtures = self._mixture_densities(units)
        weighed = self._screened(units, self._summed(shells, of_mixtures)[RESULT])
        self._add(Samples(units, *weighed, shells, np.full(count, RESULT)), of_mixtures)

    def _screened(self, units: RealArray, densities: RealArray) -> Weighed:
        """``densities`` are the result's, whose count of draws includes these."""
        if not self._is_low_precision:
            return self._batches(units)
        logs = self._samples.logs - self._summed(self._samples.shells, self._of_mixtures)[RESULT]
        order = np.argsort(logs)
        light = logs[order[np.searchsorted(np.cumsum(self.shares()[order]), LIGHT)]]
        return self._batches.screened(units, light + densities, self._nautilus.rng)

    def _steering(self, units: RealArray) -> Weighed:
        return (self._batches.at_low_precision if self._is_low_precision else self._batches)(units)

    def _batches_after(self, calls: float) -> int:
        return max(round(STEP * calls / self._nautilus.n_batch), 1)

    def _gains(self, count: int) -> RealArray:
        """By how much so many draws from each proposal would lower the variance."""
        samples, densities = self._samples, self._densities[RESULT]
        variances = self._expected_variances()
        variances[samples.roles == RESULT] += softmax(self.posterior()[1]) ** 2
        uniform = -self._nautilus.shell_log_v[samples.shells]
        shares = expit(np.log(count) + np.vstack([uniform, self._of_mixtures]) - densities)
        of_shells = np.bincount(samples.shells, variances * shares[0], len(self._nautilus.bounds))
        return np.append(of_shells, shares[1:] @ variances)

    def _expected_variances(self) -> RealArray:
        """Each sample's part in that of ln Z. The pilots know of weight that the result lacks."""
        pooled = self._pooled_logs()
        logs = pooled + self._samples.logs - self._densities[RESULT] - 2 * logsumexp(pooled)
        return np.exp(np.minimum(logs, 300))

    def _pooled_logs(self) -> RealArray:
        """ln of the weights that the samples have when the pilots count too."""
        return self._samples.logs - np.logaddexp(*self._densities)

    def _summed(self, shells: IndexArray, of_mixtures: RealArray) -> RealArray:
        """(role, sample): ln of the draws for each unit of volume."""
        volumes = np.array([bound.log_v for bound in self._nautilus.bounds])
        with np.errstate(divide="ignore"):
            of_bounds, counts = np.split(np.log(self._draws), [len(volumes)], axis=1)
        densities = (of_bounds - volumes)[:, shells]
        for role, index in np.argwhere(np.isfinite(counts)):
            added = counts[role, index] + of_mixtures[index]
            densities[role] = np.logaddexp(densities[role], added)
        return densities

    def _mixture_densities(self, units: RealArray) -> RealArray:
        """(mixture, sample)"""
        points = self.coordinates.of(units)
        rows = self._batches.mapper(_log_density, [(each, points) for each in self._mixtures])
        return np.reshape(list(rows), (len(self._mixtures), len(units)))

    def _add(self, new: Samples, of_mixtures: RealArray) -> None:
        self._nautilus.n_like += len(new.units)
        self._samples = Samples.joined([self._samples, new.finite()])
        self._of_mixtures = np.hstack([self._of_mixtures, of_mixtures[:, np.isfinite(new.logs)]])
        self._densities = self._summed(self._samples.shells, self._of_mixtures)


def _log_density(_: Problem, task: tuple[Mixture, Points]) -> RealArray:
    return task[0].log_density(task[1])
