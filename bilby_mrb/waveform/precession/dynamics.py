"""The orbit-averaged post-Newtonian equations of two spinning black holes: SpinTaylorT4.

The model is that of Colleoni et al., arXiv:2412.16721. With ℓ the direction of the orbital angular
momentum, the terms are those of

- Blanchet, arXiv:1310.1528, without spin, to 3.5PN order;
- Bohé et al., arXiv:1212.5520 and 1303.7412, linear in the spins;
- Bohé et al., arXiv:1501.01529, quadratic in them, averaged over an orbit.

A name ends in the power of v, relative to the leading order, that its term carries.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import RealArray, inline_kernel, kernel
from .vectors import Vector, cross, dot, mix, read, times, write

# Where each quantity starts in a state: orbital phase and frequency, ℓ, the two spins, and an axis
# of the orbital plane that is carried along without twist.
PHASE, OMEGA, NORMAL, SPIN_1, SPIN_2, AXIS, SIZE = 0, 1, 2, 5, 8, 11, 14


class Couplings(NamedTuple):
    """One body's terms in a series: the factors of ℓ·S, of S² and of (ℓ·S)²."""

    orbit_3: float
    orbit_5: float
    orbit_6: float
    square_4: float
    square_6: float
    projected_4: float
    projected_6: float


class Series(NamedTuple):
    """1 + Σ vⁿ (point-mass term + each body's couplings + factors of S₁·S₂ and (ℓ·S₁)(ℓ·S₂))."""

    point: tuple[float, float, float, float, float, float]  # from v² to v⁷
    first: Couplings
    second: Couplings
    mutual_4: float
    mutual_6: float
    projected_4: float
    projected_6: float


class Torque(NamedTuple):
    """dS/dt = v⁵ (a ℓ + b S′) × S, where S′ is the other spin."""

    orbit_0: float  # in a
    orbit_2: float
    own_1: float  # in a, times ℓ·S
    own_3: float
    other_3: float  # in a, times ℓ·S′
    mutual_3: float  # in b


class Equations(NamedTuple):
    eta: float
    chirp: Series  # dω/dt over its leading order, 96/5 η v¹¹
    energy: Series  # E over its leading order, −η v²/2
    first: Torque
    second: Torque


@kernel
def equations_of(x_1: float) -> Equations:
    eta, x_2, pi = x_1 * (1 - x_1), 1 - x_1, math.pi
    chirp_6 = (
        16447322263 / 139708800
        - 1712 / 105 * (np.euler_gamma + math.log(4))
        + pi**2 * (16 / 3 + 451 / 48 * eta)
        + eta * (-56198689 / 217728 + eta * (541 / 896 - eta * 5605 / 2592))
    )
    chirp = Series(
        point=(
            -743 / 336 - 11 / 4 * eta,
            4 * pi,
            34103 / 18144 + eta * (13661 / 2016 + eta * 59 / 18),
            -pi * (4159 / 672 + 189 / 8 * eta),
            chirp_6,
            pi * (-4415 / 4032 + eta * (358675 / 6048 + eta * 91495 / 1512)),
        ),
        first=_chirp_couplings(x_1),
        second=_chirp_couplings(x_2),
        mutual_4=-247 / 48 / eta,
        mutual_6=10879 / 672 / eta + 7525 / 288,
        projected_4=721 / 48 / eta,
        projected_6=16225 / 224 / eta - 12931 / 288,
    )
    energy_6 = -675 / 64 + eta * (
        34445 / 576 - 205 / 96 * pi**2 - eta * (155 / 96 + eta * 35 / 5184)
    )
    energy = Series(
        point=(-3 / 4 - eta / 12, 0.0, -27 / 8 + eta * (19 / 8 - eta / 24), 0.0, energy_6, 0.0),
        first=_energy_couplings(x_1),
        second=_energy_couplings(x_2),
        mutual_4=1 / eta,
        mutual_6=2 / eta - 11 / 6,
        projected_4=-3 / eta,
        projected_6=-11 / 3 / eta + 23 / 18,
    )
    return Equations(eta, chirp, energy, _torque(x_1), _torque(x_2))


@inline_kernel
def _chirp_couplings(x: float) -> Couplings:
    """Each quadratic term is the sum of the self-spin term and a Kerr quadrupole's."""
    return Couplings(
        orbit_3=-19 / 6 - 25 / 4 / x,
        orbit_5=-809 / 84 / x + 13795 / 1008 - x * (527 / 24 + x * 79 / 6),
        orbit_6=-math.pi * (37 / 3 + 151 / 6 / x),
        square_4=-233 / 96 / x**2,
        square_6=(1019 / 64 - 659 / 224) / x**2 + (251 / 576 + 73 / 48) / x + 1333 / 576 - 43 / 4,
        projected_4=719 / 96 / x**2,
        projected_6=(
            (1977 / 224 - 493 / 64) / x**2 + (19747 / 576 - 73 / 16) / x + 5645 / 576 + 129 / 4
        ),
    )


@inline_kernel
def _energy_couplings(x: float) -> Couplings:
    return Couplings(
        orbit_3=2 / 3 + 2 / x,
        orbit_5=3 / x + 5 / 3 + x * (29 / 9 + x / 9),
        orbit_6=0.0,
        square_4=1 / 2 / x**2,
        square_6=1 / 4 / x**2 + 13 / 12 / x - 1 / 12,
        projected_4=-3 / 2 / x**2,
        projected_6=9 / 4 / x**2 - 21 / 4 / x - 67 / 36,
    )


