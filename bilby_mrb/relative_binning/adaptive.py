"""Bins that check themselves: a call whose waveform they do not resolve takes finer ones.

No test points can foretell every step in LAL's precession angles, nor every mode of a posterior.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..binning.interpolation import Interpolation
from ..binning.overlaps import Fit, Overlaps
from ..binning.placement import subdivided
from ..common import ComplexArray, IndexArray, RealArray, SourceParameters
from ..waveform.model import Components
from .level import BinLevel
from .reference import Reference
from .smooth_modes import SmoothModes, Unresolved

# Δ ln L is how far ln L lies below its peak. The posterior lies within the first, and a sampler
# must not be misled within the second. Between them the error may be so many times the tolerance.
POSTERIOR, TAIL, TAIL_FACTOR = 20.0, 30.0, 5.0
# The error in ln L is ⟨noise|δh⟩, a Gaussian of width ‖δh‖. The estimate of that width must be
# this many times under the allowed error. It is itself about twice too large, as modes cancel.
MARGIN = 1.5
TAIL_MARGIN = 4.0  # in the tails the largest error counts, not a percentile
SPIKES = 2.0  # a further margin on the finer levels, and on all where waveforms have steps
MODES_SHARE = 1 / 2  # of the allowance, for a bound on the error of modes from a coarser level
SNR_ERROR = 0.004  # between two levels, of which the finer is taken
DENSEST = 1 / 2  # of the grid's frequencies; with more edges, a level saves too little

Result = TypeVar("Result")
Attempt = Callable[[BinLevel, Unresolved | None], Result | Unresolved | None]


def allowance(tolerance: float, delta: float) -> float:
    """The largest estimate of ‖δh‖ at a Δ ln L.

    A sampler's best point may be anywhere in the posterior, and its tails lie that much lower. A
    point past those may err by what keeps it out of them.
    """
    if delta < POSTERIOR:
        return tolerance / MARGIN
    return (TAIL_FACTOR * tolerance + max(delta - (POSTERIOR + TAIL), 0.0)) / TAIL_MARGIN


def next_level(edges: IndexArray, size: int) -> IndexArray | None:
    """The edges are indices into a grid of that size. None if the grid itself is next."""
    finer = subdivided(edges)
    return finer if len(finer) <= DENSEST * size else None


class AdaptiveBins:
    """Each level has REFINEMENT times the bins of the last, and the finest is the full grid.

    Where waveforms have steps, the ``second`` level has edges of its own.

    With no ``tolerance``, every call stays on the first. The others are built when first needed.
    Where a method takes a ``peak`` of ln L, it allows a point far below that a larger error.
    """

    def __init__(
        self,
        reference: Reference,
        first: Interpolation,
        tolerance: float | None,
        second: RealArray | None = None,
    ):
        self.tolerance, self._second = tolerance, second
        self.first = self._built(reference, first)
        self.mode_signal, self.fiducial = reference.mode_signal, reference.fiducial
        self._levels, self._antennas = [self.first], self.mode_signal.network.antennas
        self._smooth_modes: dict[BinLevel, SmoothModes] = {}

    def refine(self, attempt: Attempt[Result], on_grid: Callable[[], Result]) -> Result:
        """The result of the first level at which ``attempt`` gives one, or else the grid's.

        An attempt that fails may give an ``Unresolved``, which the next one is passed.
        """
        index, last = 0, None
        while index < len(self._levels) or self._add_level():
            result = attempt(self._levels[index], last)
            if result is not None and not isinstance(result, Unresolved):
                return result
            index, last = index + 1, result
        return on_grid()

    def components(
        self, level: BinLevel, point: SourceParameters, last: Unresolved | None
    ) -> Components:
        if last and self.tolerance and level in self._smooth_modes:
            allowed = MODES_SHARE * allowance(self.tolerance, 0)
            return self._smooth_modes[level](point, last, allowed)
        return level.ratios.signal.components(point)

    def allowed(self, level: BinLevel, delta: float) -> float:
        """A waveform that needed finer bins may have spikes, which hide between edges."""
        if self.tolerance is None:
            return math.inf
        is_smooth = level is self.first and self._second is None
        return allowance(self.tolerance, delta) / (1 if is_smooth else SPIKES)

    def value(self, point: SourceParameters, peak: float | None = None) -> float:
        """ln L with nothing marginalized."""

        def attempt(level: BinLevel, last: Unresolved | None) -> float | Unresolved:
            components = self.components(level, point, last)
            value, error = level.plain(point, components)
            if self._serves(level, value, error, peak):
                return value
            return Unresolved(components, self._antennas(point))

        return self.refine(attempt, lambda: self.mode_signal.value(point))

    def fitted(
        self, point: SourceParameters, fit_of: Callable[[Overlaps], Fit], peak: float | None = None
    ) -> tuple[Overlaps, Fit]:
        def attempt(level: BinLevel, last: Unresolved | None) -> tuple[Overlaps, Fit] | Unresolved:
            components = self.components(level, point, last)
            overlaps = level(point, components)
            value, delay, scale = fit = fit_of(overlaps)
            if self._serves(level, value, scale * overlaps.uncertainty(delay), peak):
                return overlaps, fit
            return Unresolved(components, self._antennas(point) * (scale, scale, 1) + (0, 0, delay))

        def on_grid() -> tuple[Overlaps, Fit]:
            overlaps = self.mode_signal.overlaps(point)
            return overlaps, fit_of(overlaps)

        return self.refine(attempt, on_grid)

    def snrs(self, point: SourceParameters) -> tuple[ComplexArray, RealArray]:
        """Each detector's matched-filter and optimal SNR, once two levels agree on them."""
        found = []

        def attempt(level: BinLevel, _: object) -> tuple[ComplexArray, RealArray] | None:
            found.append(level(point).snrs())
            agree = len(found) > 1 and np.abs(np.subtract(found[-1], found[-2])).max() <= SNR_ERROR
            return found[-1] if agree else None

        return self.refine(attempt, lambda: self.mode_signal.overlaps(point).snrs())

    def _serves(self, level: BinLevel, value: float, error: float, peak: float | None) -> bool:
        if self.tolerance is None or not math.isfinite(value):
            return True
        return error <= self.allowed(level, 0.0 if peak is None else peak - value)

    def _built(self, reference: Reference, interpolation: Interpolation) -> BinLevel:
        level = BinLevel(reference, interpolation)
        if self.tolerance:
            level.cancel_fiducial_error(reference, allowance(self.tolerance, 0))
        return level

    def _add_level(self) -> bool:
        """False if the full grid is next."""
        grid, last = self.mode_signal.band.frequencies, self._levels[-1]
        if last is self.first and self._second is not None:
            edges = self._second
        elif (indices := next_level(np.searchsorted(grid, last.edges), len(grid))) is not None:
            edges = grid[indices]
        else:
            return False
        reference = Reference(self.mode_signal, self.fiducial, last.scheme)
        level = self._built(reference, type(last.interpolation)(edges))
        if self.mode_signal.twists_apart:
            if last.scheme != 1:
                reference = Reference(self.mode_signal, self.fiducial, 1)
            self._smooth_modes[level] = SmoothModes(reference, last, level)
        self._levels.append(level)
        return True
