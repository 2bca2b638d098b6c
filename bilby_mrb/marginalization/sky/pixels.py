"""The sky under the user's priors: small pixels, grouped into cells of like delays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from bilby.core.prior import Prior

from ...common import IndexArray, RealArray, SourceParameters, spread
from ...detector.network import Antennas
from ...parameters.conversion import Conversion
from ..density import cumulative, support
from ..sky_map import SkyMap
from . import settings as tuned


class Frame:
    """The user's two angles and time, in the detectors. The Earth stands as at ``fiducial``.

    Angles come as (2, n): the one about the frame's axis, then the one along it.
    """

    def __init__(self, convert: Conversion, antennas: Antennas, fiducial: SourceParameters):
        self._is_celestial = convert.sky_keys == ("ra", "dec")
        self.keys = convert.sky_keys if self._is_celestial else convert.sky_keys[::-1]
        self._antennas, self._time = antennas, float(fiducial["geocent_time"])
        axes = np.array([[0, np.pi / 2, 0], [0, 0, np.pi / 2]])
        axes[1] = self.latitude(axes[1])
        # Both the turn to the celestial frame and the delay of the user's time are linear.
        images = [
            convert.sky(dict(zip(self.keys, axis, strict=True)), self._time) for axis in axes.T
        ]
        self._rotation = _directions(*np.array([(each["ra"], each["dec"]) for each in images]).T)
        self._delays = np.array([self._time - each["geocent_time"] for each in images])

    def latitude(self, angle: RealArray) -> RealArray:
        return angle if self._is_celestial else np.pi / 2 - angle

    def response(self, angles: RealArray) -> RealArray:
        """(n, detector, 3): F₊ and F× at ψ = 0, and the arrival less the user's time."""
        if self._is_celestial and not self._delays.any():
            return self._antennas.over_sky(angles[0], angles[1], self._time)
        directions = _directions(angles[0], self.latitude(angles[1]))
        x, y, z = self._rotation @ directions
        response = self._antennas.over_sky(
            np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), self._time
        )
        response[..., 2] -= (self._delays @ directions)[:, None]
        return response


class Pixels(ABC):
    """About ``width`` across, wherever the priors have mass."""

    def __init__(self, frame: Frame, masses: RealArray, width: float):
        self.frame, self.masses, self._width = frame, masses, width
        self._centres = self.within(np.arange(len(masses)), np.full((2, 1), 0.5))
        self.response = frame.response(self._centres).astype(np.float32)

    @abstractmethod
    def within(self, pixels: IndexArray, places: RealArray) -> RealArray:
        """The angles at ``places`` (2, n), which are shares of these pixels' masses."""

    def patches(self, size: float) -> IndexArray:
        """Each pixel's patch, of about ``size`` pixels across."""
        return _cubes(self._centres[0], self.frame.latitude(self._centres[1]), size * self._width)


class RingPixels(Pixels):
    """Each is a box in the unit square that a sampler rescales, and so has its exact mass."""

    def __init__(self, frame: Frame, priors: Mapping[str, Prior], width: float):
        self._priors = around, along = [priors[key] for key in frame.keys]
        (west, east), (south, north) = support(around), support(along)
        area = (east - west) * np.ptp(np.sin(frame.latitude(np.array([south, north]))))
        width = max(width, math.sqrt(area / tuned.MAX_PIXELS))
        parallels = np.linspace(south, north, math.ceil((north - south) / width) + 1)
        radii = np.cos(frame.latitude((parallels[1:] + parallels[:-1]) / 2))
        counts = np.maximum(np.ceil((east - west) * radii / width).astype(int), 1)
        # The rings take their borders from one set of meridians.
        meridians = np.linspace(west, east, 16 * counts.max() + 1)
        borders = [spread(len(meridians), count + 1) for count in counts]
        rings = np.repeat(np.arange(len(counts)), counts)
        left = np.concatenate([each[:-1] for each in borders])
        right = np.concatenate([each[1:] for each in borders])
        across, up = cumulative(around, meridians), cumulative(along, parallels)
        corners = np.array([[across[left], up[rings]], [across[right], up[rings + 1]]])
        limits = np.array(
            [[meridians[left], parallels[rings]], [meridians[right], parallels[rings + 1]]]
        )
        masses = np.prod(corners[1] - corners[0], axis=0)
        kept = masses > 0
        # (pixel, 4, angle): a draw reads one pixel's numbers, which then share a cache line.
        self._boxes = np.moveaxis(np.concatenate([corners, limits]), 2, 0)[kept]
        super().__init__(frame, masses[kept], width)

    def within(self, pixels: IndexArray, places: RealArray) -> RealArray:
        low, high, first, last = self._boxes.take(pixels, axis=0).transpose(1, 2, 0)
        units = low + places * (high - low)
        angles = [prior.rescale(each) for prior, each in zip(self._priors, units, strict=True)]
        return np.minimum(np.maximum(angles, first), last)  # rounding could cross a gap in a prior


