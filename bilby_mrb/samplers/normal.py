"""Between the unit cube and standard normal variables."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..common import RealArray

EDGE = 1e-12  # of the cube, where the quantile function is cut off


def to_normal(units: RealArray) -> RealArray:
    return ndtri(np.clip(units, EDGE, 1 - EDGE))


def to_units(normal: RealArray) -> RealArray:
    return np.clip(ndtr(normal), EDGE, 1 - EDGE)
