"""LAL's conditioning of a waveform in time. It is linear, and so applies to each mode alone.

Learned from LALSuite: the extra time before the lowest frequency, the windows, and the filter.
"""

import math
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np
from scipy.signal import sosfilt

from ..common import ComplexArray, RealArray

EXTRA_SHARE, EXTRA_CYCLES = 0.1, 3.0  # of the chirp, and at its lowest frequency
SHORTEST = 4  # samples of a window
ORDER, PASSED = 8, 0.99  # of the Butterworth filter, and the power that it passes at its frequency


class Taper(NamedTuple):
    """In Hz and seconds."""

    start: float  # of the (2, 2) mode
    rise: float  # the time over which the waveform is faded in
    passed: float  # the lowest frequency that the filter passes
    ends: tuple[float, float]  # one cycle at these is faded once more at each end

    @classmethod
    def of(cls, bodies: tuple[float, ...], passed: float) -> "Taper":
        masses, spins, total = bodies[:2], (bodies[4], bodies[7]), sum(bodies[:2])
        unit = lal.MSUN_SI / (math.pi * total * lal.MTSUN_SI)  # at a radius of r masses, over r^1.5
        lowest = min(passed, unit / 9**1.5)
        chirp = lalsimulation.SimInspiralChirpTimeBound(lowest, *masses, *spins)
        remnant = lalsimulation.SimInspiralFinalBlackHoleSpinBound(*spins)
        merger = lalsimulation.SimInspiralMergeTimeBound(*masses)
        merger += lalsimulation.SimInspiralRingdownTimeBound(total, remnant)
        rise = EXTRA_SHARE * chirp + EXTRA_CYCLES / lowest
        start = lalsimulation.SimInspiralChirpStartFrequencyBound(chirp + merger + rise, *masses)
        return cls(start, rise, passed, (lowest, unit / 6**1.5))

    def __call__(self, strains: ComplexArray, step: float) -> ComplexArray:
        """(mode, time)"""
        rows = np.vstack([strains.real, strains.imag])
        _fade_in(rows, round(self.rise / step))
        for section in _sections(math.tan(math.pi * self.passed * step)):
            rows = sosfilt(section, sosfilt(section, rows)[:, ::-1])[:, ::-1]
        first, last = (max(round(1 / (frequency * step)), SHORTEST) for frequency in self.ends)
        _fade_in(rows, first)
        _fade_in(rows[:, ::-1], last, 1)
        return rows[: len(strains)] + 1j * rows[len(strains) :]


def _fade_in(rows: RealArray, count: int, skipped: int = 0) -> None:
    window = np.sin(np.pi / 2 / count * np.arange(skipped, count))[: rows.shape[1]] ** 2
    rows[:, : len(window)] *= window


def _sections(tangent: float) -> RealArray:
    """(section, 1, 6), by the bilinear transform. Each runs forwards and then backwards."""
    corner = tangent * (PASSED**-0.5 - 1) ** (0.5 / ORDER)
    damping = 2 * corner * np.sin(np.pi * (np.arange(ORDER // 2) + 0.5) / ORDER)
    scale = 1 + damping + corner**2
    terms = 1, -2, 1, scale, 2 * (corner**2 - 1), 1 - damping + corner**2
    return np.column_stack([term / scale for term in terms])[:, None]