class MapPixels(Pixels):
    """Each gathers nearby tiles, which are the map's squares or, if those are wide, their parts."""

    def __init__(self, frame: Frame, sky_map: SkyMap, width: float):
        covered = min(len(sky_map.masses) * sky_map.half_width**2, 4 * np.pi)
        width = max(width, math.sqrt(covered / tuned.MAX_PIXELS))
        parts = math.ceil(2 * sky_map.half_width / width)
        self.sky_map, self._side = sky_map, 2 * sky_map.half_width / parts
        offsets = (np.indices((parts, parts)).reshape(2, 1, -1) + 0.5 - parts / 2) * self._side
        centres = (sky_map.centres[..., None] + offsets).reshape(2, -1)
        cubes = _cubes(centres[0], centres[1], width)
        order = np.argsort(cubes, kind="stable")
        self._tiles, self._owners = centres[:, order], order // parts**2
        masses = sky_map.masses[self._owners] / parts**2
        self._starts = np.append(0, np.cumsum(np.bincount(cubes)))
        totals = np.add.reduceat(masses, self._starts[:-1])
        # Each pixel spans one unit of this sum, so that a light one keeps its digits.
        self._running = np.append(0, np.cumsum(masses / totals[cubes[order]]))
        super().__init__(frame, totals, width)

    def within(self, pixels: IndexArray, places: RealArray) -> RealArray:
        tiles = self._tile(pixels, places)
        low, high = self._running[tiles], self._running[tiles + 1]
        across = np.clip((pixels + places[0] - low) / (high - low + 1e-300), 0, 1)
        return self._tiles[:, tiles] + self._side * (
            np.broadcast_arrays(across, places[1]) - np.array(0.5)
        )

    def owners(self, pixels: IndexArray, places: RealArray) -> IndexArray:
        """The map's own pixels at those places."""
        return self._owners[self._tile(pixels, places)]

    def _tile(self, pixels: IndexArray, places: RealArray) -> IndexArray:
        tiles = np.searchsorted(self._running, pixels + places[0], "right") - 1
        return np.clip(tiles, self._starts[pixels], self._starts[pixels + 1] - 1)


class Cells(NamedTuple):
    """The pixels of one cell have the same delays behind the first detector, to the time step."""

    lags: IndexArray  # (detector, cell)
    time_indices: (
        IndexArray  # (2, cell): the first and last arrival there that the time's prior allows
    )
    weights: RealArray
    starts: IndexArray  # (cell + 1), into
    members: IndexArray
    running: RealArray  # the sum of the weights before each member

    @classmethod
    def of(cls, weights: RealArray, delays: RealArray, limits: RealArray) -> "Cells":
        """``delays`` (pixel, detector) and the ``limits`` of the user's time are in time steps."""
        lags = np.rint(delays - delays[:, :1]).astype(int)
        members = np.lexsort(lags.T[::-1])
        lags, first = lags[members], delays[members, 0]
        starts = np.flatnonzero(np.diff(lags, axis=0, prepend=lags[:1] - 1).any(axis=1))
        reach = np.array([np.minimum.reduceat(first, starts), np.maximum.reduceat(first, starts)])
        time_indices = np.rint(reach + limits[:, None]).astype(int)
        totals, running = np.add.reduceat(weights[members], starts), np.cumsum(weights[members])
        borders, running = np.append(starts, len(members)), running - weights[members]
        return cls(lags[starts].T.copy(), time_indices, totals, borders, members, running)


def pixel_width(antennas: Antennas, snr: float, frequency: float) -> float:
    turn = 2 * np.pi * frequency * antennas.longest_baseline()
    return min(tuned.PIXEL_TILT, tuned.PIXEL_TURN / (turn + 1e-9)) / max(snr, tuned.FAINTEST)


def _cubes(longitude: RealArray, latitude: RealArray, side: float) -> IndexArray:
    """Which cube of that side holds each direction, counting only those that hold any."""
    cubes = ((_directions(longitude, latitude) + 1) / side).astype(int)
    return np.unique(np.ravel_multi_index(cubes, cubes.max(axis=1) + 1), return_inverse=True)[1]


def _directions(longitude: RealArray, latitude: RealArray) -> RealArray:
    radius = np.cos(latitude)
    return np.array([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])
