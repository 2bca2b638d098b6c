"""The ringdown of the final black hole, from LAL's public functions."""

import math
from functools import cache
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np

from ...common import RealArray, kernel
from .frame import Source

_SPINS = np.sin(np.linspace(-1, 1, 201) * math.asin(0.999))  # dense where the modes change fast


class Remnant(NamedTuple):
    mass: float
    spin: float

    @classmethod
    def aligned(cls, source: Source) -> "Remnant":
        """What the binary would leave without its spins in the plane."""
        aligned = source.eta, source.chi_1[2], source.chi_2[2]
        mass = lalsimulation.SimIMRPhenomXFinalMass2017(*aligned)
        return cls(mass, lalsimulation.SimIMRPhenomXFinalSpin2017(*aligned))

    def with_in_plane(self, spin: float) -> "Remnant":
        """arXiv:2004.06503, Sec. IV D"""
        return Remnant(self.mass, math.copysign(min(math.hypot(self.spin, spin), 1.0), self.spin))

    @property
    def ringing(self) -> float:
        """The frequency of the (2, 2) mode, and below its damping frequency."""
        return lalsimulation.SimIMRPhenomXfring22(self.spin) / self.mass

    @property
    def damping(self) -> float:
        return lalsimulation.SimIMRPhenomXfdamp22(self.spin) / self.mass

    @property
    def alignment_rate(self) -> float:
        """κ = 2π (f_damp of (2, 1) − f_damp of (2, 2)), at which β decays in the ringdown."""
        return _interpolated(self.spin, _mode_21()[1]) / self.mass - math.tau * self.damping

    def shift(self, beta: float) -> float:
        """By how much the (2, 2) mode rings lower in a frame that precesses at this angle."""
        ringing_21 = _interpolated(self.spin, _mode_21()[0]) / (math.tau * self.mass)
        return 2 * (1 - abs(math.cos(beta))) * (self.ringing - ringing_21)


@kernel
def _interpolated(spin: float, values: RealArray) -> float:
    """Compiled, since NumPy's checks would take longer than the rest."""
    i = min(max(int(np.searchsorted(_SPINS, spin)) - 1, 0), len(_SPINS) - 2)
    share = min(max((spin - _SPINS[i]) / (_SPINS[i + 1] - _SPINS[i]), 0.0), 1.0)
    return values[i] + share * (values[i + 1] - values[i])


@cache
def _mode_21() -> tuple[RealArray, RealArray]:
    """The real and imaginary parts of the (2, 1) quasinormal mode's Mω, at each of the spins."""
    found = lal.CreateCOMPLEX16Vector(1)
    omega = []
    for spin in _SPINS:
        lalsimulation.SimIMREOBGenerateQNMFreqV2fromFinal(found, 1.0, spin, 2, 1, 1)
        omega.append(found.data[0] * lal.MTSUN_SI)
    return np.real(omega).copy(), np.imag(omega).copy()
