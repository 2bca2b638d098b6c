"""Special functions made of arithmetic and square roots alone, so that their loops vectorize."""

import math

import numpy as np

from ...common import RealArray, inline_kernel, kernel, phasor

LANDEN_STEPS = 6  # each about squares the modulus
LARGEST_PARAMETER = 1 - 1e-6  # which so many steps bring below rounding
_ARCTAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in reversed(range(11)))


@inline_kernel
def arctan(y: float, x: float) -> float:
    """Of y/x, for x ≥ 0. Three halvings of the angle leave a series that is good to 1e-16."""
    for _ in range(3):
        x += math.sqrt(x * x + y * y)
    tangent, total = y / x, 0.0
    for coefficient in _ARCTAN_SERIES:
        total = total * (tangent * tangent) + coefficient
    return 8 * tangent * total


@kernel
def jacobi_sn(phase: RealArray, parameter: RealArray) -> RealArray:
    """sn(phase | parameter), by Landen's descending transformation."""
    moduli, result = np.empty((LANDEN_STEPS, len(phase))), phase.copy()
    for step in range(LANDEN_STEPS):
        for j in range(len(phase)):
            moduli[step, j] = _descended(moduli[step - 1, j] ** 2 if step else parameter[j])
            result[j] /= 1 + moduli[step, j]
    for j in range(len(phase)):
        result[j] = phasor(result[j]).imag
    for step in range(LANDEN_STEPS - 1, -1, -1):
        for j in range(len(phase)):
            result[j] *= (1 + moduli[step, j]) / (1 + moduli[step, j] * result[j] ** 2)
    return result


@kernel
def inverse_sn(sn: float, parameter: float) -> float:
    """The elliptic integral F(arcsin sn | parameter)."""
    factor = 1.0
    for _ in range(LANDEN_STEPS):
        modulus = _descended(parameter)
        sn *= 2 / ((1 + modulus) * (1 + math.sqrt(1 - parameter * sn * sn)))
        factor, parameter = factor * (1 + modulus), modulus * modulus
    return factor * math.asin(sn)


@inline_kernel
def _descended(parameter: float) -> float:
    """The next modulus, (1 − k′)/(1 + k′)."""
    return parameter / (1 + math.sqrt(1 - parameter)) ** 2
