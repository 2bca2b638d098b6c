"""Summary data: the overlaps' integrands, projected onto an interpolation basis."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import LANES, ComplexArray, IndexArray, RealArray
from .interpolation import Cubic, Interpolation

OFFSETS = Cubic.reach + 1


@dataclass(frozen=True)
class Band:
    """The data on the grid's frequencies, from the first that counts to the last.

    A long grid is thinned to some of them, whose strain and weights give the same overlaps.
    """

    frequencies: RealArray
    strain: ComplexArray  # (detector, frequency)
    weights: RealArray  # (detector, frequency): 4 / (T Sₙ), and zero where a detector is masked

    def __getitem__(self, part: slice) -> "Band":
        return Band(self.frequencies[part], self.strain[:, part], self.weights[:, part])

    def norm(self, signal: ComplexArray) -> float:
        """The network's SNR of a signal, (detector, frequency)."""
        return float(np.sqrt(np.sum(self.weights * np.abs(signal) ** 2)))


@dataclass(frozen=True)
class SummaryData:
    """One detector's summary data or, with a leading axis, every detector's.

    With the linear basis, columns 2b and 2b + 1 of ``data`` are the paper's A⁰ and A¹ of bin b,
    and column 2b of ``norm`` is B⁰ at offset 0 and B¹ at offset 1.

    Attributes
    ----------
    data : numpy.ndarray
        (mode, basis): Σ weights · strain · reference* · basis[i].
    norm : numpy.ndarray
        (pair, offset, basis): Σ weights · reference · other* · basis[i] · basis[i+offset].
    pairs : numpy.ndarray
        (pair, 3): the two modes, and the difference of their m′.
    """

    data: ComplexArray
    norm: ComplexArray
    pairs: IndexArray

    @cached_property
    def packed_norm(self) -> RealArray:
        """(pair, 2, OFFSETS, basis): real and imaginary parts apart, so that loops vectorize.

        :meta private:
        """
        *leading, offsets, count = self.norm.shape
        packed = np.zeros((*leading, 2, OFFSETS, count + -count % LANES))
        packed[..., :offsets, :count] = np.stack([self.norm.real, self.norm.imag], axis=-3)
        return packed


def mode_pairs(m: tuple[int, ...]) -> IndexArray:
    """Each pair of modes once, the one of higher m′ first."""
    indices = itertools.product(range(len(m)), repeat=2)
    pairs = [(a, b, m[a] - m[b]) for a, b in indices if (m[a], a) >= (m[b], b)]
    return np.array(pairs)


def summarize(
    band: Band, references: ComplexArray, pairs: IndexArray, interpolation: Interpolation
) -> SummaryData:
    """references: (detector, mode, frequency), what each mode is divided by."""
    basis = interpolation.basis(band.frequencies)
    products = [interpolation.products(basis, offset) for offset in range(interpolation.reach + 1)]
    detectors, modes, _ = references.shape
    data = np.empty((detectors, modes, basis.shape[1]), complex)
    norm = np.zeros((detectors, len(pairs), len(products), basis.shape[1]), complex)
    for k in range(modes):
        data[:, k] = (band.weights * band.strain * references[:, k].conj()) @ basis
    for pair, (k, other, _) in enumerate(pairs):
        integrand = band.weights * references[:, k] * references[:, other].conj()
        for offset, product in enumerate(products):
            norm[:, pair, offset, : product.shape[1]] = integrand @ product
    return SummaryData(data, norm, pairs)
