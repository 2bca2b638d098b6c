"""The orbit-averaged post-Newtonian equations of two spinning black holes: SpinTaylorT4.

The model is that of Colleoni et al., arXiv:2412.16721. The energy, the flux and the precession of
the spins are in the variables of the papers that give them: δ = m₁ − m₂, S = S₁ + S₂ and
Σ = S₂/m₂ − S₁/m₁, with ℓ the direction of the orbital angular momentum.

- Without spin: Blanchet, arXiv:1310.1528.
- Linear in the spins: Bohé et al., arXiv:1212.5520 and 1303.7412.
- Quadratic in the spins along ℓ: Bohé et al., arXiv:1501.01529, for black holes (κ₊ = 2, κ₋ = 0).
- Quadratic in those in the plane, at leading order: Racine, arXiv:0803.1820, and Racine, Buonanno
  and Kidder, arXiv:0812.4413.

Learned from LALSuite's SpinTaylor code, whose orbit this has to be:

- The orbit averages at the next order, ``plane_6`` and the torque's terms in v³. They are LAL's
  numbers, which it derives from arXiv:1501.01529. See R. Sturani's note, LIGO-T1500554.
- Where each series stops: spins enter dω/dt up to v⁶, and |L| has none and stops at v².
- That ℓ and the plane's axis turn without twist, and the test of the energy that ends the orbit.

A name ends in the power of v, relative to the leading order, that its term carries.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import RealArray, inline_kernel, inner_kernel
from .vectors import Vector, cross, dot, mix, read, times, write

# Where each quantity starts in a state: orbital phase and frequency, ℓ, the two spins, and an axis
# of the orbital plane that is carried along without twist.
PHASE, OMEGA, NORMAL, SPIN_1, SPIN_2, AXIS, SIZE = 0, 1, 2, 5, 8, 11, 14
FLUX_LOG = -1712 / 105  # the factor of v⁶ (γ_E + ln 4v) in the flux

Terms = tuple[float, float, float, float, float, float]  # the factors of v² to v⁷
Pair = tuple[float, float]


class Series(NamedTuple):
    """The terms of 1 + Σ cₙ vⁿ."""

    point: Terms  # without spin
    orbit_3: Pair  # the factors of ℓ·S and ℓ·Σ
    orbit_5: Pair
    orbit_6: Pair
    aligned_4: Vector  # of (ℓ·S)², (ℓ·S)(ℓ·Σ) and (ℓ·Σ)²
    aligned_6: Vector
    plane_4: Vector  # of a₁², a₁·a₂ and a₂², where aᵢ is the part of Sᵢ/mᵢ in the plane
    plane_6: Vector


class Torque(NamedTuple):
    """dSᵢ/dt = v⁵ (a ℓ + b S′) × Sᵢ, where S′ is the other spin."""

    orbit_0: float  # in a
    orbit_2: float
    own_1: float  # in a, times ℓ·Sᵢ
    own_3: float
    other_3: float  # in a, times ℓ·S′
    mutual_3: float  # in b


class Equations(NamedTuple):
    eta: float
    inverse_masses: Pair
    energy: Series  # E over its leading order, −η v²/2
    chirp: Series  # dω/dt over its leading order, 96/5 η v¹¹
    first: Torque
    second: Torque


@inner_kernel
def equations_of(x_1: float) -> Equations:
    x_2 = 1 - x_1
    energy, torques = _energy(x_1, x_2), (_torque(x_1, x_2), _torque(x_2, x_1))
    chirp = _chirp(energy, _flux(x_1, x_2))
    return Equations(x_1 * x_2, (1 / x_1, 1 / x_2), energy, chirp, *torques)


@inline_kernel
def _energy(x_1: float, x_2: float) -> Series:
    eta, delta, pi = x_1 * x_2, x_1 - x_2, math.pi
    return Series(
        point=(
            -3 / 4 - eta / 12,
            0.0,
            -27 / 8 + 19 / 8 * eta - eta**2 / 24,
            0.0,
            -675 / 64
            + (34445 / 576 - 205 / 96 * pi**2) * eta
            - 155 / 96 * eta**2
            - 35 / 5184 * eta**3,
            0.0,
        ),
        orbit_3=(14 / 3, 2 * delta),
        orbit_5=(11 - 61 / 9 * eta, (3 - 10 / 3 * eta) * delta),
        orbit_6=(0.0, 0.0),
        aligned_4=(-4.0, -4 * delta, -1 + 4 * eta),
        aligned_6=(
            -25 / 9 + 10 / 3 * eta,
            (10 / 3 + 10 / 3 * eta) * delta,
            5 / 2 - 15 / 2 * eta - 10 / 3 * eta**2,
        ),
        plane_4=(1 / 2, 1.0, 1 / 2),
        plane_6=(
            1 / 4 + 13 / 12 * x_1 - x_1**2 / 12,
            2 - 11 / 6 * eta,
            1 / 4 + 13 / 12 * x_2 - x_2**2 / 12,
        ),
    )


@inline_kernel
def _flux(x_1: float, x_2: float) -> Series:
    """Over its leading order, 32/5 η² v¹⁰."""
    eta, delta, pi = x_1 * x_2, x_1 - x_2, math.pi
    return Series(
        point=(
            -1247 / 336 - 35 / 12 * eta,
            4 * pi,
            -44711 / 9072 + 9271 / 504 * eta + 65 / 18 * eta**2,
            (-8191 / 672 - 583 / 24 * eta) * pi,
            6643739519 / 69854400
            + 16 / 3 * pi**2
            + FLUX_LOG * (np.euler_gamma + math.log(4))
            + (-134543 / 7776 + 41 / 48 * pi**2) * eta
            - 94403 / 3024 * eta**2
            - 775 / 324 * eta**3,
            (-16285 / 504 + 214745 / 1728 * eta + 193385 / 3024 * eta**2) * pi,
        ),
        orbit_3=(-4.0, -5 / 4 * delta),
        orbit_5=(-9 / 2 + 272 / 9 * eta, (-13 / 16 + 43 / 4 * eta) * delta),
        orbit_6=(-16 * pi, -31 / 6 * pi * delta),
        aligned_4=(8.0, 8 * delta, 33 / 16 - 8 * eta),
        aligned_6=(
            -3839 / 252 - 43 * eta,
            (-1375 / 56 - 43 * eta) * delta,
            -227 / 28 + 3481 / 168 * eta + 43 * eta**2,
        ),
        plane_4=(-89 / 96, -103 / 48, -89 / 96),
        plane_6=(
            801 / 56 + 185 / 72 * x_1 - 727 / 144 * x_1**2,
            2123 / 84 + 821 / 72 * eta,
            801 / 56 + 185 / 72 * x_2 - 727 / 144 * x_2**2,
        ),
    )


@inline_kernel
def _chirp(energy: Series, flux: Series) -> Series:
    """TaylorT4 expands F/E′ in v: cₙ = fₙ − dₙ − Σ dₖ cₙ₋ₖ, where E′ has dₙ = (1 + n/2) eₙ."""
    (e2, _, e4, _, e6, _), (f2, f3, f4, f5, f6, f7) = energy.point, flux.point
    d2, d4, d6 = 2 * e2, 3 * e4, 4 * e6
    c2, c3 = f2 - d2, f3
    c4, c5 = f4 - d4 - d2 * c2, f5 - d2 * c3
    point = c2, c3, c4, c5, f6 - d6 - d2 * c4 - d4 * c2, f7 - d2 * c5 - d4 * c3

    d_s, d_sigma = slope_3 = 5 / 2 * energy.orbit_3[0], 5 / 2 * energy.orbit_3[1]
    c_s, c_sigma = orbit_3 = _less(flux.orbit_3, 1.0, slope_3)
    orbit_5 = _less(_less(_less(flux.orbit_5, 7 / 2, energy.orbit_5), d2, orbit_3), c2, slope_3)
    orbit_6 = _less(flux.orbit_6, c3, slope_3)

    def quadratic(f4: Vector, f6: Vector, e4: Vector, e6: Vector) -> tuple[Vector, Vector]:
        c4 = mix(1.0, f4, -3.0, e4)
        return c4, mix(1.0, mix(1.0, f6, -4.0, e6), -1.0, mix(d2, c4, 3 * c2, e4))

    aligned = quadratic(flux.aligned_4, flux.aligned_6, energy.aligned_4, energy.aligned_6)
    plane = quadratic(flux.plane_4, flux.plane_6, energy.plane_4, energy.plane_6)
    crossed = d_s * c_s, d_s * c_sigma + d_sigma * c_s, d_sigma * c_sigma  # d₃c₃
    aligned_6 = mix(1.0, aligned[1], -1.0, crossed)
    return Series(point, orbit_3, orbit_5, orbit_6, aligned[0], aligned_6, plane[0], plane[1])


@inline_kernel
def _less(pair: Pair, factor: float, other: Pair) -> Pair:
    return pair[0] - factor * other[0], pair[1] - factor * other[1]


@inline_kernel
def _torque(own: float, other: float) -> Torque:
    """From the masses of the body and of its companion."""
    eta, delta = own * other, own - other
    return Torque(
        orbit_0=3 / 4 + eta / 2 - 3 / 4 * delta,
        orbit_2=9 / 16 + 5 / 4 * eta - eta**2 / 24 + (-9 / 16 + 5 / 8 * eta) * delta,
        own_1=-3 / 2 * other / own,
        own_3=-other * (13 / 4 + own),
        other_3=-(3 + 3 * own + own**2) / 2,
        mutual_3=own * (1 + own) / 2,
    )


@inline_kernel
def _terms(
    series: Series, inverse_masses: Pair, normal: Vector, spin_1: Vector, spin_2: Vector
) -> Terms:
    (per_1, per_2), (p2, p3, p4, p5, p6, p7) = inverse_masses, series.point
    along_1, along_2 = dot(normal, spin_1), dot(normal, spin_2)
    s, sigma = along_1 + along_2, per_2 * along_2 - per_1 * along_1
    aligned = s * s, s * sigma, sigma * sigma
    in_plane = (
        per_1 * per_1 * (dot(spin_1, spin_1) - along_1 * along_1),
        per_1 * per_2 * (dot(spin_1, spin_2) - along_1 * along_2),
        per_2 * per_2 * (dot(spin_2, spin_2) - along_2 * along_2),
    )
    quadratic_4 = dot(series.aligned_4, aligned) + dot(series.plane_4, in_plane)
    quadratic_6 = dot(series.aligned_6, aligned) + dot(series.plane_6, in_plane)
    return (
        p2,
        p3 + series.orbit_3[0] * s + series.orbit_3[1] * sigma,
        p4 + quadratic_4,
        p5 + series.orbit_5[0] * s + series.orbit_5[1] * sigma,
        p6 + series.orbit_6[0] * s + series.orbit_6[1] * sigma + quadratic_6,
        p7,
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
    masses = equations.inverse_masses
    c2, c3, c4, c5, c6, c7 = _terms(equations.chirp, masses, normal, spin_1, spin_2)
    c6 += FLUX_LOG * log_v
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
    masses = equations.inverse_masses
    e2, e3, e4, e5, e6, _ = _terms(equations.energy, masses, normal, spin_1, spin_2)
    return 2 + v * v * (4 * e2 + v * (5 * e3 + v * (6 * e4 + v * (7 * e5 + v * 8 * e6)))) >= 0


@inline_kernel
def precession_rate(equations: Equations, state: RealArray) -> float:
    """About the fastest turning of any vector, in radians per unit time."""
    v = state[OMEGA] ** (1 / 3)
    spin = mix(1.0, read(state, SPIN_1), 1.0, read(state, SPIN_2))
    total = mix(1.0, read(state, NORMAL), v / equations.eta, spin)  # J / |L|
    about_j = equations.first.orbit_0 * math.sqrt(dot(total, total))
    return v**5 * max(about_j, equations.second.orbit_0)
