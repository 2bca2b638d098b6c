"""The density of what bilby draws from a sky map, for the brute-force integral."""

import numpy as np
from bilby.gw.prior import HealPixMapPriorDist
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from ..common import IndexArray, RealArray

MOST_COVERING = 12  # of the squares about the pixels' centres, four of which cover a typical point
BINS = 1024  # along each angle, in which the mass is summed for a guess at a cell's


class MapReference:
    """``limits`` is (2, 2): the ranges of ra and dec. ``distances`` is theirs, if it has any."""

    def __init__(self, dist: HealPixMapPriorDist):
        indices, inverse = np.arange(dist.npix), dist.inverse_cdf
        masses = np.diff(np.interp(np.append(indices, dist.npix) - 0.5, inverse.y, inverse.x))
        self._dist, self._pixels, length = dist, np.flatnonzero(masses > 0), dist.pixel_length
        polar, ra = dist.hp.pix2ang(dist.nside, self._pixels)
        centres, masses = np.column_stack([ra, np.pi / 2 - polar]), masses[self._pixels]
        self._tree, self._masses = KDTree(centres), np.append(masses, 0)
        self.limits = np.column_stack([centres.min(axis=0) - length, centres.max(axis=0) + length])
        binned, *edges = np.histogram2d(ra, centres[:, 1], BINS, self.limits, weights=masses)
        sums = np.pad(binned.cumsum(axis=0).cumsum(axis=1), (1, 0))
        self._below = RegularGridInterpolator(edges, sums)
        self.distances: tuple[float, ...] = ()
        if dist.distance:
            ends = np.maximum(dist.distmu, 0)[self._pixels] + 8 * dist.distsigma[self._pixels]
            self.distances = dist.rs[0], min(ends[np.isfinite(ends)].max(), dist.rs[-1])

    def about(self, angles: RealArray, reach: RealArray) -> RealArray:
        """ln of the mean density within ``reach`` of ``angles`` (point, 2), over an even one's."""
        reach = reach + self._dist.pixel_length + np.ptp(self.limits, axis=1) / BINS
        signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
        corners = self._below(np.clip(angles + signs[:, None] * reach, *self.limits.T))
        return self._over_even(np.maximum(signs.prod(axis=1) @ corners, 1e-16), reach.prod())

    def at(self, angles: RealArray, rng: np.random.Generator) -> tuple[RealArray, IndexArray]:
        """The same at these points, and for each a pixel that it may have been drawn from."""
        length = self._dist.pixel_length
        covering = self._tree.query(angles, MOST_COVERING, p=np.inf, distance_upper_bound=length)[1]
        sums = np.cumsum(self._masses[covering], axis=1)
        columns = np.argmax(sums >= rng.random((len(sums), 1)) * sums[:, -1:], axis=1)
        chosen = self._pixels.take(covering[np.arange(len(sums)), columns], mode="clip")
        return self._over_even(sums[:, -1], length**2), chosen

    def distance_density(self, pixels: IndexArray, distances: RealArray) -> RealArray:
        """``distances`` is (node, pixel)."""
        dist, (distinct, rows) = self._dist, np.unique(pixels, return_inverse=True)
        offsets = (dist.rs - dist.distmu[distinct, None]) / dist.distsigma[distinct, None]
        masses = dist.rs**2 * np.exp(-(offsets**2) / 2)
        masses /= (masses.sum(axis=1, keepdims=True) + 1e-300) * (dist.rs[1] - dist.rs[0])
        return masses[rows, np.searchsorted(dist.rs, distances).clip(max=len(dist.rs) - 1)]

    def _over_even(self, masses: RealArray, quarter_area: float) -> RealArray:
        return np.log(masses / (4 * quarter_area) * np.ptp(self.limits, axis=1).prod())
