"""From weighted samples to a posterior of equal weights, in which a sample may repeat."""

import math

import numpy as np

from ..common import IndexArray, RealArray, effective_number

LEAST_SHARE = 5 / 8  # of the weighted samples' effective number; two thirds is usual
GROWTH = 1.1


def equally_weighted(weights: RealArray, count: int, rng: np.random.Generator) -> IndexArray:
    """By systematic resampling, in a random order. Rejection would keep a small part of them.

    There are ``count`` rows, or more where a few heavy samples would fill too many of those.
    """
    sums, offset = np.cumsum(weights), rng.random()
    least = LEAST_SHARE * effective_number(weights)
    while True:
        rows = np.searchsorted(sums, (np.arange(count) + offset) * (sums[-1] / count))
        if effective_number(np.bincount(rows)) >= least:
            return rng.permutation(rows)
        count = math.ceil(GROWTH * count)
