"""Overlaps from the waveform at the bin edges alone."""

from functools import cached_property
from typing import Any

import numpy as np

from ..binning.interpolation import Cubic, Interpolation, Linear, spline_coefficients
from ..binning.interpolation_error import InterpolationError, Parts, error_norm
from ..binning.overlaps import BinnedOverlaps, banded_norm, log_likelihood_ratio, sum_by_number
from ..binning.summary import mode_pairs, summarize
from ..common import ComplexArray, IndexArray, RealArray, SourceParameters, kernel
from ..detector.network import Direction, response
from ..detector.projection import product
from ..waveform.model import Components, TwistedModel
from .reference import Reference


class Ratios:
    """A point's modes over their references, at the edges of an interpolation."""

    def __init__(self, reference: Reference, interpolation: Interpolation):
        as_printed = isinstance(interpolation, Linear)
        self.signal = reference.mode_signal.at(interpolation.edges, sparse=not as_printed)
        self.inverse = 1 / reference.at(self.signal)
        is_twisted = isinstance(self.signal.model, TwistedModel)
        self._twist_apart = as_printed and reference.scheme == 1 and is_twisted

    def __call__(
        self, point: SourceParameters, components: Components | None = None
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """The ratio and, where it is interpolated apart, the twisting coefficient."""
        projection = self.signal(point, components)
        if not self._twist_apart:
            return projection.product(self.inverse), None
        shifted = projection.modes * projection.time_shift() * projection.calibration[:, None]
        return shifted * self.inverse, projection.twist()


class BinLevel:
    """Holds nothing of the full grid, so a call costs the same for any segment."""

    def __init__(self, reference: Reference, interpolation: Interpolation):
        self.interpolation, self.scheme = interpolation, reference.scheme
        self.edges, self.rms_frequency = interpolation.edges, reference.rms_frequency()
        self.ratios = Ratios(reference, interpolation)
        pairs = mode_pairs(reference.rows)
        self.summary = summarize(reference.band, reference.on_grid, pairs, interpolation)
        self.error_of = estimator(reference, interpolation)
        self._numbers = np.array(reference.rows)
        self._edge_weights = interpolation.edge_weights(self.summary.data.conj(), None)

    def __call__(
        self, point: SourceParameters, components: Components | None = None
    ) -> BinnedOverlaps:
        return self.overlaps(*self.ratios(point, components))

    def plain(self, point: SourceParameters, components: Components) -> tuple[float, float]:
        """ln L with nothing marginalized, and the estimate of ‖δh‖.

        A spline takes one compiled step from the modes onwards. On a short signal, the returns to
        Python between its kernels would cost a twentieth of a call.
        """
        if self._plain_arguments is None:
            overlaps = self(point, components)
            return overlaps.log_likelihood_ratio(), overlaps.uncertainty(0)
        signal = self.ratios.signal
        calibration, direction = signal.calibration(point), signal.antennas.direction(point)
        return _value_and_error(*components, calibration, direction, *self._plain_arguments)

    @cached_property
    def _plain_arguments(self) -> tuple[Any, ...] | None:
        if not isinstance(spline := self.interpolation, Cubic) or self.ratios.signal.rotation:
            return None
        # The phase is given, so the sums need not be kept apart by m′.
        numbers, pairs = np.zeros_like(self._numbers), self.summary.pairs * [1, 1, 0]
        return (
            self.ratios.signal.antennas.geometry, self.edges, self.ratios.inverse,
            self._edge_weights, numbers, spline.lower, spline.upper, self.summary.packed_norm,
            pairs, self.error_of.parts,
        )  # fmt: skip

    def overlaps(self, ratio: ComplexArray, twist: ComplexArray | None) -> BinnedOverlaps:
        weights = self._edge_weights
        if twist is not None:
            weights = self.interpolation.edge_weights(self.summary.data.conj(), twist)
        return BinnedOverlaps(
            self.summary, self.interpolation, self._numbers, weights, ratio, twist, self.error_of
        )

    def cancel_fiducial_error(self, reference: Reference, allowed: float) -> None:
        """Cancel the fiducial modes' own error, ⟨d − h₀|δh₀⟩, in ln L.

        A sample shares that error as far as it overlaps with them. Scheme 2 has none. A bin with
        more than its share of the ``allowed`` ‖δh‖ holds a step, which no sample shares.
        """
        if isinstance(self.interpolation, Linear):  # which stays as the paper prints it
            return
        band, ratio = reference.band, self.ratios(reference.fiducial)[0]
        if self.error_of(ratio).max() > allowed**2 / len(self.edges):
            return
        coefficients = self.interpolation.coefficients(ratio, None).reshape(-1, len(self.edges))
        interpolated = coefficients @ self.interpolation.basis(band.frequencies).T
        error = interpolated.reshape(reference.on_grid.shape) * reference.on_grid - reference.modes
        residual = band.weights * (band.strain - reference.modes.sum(axis=1)).conj()
        shift = np.einsum("df,dkf->dk", residual, error)[..., None]
        power = np.pad(reference.power_between(self.edges), ((0, 0), (0, 0), (0, 1)))
        norm = np.sum(power * np.abs(ratio) ** 2, axis=2, keepdims=True)
        # A faint mode is left alone: a sample could hold far more of it.
        self._edge_weights -= shift * power * ratio.conj() / np.maximum(norm, 1.0)


def estimated_errors(
    reference: Reference, interpolation: Interpolation, points: list[SourceParameters]
) -> RealArray:
    """(point, bin): ⟨δh|δh⟩, as a call estimates it."""
    ratios = Ratios(reference, interpolation)
    error_of = estimator(reference, interpolation)
    pairs = map(ratios, points)
    return np.array([error_of(each if twist is None else each * twist) for each, twist in pairs])


def estimator(reference: Reference, interpolation: Interpolation) -> InterpolationError:
    edges = interpolation.edges
    has_inside = np.diff(np.searchsorted(reference.band.frequencies, edges)) > 1
    return InterpolationError(
        edges, reference.power_between(edges), has_inside, interpolation.order
    )


@kernel
def _value_and_error(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    calibration: ComplexArray,
    direction: Direction,
    geometry: RealArray,
    edges: RealArray,
    inverse: ComplexArray,
    weights: ComplexArray,
    numbers: IndexArray,
    lower: RealArray,
    upper: RealArray,
    gram: RealArray,
    pairs: IndexArray,
    interpolation_error: Parts,
) -> tuple[float, float]:
    ratio = product(modes, plus, cross, response(geometry, *direction), calibration, edges, inverse)
    norm = banded_norm(gram, pairs, spline_coefficients(lower, upper, ratio), 1)
    value = log_likelihood_ratio(sum_by_number(weights, ratio, numbers), norm)
    return value, error_norm(ratio, interpolation_error)
