"""The binary at the reference frequency, and the frame of its total angular momentum J.

The conventions are those of Pratten et al., arXiv:2004.06503, Appendix C.

Learned from LALSuite: the spin-orbit terms of |L| in ``orbital_momentum``, which differ between its
prescriptions, and the order of equal masses.
"""

import math
from typing import NamedTuple

import lal
import lalsimulation

from ...common import inline_kernel, inner_kernel
from ..lal_inputs import Binary
from .vectors import Vector, axes, components, mix

LEAST_DIRECTION = 1e-15  # a projection below this has no azimuth


class Source(NamedTuple):
    """The orbital angular momentum L points along z."""

    x_1: float  # the heavier body's share of the mass
    chi_1: Vector
    chi_2: Vector
    reference: float  # Mf
    inclination: float
    phase: float
    seconds: float  # the total mass, which turns f into Mf

    @classmethod
    def of(cls, binary: Binary, reference_frequency: float) -> "Source":
        return source_of(binary.bodies, binary.inclination, binary.phase, reference_frequency)

    @property
    def eta(self) -> float:
        return min(self.x_1 * (1 - self.x_1), 0.25)

    @property
    def in_plane(self) -> float:
        """The norm of the four spin components in the orbital plane."""
        return math.hypot(*self.chi_1[:2], *self.chi_2[:2])

    @property
    def total_in_plane(self) -> float:
        """|S₁ + S₂| in the orbital plane."""
        (x, y, _), (other_x, other_y, _) = self.chi_1, self.chi_2
        first, second = self.x_1**2, (1 - self.x_1) ** 2
        return math.hypot(first * x + second * other_x, first * y + second * other_y)

    @property
    def meco(self) -> float:
        """Mf of the circular orbit of least energy."""
        return lalsimulation.SimIMRPhenomXfMECO(self.eta, self.chi_1[2], self.chi_2[2])


@inner_kernel
def source_of(
    bodies: tuple[float, ...], inclination: float, phase: float, reference_frequency: float
) -> Source:
    """Kernels can call this too, which spares them the cost of taking a named tuple."""
    mass_1, mass_2, x1, y1, z1, x2, y2, z2 = bodies
    chi_1, chi_2 = (x1, y1, z1), (x2, y2, z2)
    if mass_1 <= mass_2:  # LAL swaps equal masses too
        mass_1, mass_2, chi_1, chi_2 = mass_2, mass_1, chi_2, chi_1
    seconds = (mass_1 + mass_2) / lal.MSUN_SI * lal.MTSUN_SI
    x_1, reference = mass_1 / (mass_1 + mass_2), reference_frequency * seconds
    return Source(x_1, chi_1, chi_2, reference, inclination, phase, seconds)


@inline_kernel
def velocity(frequency: float) -> float:
    return (math.pi * frequency) ** (1 / 3)


@inline_kernel
def total_spin(source: Source) -> Vector:
    return mix(source.x_1**2, source.chi_1, (1 - source.x_1) ** 2, source.chi_2)


@inline_kernel
def orbital_series(v: float, eta: float, spin_orbit_3: float, spin_orbit_5: float) -> float:
    """|L| to 3PN order: arXiv:2004.06503, Appendix G. Each prescription has its own spin terms."""
    order_4 = 27 / 8 - 19 / 8 * eta + eta**2 / 24
    order_6 = 135 / 16 + eta * (
        41 / 24 * math.pi**2 - 6889 / 144 + eta * (31 / 24 + eta * 7 / 1296)
    )
    series = spin_orbit_3 + v * (order_4 + v * (spin_orbit_5 + v * order_6))
    return eta / v * (1 + v * v * (3 / 2 + eta / 6 + v * series))


@inline_kernel
def orbital_momentum(v: float, source: Source, msa: bool) -> float:
    """|L| as LAL takes it to place J, under the MSA angles or under any others."""
    eta, delta = source.x_1 * (1 - source.x_1), 2 * source.x_1 - 1
    plus, minus = source.chi_1[2] + source.chi_2[2], delta * (source.chi_1[2] - source.chi_2[2])
    if msa:
        order_3 = (5 * eta * plus - 7 * (plus + minus)) / 6
        order_5 = (plus * (eta * (1336 + 28 * eta) - 1650) + minus * (511 * eta - 1650)) / 600
    else:
        order_3 = 5 / 6 * (eta * plus - 2 * (plus + minus))
        order_5 = -7 / 144 * (plus * (72 + eta * (2 * eta - 121)) + minus * (72 - 31 * eta))
    return orbital_series(v, eta, order_3, order_5)


@inner_kernel
def total_momentum(source: Source, msa: bool) -> Vector:
    """|J|, and its polar angle and azimuth."""
    x, y, z = total_spin(source)
    z += orbital_momentum(velocity(source.reference), source, msa)
    in_plane = math.hypot(x, y)
    return math.hypot(in_plane, z), math.atan2(in_plane, z), _azimuth(x, y)


@inner_kernel
def line_of_sight(source: Source, polar: float, azimuth: float) -> Vector:
    """θ_JN, the polarization's rotation ζ and α at the reference frequency, for J so directed."""
    frame = axes(polar, azimuth)
    cos_i, sin_i = math.cos(source.inclination), math.sin(source.inclination)
    cos_p, sin_p = math.cos(source.phase), math.sin(source.phase)
    sight = components((sin_i * sin_p, sin_i * cos_p, cos_i), frame)
    theta_jn = math.atan2(math.hypot(sight[0], sight[1]), sight[2])
    kappa = _azimuth(sight[0], sight[1])
    wave_x = components((-cos_i * sin_p, -cos_i * cos_p, sin_i), frame)
    along, across, _ = components(wave_x, axes(theta_jn, kappa))
    return theta_jn, math.atan2(across, along), math.pi - kappa


@inline_kernel
def _azimuth(x: float, y: float) -> float:
    return math.atan2(y, x) if max(abs(x), abs(y)) >= LEAST_DIRECTION else 0.0
