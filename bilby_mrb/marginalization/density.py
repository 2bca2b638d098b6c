"""A one-dimensional prior as a table that compiled code can read."""

import numpy as np
from bilby.core.prior import Prior

from ..common import RealArray, kernel

SIZE = 4096


def support(prior: Prior) -> tuple[float, float]:
    """The prior's limits, or for an unbounded one its far quantiles."""
    low = prior.minimum if np.isfinite(prior.minimum) else prior.rescale(1e-12)
    high = prior.maximum if np.isfinite(prior.maximum) else prior.rescale(1 - 1e-12)
    return float(low), float(high)


def tabulate(prior: Prior, origin: float = 0.0) -> RealArray:
    """(2, SIZE): evenly spaced values less ``origin``, and the density at each."""
    low, high = support(prior)
    values = np.linspace(low, high, SIZE)
    return np.array([np.linspace(low - origin, high - origin, SIZE), prior.prob(values)])


def flat(low: float, high: float) -> RealArray:
    """A uniform prior, or if low equals high, a parameter that is not marginalized."""
    return np.array([[low, high], [1 / (high - low or 1)] * 2])


@kernel
def density_at(table: RealArray, value: float) -> float:
    last = table.shape[1] - 1
    if table[0, last] == table[0, 0]:
        return 1.0
    position = (value - table[0, 0]) / (table[0, last] - table[0, 0]) * last
    i = min(max(int(position), 0), last - 1)
    return table[1, i] + (position - i) * (table[1, i + 1] - table[1, i])
