"""A refined call often needs only its angles at more frequencies, and the modes cost far more."""

import math
from typing import NamedTuple

import numpy as np

from ..binning.interpolation import Cubic
from ..common import ComplexArray, IndexArray, RealArray, SourceParameters, kernel, phasor, scaled
from ..waveform.model import Components
from .level import BinLevel, estimator
from .reference import Reference


class Unresolved(NamedTuple):
    """What a level that was too coarse for a point hands on to the next."""

    components: Components
    response: RealArray  # (detector, 3): F₊, F× and t, at the amplitude and time that fit best


class SmoothModes:
    """Gives components on a ``finer`` level, with L-frame modes interpolated from a ``coarser``.

    The spline runs through their ratios to the first detector's ``reference``, of Scheme 1.
    """

    def __init__(self, reference: Reference, coarser: BinLevel, finer: BinLevel):
        self._finer, self._spline = finer.ratios.signal, Cubic(coarser.edges)
        self._error_of = estimator(reference, self._spline)
        self._inverse = 1 / reference.at(coarser.ratios.signal)[0]
        basis = self._spline.basis(finer.edges).tocsr()
        columns, values = (each.reshape(basis.shape[0], -1) for each in (basis.indices, basis.data))
        self._at_finer = columns.astype(np.uintp), values, reference.at(self._finer)[0], finer.edges

    def __call__(self, point: SourceParameters, last: Unresolved, allowed: float) -> Components:
        """The model computes the modes again if their ‖δh‖ could be more than ``allowed``."""
        edges = self._spline.edges
        ratio, bound = _ratio_and_bound(*last.components, last.response, edges, self._inverse)
        if not self._error_of.norm(bound) <= allowed:
            return self._finer.components(point)
        coefficients = self._spline.coefficients(ratio, None)[0]
        modes = _modes(coefficients, *self._at_finer, last.response[0, 2])
        return self._finer.components(point, modes)


@kernel
def _ratio_and_bound(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    response: RealArray,
    edges: RealArray,
    inverse: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """(1, mode, edge), and that times the largest |C| of each detector and mode."""
    ratio = np.empty((1, *modes.shape), np.complex128)
    for j in range(len(edges)):
        shift = phasor(-2 * np.pi * response[0, 2] * edges[j])
        for k in range(len(modes)):
            ratio[0, k, j] = modes[k, j] * shift * inverse[k, j]
    bound = np.empty((len(response), *modes.shape), np.complex128)
    for d in range(len(response)):
        for k in range(len(modes)):
            largest = 0.0
            for j in range(len(edges)):
                twist = scaled(plus[k, j], response[d, 0]) + scaled(cross[k, j], response[d, 1])
                largest = max(largest, twist.real**2 + twist.imag**2)
            for j in range(len(edges)):
                bound[d, k, j] = scaled(ratio[0, k, j], math.sqrt(largest))
    return ratio, bound


@kernel
def _modes(
    coefficients: ComplexArray,
    columns: IndexArray,
    basis: RealArray,
    reference: ComplexArray,
    frequencies: RealArray,
    time: float,
) -> ComplexArray:
    """``basis`` has each frequency's nonzero basis functions, and ``columns`` their indices."""
    modes, shift = np.empty_like(reference), np.empty(len(frequencies), np.complex128)
    for j in range(len(frequencies)):
        shift[j] = phasor(2 * np.pi * time * frequencies[j])
    for k in range(len(modes)):
        for j in range(len(frequencies)):
            ratio = 0j
            for i in range(basis.shape[1]):
                ratio += scaled(coefficients[k, columns[j, i]], basis[j, i])
            modes[k, j] = ratio * shift[j] * reference[k, j]
    return modes
