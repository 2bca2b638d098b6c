"""Type names, the compiler setting and small functions that every layer shares."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.int64]

Parameters = Mapping[str, Any]
Point = dict[str, Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def spread(length: int, count: int) -> IndexArray:
    """At most ``count`` indices, evenly spaced."""
    return np.linspace(0, length - 1, min(length, count)).round().astype(int)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    return numba.njit(cache=True, error_model="numpy", **options)


# No fastmath: its rounding changes from one compilation to the next, and a restarted job would
# then select other bins. Inner loops vectorize without it, as long as they are not sums.
kernel = _compiler()
inline_kernel = _compiler(inline="always")

# Taylor coefficients of cos x and of sin x / x in x², highest first. They reach rounding at π/4.
_TAYLOR = tuple(
    ((-1) ** n / math.factorial(2 * n), (-1) ** n / math.factorial(2 * n + 1))
    for n in range(8, -1, -1)
)


@inline_kernel
def phasor(angle: float) -> complex:
    """exp(i angle), as the fourth power of a series. Unlike libm's sine, this vectorizes."""
    turns = angle * (0.5 / np.pi)
    x = (turns - np.rint(turns)) * (np.pi / 2)
    cos = sinc = 0.0
    for cos_term, sinc_term in _TAYLOR:
        cos, sinc = cos * (x * x) + cos_term, sinc * (x * x) + sinc_term
    root = complex(cos, sinc * x)
    root *= root
    return root * root


@inline_kernel
def scaled(value: complex, factor: float) -> complex:
    """value × factor in two multiplications; numba would make the factor complex and take four."""
    return complex(value.real * factor, value.imag * factor)
