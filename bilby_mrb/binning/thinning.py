"""A long grid's data on fewer frequencies, with the same overlaps.

A signal that lies within a time T of its merger at some frequency changes over a step of 1/T there.
A polynomial through the nearest of a few frequencies then gives it at all others, and the
transpose of that interpolation moves the data and the weights onto those few.
"""

from collections.abc import Callable

import numpy as np

from ..common import ComplexArray, IndexArray, RealArray, kernel, phasor, scaled
from .summary import Band

ORDER, TURN = 16, 0.8  # so many neighbours follow a phase with such steps, in radians, to 1e-7
GRADING = 0.05  # a step is at most this share of the way to an end, where neighbours are one-sided


def thinned(band: Band, mergers: RealArray, reach: Callable[[float], float]) -> Band:
    """``mergers`` are times since the start of each detector's data.

    At a frequency f, signals lie within ``reach(f)`` seconds of them.
    """
    (first, second), last = band.frequencies[:2].tolist(), len(band.frequencies) - 1
    spacing, places = second - first, [0.0]
    while (place := places[-1]) < last:
        step = TURN / (2 * np.pi * spacing * reach(first + spacing * place))
        places.append(place + max(min(step, GRADING * place, GRADING * (last - place)), 1))
    kept = np.unique(np.minimum(np.round(places), last)).astype(int)
    turns = 2 * np.pi * spacing * mergers
    sums = [_gathered(kept, *row) for row in zip(band.strain, band.weights, turns, strict=True)]
    data, weights = map(np.array, zip(*sums, strict=True))
    strain = np.divide(data, weights, out=np.zeros_like(data), where=weights != 0)
    return Band(band.frequencies[kept], strain, weights)


@kernel
def _gathered(
    kept: IndexArray, strain: ComplexArray, weights: RealArray, turn: float
) -> tuple[ComplexArray, RealArray]:
    """Of weights · strain and of the weights, by Lagrange's polynomials."""
    data, sums = np.zeros(len(kept), np.complex128), np.zeros(len(kept))
    scales = np.empty(ORDER)
    for n, here in enumerate(kept):
        data[n] += scaled(strain[here], weights[here]) * phasor(turn * here)
        sums[n] += weights[here]
        first = min(max(n + 1 - ORDER // 2, 0), len(kept) - ORDER)
        near = kept[first : first + ORDER]
        for a in range(ORDER):
            scales[a] = 1.0
            for b in range(ORDER):
                scales[a] *= near[a] - near[b] if a != b else 1
        for i in range(here + 1, kept[min(n + 1, len(kept) - 1)]):
            weight = weights[i]
            for node in near:
                weight *= i - node
            term = strain[i] * phasor(turn * i)
            for a in range(ORDER):
                share = weight / (scales[a] * (i - near[a]))
                data[first + a] += scaled(term, share)
                sums[first + a] += share
    for n, here in enumerate(kept):
        data[n] *= phasor(-turn * here)
    return data, sums
