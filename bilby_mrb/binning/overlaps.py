"""⟨d|h⟩ and ⟨h|h⟩, resolved by azimuthal number so that the phase can still be changed."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..common import ComplexArray, IndexArray, RealArray, inline_kernel, kernel
from .interpolation import Interpolation
from .interpolation_error import InterpolationError
from .summary import OFFSETS, SummaryData


class Fit(NamedTuple):
    """ln L and, if time or distance is marginalized, the delay and amplitude that fit best."""

    value: float
    delay: float = 0.0
    scale: float = 1.0


class Overlaps(ABC):
    """For the waveform advanced by a phase φ and delayed by a time t,

    ⟨d|h⟩ = Re Σ data[detector, m, j] exp(imφ − 2πi f_j t) and
    ⟨h|h⟩ = Re Σ norm(t)[detector, m] exp(imφ).

    The data's m begins with the model's ``lowest_number``.
    """

    frequencies: RealArray
    data: ComplexArray  # (detector, m, frequency)

    @abstractmethod
    def norm(self, delay: float = 0.0) -> ComplexArray:
        """(detector, m). Only the error of the interpolation depends on the delay."""

    @abstractmethod
    def norm_density(self, delay: float = 0.0) -> ComplexArray:
        """(detector, m, frequency): the norm spread out, so that a calibration can weigh it."""

    def log_likelihood_ratio(self) -> float:
        return log_likelihood_ratio(self.data, self.norm())

    def advanced(self, phase: float, lowest_number: int) -> float:
        """ln L for the waveform advanced by that phase."""
        turns = np.exp(1j * phase * np.arange(self.data.shape[1]))
        overlap = self.data.sum(axis=(0, 2)) @ turns * np.exp(1j * phase * lowest_number)
        return float((overlap - self.norm().sum(axis=0) @ turns / 2).real)

    def fit(self) -> Fit:
        return Fit(self.log_likelihood_ratio())

    def snrs(self) -> tuple[ComplexArray, RealArray]:
        """Each detector's matched-filter SNR, which in bilby is ⟨h|d⟩/‖h‖, and its optimal one."""
        optimal = np.sqrt(self.norm().sum(axis=1).real)
        return self.data.sum(axis=(1, 2)).conj() / optimal, optimal


class BinnedOverlaps(Overlaps):
    """⟨h|h⟩ is the norm of the very interpolant that enters ⟨d|h⟩.

    An interpolation error δh then moves ln L by ⟨d − h|δh⟩, which is of the size of δh times the
    noise. Interpolating |h|² on its own would leave ⟨h|δh⟩, larger by the SNR.
    """

    def __init__(
        self,
        summary: SummaryData,
        interpolation: Interpolation,
        numbers: IndexArray,
        edge_weights: ComplexArray,
        ratio: ComplexArray,
        twist: ComplexArray | None,
        interpolation_error: InterpolationError | None = None,
    ):
        self._summary, self._interpolation = summary, interpolation
        self._ratio, self._twist, self._interpolation_error = ratio, twist, interpolation_error
        self.frequencies = interpolation.edges
        self.data = sum_by_number(edge_weights, ratio, numbers)

    def norm(self, delay: float = 0.0) -> ComplexArray:
        coefficients = self._interpolation.coefficients(self._delayed(delay), self._twist)
        summary = self._summary
        return banded_norm(summary.packed_norm, summary.pairs, coefficients, self.data.shape[1])

    def norm_density(self, delay: float = 0.0) -> ComplexArray:
        ratio, gram = self._delayed(delay), self._summary.norm
        first, second, differences = self._summary.pairs.T
        partner = self._interpolation.coefficients(ratio, self._twist)[:, second].conj()
        weights = gram[:, :, 0] * partner
        for offset in range(1, gram.shape[2]):
            weights[..., :-offset] += gram[:, :, offset, :-offset] * partner[..., offset:]
            weights[..., offset:] += gram[:, :, offset, :-offset] * partner[..., :-offset]
        weights[:, first != second] *= 2
        twist = None if self._twist is None else self._twist[:, first]
        weights = self._interpolation.edge_weights(np.ascontiguousarray(weights), twist)
        density = np.zeros_like(self.data)
        np.add.at(density.swapaxes(0, 1), differences, (weights * ratio[:, first]).swapaxes(0, 1))
        return density

    def uncertainty(self, delay: float) -> float:
        """An estimate of ‖δh‖, the norm of the interpolation's error."""
        assert self._interpolation_error is not None
        ratio = self._delayed(delay)
        ratio = ratio if self._twist is None else ratio * self._twist
        return self._interpolation_error.norm(ratio)

    def _delayed(self, delay: float) -> ComplexArray:
        return (
            self._ratio * np.exp(-2j * np.pi * delay * self.frequencies) if delay else self._ratio
        )


