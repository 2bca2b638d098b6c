"""Type names, the compiler setting and small functions that every layer shares."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.int64]

Sample = dict[str, Any]  # in the user's parameters, as a sampler gives it
SourceParameters = dict[str, Any]  # converted: the source function's parameters, the sky and time
Parameters = Mapping[str, Any]  # either, or a waveform's arguments, where they are only read
Record = dict[str, Any]  # settings or findings, by name

LANES = 8  # of a vector register; a loop's remainder is slow, so arrays are padded to these
EARTH_RADIUS = 0.022  # s: no detector's arrival is further from the geocentre's

Function = TypeVar("Function", bound=Callable[..., Any])


def spread(length: int, count: int) -> IndexArray:
    """At most ``count`` indices, evenly spaced."""
    return np.linspace(0, length - 1, min(length, count)).round().astype(int)


# No fastmath: its rounding changes from one compilation to the next, and a restarted job would
# then select other bins. Inner loops vectorize without it, as long as they are not sums.
_OPTIONS: Record = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def inner_kernel(function: Function, **options: Any) -> Function:
    """For kernels to call. A wrapper for Python can take longer to compile than the function."""
    return register_jitable(**_OPTIONS, **options)(function)


def inline_kernel(function: Function) -> Function:
    return inner_kernel(function, forceinline=True)


# 1/n! for four powers at a time, highest first. At π/4 the series of exp(ix) is good to 1e-15.
_TAYLOR = tuple(tuple(1 / math.factorial(n + i) for i in range(4)) for n in (12, 8, 4, 0))


@inline_kernel
def phasor(angle: float) -> complex:
    """exp(i angle), as the fourth power of a series. Unlike libm's sine, this vectorizes."""
    turns = angle * (0.5 / np.pi)
    x = (turns - np.rint(turns)) * (np.pi / 2)
    square, cos, sinc = x * x, 0.0, 0.0
    for a, b, c, d in _TAYLOR:  # steps of x⁴ halve the chain of products that wait for each other
        cos = cos * (square * square) + (a - c * square)
        sinc = sinc * (square * square) + (b - d * square)
    root = complex(cos, sinc * x)
    root *= root
    return root * root


@inline_kernel
def scaled(value: complex, factor: float) -> complex:
    """value × factor in two multiplications; numba would make the factor complex and take four."""
    return complex(value.real * factor, value.imag * factor)


@inner_kernel
def doubled(rows: RealArray) -> RealArray:
    """With room for as many again. A loop, since copying a slice takes seconds to compile."""
    longer = np.empty((2 * len(rows), rows.shape[1]))
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            longer[row, column] = rows[row, column]
    return longer


def effective_number(weights: RealArray | IndexArray) -> float:
    """Of samples with these weights, or that repeat so often."""
    return float(weights.sum() ** 2 / np.sum(weights**2))
