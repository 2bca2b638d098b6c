"""Weighted directions and times for one waveform, from its loud m′, each at its best phase.

The sum of the detectors' own best fits bounds their joint fit. Beside a glitch the bound is loose,
and its peak says little of where the integral lies. A survey then tries every box of arrival time
and delays that the bound does not rule out, and later candidates go where the joint fit was good.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import ComplexArray, IndexArray, RealArray
from ..density import Density
from ..distance import DistanceIntegral, peak
from . import settings as tuned
from .candidates import (
    by_delays,
    joint_fits,
    single_fits,
    single_likelihoods,
    systematic,
    time_weights,
    within_boxes,
)
from .pixels import Cells, Pixels
from .series import Series, TimeGrid
from .survey import Survey


class Candidates(NamedTuple):
    pixels: IndexArray
    places: RealArray | None  # (2, candidate), within the pixels; or None for their centres
    times: RealArray  # the user's, in time steps
    weights: RealArray  # the prior's mass that each stands for
    chances: RealArray  # of being drawn; they add up to 1
    snr: float
    variance_of_times: float


class Layout:
    """The pixels and the prior on the time, in steps, as the detectors in ``rows`` see them."""

    def __init__(
        self,
        pixels: Pixels,
        time_grid: TimeGrid,
        rows: IndexArray,
        time_prior: Density,
        boosts: RealArray | None,
    ):
        self.pixels, self.rows, self.rate = pixels, rows, 1 / time_grid.step
        limits = (np.array([time_prior.low, time_prior.high]) - time_grid.start) / time_grid.step
        self.time_prior = Density(
            limits[0], limits[1], time_prior.values * time_grid.step, time_prior.cells
        )
        self.densest = float(self.time_prior.values.max())
        self.response = np.ascontiguousarray(pixels.response[:, rows])
        powers = np.mean(self.response[..., :2].astype(float) ** 2, axis=2)
        order = np.argsort(powers.sum(axis=1))
        # (quantile, detector): the mean of F₊² and F×², from the blindest direction to the keenest
        self.powers = powers[order[systematic(np.cumsum(pixels.masses[order]), tuned.POWERS, 0.5)]]
        self.unmapped = np.ones(len(pixels.masses)) if boosts is None else 1 / boosts
        time_indices = self.response[..., 2].astype(float) / time_grid.step
        self.cells = cells = Cells.of(pixels.masses / self.unmapped, time_indices, limits)
        self.lags = np.column_stack([cells.lags.min(axis=1), cells.lags.max(axis=1)])
        self.margin = int(np.abs(self.lags).max()) + 2
        self.first, self.last = int(cells.time_indices.min()), int(cells.time_indices.max())


class _Found(NamedTuple):
    """What some candidates show, in the loud modes' ln L."""

    height: float  # of the heaviest, at its best distance
    mean: float  # the same over the distance
    integral: float  # of the boxes that were tried


