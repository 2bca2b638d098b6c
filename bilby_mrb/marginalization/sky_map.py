"""bilby's ``HealPixMapPriorDist``, as a sampler draws from it.

Its ``rescale`` picks a pixel, and then any point within one pixel's length of the centre in both
ra and dec. A distance comes from one of 1000 even steps, by the density at the step's far end.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Interped, Prior, Uniform
from bilby.gw.prior import HealPixMapPriorDist
from scipy.special import ndtr

from ..common import IndexArray, RealArray

KEYS = ("ra", "dec", "luminosity_distance")
LIGHTEST = 1e-13  # the mass of a pixel, which a sampler's units hardly resolve
TYPICAL_PIXELS = 500  # that stand for all in the distance's prior over the whole sky
REACH, NODES = 7.0, 24  # widths of a pixel's distance or of ln L's peak, and steps across those


def map_keys(priors: Mapping[str, Any]) -> tuple[str, ...]:
    """Those under one map, if that has all its parameters in their usual order."""
    dist = getattr(priors.get("ra"), "dist", None)
    if not isinstance(dist, HealPixMapPriorDist):
        return ()
    pairs = zip(KEYS, dist.names, strict=False)
    is_whole = all(
        getattr(priors.get(k), "dist", None) is dist and priors[k].name == n for k, n in pairs
    )
    return KEYS[: len(dist.names)] if is_whole else ()


class SkyMap:
    """Its pixels are those that have mass. ``centres`` is (2, pixel), ra and dec."""

    def __init__(self, dist: HealPixMapPriorDist):
        halves = np.diff(dist.inverse_cdf.x) / 2  # it rounds a fractional index
        masses = np.append(halves, 0) + np.append(0, halves)
        self.has_distance = bool(dist.distance)
        has_mass = masses > LIGHTEST
        kept = np.flatnonzero(has_mass & np.isfinite(dist.distmu) if dist.distance else has_mass)
        polar, ra = dist.hp.pix2ang(dist.nside, kept)
        self.masses, self.centres = masses[kept], np.array([ra, np.pi / 2 - polar])
        self.half_width = float(dist.pixel_length)
        if self.has_distance:
            self._means, self._widths = np.array([dist.distmu[kept], dist.distsigma[kept]], float)
            self._steps, self._step = dist.rs, float(dist.rs[1] - dist.rs[0])
            if self.masses[self._widths < self._step / 2].sum() > 1e-3:
                raise ValueError(
                    f"The sky map's distances are finer than bilby's steps of {self._step:.3g} "
                    "Mpc. Give HealPixMapPriorDist narrower bounds on the distance."
                )

    def stand_ins(self) -> dict[str, Prior]:
        """Independent priors that cover it, for set-up and for the proposals."""
        low = np.maximum(self.centres.min(axis=1) - self.half_width, [0, -np.pi / 2])
        high = np.minimum(self.centres.max(axis=1) + self.half_width, [2 * np.pi, np.pi / 2])
        priors = {key: Uniform(*pair) for key, *pair in zip(KEYS, low, high, strict=False)}
        if self.has_distance:
            levels = (np.arange(TYPICAL_PIXELS) + 0.5) / TYPICAL_PIXELS * self.masses.sum()
            typical = np.searchsorted(np.cumsum(self.masses), levels)
            density = self._density(typical, self._steps[:, None] - self._step / 2).mean(axis=1)
            first, last = np.flatnonzero(density > 1e-9 * density.max())[[0, -1]]
            part = slice(max(first - 1, 0), last + 2)
            priors[KEYS[2]] = Interped(self._steps[part], density[part])
        return priors

    def over_distance(
        self, pixels: IndexArray, overlaps: RealArray, norms: RealArray, shifts: RealArray
    ) -> tuple[RealArray, RealArray]:
        """Distances (node, pixel), and ln of each one's part in the mean L.

        ⟨d|h⟩ and ⟨h|h⟩ are at 1 Mpc. The nodes have random ``shifts``, so the mean is unbiased.
        """
        means, reach = self._means[pixels], REACH * self._widths[pixels]
        near = np.clip(means - reach, max(self._steps[0], 1e-3 * self._step), self._steps[-1])
        far = np.clip(np.maximum(means, 0) + reach, near, self._steps[-1])
        centre = overlaps / norms
        spread = np.hypot(centre - np.clip(centre, 1 / far, 1 / near), REACH / np.sqrt(norms))
        far, near = 1 / np.clip([centre - spread, centre + spread], 1 / far, 1 / near)
        distances = near + (far - near) * (np.arange(NODES)[:, None] + shifts) / NODES
        masses = self._density(pixels, distances) * (far - near) / NODES
        return distances, (overlaps - norms / distances / 2) / distances + np.log(masses + 1e-300)

    def _density(self, pixels: IndexArray, distances: RealArray) -> RealArray:
        """r² times a Gaussian."""
        mean, width, first = self._means[pixels], self._widths[pixels], self._steps[0]
        ends = first + self._step * np.ceil((distances - first) / self._step)
        limits = self._steps[[0, -1], None] + self._step / 2
        z = (limits - mean) / width
        below = (mean**2 + width**2) * ndtr(z) - width * (mean + limits) * _gaussian(z)
        return ends**2 * _gaussian((ends - mean) / width) / (width * (below[1] - below[0]) + 1e-300)


def _gaussian(z: RealArray) -> RealArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
