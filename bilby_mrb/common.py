"""Type names and the compiler setting that every layer shares."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.int64]

Parameters = Mapping[str, Any]
Point = dict[str, Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba and cache on disk. Sums may be reordered; NaN and inf still propagate."""
    compiler = numba.njit(cache=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")
    return cast(Function, compiler(function))


@kernel
def phasor(angle: float) -> complex:
    """exp(i angle)"""
    return complex(np.cos(angle), np.sin(angle))


@kernel
def scaled(value: complex, factor: float) -> complex:
    """value × factor in two multiplications; numba would make the factor complex and take four."""
    return complex(value.real * factor, value.imag * factor)
