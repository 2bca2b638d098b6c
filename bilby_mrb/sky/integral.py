"""Importance sampling of the sky and the time, in rounds, until the scatter is small enough.

Every step keeps the mean of L exact. The error is therefore a scatter, which a sampler averages.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from bilby.core.prior import Prior

from ..common import IndexArray, Point, RealArray
from ..marginalization.density import tabulate
from ..marginalization.distance import DistanceIntegral, best_scale, peak
from ..waveform.model import WaveformError
from . import sky_constants as tuned
from .candidates import by_delays, joint_fits, own_fits, own_likelihoods, systematic, time_weights
from .clock import Clock
from .orientations import NORM, OVERLAP, PHASE, PSI, VALUE, orientation_sums
from .pixels import Cells, Pixels
from .series import Series


class Candidates(NamedTuple):
    pixels: IndexArray
    times: RealArray  # the user's, in ticks
    weights: RealArray  # the prior's mass that each stands for
    chances: RealArray  # of being drawn; they add up to 1
    snr: float
    variance_of_times: float


class Estimate(NamedTuple):
    value: float  # ln of the mean L
    variances: tuple[float, float]  # of that, from the number of candidates and from that of draws
    candidates: Candidates
    chosen: IndexArray  # the draws among those, of which the rest are too
    weights: RealArray
    angles: RealArray  # (2, draw)
    view: RealArray  # (draw, detector, 3), with the arrivals in ticks
    nodes: RealArray  # (draw, 5)


class SkyIntegral:
    """Over the detectors in ``rows``, the loudest first. ``epoch`` is the start of the data.

    A pixel is proposed ``boosts`` times as often as its delays and its prior would have it.
    """

    def __init__(
        self,
        pixels: Pixels,
        clock: Clock,
        rows: list[int],
        priors: Mapping[str, Prior],
        distance: DistanceIntegral,
        epoch: float,
        boosts: RealArray | None = None,
    ):
        self._pixels, self._clock, self._rows = pixels, clock, np.array(rows)
        self._distance, self._epoch = distance, epoch
        self._time_key = next(key for key in priors if key.endswith("_time"))
        delays, density = tabulate(priors[self._time_key], epoch)
        self._time_prior = np.array([(delays - clock.start) / clock.step, density * clock.step])
        self._angle_priors = tabulate(priors["psi"]), tabulate(priors["phase"])
        self._view = np.ascontiguousarray(pixels.view[:, rows])
        limits = self._time_prior[0, [0, -1]]
        self._unmapped = np.ones(len(pixels.masses)) if boosts is None else 1 / boosts
        ticks = self._view[..., 2].astype(float) / clock.step
        self._cells = cells = Cells.of(pixels.masses / self._unmapped, ticks, limits)
        self._lags = np.column_stack([cells.lags.min(axis=1), cells.lags.max(axis=1)])
        self._margin = int(np.abs(self._lags).max()) + 2
        self._first, self._last = int(cells.ticks.min()), int(cells.ticks.max())

    def __call__(
        self, series: Series, guide: Series, rng: np.random.Generator, aim: Callable[[float], float]
    ) -> Estimate:
        """``aim`` gives the scatter that is allowed at a value."""
        *_, last = self.rounds(series, guide, rng, aim)
        return last

    def rounds(
        self, series: Series, guide: Series, rng: np.random.Generator, aim: Callable[[float], float]
    ) -> Iterator[Estimate]:
        """Ever better estimates, of which the last meets the aim.

        The proposals follow ``guide``: the same waveform, perhaps on coarser bins.
        """
        if not math.isfinite(series.carrier_norms.sum()):
            raise WaveformError("The signal is not finite.")
        count, draws = tuned.FIRST_CANDIDATES, tuned.FIRST_DRAWS
        propose = self._proposal(guide, rng)
        candidates = propose(count)
        while True:
            estimate = self._refined(series, candidates, draws, rng)
            yield estimate
            of_candidates, of_draws = estimate.variances
            variance = of_candidates + of_draws
            allowed = aim(estimate.value + tuned.OPTIMISM * math.sqrt(variance)) ** 2
            is_spent = count >= tuned.MAX_CANDIDATES or draws >= tuned.MAX_DRAWS
            if is_spent or variance <= tuned.OVERSHOOT * allowed:
                return
            if of_candidates > allowed / 2:
                # The cheapest numbers for variances that fall as count^(−4/3) and draws^(−6/5)
                balance = math.sqrt(of_candidates * of_draws * tuned.DRAW_COST * draws / count)
                count = _grown(count, max(((of_candidates + balance) / allowed) ** 0.75, 2))
                candidates, of_candidates = propose(count), allowed / 3
            draws = _grown(draws, (of_draws / (allowed - of_candidates)) ** (5 / 6))

    def patterns(self, estimate: Estimate) -> RealArray:
        """(detector, 2): F₊ and F× times the best amplitude, at the weightiest draw."""
        index, tables = estimate.weights.argmax(), self._distance.tables
        node, view = estimate.nodes[index], estimate.view[index]
        scale = best_scale(node[OVERLAP], node[NORM], tables.low, tables.high)
        turned = (view[:, 0] + 1j * view[:, 1]) * (scale * np.exp(-2j * node[PSI]))
        return turned.view(float).reshape(-1, 2)

    def draw(self, estimate: Estimate, rng: np.random.Generator) -> tuple[Point, float]:
        """The marginalized parameters from their joint posterior, and ln L there."""
        index = rng.choice(len(estimate.weights), p=estimate.weights / estimate.weights.sum())
        node, clock = estimate.nodes[index], self._clock
        tick = estimate.candidates.times[estimate.chosen[index]]
        distance = self._distance.draw(node[OVERLAP], node[NORM], rng)
        drawn = dict(zip(self._pixels.frame.keys, estimate.angles[:, index].tolist(), strict=True))
        drawn[self._time_key] = self._epoch + (clock.start + clock.step * tick)
        drawn |= {"psi": node[PSI], "phase": node[PHASE], "luminosity_distance": distance}
        scale = self._distance.reference / distance
        return drawn, scale * (node[OVERLAP] - scale * node[NORM] / 2)

    def _proposal(self, series: Series, rng: np.random.Generator) -> Callable[[int], Candidates]:
        carrier, norms = series.carrier_values()[self._rows], series.carrier_norms[self._rows]
        margin, rate = self._margin, 1 / self._clock.step
        fits = own_fits(carrier, norms)
        temper = self._temper(fits, norms) * series.carrier_share
        likelihoods = own_likelihoods(fits, temper, margin)
        by_time = time_weights(likelihoods, self._lags, self._first + margin, self._last + margin)

        def candidates(count: int) -> Candidates:
            pixels, times, weights, variance = by_delays(
                likelihoods, margin, by_time, self._first, self._cells, count, rng.random(4)
            )
            view, unmapped = self._view.take(pixels, axis=0), self._unmapped[pixels]
            times -= view[:, 0, 2] * rate
            overlaps, squares, widths, density = joint_fits(
                carrier, norms, view, times, rate, self._time_prior
            )
            weights *= unmapped * density
            if not weights.any():  # they have all missed a narrow prior on the time
                return candidates(2 * count)
            counts, rough = weights > 0, np.full(len(weights), -1e300)
            rough[counts] = self._distance.log_mean(overlaps[counts], squares[counts])
            best = rough.argmax()
            height = max(peak(overlaps[best], squares[best], *self._distance.scales), 0)
            snr = math.sqrt(2 * height / series.carrier_share) + 1

            # The louder the other modes, the less the carrier's fit counts against the map.
            trust = 1 / (1 + snr**2 * (1 - series.carrier_share) / tuned.UNSEEN_SNR**2)
            fitting = (
                weights * widths * np.exp(np.maximum(rough - rough[best], -300))
            ) ** tuned.TEMPER
            mapped = (1 + 1 / tuned.MAP_WEIGHT - unmapped) * counts
            chances = trust / fitting.sum() * fitting + (1 - trust) / mapped.sum() * mapped
            return Candidates(pixels, times, weights, chances, snr, variance)

        return candidates

    def _temper(self, fits: RealArray, norms: RealArray) -> float:
        """A weak peak stands lower above the rest than it seems: a far source fits anywhere."""
        height, norm = fits[:, 1].max(axis=1).sum(), norms[:, :2].sum() / 5  # the mean F² is 1/5
        mean = self._distance.log_mean(np.sqrt([2 * height * norm]), np.array([norm]))[0]
        temper = (mean - tuned.ANGLES_SHARE) / max(height, 1.0)
        return min(max(temper, tuned.LEAST_TEMPER), tuned.TEMPER)

    def _refined(
        self, series: Series, candidates: Candidates, draws: int, rng: np.random.Generator
    ) -> Estimate:
        """Some candidates, drawn by their chances, get their exact values."""
        chosen = systematic(np.cumsum(candidates.chances), draws, rng.random())
        uniforms, chances = rng.random((draws, 6)), candidates.chances[chosen]
        angles = self._pixels.within(candidates.pixels[chosen], uniforms[:, :2].T)
        view = self._pixels.frame.view(angles)
        view[..., 2] = candidates.times[chosen, None] + view[..., 2] / self._clock.step
        series.fill(view[..., 2], self._rows)
        nodes = orientation_sums(
            series.values, series.norms, view, self._rows, *self._angle_priors,
            self._distance.tables, candidates.snr, uniforms[:, 2:],
        )  # fmt: skip
        logs = nodes[:, VALUE] + np.log(candidates.weights[chosen] / chances)
        top = logs.max()
        weights = np.exp(logs - top)
        total, squares = weights.sum(), weights * weights
        evenness = tuned.CANDIDATES_EVENNESS / len(candidates.pixels) ** (1 / 3)
        of_candidates = evenness * draws * (squares @ chances) / total**2
        of_candidates += tuned.TIMES_EVENNESS * candidates.variance_of_times
        # As if the largest had come once more, since a few draws understate their spread.
        of_draws = (squares.sum() + 1) / total**2 - 1 / draws
        of_draws *= tuned.DRAWS_EVENNESS / draws ** (1 / 5)
        value, variances = top + math.log(total / draws), (of_candidates, of_draws)
        return Estimate(value, variances, candidates, chosen, weights, angles, view, nodes)


def _grown(number: int, factor: float) -> int:
    return math.ceil(number * min(max(factor, 1), tuned.MAX_GROWTH))
