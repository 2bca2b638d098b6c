"""The cells of the brute-force integral over the sky.

A grid that resolves the peak has 10¹³ cells or more. So a coarse one is split, one parameter at a
time. After each split, the cells that fit badly are sampled: one that stays carries the weight of
those that go. That keeps the mean, and adds a scatter.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp

from ..common import EARTH_RADIUS, IndexArray, RealArray
from .map_reference import MapReference
from .reference import Quantiles
from .sky_tables import Products, Responses, best_fit

# The axes. The time is that of the arrival at the loudest detector.
TIME, AROUND, ALONG, PHASE, PSI = range(5)
FIRST_TURN, FINE_TURN = 1.0, 0.15  # rad of the signal's phase, across a cell
LAST_WIDTH = 1.7  # in widths of the peak; a random point in each cell covers the rest
FEWEST_CELLS = 4  # along each axis, for a prior that is narrower than the peak
KEPT, FIRST_CELLS, AT_A_TIME = 20_000, 3_000_000, 5000
# A cell's chance follows its share to these powers. The share is a guess, and overrates the peak of
# a weak signal, since a far source fits anywhere.
POWERS = (1.0, 0.7, 0.4)
DISTANCES, DISTANCE_REACH = 32, 7.0  # cells, over so many widths of the peak on either side


class Distance:
    """ln of the mean L over the distance, from ⟨d|h⟩ and ⟨h|h⟩ at ``reference``."""

    def __init__(self, prior: Quantiles, reference: float):
        self._prior, self._reference = prior, reference
        self._scales = reference / prior.high, reference / max(prior.low, 1e-6 * prior.high)
        self._borders = np.geomspace(*self._scales, 4096)
        self._masses = -prior.below(reference / self._borders)

    def approximately(self, overlap: RealArray, norm: RealArray) -> RealArray:
        """The peak times the mass about it, or L at the median distance."""
        best, width = self._best(overlap, norm), norm**-0.5
        lower, upper = (np.interp(best + x, self._borders, self._masses) for x in (-width, width))
        median = self._reference / self._prior.at(np.array(0.5))
        at_peak = best * (overlap - best * norm / 2) + np.log(upper - lower + 1e-14)
        return np.maximum(at_peak, median * (overlap - median * norm / 2))

    def summed(
        self,
        overlap: RealArray,
        norm: RealArray,
        offsets: RealArray,
        density: Callable[[RealArray], RealArray] | None,
    ) -> RealArray:
        """A ``density`` takes the place of the prior, which must then be even."""
        centre = overlap / norm
        reach = np.hypot(centre - self._best(overlap, norm), DISTANCE_REACH * norm**-0.5)
        nearest, farthest = np.clip([centre + reach, centre - reach], *self._scales)
        borders = np.geomspace(nearest, farthest, DISTANCES)
        units = self._prior.below(self._reference / borders)
        masses = np.diff(units, axis=0)
        scales = self._reference / self._prior.at(units[:-1] + offsets * masses)
        if density is not None:
            masses *= density(self._reference / scales) * (self._prior.high - self._prior.low)
        return logsumexp(scales * (overlap - scales * norm / 2), axis=0, b=masses)

    def _best(self, overlap: RealArray, norm: RealArray) -> RealArray:
        return np.clip(overlap / norm, *self._scales)


class Grid:
    """Even cells along each axis. ``rates`` are how fast the signal's phase turns along each."""

    def __init__(
        self,
        responses: Responses,
        times: Quantiles,
        angles: list[Quantiles],
        rates: RealArray,
        sky_map: MapReference | None,
    ):
        self._map = sky_map
        self._responses, self._times, self._rates = responses, times, rates
        self._priors = dict(enumerate(angles, AROUND))
        self._rng = np.random.default_rng(0)
        sky = np.meshgrid(*(np.linspace(each.low, each.high, 200) for each in angles[:2]))
        self._delays = responses(*(each.ravel() for each in sky))[:, 2]
        self.arrivals = (
            times.low + self._delays.min() - 1e-3,
            times.high + self._delays.max() + 1e-3,
        )
        self._spans = np.array([np.ptp(self.arrivals), *(each.high - each.low for each in angles)])

    def summed(
        self, products: Products, distance: Distance, known: float, snr: float
    ) -> tuple[float, float]:
        """ln of the mean L, and about its variance. ``known`` is a value that ln L takes."""
        self._counts = np.ones(5, int)
        # The cells that are left, ln of how many each stands for, and its place after the last
        # thinning. The history has, for each thinning, those places and the chances.
        self._cells, self._gains = np.zeros((5, 1), int), np.zeros(1)
        self._parents = np.zeros(1, int)
        self._history: list[tuple[IndexArray, RealArray]] = []
        self._products, self._distance = products, distance
        self._loudest = int(products.single_fits.max(axis=1).argmax())
        turns = self._spans * self._rates
        first = np.maximum(np.ceil(turns / FIRST_TURN).astype(int), FEWEST_CELLS)

        # The detectors' own fits bound ln L. Above the known value, a higher bound promises no
        # more: it may be a glitch's.
        self._split(TIME, first[TIME])
        self._thin(np.minimum(self._bounds_by_time(), known), FIRST_CELLS // first[1:3].prod())
        self._split(AROUND, first[AROUND])
        self._split(ALONG, first[ALONG])
        self._thin(self._in_parts(partial(self._bounds, known)), 2 * KEPT)

        # Every axis turns the signal's phase, so these two are fitted until the others are fine.
        fine = np.maximum(np.ceil(turns / max(2 * LAST_WIDTH / snr, FINE_TURN)).astype(int), first)
        by_phase = partial(self._by_phase, fine[PHASE])
        while True:
            self._thin(self._in_parts(lambda cells: by_phase(cells).max(axis=1)), KEPT)
            axis = int((fine / self._counts)[:PHASE].argmax())
            if self._counts[axis] * 1.4 > fine[axis]:
                break
            self._split(axis, 2)
        for axis, guess in ((PHASE, by_phase), (PSI, partial(self._by_psi, fine[PSI]))):
            log_shares = self._in_parts(guess).ravel()
            self._split(axis, fine[axis])
            self._thin(log_shares, KEPT)
        while (turns / self._counts).max() * snr > LAST_WIDTH:
            self._split(int((turns / self._counts).argmax()), 2)
            self._thin(self._in_parts(self._shares), KEPT)

        logs = self._in_parts(self._sums) + self._gains
        value = float(logsumexp(logs))
        shares = np.exp(logs - value)
        variance = shares @ shares
        for parents, chances in reversed(self._history):
            shares = np.pad(shares, (0, len(parents) - len(shares)))
            variance += shares**2 @ (1 - chances)
            shares = np.bincount(parents, shares)
        return value, float(variance)

    def _split(self, axis: int, parts: int) -> None:
        cells, count = np.repeat(self._cells, parts, axis=1), len(self._gains)
        cells[axis] = parts * cells[axis] + np.tile(np.arange(parts), count)
        self._cells, self._gains = cells, np.repeat(self._gains, parts)
        self._parents = np.repeat(self._parents, parts)
        self._counts[axis] *= parts

    def _thin(self, log_shares: RealArray, count: int) -> None:
        """About ``count`` cells stay: the best for certain, and the others by chance."""
        flattened = self._gains + np.outer(POWERS, log_shares)
        logs = logsumexp(flattened - logsumexp(flattened, axis=1, keepdims=True), axis=0)
        order = np.sort(logs[np.isfinite(logs)])[::-1]
        # With the best n certain, the others' chances add up to count − n at this level.
        levels = np.logaddexp.accumulate(order[::-1])[::-1][:count]
        levels -= np.log(count - np.arange(len(levels)))
        chances = np.exp(np.minimum(logs - levels.min(), 0))
        passed = np.floor(np.cumsum(chances) + self._rng.random())
        kept = np.flatnonzero(np.diff(passed, prepend=0) > 0)
        self._cells, self._gains = self._cells[:, kept], self._gains[kept] - np.log(chances[kept])
        self._history.append((self._parents[kept], chances[kept]))
        self._parents = np.arange(len(kept))

    def _in_parts(self, function: Callable[[IndexArray], RealArray]) -> RealArray:
        parts = np.array_split(self._cells, math.ceil(len(self._gains) / AT_A_TIME), axis=1)
        with np.errstate(divide="ignore"):
            return np.concatenate([function(part) for part in parts])

    def _bounds_by_time(self) -> RealArray:
        products, step = self._products, self._spans[TIME] / self._counts[TIME]
        arrivals = self.arrivals[0] + step * (self._cells[TIME] + 0.5)
        reaches = np.abs(self._delays - self._delays[self._loudest]).max(axis=1) + step
        bounds = [
            np.interp(arrivals, products.times, maximum_filter1d(fits, int(2 * size) + 1))
            for fits, size in zip(products.single_fits, reaches / products.step, strict=True)
        ]
        return np.sum(bounds, axis=0)

    def _bounds(self, known: float, cells: IndexArray) -> RealArray:
        log_masses, _, arrivals, _ = self._centres(cells)
        pairs = zip(arrivals, self._products.single_fits, strict=True)
        bounds = sum(np.interp(each, self._products.times, fits) for each, fits in pairs)
        return log_masses + np.minimum(bounds, known)

    def _by_phase(self, count: int, cells: IndexArray) -> RealArray:
        """(cell, phase), at the best polarization."""
        log_masses, patterns, arrivals, _ = self._centres(cells)
        phases, masses = self._medians(PHASE, count)
        fits = best_fit(*self._products.approximately(patterns, arrivals, phases))
        return log_masses[:, None] + np.log(masses) + fits

    def _by_psi(self, count: int, cells: IndexArray) -> RealArray:
        """(cell, polarization)"""
        log_masses, patterns, arrivals, angles = self._centres(cells)
        terms = self._products(patterns, arrivals, angles[PHASE])[..., None]
        psis, masses = self._medians(PSI, count)
        fits = self._distance.approximately(*_at_polarization(terms, psis))
        return log_masses[:, None] + np.log(masses) + fits

    def _shares(self, cells: IndexArray) -> RealArray:
        log_masses, patterns, arrivals, angles = self._centres(cells)
        terms = self._products(patterns, arrivals, angles[PHASE])
        return log_masses + self._distance.approximately(*_at_polarization(terms, angles[PSI]))

    def _sums(self, cells: IndexArray) -> RealArray:
        """At a point of each cell that is drawn from the priors."""
        offsets = self._rng.random((6, cells.shape[1]))
        step = self._spans[TIME] / self._counts[TIME]
        angles, log_masses = {}, np.zeros(cells.shape[1])
        for axis, prior in self._priors.items():
            lower, masses = (each[cells[axis]] for each in self._units(axis, self._counts[axis]))
            angles[axis] = prior.at(lower + offsets[axis] * masses)
            log_masses += np.log(masses)
        responses = self._responses(angles[AROUND], angles[ALONG])
        start = self.arrivals[0] + step * cells[TIME] - responses[self._loudest, 2]
        lower, upper = self._times.below(start), self._times.below(start + step)
        arrivals = self._times.at(lower + offsets[TIME] * (upper - lower)) + responses[:, 2]
        terms = self._products(responses[:, :2], arrivals, angles[PHASE])
        density = None
        if self._map is not None:
            logs, pixels = self._map.at(np.column_stack([angles[AROUND], angles[ALONG]]), self._rng)
            log_masses += logs
            density = partial(self._map.distance_density, pixels) if self._map.distances else None
        log_l = self._distance.summed(*_at_polarization(terms, angles[PSI]), offsets[-1], density)
        return log_masses + np.log(upper - lower) + log_l

    def _centres(
        self, cells: IndexArray
    ) -> tuple[RealArray, RealArray, RealArray, dict[int, RealArray]]:
        """About ln of each cell's mass, and at its median the patterns, arrivals and angles."""
        angles, log_masses = {}, np.zeros(cells.shape[1])
        for axis in self._priors:
            medians, masses = self._medians(axis, self._counts[axis])
            angles[axis] = medians[cells[axis]]
            log_masses += np.log(masses)[cells[axis]]
        responses = self._responses(angles[AROUND], angles[ALONG])
        steps = self._spans / self._counts
        if self._map is not None:
            places = np.column_stack([angles[AROUND], angles[ALONG]])
            log_masses += self._map.about(places, steps[1:3] / 2)
        times = self.arrivals[0] + steps[TIME] * (cells[TIME] + 0.5) - responses[self._loudest, 2]
        reach = steps[TIME] / 2 + EARTH_RADIUS * steps[1:3].sum()
        edges = np.linspace(self._times.low - reach, self._times.high + reach, 1025)
        masses = self._times.below(edges + reach) - self._times.below(edges - reach)
        log_masses += np.log(np.interp(times, edges, masses, 0, 0))
        return log_masses, responses[:, :2], times + responses[:, 2], angles

    def _medians(self, axis: int, count: int) -> tuple[RealArray, RealArray]:
        lower, masses = self._units(axis, count)
        return self._priors[axis].at(lower + masses / 2), masses

    def _units(self, axis: int, count: int) -> tuple[RealArray, RealArray]:
        """The mass below each cell along an axis, and within it."""
        prior = self._priors[axis]
        units = prior.below(np.linspace(prior.low, prior.high, count + 1))
        return units[:-1], np.diff(units)


def _at_polarization(terms: RealArray, psi: RealArray) -> tuple[RealArray, RealArray]:
    c, s = np.cos(2 * psi), np.sin(2 * psi)
    norm = c * c * terms[2] + s * s * terms[3] + c * s * terms[4]
    return c * terms[0] + s * terms[1], np.maximum(norm, 1e-30)
