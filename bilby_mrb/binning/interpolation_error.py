"""The error of an interpolation, estimated from the values at the edges alone.

What no polynomial explains of a few neighbouring values is the part that varies from edge to edge.
Little of it means that the edges resolve the waveform, and a step shows in it wherever it lies.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common import ComplexArray, RealArray, inner_kernel, kernel, scaled

# By the order of the interpolation: how many neighbours, and ⟨δh|δh⟩ over their squared residual.
# The short stencil gives the error of a smooth ratio: the squared norm of a difference's weights
# over twice the square of 8 or 384, the factors in the error at a bin's middle. The long one
# gives that of a step, averaged over its place in the bin.
STENCILS = {2: ((3, 6 / (2 * 8**2)), (5, 0.6)), 4: ((5, 70 / (2 * 384**2)), (9, 0.75))}
# The long stencil hardly sees the outermost bins, where a spline errs most. These watch them.
END_STENCILS = {2: ((3, 0.6),), 4: ((5, 1.5), (7, 0.75))}

Stencil = tuple[RealArray, RealArray]
Unrolled = tuple[tuple[int, ...], RealArray, RealArray]
Parts = tuple[tuple[Unrolled, ...], tuple[Stencil, ...], RealArray]


class InterpolationError:
    """``power`` is (detector, mode, bin): each reference's squared SNR in each bin.

    ``has_inside`` marks the bins with a frequency between their edges. The others cannot err.
    """

    def __init__(self, edges: RealArray, power: RealArray, has_inside: np.ndarray, order: int):
        padded = np.pad(power, ((0, 0), (0, 0), (1, 1)), "edge")
        at_edges = (padded[..., 1:] + padded[..., :-1]).reshape(-1, len(edges)) / 2
        variance = 1 / (at_edges + 1e-12 * at_edges.max() + 1e-200)

        def stencil(width: int, factor: float, windows: slice | list[int]) -> Stencil:
            """The weights (node, window), and the scale of a residual (row, window)."""
            width = min(width, len(edges))
            weights = _divided_differences(np.log(edges), width)[windows]
            spread = np.sum(sliding_window_view(variance, width, 1)[:, windows] * weights**2, 2)
            return np.ascontiguousarray(weights.T), np.ascontiguousarray(factor / spread)

        inner = tuple(_unrolled(stencil(*each, slice(None))) for each in STENCILS[order])
        outer = tuple(stencil(*each, [0, -1]) for each in END_STENCILS[order])
        self.parts = inner, outer, has_inside.astype(float)

    def __call__(self, ratio: ComplexArray) -> RealArray:
        """⟨δh|δh⟩ of each bin, for a ratio (detector, mode, edge)."""
        return _errors(ratio, self.parts)

    def norm(self, ratio: ComplexArray) -> float:
        """‖δh‖"""
        return error_norm(ratio, self.parts)


def _unrolled(stencil: Stencil) -> Unrolled:
    """The length of a tuple is known when compiling, so a loop over so many nodes is unrolled."""
    return tuple(range(len(stencil[0]))), *stencil


def _divided_differences(nodes: RealArray, width: int) -> RealArray:
    """(window, node): weights that give zero for every polynomial of a degree below width − 1."""
    windows = sliding_window_view(nodes, width)
    windows = (windows - windows[:, :1]) / np.ptp(windows, axis=1, keepdims=True)
    return 1 / np.prod(windows[:, :, None] - windows[:, None] + np.eye(width), axis=2)


@kernel
def _errors(ratio: ComplexArray, parts: Parts) -> RealArray:
    inner, outer, has_inside = parts
    rows, errors = ratio.reshape(-1, ratio.shape[2]), np.zeros(len(has_inside))
    real, imag = np.empty(rows.shape), np.empty(rows.shape)
    for r in range(len(rows)):
        for j in range(rows.shape[1]):
            real[r, j], imag[r, j] = rows[r, j].real, rows[r, j].imag
    _add_residuals(real, imag, inner[0], errors)
    _add_residuals(real, imag, inner[1], errors)
    for weights, scale in outer:
        _add_end_residuals(rows, weights, scale, errors)
    for b in range(len(errors)):
        errors[b] *= has_inside[b]
    return errors


@kernel
def error_norm(ratio: ComplexArray, parts: Parts) -> float:
    return math.sqrt(sum(_errors(ratio, parts)))


@inner_kernel
def _add_residuals(real: RealArray, imag: RealArray, stencil: Unrolled, errors: RealArray) -> None:
    """Each window's residual goes to the two bins at its middle."""
    nodes, weights, scale = stencil
    width, totals = len(nodes), np.zeros(scale.shape[1])
    for r in range(len(real)):
        for j in range(len(totals)):
            sum_real = sum_imag = 0.0
            for i in range(width):
                sum_real += weights[i, j] * real[r, j + i]
                sum_imag += weights[i, j] * imag[r, j + i]
            totals[j] += scale[r, j] * (sum_real**2 + sum_imag**2)
    for j in range(len(totals)):
        errors[j + width // 2 - 1] += totals[j] / 2
        errors[j + (width - 1) // 2] += totals[j] / 2


@inner_kernel
def _add_end_residuals(
    rows: ComplexArray, weights: RealArray, scale: RealArray, errors: RealArray
) -> None:
    """The residuals of the first window and the last go to the bins of their outer halves."""
    width = len(weights)
    half = (width - 1) // 2
    for end, start in enumerate((0, rows.shape[1] - width)):
        total = 0.0
        for r in range(len(rows)):
            residual = 0j
            for i in range(width):
                residual += scaled(rows[r, start + i], weights[i, end])
            total += scale[r, end] * (residual.real**2 + residual.imag**2)
        first = end * (len(errors) - half)
        for b in range(first, first + half):  # a slice takes seconds to compile
            errors[b] += total / half