class Proposal:
    """No peak of ln L that lies below ``least`` is looked for. One above it ``may_count``."""

    def __init__(
        self,
        layout: Layout,
        series: Series,
        distance: DistanceIntegral,
        rng: np.random.Generator,
        least: float,
    ):
        self._layout, self._distance, self._rng = layout, distance, rng
        self._values = series.loud_values().take(layout.rows, axis=1)
        self._norms, self._share = (
            series.loud_norms.take(layout.rows, axis=1),
            sum(series.loud_shares),
        )
        self._fits, margin = _together(self._values, self._norms), layout.margin
        best, mean = self._fits.max(axis=2).sum(axis=0)
        # A weak peak stands lower above the rest than it seems: a far source fits anywhere.
        temper = (self._over_distance(mean) - tuned.ANGLES_SHARE) / max(mean, 1.0)
        self._temper = min(max(temper, tuned.LEAST_TEMPER), tuned.TEMPER) * series.loud_shares[0]
        self._likelihoods = single_likelihoods(self._fits, self._temper, margin)
        self._by_time = time_weights(
            self._likelihoods, layout.lags, layout.first + margin, layout.last + margin
        )
        self.may_count = best / self._share > least
        # A peak hides from the proposals only if it lies this far below the bound.
        may_hide = best / self._share - tuned.LOOSE / self._temper > least
        self._bound = best if may_hide else -math.inf
        self._survey: Survey | None = None

    def __call__(self, count: int) -> Candidates:
        candidates, found = self._tried(count)
        if self._survey is not None or self._temper * (self._bound - found.mean) <= tuned.LOOSE:
            return candidates
        # What the mean over distance takes off a peak, unless it needs an unlikely distance.
        occam = max(self._over_distance(found.height), found.mean) - found.height
        if self._temper * (self._bound + occam - found.mean) <= tuned.LOOSE:
            return candidates
        layout, fits, integral = self._layout, self._fits[:, 0].copy(), -math.inf
        while found.integral > integral + 1:  # which rules out more boxes
            integral = found.integral
            level = integral - occam - math.log(layout.densest)
            survey = Survey(fits, layout.cells, level, self._rng.random())
            if not survey.size:  # no box could add to what has been found
                break
            self._survey = survey
            found = self._tried(survey.size)[1]
            if not survey.is_thinned:
                break
        for _ in range(tuned.ANNEALINGS):
            if self._survey is not None and not self._survey.is_settled:
                self._tried(tuned.ANNEALED)
        return self._tried(count)[0]

    def _over_distance(self, height: float) -> float:
        """ln of the mean L over distances and antenna patterns, for a peak of that height.

        A source that would be too loud even at the farthest distance fits where they are small.
        """
        norms = self._layout.powers @ self._norms[..., :2].sum(axis=(0, 2))
        logs = self._distance.log_mean(np.sqrt(2 * height * norms), norms)
        return float(np.logaddexp.reduce(logs) - math.log(len(logs)))

    def _tried(self, count: int) -> tuple[Candidates, _Found]:
        layout, shifts = self._layout, self._rng.random(4)
        if self._survey is None:
            time_indices, cells, weights, variance = by_delays(
                self._likelihoods, layout.margin, self._by_time, layout.first, layout.cells, count,
                shifts,
            )  # fmt: skip
        else:
            time_indices, cells, weights, variance = self._survey.boxes(count, shifts[0])
        pixels, times = within_boxes(time_indices, cells, layout.cells, shifts[2:])
        response = layout.response.take(pixels, axis=0)
        unmapped = layout.unmapped[pixels]
        places = None
        if self._survey is not None:  # a glitch's peak can be far narrower than a pixel
            places = self._rng.random((2, len(pixels)))
            angles = layout.pixels.within(pixels, places)
            response[:] = layout.pixels.frame.response(angles)[:, layout.rows]
        times -= response[:, 0, 2] * layout.rate
        fits, *others = (
            joint_fits(values, norms, response, times, layout.rate, layout.time_prior)
            for values, norms in zip(self._values, self._norms, strict=True)
        )
        fits[:2] += sum(each[:2] for each in others)
        overlaps, squares, widths, density = fits
        certain = np.minimum(weights, layout.cells.weights[cells]) * unmapped * density
        weights *= unmapped * density
        if not weights.any():  # they have all missed a narrow prior on the time
            return self._tried(2 * count)
        counts, approximate = weights > 0, np.full(len(weights), -1e300)
        approximate[counts] = self._distance.log_mean(overlaps[counts], squares[counts])
        best, scales = approximate.argmax(), self._distance.scales
        snr = math.sqrt(2 * max(peak(overlaps[best], squares[best], *scales), 0) / self._share) + 1
        likelihoods = np.exp(np.maximum(approximate - approximate[best], -300))
        fitting = (weights * widths * likelihoods) ** tuned.TEMPER
        fitting /= fitting.sum()
        if self._survey is not None:
            self._survey.learn(weights * widths, np.maximum(approximate, -1e6))

        # The louder the other modes, the less the loud modes' fit counts against the map.
        trust = 1 / (1 + snr**2 * (1 - self._share) / tuned.UNSEEN_SNR**2)
        mapped = (1 + 1 / tuned.MAP_WEIGHT - unmapped) * counts
        chances = trust * fitting + (1 - trust) / mapped.sum() * mapped
        heaviest = fitting.argmax()
        found = _Found(
            max(peak(overlaps[heaviest], squares[heaviest], *scales), 0),
            approximate[heaviest],
            approximate[best] + math.log(certain @ likelihoods),
        )
        return Candidates(pixels, places, times, weights, chances, snr, variance), found


def _together(values: ComplexArray, norms: RealArray) -> RealArray:
    """``single_fits`` for the sum of some modes, whose overlaps add up, as do their norms."""
    fits = list(map(single_fits, values, norms))
    if len(fits) == 1:
        return fits[0]
    powers = norms[..., :2].sum(axis=2)[..., None, None] + 1e-300
    return np.sqrt(fits * powers).sum(axis=0) ** 2 / powers.sum(axis=0)
