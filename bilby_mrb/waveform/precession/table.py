"""Angles as piecewise cubics in frequency, and γ from the other two.

The natural spline and ``SLOPE_STEP`` are LALSuite's choices.
"""

from typing import NamedTuple

import numpy as np

from ...common import RealArray, inline_kernel, inner_kernel

ALPHA, GAMMA, BETA = range(3)
SLOPE_STEP = 5e-4  # in Mf, to either side, by which LAL takes the slope of an angle
BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)  # exact to the fifth degree, that of α′ cos β


class Table(NamedTuple):
    knots: RealArray  # Mf
    pieces: RealArray  # (interval, angle, power of the distance from the interval's first knot)


@inline_kernel
def locate(knots: RealArray, x: float, near: int) -> int:
    """The interval of x, or the outermost, by a walk from a nearby one."""
    while near < len(knots) - 2 and knots[near + 1] <= x:
        near += 1
    while near > 0 and knots[near] > x:
        near -= 1
    return near


@inline_kernel
def value(pieces: RealArray, i: int, angle: int, x: float) -> float:
    return pieces[i, angle, 0] + x * (
        pieces[i, angle, 1] + x * (pieces[i, angle, 2] + x * pieces[i, angle, 3])
    )


@inline_kernel
def slope(pieces: RealArray, i: int, angle: int, x: float) -> float:
    return pieces[i, angle, 1] + x * (2 * pieces[i, angle, 2] + x * 3 * pieces[i, angle, 3])


@inner_kernel
def look_up(table: Table, angle: int, frequency: float) -> tuple[float, float]:
    """An angle and its slope at one frequency."""
    above = int(np.searchsorted(table.knots, frequency, "right"))
    i = min(max(above - 1, 0), len(table.pieces) - 1)
    x = frequency - table.knots[i]
    return value(table.pieces, i, angle, x), slope(table.pieces, i, angle, x)


@inline_kernel
def hermite(
    width: float, left: tuple[float, float], right: tuple[float, float]
) -> tuple[float, float, float, float]:
    """The cubic with this value and slope at either end."""
    per_width = 1 / width
    mean = (right[0] - left[0]) * per_width
    square = (3 * mean - 2 * left[1] - right[1]) * per_width
    return left[0], left[1], square, (left[1] + right[1] - 2 * mean) * per_width**2


@inline_kernel
def store(pieces: RealArray, i: int, angle: int, cubic: tuple[float, float, float, float]) -> None:
    for power in range(4):
        pieces[i, angle, power] = cubic[power]


@inner_kernel
def fit_spline(table: Table, angle: int, values: RealArray) -> None:
    """Make one angle the natural cubic spline through ``values``."""
    knots, pieces = table
    # Half the second derivative at each knot solves a tridiagonal system.
    curvature, coupling = np.zeros(len(knots)), np.zeros(len(knots))
    for i in range(len(pieces)):
        pieces[i, angle, 0] = values[i]
        pieces[i, angle, 1] = (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
    for i in range(1, len(pieces)):
        below, above = knots[i] - knots[i - 1], knots[i + 1] - knots[i]
        pivot = 1 / (2 * (below + above) - below * coupling[i - 1])
        bend = 3 * (pieces[i, angle, 1] - pieces[i - 1, angle, 1])
        coupling[i], curvature[i] = above * pivot, (bend - below * curvature[i - 1]) * pivot
    for i in range(len(pieces) - 1, -1, -1):
        width = knots[i + 1] - knots[i]
        curvature[i] -= coupling[i] * curvature[i + 1]
        pieces[i, angle, 1] -= width * (2 * curvature[i] + curvature[i + 1]) * (1 / 3)
        pieces[i, angle, 2] = curvature[i]
        pieces[i, angle, 3] = (curvature[i + 1] - curvature[i]) / (3 * width)
