"""Every box of arrival time and delays that the detectors' own fits do not rule out."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...common import IndexArray, RealArray, effective_number, inner_kernel, kernel
from . import settings as tuned
from .candidates import systematic
from .pixels import Cells


class Survey:
    """``fits`` (detector, time) are the detectors' own. A box whose bound on ln L, plus ln of its
    cell's weight, is at ``level`` could hold as much of the integral as has been found.
    """

    def __init__(self, fits: RealArray, cells: Cells, level: float, shift: float):
        self._cells = cells
        bounds = maximum_filter1d(fits, 3)  # a candidate's delays are rounded to the time step
        offsets = np.log(cells.weights) - level
        most = np.maximum(np.diff(cells.starts) / tuned.PIXELS_PER_TRY, 2)
        times = _promising_time_indices(bounds, cells.lags, -tuned.RULED_OUT - offsets.max())
        boxes = _boxes(bounds, cells, times, offsets, most, shift)
        self._time_indices, self._members, self._chances, counts = boxes
        self.size = min(math.ceil(counts.sum()), tuned.MAX_SURVEYED)
        self.is_thinned = len(counts) >= tuned.MAX_SURVEYED / 2 - 1
        self._shares = self._even = counts / counts.sum()
        self._scores, self.is_settled = np.zeros(len(counts)), False
        order = np.lexsort([self._time_indices, self._members])
        is_next = (np.diff(self._time_indices[order]) == 1) & (np.diff(self._members[order]) == 0)
        self._neighbours = order[:-1][is_next], order[1:][is_next]

    def boxes(self, count: int, shift: float) -> tuple[IndexArray, IndexArray, RealArray, float]:
        """As ``candidates.by_delays`` gives them."""
        shares = self._shares
        self._chosen = chosen = systematic(np.cumsum(shares), count, shift)
        cells, expected = self._members[chosen], count * (shares * self._chances)[chosen]
        return self._time_indices[chosen], cells, self._cells.weights[cells] / expected, 0.0

    def learn(self, masses: RealArray, log_likelihoods: RealArray) -> None:
        """From the last candidates. They are annealed, since few may have come near a peak."""
        temper, deltas = 1.0, log_likelihoods.max() - log_likelihoods
        enough = min(tuned.FITTING, effective_number(masses) / 8)
        while effective_number(weights := masses * np.exp(-temper * deltas)) < enough:
            temper /= 2
        self.is_settled = temper >= tuned.TEMPER / 2
        found = np.bincount(self._chosen, weights / weights.sum(), len(self._scores))
        scores = self._scores = self._scores / 4 + found
        earlier, later = self._neighbours
        scores[earlier] += found[later] / 6
        scores[later] += found[earlier] / 6
        self._shares = (
            tuned.EVEN_SHARE * self._even + (1 - tuned.EVEN_SHARE) / scores.sum() * scores
        )


@kernel
def _boxes(
    bounds: RealArray,
    cells: Cells,
    time_indices: IndexArray,
    offsets: RealArray,
    most: RealArray,
    shift: float,
) -> tuple[IndexArray, IndexArray, RealArray, RealArray]:
    """Each box's time step and cell, its chance to be listed, and the candidates that it merits.

    A box that merits less than one is listed by that chance. All are thinned if they are too many.
    """
    counts, total = np.empty(len(most)), 0.0
    for time_index in time_indices:
        _set_counts(bounds, cells, time_index, offsets, most, counts)
        for count in counts:
            total += min(count, 1.0)
    thinning = min(tuned.MAX_SURVEYED / 2 / total, 1)
    places = np.empty((2, math.ceil(thinning * total) + 1), np.int64)
    numbers, filled, passed = np.empty(places.shape), 0, shift
    for time_index in time_indices:
        _set_counts(bounds, cells, time_index, offsets, most, counts)
        for cell, count in enumerate(counts):
            chance = thinning * min(count, 1)
            passed += chance
            if passed >= 1 and count:
                places[0, filled], places[1, filled] = time_index, cell
                numbers[0, filled], numbers[1, filled] = chance, max(count, 1)
                filled, passed = filled + 1, passed - 1
    return places[0, :filled], places[1, :filled], numbers[0, :filled], numbers[1, :filled]


def _promising_time_indices(bounds: RealArray, lags: IndexArray, least: float) -> IndexArray:
    """The arrivals at the first detector at which some delays could let the bound reach least."""
    sums = np.zeros(bounds.shape[1])
    for row, first, last in zip(bounds, lags.min(axis=1), lags.max(axis=1), strict=True):
        padded = np.pad(row, (max(-first, 0), max(last, 0)))
        size = last - first + 1
        highest = maximum_filter1d(padded, size, origin=-(size // 2))  # of the next so many
        sums += highest[max(first, 0) :][: len(row)]
    return np.flatnonzero(sums > least)


@inner_kernel
def _set_counts(
    bounds: RealArray,
    cells: Cells,
    time_index: int,
    offsets: RealArray,
    most: RealArray,
    counts: RealArray,
) -> None:
    counts[:] = 0
    for c in range(len(counts)):
        if cells.time_indices[0, c] <= time_index <= cells.time_indices[1, c]:
            share = offsets[c]  # ln of the most that the box could add, over what has been found
            for d in range(len(bounds)):
                share += bounds[d, np.uint64(time_index + cells.lags[d, c])]
            if share > -tuned.RULED_OUT:
                counts[c] = min(tuned.TRIES * math.exp(tuned.TEMPER * min(share, 100)), most[c])
