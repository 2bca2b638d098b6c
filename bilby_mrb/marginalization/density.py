"""A one-dimensional prior as a sampler draws from it, in a table that compiled code can read.

Only ``rescale`` is asked. ``prob`` can disagree with it, as that of a cut ``Cosine`` does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from bilby.core.prior import Prior

from ..common import RealArray, inner_kernel

TAIL = 1e-12  # of the mass, at either end. Near 1, a sampler's units resolve little less.
MAX_CELLS = 2**14
MISPLACED = 2e-3  # by so much the mass below any value may err, under a density linear in each cell
FEWEST_STEPS, STEPS_PER_CELL = 4096, 16


class Density(NamedTuple):
    low: float
    high: float
    values: RealArray  # evenly spaced, from low to high
    cells: int  # so many even cells resolve its shape


def flat(low: float, high: float) -> Density:
    """A uniform prior, or if low equals high, a parameter that is not marginalized."""
    return Density(float(low), float(high), np.full(2, 1 / (high - low or 1)), 1)


def support(prior: Prior) -> tuple[float, float]:
    """Where the mass lies, which may be a small part of the prior's limits."""
    low, high = prior.rescale(np.array([TAIL, 1 - TAIL]))
    return float(low), float(high)


def cumulative(prior: Prior, values: RealArray) -> RealArray:
    """The mass below each value, by bisection."""
    units = np.full(len(values), 0.5)
    for step in 0.5 ** np.arange(2, 64):
        units += np.where(prior.rescale(units) < values, step, -step)
    return units


def tabulate(prior: Prior, origin: float = 0.0) -> Density:
    """The density of the value less ``origin``."""

    def below(places: RealArray) -> RealArray:
        values = origin + places  # a GPS time is rounded to 2e-7 s
        return np.interp(places, values - origin, cumulative(prior, values))

    low, high = support(prior)
    return from_cumulative(below, low - origin, high - origin)


def from_cumulative(below: Callable[[RealArray], RealArray], low: float, high: float) -> Density:
    """``below`` gives the mass below each place, but for a constant.

    ``cells`` passes MAX_CELLS if no number up to that resolves the density.
    """
    steps = FEWEST_STEPS
    while True:
        places = np.linspace(low, high, steps + 1)
        borders = np.concatenate([[low], (places[1:] + places[:-1]) / 2, [high]])
        values = np.maximum(np.diff(below(borders)), 0) / np.diff(borders)
        cells = _cells(places, values)
        if STEPS_PER_CELL * cells <= steps or cells > MAX_CELLS:
            return Density(low, high, values, cells)
        steps = STEPS_PER_CELL * cells


def _cells(places: RealArray, values: RealArray) -> int:
    stride = len(places) - 1
    while stride > 1:
        linear = np.interp(places, places[::stride], values[::stride])
        if np.abs(np.cumsum(linear - values)).max() <= MISPLACED * values.sum():
            break
        stride //= 2
    return (len(places) - 1) // stride


@inner_kernel
def density_at(density: Density, value: float) -> float:
    low, high, values, _ = density
    if high == low:
        return 1.0
    position = (value - low) / (high - low) * (len(values) - 1)
    i = min(max(int(position), 0), len(values) - 2)
    return values[i] + (position - i) * (values[i + 1] - values[i])
