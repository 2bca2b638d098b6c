"""The one spin that stands for both in the fits of the tuned models (arXiv:2107.08876).

Learned from LALSuite: the weight of the vector sum, the least spin that counts as a second, and the
terms of |L| in ``steady_beta``.
"""

import math
from typing import NamedTuple

import lal
import lalsimulation

from ...common import inline_kernel, inner_kernel, kernel
from ..lal_inputs import Binary
from .frame import Source, orbital_momentum, orbital_series, velocity
from .vectors import mix

NEAR_EQUAL = 2 / 3  # above this mass ratio, a vector sum of the spins takes over from χ_p
PROBE_MASS = 100 * lal.MSUN_SI  # no fit depends on it


class SingleSpin(NamedTuple):
    """A binary whose lighter body does not spin."""

    x_1: float
    in_plane: float
    aligned: float

    @property
    def eta(self) -> float:
        return min(self.x_1 * (1 - self.x_1), 0.25)

    @property
    def heaviness(self) -> float:
        """m₁/m₂"""
        return self.x_1 / (1 - self.x_1)

    @property
    def magnitude(self) -> float:
        return math.hypot(self.in_plane, self.aligned)

    @property
    def tilt(self) -> float:
        return math.atan2(self.in_plane, self.aligned)

    @property
    def final_tilt(self) -> float:
        """The angle between the remnant's spin and L."""
        aligned = lalsimulation.SimIMRPhenomXFinalSpin2017(self.eta, self.aligned, 0.0)
        return math.atan2(self.x_1**2 * self.in_plane, aligned)

    @property
    def binary(self) -> Binary:
        masses = self.x_1 * PROBE_MASS * (1 + 1e-15), (1 - self.x_1) * PROBE_MASS
        return Binary((*masses, self.in_plane, 0.0, self.aligned, 0.0, 0.0, 0.0), 1.0, 0.0, 0.0)


@inline_kernel
def aligned_spin(source: Source) -> float:
    """χ_eff, all put on the heavier body."""
    return source.chi_1[2] + (1 / source.x_1 - 1) * source.chi_2[2]


@kernel
def in_plane_sum(source: Source, sign: float) -> float:
    """|S₁ ± S₂| in the plane, over m₁²."""
    x, y, _ = mix(1.0, source.chi_1, sign * (1 / source.x_1 - 1) ** 2, source.chi_2)
    return math.hypot(x, y)


@kernel
def second_weight(q: float) -> float:
    """Of the lighter body's spin in χ_p (Schmidt et al., arXiv:1408.1810)."""
    return q * (4 * q + 3) / (4 + 3 * q)


@kernel
def sum_share(q: float) -> float:
    """The weight of the vector sum against χ_p."""
    return math.cos(math.pi * (1 / q - 1)) ** 2 if q >= NEAR_EQUAL else 0.0


@inner_kernel
def in_plane_spin(source: Source, vector_sum: float) -> float:
    """χ_p, which gives way to the sum near equal masses."""
    q, (x, y, _), (other_x, other_y, _) = 1 / source.x_1 - 1, source.chi_1, source.chi_2
    chi_p = max(math.hypot(x, y), second_weight(q) * math.hypot(other_x, other_y))
    return chi_p + sum_share(q) * (vector_sum - chi_p)


@inline_kernel
def has_two_spins(source: Source) -> bool:
    (x_1, y_1, z_1), (x_2, y_2, z_2) = source.chi_1, source.chi_2
    return x_1**2 + y_1**2 + z_1**2 > 0 and x_2**2 + y_2**2 + z_2**2 >= 1e-6


@inner_kernel
def steady_beta(source: Source, spin: SingleSpin, frequency: float) -> float:
    """Without nutation, as the MSA angles have it (Chatziioannou et al., arXiv:1703.03967)."""
    x_1, v = source.x_1, velocity(frequency)
    if not has_two_spins(source):
        along = orbital_momentum(v, source, False) + x_1**2 * aligned_spin(source)
        return math.atan2(x_1**2 * in_plane_sum(source, 1.0), along)
    eta, q, aligned = x_1 * (1 - x_1), 1 / x_1 - 1, x_1**2 * spin.aligned
    order_5 = 133 / 72 * eta - 11 / 2 + q * (7 / 4 * eta - 33 / 8)
    orbital = orbital_series(v, eta, -(7 / 3 + 3 / 2 * q) * aligned, order_5 * aligned)
    return math.atan2(x_1**2 * spin.in_plane, orbital + aligned)