@kernel
def sum_by_number(weights: ComplexArray, values: ComplexArray, numbers: IndexArray) -> ComplexArray:
    """weights · values, (detector, mode, frequency), summed over the modes of each m′."""
    detectors, modes, count = values.shape
    result = np.zeros((detectors, max(numbers) + 1, count), np.complex128)
    for d in range(detectors):
        for k in range(modes):
            weight, value, total = weights[d, k], values[d, k], result[d, numbers[k]]
            for j in range(count):
                total[j] += weight[j] * value[j]
    return result


@kernel
def banded_norm(
    gram: RealArray, pairs: IndexArray, coefficients: ComplexArray, size: int
) -> ComplexArray:
    """aᵀ G b* for each pair of modes a and b. G is symmetric and banded."""
    detectors, modes, count = coefficients.shape
    result, padded = np.empty((detectors, size), np.complex128), gram.shape[-1]
    parts = np.zeros((modes, 2, padded + OFFSETS))  # real and imaginary
    for d in range(detectors):
        terms = np.zeros((size, 2, padded))
        for k in range(modes):
            for i in range(count):
                value = coefficients[d, k, i]
                parts[k, 0, i], parts[k, 1, i] = value.real, value.imag
        for pair in range(len(pairs)):
            a, b, difference = pairs[pair]
            if a == b:
                _add_square(gram[d, pair, 0], parts[a], terms[difference, 0])
            else:
                _add_products(gram[d, pair], parts[a], parts[b], terms[difference])
        for m in range(size):
            total = 0j
            for i in range(count):
                total += complex(terms[m, 0, i], terms[m, 1, i])
            result[d, m] = total
    return result


@inline_kernel
def _add_square(band: RealArray, a: RealArray, terms: RealArray) -> None:
    """A mode with itself, for which G is real."""
    for i in range(len(terms)):
        real = imag = 0.0
        for offset in range(OFFSETS):
            weight = (2.0 if offset else 1.0) * band[offset, i]
            real, imag = real + weight * a[0, i + offset], imag + weight * a[1, i + offset]
        terms[i] += real * a[0, i] + imag * a[1, i]


@inline_kernel
def _add_products(band: RealArray, a: RealArray, b: RealArray, terms: RealArray) -> None:
    """Twice over, since the two modes also come in the other order."""
    for i in range(terms.shape[1]):
        b_here = complex(b[0, i], -b[1, i])
        a_sum, b_sum = 0j, complex(band[0, 0, i], band[1, 0, i]) * b_here
        for offset in range(1, OFFSETS):
            weight, j = complex(band[0, offset, i], band[1, offset, i]), i + offset
            a_sum += weight * complex(a[0, j], a[1, j])
            b_sum += weight * complex(b[0, j], -b[1, j])
        term = complex(a[0, i], a[1, i]) * b_sum + a_sum * b_here
        terms[0, i] += 2 * term.real
        terms[1, i] += 2 * term.imag


@kernel
def log_likelihood_ratio(data: ComplexArray, norm: ComplexArray) -> float:
    return sum(data.ravel()).real - sum(norm.ravel()).real / 2
