"""The response of detectors that turn with the Earth, and whose arms are not short.

A mode passes each frequency at one time, and takes the antenna patterns and the delay of that time.
"""

import math

import lal
import numpy as np

from ..common import (
    ComplexArray,
    RealArray,
    SourceParameters,
    inline_kernel,
    kernel,
    phasor,
    scaled,
)
from ..waveform.model import WaveformModel
from .network import SIDEREAL_RATE, Antennas


class Rotation:
    """At the model's frequencies."""

    def __init__(self, model: WaveformModel, antennas: Antennas):
        self._antennas, self._frequencies = antennas, model.frequencies
        orbital = model.frequencies / np.array(model.harmonics_of_orbit)[:, None]
        self._speeds = np.cbrt(2 * np.pi * lal.MTSUN_SI * orbital)  # v/c, for one solar mass

    def times(self, point: SourceParameters) -> RealArray:
        """(mode, frequency): seconds before the merger, by TaylorT2 to 2.5PN order."""
        total = point["mass_1"] + point["mass_2"]
        eta, beta = point["mass_1"] * point["mass_2"] / total**2, 0.0
        for body in "12":
            spin = point.get(f"a_{body}", 0) * math.cos(point.get(f"tilt_{body}", 0))
            beta += spin * (113 * (point[f"mass_{body}"] / total) ** 2 + 75 * eta) / 12
        series = (
            np.pi * (13 / 3 * eta - 7729 / 252),
            3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2,
            8 / 5 * (beta - 4 * np.pi),
            743 / 252 + 11 / 3 * eta,
            0.0,
            1.0,
        )
        return _times(self._speeds * total ** (1 / 3), series, 5 / 256 * total * lal.MTSUN_SI / eta)

    def __call__(
        self, point: SourceParameters, plus: ComplexArray, cross: ComplexArray
    ) -> ComplexArray:
        """(detector, mode, frequency): F₊ plus + F× cross, with the delay less the merger's."""
        antennas, times = self._antennas, self.times(point)
        direction = antennas.direction(point)
        return _twist(antennas.arms, *direction, times, self._frequencies, plus, cross)


@kernel
def _times(speeds: RealArray, series: tuple[float, ...], scale: float) -> RealArray:
    times = np.empty_like(speeds)
    for k, row in enumerate(speeds):
        for j, v in enumerate(row):
            total = 0.0
            for coefficient in series:
                total = total * v + coefficient
            times[k, j] = scale * total / v**8
    return times


@kernel
def _twist(
    arms: RealArray,
    longitude: float,
    dec: float,
    psi: float,
    merger: float,
    times: RealArray,
    frequencies: RealArray,
    plus: ComplexArray,
    cross: ComplexArray,
) -> ComplexArray:
    result = np.empty((len(arms), *times.shape), np.complex128)
    turns = np.empty(len(frequencies), np.complex128)  # exp(i longitude), as the Earth has it
    last, lift = phasor(longitude - SIDEREAL_RATE * merger), phasor(dec)
    polarization = phasor(-2 * psi) / 2
    for k in range(len(times)):
        for j in range(len(turns)):
            turns[j] = last * phasor(SIDEREAL_RATE * times[k, j])
        for d, row in enumerate(arms):
            x, y, length = (row[0], row[1], row[2]), (row[3], row[4], row[5]), row[9]
            vertex = complex(row[6], -row[7]) * lift.real
            for j in range(len(turns)):
                angle, turn = np.pi * frequencies[j] * length, turns[j]
                of_x, along_x = _arm(x, turn, lift, angle, phasor(angle))
                of_y, along_y = _arm(y, turn, lift, angle, phasor(angle))
                of_x, of_y = of_x * polarization, of_y * polarization  # F₊ + iF× of a short arm
                twist = along_x * (scaled(plus[k, j], of_x.real) + scaled(cross[k, j], of_x.imag))
                twist -= along_y * (scaled(plus[k, j], of_y.real) + scaled(cross[k, j], of_y.imag))
                ahead = (vertex * (turn - last)).real
                result[d, k, j] = twist * phasor(2 * np.pi * frequencies[j] * ahead)
    return result


@inline_kernel
def _arm(
    arm: tuple[float, float, float], turn: complex, lift: complex, angle: float, rotor: complex
) -> tuple[complex, complex]:
    """(west + i north)² of the arm, and its transfer function, in LAL's convention.

    ``angle`` is πfL/c, ``rotor`` is exp(i angle), and ``lift`` is exp(i dec).
    """
    level = complex(arm[0], -arm[1]) * turn
    across = complex(level.imag, lift.real * arm[2] - lift.imag * level.real)
    cosine = lift.real * level.real + lift.imag * arm[2]  # of the angle to the source
    lag = phasor(angle * cosine)
    # Where the floor acts, the arm points at the source and takes nothing of it.
    out = (rotor * lag.conjugate()).imag / max(angle * (1 - cosine), 1e-12)
    back = (rotor * lag).imag / max(angle * (1 + cosine), 1e-12)
    return across * across, lag * (scaled(rotor, out / 2) + scaled(rotor.conjugate(), back / 2))