@inline_kernel
def _torque(x: float) -> Torque:
    return Torque(
        orbit_0=3 / 2 - x - x**2 / 2,
        orbit_2=9 / 8 - x / 2 + x**2 * (7 / 12 - x * (7 / 6 + x / 24)),
        own_1=3 / 2 * (1 - 1 / x),
        own_3=-13 / 4 + x * (9 / 4 + x),
        other_3=-(3 + x * (3 + x)) / 2,
        mutual_3=x * (1 + x) / 2,
    )


@inline_kernel
def _terms(
    series: Series, normal: Vector, spin_1: Vector, spin_2: Vector
) -> tuple[float, float, float, float, float, float]:
    """The factors of v² to v⁷."""
    a, b, point = series.first, series.second, series.point
    along_1, along_2 = dot(normal, spin_1), dot(normal, spin_2)
    square_1, square_2, mutual = dot(spin_1, spin_1), dot(spin_2, spin_2), dot(spin_1, spin_2)
    quadratic_4 = (
        (a.square_4 * square_1 + a.projected_4 * along_1**2)
        + (b.square_4 * square_2 + b.projected_4 * along_2**2)
        + (series.mutual_4 * mutual + series.projected_4 * along_1 * along_2)
    )
    quadratic_6 = (
        (a.square_6 * square_1 + a.projected_6 * along_1**2)
        + (b.square_6 * square_2 + b.projected_6 * along_2**2)
        + (series.mutual_6 * mutual + series.projected_6 * along_1 * along_2)
    )
    return (
        point[0],
        point[1] + a.orbit_3 * along_1 + b.orbit_3 * along_2,
        point[2] + quadratic_4,
        point[3] + a.orbit_5 * along_1 + b.orbit_5 * along_2,
        point[4] + a.orbit_6 * along_1 + b.orbit_6 * along_2 + quadratic_6,
        point[5],
    )


@inline_kernel
def _spin_rate(torque: Torque, v: float, normal: Vector, spin: Vector, other: Vector) -> Vector:
    own, others = dot(normal, spin), dot(normal, other)
    order_1 = torque.own_1 * own - 3 / 2 * others
    order_3 = torque.own_3 * own + torque.other_3 * others
    about_normal = torque.orbit_0 + v * (order_1 + v * (torque.orbit_2 + v * order_3))
    about_other = v * (1 / 2 + v * v * torque.mutual_3)
    return cross(mix(v**5 * about_normal, normal, v**5 * about_other, other), spin)


@inline_kernel
def derivative(equations: Equations, state: RealArray, rate: RealArray) -> None:
    """Fill ``rate`` with the time derivative of ``state``."""
    eta, omega = equations.eta, state[OMEGA]
    normal, spin_1, spin_2 = read(state, NORMAL), read(state, SPIN_1), read(state, SPIN_2)
    axis = read(state, AXIS)
    log_v = math.log(omega) * (1 / 3)
    v = math.exp(log_v)
    c2, c3, c4, c5, c6, c7 = _terms(equations.chirp, normal, spin_1, spin_2)
    c6 -= 1712 / 105 * log_v
    series = 1 + v * v * (c2 + v * c3) + omega * v * (c4 + v * c5) + omega**2 * (c6 + v * c7)
    rate_1 = _spin_rate(equations.first, v, normal, spin_1, spin_2)
    rate_2 = _spin_rate(equations.second, v, normal, spin_2, spin_1)
    # J keeps its direction, with |L| = η/v (1 + (3/2 + η/6) v²).
    recoil = -v / (eta * (1 + (3 / 2 + eta / 6) * v * v))
    turning = times(recoil, cross(normal, mix(1.0, rate_1, 1.0, rate_2)))
    rate[PHASE], rate[OMEGA] = omega, 96 / 5 * eta * omega**3 * v * v * series
    write(rate, NORMAL, cross(turning, normal))
    write(rate, SPIN_1, rate_1)
    write(rate, SPIN_2, rate_2)
    write(rate, AXIS, cross(turning, axis))


@inline_kernel
def is_bound(equations: Equations, state: RealArray) -> bool:
    """Whether the energy still falls as the orbit shrinks, at fixed spins."""
    v = state[OMEGA] ** (1 / 3)
    normal, spin_1, spin_2 = read(state, NORMAL), read(state, SPIN_1), read(state, SPIN_2)
    e2, e3, e4, e5, e6, _ = _terms(equations.energy, normal, spin_1, spin_2)
    return 2 + v * v * (4 * e2 + v * (5 * e3 + v * (6 * e4 + v * (7 * e5 + v * 8 * e6)))) >= 0


@inline_kernel
def precession_rate(equations: Equations, state: RealArray) -> float:
    """About the fastest turning of any vector, in radians per unit time."""
    v = state[OMEGA] ** (1 / 3)
    spin = mix(1.0, read(state, SPIN_1), 1.0, read(state, SPIN_2))
    total = mix(1.0, read(state, NORMAL), v / equations.eta, spin)  # J / |L|
    about_j = equations.first.orbit_0 * math.sqrt(dot(total, total))
    return v**5 * max(about_j, equations.second.orbit_0)
