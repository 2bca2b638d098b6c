"""Type names and the compiler setting that every layer shares."""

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


def _compiler(**options: Any) -> Callable[[Function], Function]:
    return numba.njit(cache=True, error_model="numpy", **options)


kernel = _compiler(fastmath=False)
# Free to reorder its sums, which lets them vectorize. Call one only from Python: numba optimizes a
# callee differently when fresh and when cached, and a restart would then not give the same bits.
vector_kernel = _compiler(fastmath={"contract", "reassoc", "nsz"})
# Pasted into each caller, whose rules it follows.
inline_kernel = _compiler(fastmath=False, inline="always")


@kernel
def phasor(angle: float) -> complex:
    """exp(i angle)"""
    return complex(np.cos(angle), np.sin(angle))


@kernel
def scaled(value: complex, factor: float) -> complex:
    """value × factor in two multiplications; numba would make the factor complex and take four."""
    return complex(value.real * factor, value.imag * factor)
