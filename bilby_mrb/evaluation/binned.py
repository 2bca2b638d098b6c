"""Overlaps from the waveform at the bin edges alone."""

import numpy as np

from ..binning.interpolation import Interpolation, Linear
from ..binning.overlaps import BinnedOverlaps
from ..binning.summary import mode_pairs, summarize
from ..common import ComplexArray, IndexArray, Parameters, Point, RealArray
from ..waveform.model import TwistedModel
from .reference import Reference
from .signal import Signal


class Ratios:
    """A point's modes over their references, at the edges of an interpolation."""

    def __init__(self, reference: Reference, interpolation: Interpolation):
        as_printed = isinstance(interpolation, Linear)
        self._signal = Signal(reference.analysis, interpolation.edges, sparse=not as_printed)
        self._inverse = 1 / reference.at(self._signal)
        self._twist_apart = (
            as_printed and reference.scheme == 1 and isinstance(self._signal.model, TwistedModel)
        )

    def __call__(self, point: Parameters) -> tuple[ComplexArray, ComplexArray | None]:
        """The ratio and, where it is interpolated apart, the twisting coefficient."""
        factors = self._signal(point)
        if not self._twist_apart:
            return factors.product(self._inverse), None
        shifted = factors.modes * factors.time_shift() * factors.calibration[:, None]
        return shifted * self._inverse, factors.twist()


class Binned:
    """Holds nothing of the full grid, so a call costs the same for any segment."""

    def __init__(self, reference: Reference, interpolation: Interpolation):
        self.interpolation, self.scheme = interpolation, reference.scheme
        self.edges, self.rms_frequency = interpolation.edges, reference.rms_frequency()
        self.ratios = Ratios(reference, interpolation)
        pairs = mode_pairs(reference.azimuthal_numbers)
        self.summary = summarize(reference.analysis.band, reference.on_grid, pairs, interpolation)
        self._numbers = np.array(reference.azimuthal_numbers)
        self._edge_weights = interpolation.edge_weights(self.summary.data.conj(), None)

    def __call__(self, point: Parameters) -> BinnedOverlaps:
        return self.overlaps(*self.ratios(point))

    def overlaps(self, ratio: ComplexArray, twist: ComplexArray | None) -> BinnedOverlaps:
        weights = (
            self._edge_weights
            if twist is None
            else self.interpolation.edge_weights(self.summary.data.conj(), twist)
        )
        return BinnedOverlaps(
            self.summary, self.interpolation, self._numbers, weights, ratio, twist
        )


def interpolation_errors(
    reference: Reference, kind: type[Interpolation], edges: IndexArray, points: list[Point]
) -> RealArray:
    """(point, bin): ⟨δh|δh⟩, from the error δh in the middle of each bin."""
    frequencies = reference.analysis.band.frequencies
    interpolation, middles = kind(frequencies[edges]), (edges[1:] + edges[:-1]) // 2
    ratios, exact = (
        Ratios(reference, interpolation),
        Signal(reference.analysis, frequencies[middles]),
    )
    inverse = np.ascontiguousarray(1 / reference.on_grid[..., middles])
    basis = interpolation.basis(frequencies[middles]).tocsr()
    # The error vanishes at the edges, and its mean square is half its square in the middle.
    power = reference.power_between(frequencies[edges]) / 2
    errors = np.empty((len(points), len(middles)))
    for row, point in enumerate(points):
        coefficients = interpolation.coefficients(*ratios(point))
        interpolated = (basis @ coefficients.reshape(-1, basis.shape[1]).T).T.reshape(power.shape)
        difference = interpolated - exact(point).product(inverse)
        errors[row] = np.sum(power * np.abs(difference) ** 2, axis=(0, 1))
    return errors
