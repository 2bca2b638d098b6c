"""The paper's bin selector, and its test sample."""

import numpy as np

from ..binning.bisection import bisect_band
from ..binning.interpolation import Linear
from ..binning.overlaps import BinnedOverlaps
from ..binning.summary import mode_pairs, summarize
from ..common import Point, RealArray
from ..evaluation.binned import Ratios
from ..evaluation.reference import Reference
from ..fiducial.climbing import Climber
from .selection_constants import METROPOLIS_STEP, METROPOLIS_STEPS, NARROWING, WIDENING
from .selector_input import Task


def bisect(task: Task, eta: float) -> RealArray:
    """Algorithm 1 judges a bin alone, so by the linear formulas whatever the interpolation."""
    count, fewest = len(task.frequencies), task.kind.order
    edges = [bisect_band(_BinError(task.reference, each), count, eta) for each in task.tests.points]
    if sum(map(len, edges)) < fewest:
        edges.append(np.linspace(0, count - 1, fewest).astype(int))
    return task.frequencies[np.unique(np.concatenate(edges))]


def metropolis_sample(climber: Climber, start: RealArray, rng: np.random.Generator) -> Point:
    """The end of a short chain, with proposals shaped by the Fisher matrix at its start."""
    box, origin = climber.box, climber.climb(start, -np.inf, 1)[0]
    position, value, scale = origin.position, origin.value, METROPOLIS_STEP
    for _ in range(METROPOLIS_STEPS):
        shift = box.width * rng.normal(0, METROPOLIS_STEP, len(position))
        proposal = position + scale * climber.jump(origin, shift, 1.0, rng)
        inside = np.array_equal(proposal, box.clip(proposal))
        proposed = climber.value(proposal) if inside else -np.inf
        accepted = np.log(rng.random()) < proposed - value
        if accepted:
            position, value = proposal, proposed
        scale *= WIDENING if accepted else NARROWING
    return box.point(position)


class _BinError:
    """|binned − exact| of one bin's share of ln L, the bin given by the indices of its edges."""

    def __init__(self, reference: Reference, point: Point):
        self._reference, band = reference, reference.band
        self._numbers = np.array(reference.azimuthal_numbers)
        self._pairs = mode_pairs(reference.azimuthal_numbers)
        self._ratio, self._twist = Ratios(reference, Linear(band.frequencies))(point)
        modes = self._ratio * reference.on_grid * (1 if self._twist is None else self._twist)
        signal = modes.sum(axis=1)
        self._exact = (band.weights * (signal * (band.strain - signal / 2).conj()).real).sum(axis=0)

    def __call__(self, first: int, last: int) -> float:
        band, ends = self._reference.band, [first, last]
        inside = slice(first, last + (last == len(band.frequencies) - 1))
        line = Linear(band.frequencies[ends])
        summary = summarize(band[inside], self._reference.on_grid[..., inside], self._pairs, line)
        ratio = self._ratio[..., ends].copy()
        twist = None if self._twist is None else self._twist[..., ends].copy()
        weights = line.edge_weights(summary.data.conj(), twist)
        overlaps = BinnedOverlaps(summary, line, self._numbers, weights, ratio, twist)
        return abs(overlaps.log_likelihood_ratio() - self._exact[inside].sum())
