"""Importance sampling of the sky and the time, in rounds, until the scatter is small enough.

Every step keeps the mean of L exact. The error is therefore a scatter, which a sampler averages.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...common import IndexArray, RealArray, Sample
from ...relative_binning.adaptive import POSTERIOR
from ...waveform.model import WaveformError
from ..density import tabulate
from ..distance import DistanceIntegral, best_scale, peak
from ..spec import MarginalizationSpec
from . import settings as tuned
from .candidates import systematic
from .orientations import NORM, OVERLAP, PHASE, PSI, VALUE, orientation_sums
from .pixels import MapPixels, Pixels
from .proposal import Candidates, Layout, Proposal
from .series import Series, TimeGrid


class Aim(NamedTuple):
    """The scatter that an estimate aims at. It may grow far below ``peak``, and by ``slack``."""

    scatter: float
    peak: float = -math.inf  # of the marginalized ln L,
    top: float = -math.inf  # and of its integrand there
    slack: float = 1.0

    def __call__(self, value: float) -> float:
        excess = (self.peak - value - tuned.BULK) / tuned.EASING
        # Beside a low peak, the rest of the prior has weight too.
        growth = math.log(self.slack) + (excess if excess > 0 and self.peak > POSTERIOR else 0.0)
        eased = min(math.log(self.scatter) + growth, math.log(tuned.LARGEST_SCATTER))
        return max(math.exp(eased), self.scatter)

    @property
    def least(self) -> float:
        """The ln L below which a peak of the integrand counts for nothing."""
        return self.top - POSTERIOR

    @property
    def unseen(self) -> float:
        """A few draws understate their spread, so the largest counts so many more times."""
        return tuned.UNSEEN_IF_WEAK if -math.inf < self.peak <= POSTERIOR else 1.0


class Estimate(NamedTuple):
    value: float  # ln of the mean L
    variances: tuple[float, float]  # of that, from the number of candidates and from that of draws
    candidates: Candidates
    chosen: IndexArray  # the draws among those, of which the rest are too
    weights: RealArray
    angles: RealArray  # (2, draw)
    response: RealArray  # (draw, detector, 3), with the arrivals in time steps
    nodes: RealArray  # (draw, 5)
    distances: tuple[RealArray, RealArray] | None  # as ``SkyMap.over_distance`` gives them

    @property
    def rough(self) -> float:
        """For a screen, which loses more by a value that is too low than by one too high."""
        return self.value + tuned.BENEFIT * math.sqrt(sum(self.variances))


class SkyIntegral:
    """Over the detectors in ``rows``, the loudest first. ``epoch`` is the start of the data.

    A pixel is proposed ``boosts`` times as often as its delays and its prior would have it.
    """

    def __init__(
        self,
        pixels: Pixels,
        time_grid: TimeGrid,
        spec: MarginalizationSpec,
        distance: DistanceIntegral,
        epoch: float,
        rows: list[int],
        boosts: RealArray | None = None,
    ):
        self._pixels, self._time_grid, self._rows = pixels, time_grid, np.array(rows)
        self._distance, self._epoch, self._fixed = distance, epoch, spec.fixed
        self._time_key, priors = spec.time_key, spec.priors
        self._angle_priors = tabulate(priors["psi"]), tabulate(priors["phase"])
        time_prior = tabulate(priors[self._time_key], epoch)
        self._layout = Layout(pixels, time_grid, self._rows, time_prior, boosts)

    def __call__(
        self, series: Series, guide: Series, rng: np.random.Generator, aim: Aim
    ) -> Estimate:
        *_, last = self.rounds(series, guide, rng, aim)
        return last

    def rounds(
        self, series: Series, guide: Series, rng: np.random.Generator, aim: Aim
    ) -> Iterator[Estimate]:
        """Ever better estimates, of which the last meets the aim.

        The proposals follow ``guide``: the same waveform, perhaps on coarser bins.
        """
        if not math.isfinite(series.loud_norms.sum()):
            raise WaveformError("The signal is not finite.")
        count, draws = tuned.FIRST_CANDIDATES, tuned.FIRST_DRAWS
        propose = Proposal(self._layout, guide, self._distance, rng, aim.least)
        candidates = propose(count)
        while True:
            estimate = self._refined(series, candidates, draws, aim.unseen, rng)
            yield estimate
            of_candidates, of_draws = estimate.variances
            variance = of_candidates + of_draws
            allowed = aim(estimate.value + tuned.OPTIMISM * math.sqrt(variance)) ** 2
            is_spent = count >= tuned.MAX_CANDIDATES or draws >= tuned.MAX_DRAWS
            is_negligible = not propose.may_count and estimate.value < aim.peak - 2 * POSTERIOR
            if is_spent or is_negligible or variance <= tuned.OVERSHOOT * allowed:
                return
            if of_candidates > allowed / 2:
                # The cheapest numbers for variances that fall as count^(−4/3) and draws^(−6/5)
                balance = math.sqrt(of_candidates * of_draws * tuned.DRAW_COST * draws / count)
                count = _grown(count, max(((of_candidates + balance) / allowed) ** 0.75, 2))
                candidates, of_candidates = propose(count), allowed / 3
            draws = _grown(draws, (of_draws / (allowed - of_candidates)) ** (5 / 6))

    def top(self, estimate: Estimate) -> float:
        """ln L at the weightiest draw."""
        node = estimate.nodes[estimate.weights.argmax()]
        return peak(node[OVERLAP], node[NORM], *self._distance.scales)

    def patterns(self, estimate: Estimate) -> RealArray:
        """(detector, 2): F₊ and F× times the best amplitude, at the weightiest draw."""
        index, tables = estimate.weights.argmax(), self._distance.tables
        node, response = estimate.nodes[index], estimate.response[index]
        scale = best_scale(node[OVERLAP], node[NORM], tables.low, tables.high)
        turned = (response[:, 0] + 1j * response[:, 1]) * (scale * np.exp(-2j * node[PSI]))
        return turned.view(float).reshape(-1, 2)

    def draw(self, estimate: Estimate, rng: np.random.Generator) -> tuple[Sample, float]:
        """The marginalized parameters from their joint posterior, and ln L there."""
        index = rng.choice(len(estimate.weights), p=estimate.weights / estimate.weights.sum())
        node, time_grid = estimate.nodes[index], self._time_grid
        time_index = estimate.candidates.times[estimate.chosen[index]]
        if estimate.distances is None:
            distance = self._distance.draw(node[OVERLAP], node[NORM], rng)
        else:
            distances, logs = (each[:, index] for each in estimate.distances)
            distance = rng.choice(distances, p=softmax(logs))
        drawn = dict(zip(self._pixels.frame.keys, estimate.angles[:, index].tolist(), strict=True))
        drawn[self._time_key] = self._epoch + (time_grid.start + time_grid.step * time_index)
        drawn |= {"psi": node[PSI], "phase": node[PHASE], "luminosity_distance": distance}
        scale = self._distance.reference / distance
        return {**drawn, **self._fixed}, scale * (node[OVERLAP] - scale * node[NORM] / 2)

    def _refined(
        self,
        series: Series,
        candidates: Candidates,
        draws: int,
        unseen: float,
        rng: np.random.Generator,
    ) -> Estimate:
        """Some candidates, drawn by their chances, get their exact values."""
        chosen = systematic(candidates.chances.cumsum(), draws, rng.random())
        uniforms, chances = rng.random((draws, 6)), candidates.chances[chosen]
        places = uniforms[:, :2].T if candidates.places is None else candidates.places[:, chosen]
        angles = self._pixels.within(candidates.pixels[chosen], places)
        response = self._pixels.frame.response(angles)
        response[..., 2] = candidates.times[chosen, None] + response[..., 2] / self._time_grid.step
        series.fill(response[..., 2], self._rows)
        nodes = orientation_sums(
            series.values, series.lowest_number, series.norms, response, self._rows,
            *self._angle_priors, self._distance.tables, candidates.snr, uniforms[:, 2:],
        )  # fmt: skip
        logs = nodes[:, VALUE] + np.log(candidates.weights[chosen] / chances)
        pixels, distances = self._pixels, None
        if isinstance(pixels, MapPixels) and pixels.sky_map.has_distance:
            # Each pixel's own prior on the distance takes the stand-in's place.
            owners, unit = (
                pixels.owners(candidates.pixels[chosen], places),
                self._distance.reference,
            )
            overlaps, norms = nodes[:, OVERLAP].copy(), np.maximum(nodes[:, NORM], 1e-30)
            distances = pixels.sky_map.over_distance(
                owners, overlaps * unit, norms * unit**2, rng.random(draws)
            )
            logs += logsumexp(distances[1], axis=0) - self._distance.log_mean(overlaps, norms)
        top = logs.max()
        weights = np.exp(logs - top)
        total, squares = weights.sum(), weights * weights
        evenness = tuned.CANDIDATES_EVENNESS / len(candidates.pixels) ** (1 / 3)
        of_candidates = evenness * draws * (squares @ chances) / total**2
        of_candidates += tuned.TIMES_EVENNESS * candidates.variance_of_times
        of_draws = (squares.sum() + unseen) / total**2 - 1 / draws
        of_draws *= tuned.DRAWS_EVENNESS / draws ** (1 / 5)
        value, variances = top + math.log(total / draws), (of_candidates, of_draws)
        return Estimate(
            value, variances, candidates, chosen, weights, angles, response, nodes, distances
        )


def _grown(number: int, factor: float) -> int:
    return math.ceil(number * min(max(factor, 1), tuned.MAX_GROWTH))
