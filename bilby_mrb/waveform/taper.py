"""LAL's conditioning of a waveform in time. It is linear, and so applies to each mode alone.

Learned from LALSuite: the extra time before the lowest frequency, the windows, and the filter.
"""

import math
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np
from bilby.core.utils import solar_mass

from ..common import ComplexArray, Parameters, RealArray, kernel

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
    def of(cls, binary: Parameters, passed: float) -> "Taper":
        masses = [binary[f"mass_{body}"] * solar_mass for body in "12"]
        spins, total = (binary["spin_1z"], binary["spin_2z"]), sum(masses)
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
        samples = strains.T.copy().view(float)
        _fade_in(samples, round(self.rise / step))
        _filter(samples, math.tan(math.pi * self.passed * step))
        first, last = (max(round(1 / (frequency * step)), SHORTEST) for frequency in self.ends)
        _fade_in(samples, first)
        _fade_in(samples[::-1], last, 1)
        return samples.view(complex).T


def _fade_in(samples: RealArray, count: int, skipped: int = 0) -> None:
    window = np.sin(np.pi / 2 / count * np.arange(skipped, count))[: len(samples)] ** 2
    samples[: len(window)] *= window[:, None]


@kernel
def _filter(samples: RealArray, tangent: float) -> None:
    """Each section of the bilinear transform runs forwards and then backwards.

    samples: (time, series). SciPy takes one series at a time, and so longer than the waveform.
    """
    corner = tangent * (PASSED**-0.5 - 1) ** (0.5 / ORDER)
    for run in range(ORDER):
        damping = 2 * corner * math.sin(math.pi * (run // 2 + 0.5) / ORDER)
        gain = 1 / (1 + damping + corner**2)
        of_last, of_earlier = 2 * (corner**2 - 1) * gain, (1 - damping + corner**2) * gain
        state = np.zeros((2, samples.shape[1]))
        for n in range(len(samples)):
            row = samples[len(samples) - 1 - n if run % 2 else n]
            for i in range(len(row)):
                given = gain * row[i]
                row[i] = found = given + state[0, i]
                state[0, i] = state[1, i] - 2 * given - of_last * found
                state[1, i] = given - of_earlier * found
