"""IMRPhenomXPHM's L-frame modes, from LAL's C function.

LAL's Python wrappers add a seventh to a likelihood's call, so a kernel calls the function itself.
The wrappers serve where it fails, and so raise LAL's errors.
"""

import ctypes
from functools import cache
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.core.utils import logger
from llvmlite.binding import add_symbol
from numba import types

from ..common import ComplexArray, IndexArray, Parameters, RealArray, inner_kernel, kernel
from . import lal_inputs
from .lal_inputs import Binary, Mode

# What the kernel takes for granted. ``is_familiar`` checks each against the installed LAL.
ARGUMENTS = (
    "(REAL8Vector freqs, UINT4 const l, INT4 const m, REAL8 m1_SI, REAL8 m2_SI, REAL8 chi1x, "
    "REAL8 chi1y, REAL8 chi1z, REAL8 chi2x, REAL8 chi2y, REAL8 chi2z, REAL8 const distance, "
    "REAL8 const inclination, REAL8 const phiRef, REAL8 const fRef_In, Dict lalParams) -> int"
)
SEQUENCE, VALUES = 120, 8  # bytes: where a series points to its sequence, and that to its values

_wrapped = lalsimulation.SimIMRPhenomXPHMFrequencySequenceOneMode
_library = ctypes.CDLL(lalsimulation._lalsimulation.__file__)
_missing: list[str] = []


def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    """By name and not by address, so that numba can cache its callers."""
    if hasattr(_library, name):
        add_symbol(f"bilby_mrb_{name}", ctypes.cast(_library[name], ctypes.c_void_p).value)
    else:
        _missing.append(name)
    return types.ExternalFunction(f"bilby_mrb_{name}", result(*arguments))


_ADDRESS, _INT = types.uintp, types.int32
_one_mode = _c_function(
    "XLALSimIMRPhenomXPHMFrequencySequenceOneMode",
    _INT, *[_ADDRESS] * 3, types.uint32, _INT, *[types.float64] * 12, _ADDRESS,
)  # fmt: skip
_destroy = _c_function("XLALDestroyCOMPLEX16FrequencySeries", types.void, _ADDRESS)
_clear_error, _error = _c_function("XLALClearErrno", _INT), _c_function("XLALGetBaseErrno", _INT)
_copy = _c_function("memcpy", _ADDRESS, _ADDRESS, _ADDRESS, types.uintp)


class LalModes:
    """A binary → (mode, frequency). ``options`` are LAL's."""

    def __init__(
        self, frequencies: RealArray, modes: tuple[Mode, ...], reference: float, options: Parameters
    ):
        self._modes, self._reference = modes, reference
        self._vector = lal_inputs.vector(frequencies)
        self._dictionary = lal_inputs.lean_dictionary({**options, "PhenomXPHMPrecModes": 1})
        self._fixed = np.array(modes), len(frequencies), int(self._vector.this)
        self._is_direct = is_familiar()

    def __call__(self, binary: Binary) -> ComplexArray:
        source, options = self._source(binary), binary.options(self._dictionary)
        if self._is_direct and len(modes := _directly(source, *self._fixed, int(options.this))):
            return modes
        return self.through_wrappers(binary)

    def through_wrappers(self, binary: Binary) -> ComplexArray:
        source = (*self._source(binary), binary.options(self._dictionary))
        series = [_wrapped(self._vector, ell, -m, *source) for ell, m in self._modes]
        return np.array([mode.data.data for mode, _ in series])

    def _source(self, binary: Binary) -> tuple[float, ...]:
        return (*binary.bodies, binary.distance, binary.inclination, binary.phase, self._reference)


@cache
def is_familiar() -> bool:
    series = lal.CreateCOMPLEX16FrequencySeries("", 0, 0.0, 1.0, lal.DimensionlessUnit, 3)
    sequence = int(series.data.this)
    is_alike = (
        not _missing
        and (_wrapped.__doc__ or "").endswith(ARGUMENTS)
        and ctypes.c_void_p.from_address(int(series.this) + SEQUENCE).value == sequence
        and ctypes.c_uint32.from_address(sequence).value == series.data.length
        and ctypes.c_void_p.from_address(sequence + VALUES).value == series.data.data.ctypes.data
    )
    if not is_alike:
        logger.warning(
            "This LALSuite's C interface is unfamiliar, so IMRPhenomXPHM's modes come through its "
            "Python wrappers. The values are the same, and a call takes a seventh longer."
        )
    return is_alike


@kernel
def _directly(
    source: tuple[float, ...], labels: IndexArray, count: int, vector: int, dictionary: int
) -> ComplexArray:
    """No modes if LAL fails."""
    modes = np.empty((len(labels), count), np.complex128)
    series, sequence, values = np.empty(2, np.uintp), np.empty(1, np.uintp), np.empty(1, np.uintp)
    length = np.empty(1, np.uint32)
    for k in range(len(labels)):
        series[:] = 0  # LAL points these to the mode and to its mirror image
        _clear_error()
        outputs, (ell, m) = (series.ctypes.data, series[1:].ctypes.data), labels[k]
        status = _one_mode(*outputs, vector, ell, -m, *source, dictionary)
        if status or not series[0]:
            return modes[:0]
        _read(series[0], SEQUENCE, sequence)
        _read(sequence[0], 0, length)
        _read(sequence[0], VALUES, values)
        is_whole = length[0] == count and not _error()
        if is_whole:
            _read(values[0], 0, modes[k])
        for address in series:
            _destroy(address)
        if not is_whole:
            return modes[:0]
    return modes


@inner_kernel
def _read(address: int, offset: int, into: np.ndarray) -> None:
    _copy(into.ctypes.data, address + np.uintp(offset), into.nbytes)
