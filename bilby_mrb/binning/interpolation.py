"""Interpolation between bin edges, as a sum of local basis functions times coefficients."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from ..common import ComplexArray, RealArray, kernel, scaled


class Interpolation(ABC):
    """``ratio`` and ``twist`` are (detector, mode, edge), and coefficients (detector, mode, basis).

    A ``twist`` is interpolated apart from the ratio, as the paper's Scheme 1 does. Without one
    the ratio holds the twisting coefficient.
    """

    order: int  # the error falls as the bin width to this power
    reach: int  # basis functions further apart than this do not overlap

    def __init__(self, edges: RealArray):
        self.edges = edges

    @abstractmethod
    def basis(self, frequencies: RealArray) -> sparse.csc_array:
        """(frequency, basis)"""

    @abstractmethod
    def coefficients(self, ratio: ComplexArray, twist: ComplexArray | None) -> ComplexArray: ...

    @abstractmethod
    def edge_weights(self, weights: ComplexArray, twist: ComplexArray | None) -> ComplexArray:
        """The transpose: Σ edge_weights·ratio = Σ weights·coefficients."""

    def products(self, basis: sparse.csc_array, offset: int) -> sparse.csc_array:
        """(frequency, basis − offset): each basis function times the one ``offset`` further."""
        return basis[:, : basis.shape[1] - offset] * basis[:, offset:]


class Linear(Interpolation):
    """The paper's basis: 1 and f − f_c in each bin, in that order."""

    order, reach = 2, 1

    def basis(self, frequencies: RealArray) -> sparse.csc_array:
        count = len(self.edges) - 1
        bins = np.clip(np.searchsorted(self.edges, frequencies, side="right") - 1, 0, count - 1)
        centres = (self.edges[bins] + self.edges[bins + 1]) / 2
        values = np.column_stack([np.ones(len(bins)), frequencies - centres]).ravel()
        rows, columns = np.repeat(np.arange(len(bins)), 2), np.add.outer(2 * bins, [0, 1]).ravel()
        return sparse.csc_array((values, (rows, columns)), shape=(len(bins), 2 * count))

    def products(self, basis: sparse.csc_array, offset: int) -> sparse.csc_array:
        # The paper stops at first order in f − f_c, which drops every other product.
        return super().products(basis, offset) * (np.arange(basis.shape[1] - offset) % 2 == 0)

    def coefficients(self, ratio: ComplexArray, twist: ComplexArray | None) -> ComplexArray:
        return _linear_product(self.edges, ratio, np.ones_like(ratio) if twist is None else twist)

    def edge_weights(self, weights: ComplexArray, twist: ComplexArray | None) -> ComplexArray:
        level, slope, widths = weights[..., ::2], weights[..., 1::2], np.diff(self.edges)
        if twist is not None:
            mean = (twist[..., 1:] + twist[..., :-1]) / 2
            level, slope = level * mean + slope * np.diff(twist) / widths, slope * mean
        result = np.zeros((*weights.shape[:-1], len(self.edges)), complex)
        result[..., :-1] += level / 2 - slope / widths
        result[..., 1:] += level / 2 + slope / widths
        return result


class Cubic(Interpolation):
    """A not-a-knot cubic spline in ln f, in the B-spline basis."""

    order, reach = 4, 3

    def __init__(self, edges: RealArray):
        super().__init__(edges)
        nodes = np.log(edges)
        self._knots = np.concatenate([[nodes[0]] * 4, nodes[2:-2], [nodes[-1]] * 4])
        # The collocation matrix is totally positive, so it needs no pivoting and stays banded.
        factors = splu(
            self.basis(edges), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        self.lower = np.array([np.pad(factors.L.diagonal(-k), (k, 0)) for k in (1, 2)])
        self.upper = np.array([np.pad(factors.U.diagonal(k), (0, k)) for k in (0, 1, 2)])

    def basis(self, frequencies: RealArray) -> sparse.csc_array:
        nodes = np.clip(np.log(frequencies), self._knots[0], self._knots[-1])
        return sparse.csc_array(BSpline.design_matrix(nodes, self._knots, 3))

    def coefficients(self, ratio: ComplexArray, twist: ComplexArray | None) -> ComplexArray:
        return spline_coefficients(self.lower, self.upper, ratio)

    def edge_weights(self, weights: ComplexArray, twist: ComplexArray | None) -> ComplexArray:
        return _solve_transposed(self.lower, self.upper, weights)


INTERPOLATIONS: dict[str, type[Interpolation]] = {"linear": Linear, "cubic": Cubic}


@kernel
def _linear_product(edges: RealArray, ratio: ComplexArray, twist: ComplexArray) -> ComplexArray:
    """r⁰C⁰ and r¹C⁰ + r⁰C¹ in each bin, the two factors in the paper's Scheme 1 overlaps."""
    detectors, modes, count = ratio.shape
    result = np.empty((detectors, modes, 2 * count - 2), np.complex128)
    for d in range(detectors):
        for k in range(modes):
            r, c = ratio[d, k], twist[d, k]
            for b in range(count - 1):
                per_width = 1 / (edges[b + 1] - edges[b])
                r0, r1 = (r[b + 1] + r[b]) * 0.5, (r[b + 1] - r[b]) * per_width
                c0, c1 = (c[b + 1] + c[b]) * 0.5, (c[b + 1] - c[b]) * per_width
                result[d, k, 2 * b] = r0 * c0
                result[d, k, 2 * b + 1] = r1 * c0 + r0 * c1
    return result


@kernel
def spline_coefficients(lower: RealArray, upper: RealArray, values: ComplexArray) -> ComplexArray:
    """(LU)⁻¹ along the last axis. lower[k, i] = L[i, i−k−1] and upper[k, i] = U[i, i+k]."""
    result, count = values.copy(), values.shape[2]
    rows = result.reshape(-1, count)
    # The rows advance together, so that none waits for its own last step. The factors are zero
    # where an index is clipped. An unsigned index spares the test for a negative one.
    for i in range(count):
        near, far = np.uintp(max(i - 1, 0)), np.uintp(max(i - 2, 0))
        of_near, of_far = lower[0, i], lower[1, i]
        for r in range(len(rows)):
            rows[r, i] -= scaled(rows[r, near], of_near) + scaled(rows[r, far], of_far)
    for step in range(count - 1, -1, -1):
        here, last = np.uintp(step), count - 1
        near, far = np.uintp(min(step + 1, last)), np.uintp(min(step + 2, last))
        inverse, of_near, of_far = 1 / upper[0, here], upper[1, here], upper[2, here]
        for r in range(len(rows)):
            known = scaled(rows[r, near], of_near) + scaled(rows[r, far], of_far)
            rows[r, here] = scaled(rows[r, here] - known, inverse)
    return result


@kernel
def _solve_transposed(lower: RealArray, upper: RealArray, values: ComplexArray) -> ComplexArray:
    result = values.copy()
    count = values.shape[2]
    for row in result.reshape(-1, count):
        for i in range(count):
            row[i] = scaled(row[i], 1 / upper[0, i])
            for k in range(1, min(3, count - i)):
                row[i + k] -= scaled(row[i], upper[k, i])
        for i in range(count - 1, 0, -1):
            for k in range(min(2, i)):
                row[i - k - 1] -= scaled(row[i], lower[k, i])
    return result
