"""IMRPhenomXPHM's default angles, from the multiple-scale analysis (MSA) of precession.

Equations are those of Chatziioannou et al., arXiv:1703.03967, whose φ_z, ζ and θ_L are α, −γ and β.
L is the Newtonian η/v, and S the total spin, whose square nutates between S₋² and S₊².
These are LAL's angles but for rounding, so where rounding matters there are none.

Learned from LALSuite: the terms of |L|, the signs in ``_swings``, the gap below which nutation is
dropped, the rate at which the angles fail, where each series stops, and which of the paper's
variants the default takes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import RealArray, inline_kernel, inner_kernel, kernel, phasor
from .frame import Source, orbital_series, total_spin
from .vectors import Vector, cross, dot, times

# The special functions use arithmetic and square roots alone, so that their loops vectorize.
LANDEN_STEPS = 6  # each about squares the modulus
LARGEST_PARAMETER = 1 - 1e-6  # which so many steps bring below rounding
_ARCTAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in reversed(range(11)))


@inline_kernel
def arctan(y: float, x: float) -> float:
    """Of y/x, for x ≥ 0. Three halvings of the angle leave a series that is good to 1e-16."""
    for _ in range(3):
        x += math.sqrt(x * x + y * y)
    tangent, total = y / x, 0.0
    for coefficient in _ARCTAN_SERIES:
        total = total * (tangent * tangent) + coefficient
    return 8 * tangent * total


@inner_kernel
def jacobi_sn(phase: RealArray, parameter: RealArray) -> RealArray:
    """sn(phase | parameter), by Landen's descending transformation."""
    moduli, result = np.empty((LANDEN_STEPS, len(phase))), phase.copy()
    for step in range(LANDEN_STEPS):
        for j in range(len(phase)):
            moduli[step, j] = _descended(moduli[step - 1, j] ** 2 if step else parameter[j])
            result[j] /= 1 + moduli[step, j]
    for j in range(len(phase)):
        result[j] = phasor(result[j]).imag
    for step in range(LANDEN_STEPS - 1, -1, -1):
        for j in range(len(phase)):
            result[j] *= (1 + moduli[step, j]) / (1 + moduli[step, j] * result[j] ** 2)
    return result


@inner_kernel
def inverse_sn(sn: float, parameter: float) -> float:
    """The elliptic integral F(arcsin sn | parameter)."""
    factor = 1.0
    for _ in range(LANDEN_STEPS):
        modulus = _descended(parameter)
        sn *= 2 / ((1 + modulus) * (1 + math.sqrt(1 - parameter * sn * sn)))
        factor, parameter = factor * (1 + modulus), modulus * modulus
    return factor * math.asin(sn)


@inline_kernel
def _descended(parameter: float) -> float:
    """The next modulus, (1 − k′)/(1 + k′)."""
    return parameter / (1 + math.sqrt(1 - parameter)) ** 2


TERMS = 6  # of each series in v. The angles use five, and the sixth tells whether they fail.


class Invariants(NamedTuple):
    eta: float
    q: float  # below 1
    delta: float  # (1 − q)/(1 + q)
    xi: float  # the effective spin
    square_1: float  # S₁²
    square_2: float


class Averages(NamedTuple):
    """Over a nutation, so that J² = L² + 2L·aligned + square: Eqs. (41) and (45)."""

    aligned: float  # c₁/η
    square: float


@inline_kernel
def invariants(source: Source) -> Invariants:
    x_1, x_2, chi_1, chi_2 = source.x_1, 1 - source.x_1, source.chi_1, source.chi_2
    squares = x_1**4 * dot(chi_1, chi_1), x_2**4 * dot(chi_2, chi_2)
    return Invariants(x_1 * x_2, x_2 / x_1, x_1 - x_2, x_1 * chi_1[2] + x_2 * chi_2[2], *squares)


@inline_kernel
def turning_points(fixed: Invariants, orbital: float, excess: float) -> tuple[float, float, float]:
    """S₊², S₋² and S₃², the roots of Eq. (21), where L is ``orbital`` and J² − L² is ``excess``."""
    eta, q, delta, xi, first, second = fixed
    l2, l_xi, split = orbital * orbital, orbital * xi, delta * (first - second)
    weighted = (1 - q) * (second / q - first)
    # Eqs. (B2) to (B4), with the terms in L² collected
    b = l2 * (delta**2 / eta) + 2 * (l_xi - excess) + weighted
    c = (excess - 2 * l_xi - 2 * weighted) * excess + 4 * eta * l_xi**2 - 2 * split * l_xi
    c -= 2 * delta**2 / eta * (first + second) * l2
    d = (weighted * excess + 2 * split * l_xi) * excess + split**2 / eta * l2
    # The trigonometric solution of x³ + bx² + cx + d = 0
    radius = math.sqrt(b * b - 3 * c) / 3
    cosine = min(max((b * (2 / 27 * b * b - c / 3) + d) / (2 * radius**3), -1.0), 1.0)
    turn = phasor(2 / 3 * arctan(math.sqrt(1 - cosine), math.sqrt(1 + cosine)))
    middle, half_gap = radius * turn.real - b / 3, math.sqrt(3) * radius * turn.imag
    return abs(middle + half_gap), abs(middle - half_gap), -b - 2 * middle


@inner_kernel
def time_series(source: Source) -> RealArray:
    """g₀ … g₄ in dt/dv = Σ gₙ vⁿ⁻⁹, Eqs. (A1) to (A4), for the spins at the reference."""
    eta, q, _, _, square_1, square_2 = invariants(source)
    s_1, s_2 = times(source.x_1**2, source.chi_1), times((1 - source.x_1) ** 2, source.chi_2)
    spin_orbit = (113 / 12 + 25 / 4 * q) * s_1[2] + (113 / 12 + 25 / 4 / q) * s_2[2]
    mutual = (247 * dot(s_1, s_2) - 721 * s_1[2] * s_2[2]) / 48
    own = (q * (233 * square_1 - 719 * s_1[2] ** 2) + (233 * square_2 - 719 * s_2[2] ** 2) / q) / 96
    a_2, a_3 = -743 / 336 - 11 / 4 * eta, 4 * math.pi - spin_orbit
    a_4 = 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2 - (mutual + own) / eta
    return 5 / (32 * eta) * np.array([1.0, 0.0, -a_2, -a_3, a_2 * a_2 - a_4])


@inner_kernel
def mean_rates(fixed: Invariants, aligned: float, upper: float, lower: float) -> RealArray:
    """(2, term): the series of ⟨dφ_z/dt⟩/Jv⁶ and of ⟨dζ/dt⟩/ηv⁵, from Appendices D and F.

    ``upper`` and ``lower`` are S₊² and S₋² at the reference frequency.
    """
    eta, _, delta, xi, first, second = fixed
    gap, widest = upper - lower, upper - aligned**2
    mean = math.sqrt(abs(widest * (lower - aligned**2)))  # of the squared spin in the plane
    d = 4 * eta**2 * mean
    h = 2 * eta * aligned * (gap - 2 * (widest - mean)) / d
    f = (gap * (widest - mean / 2 - gap / 4) - widest * (widest - mean)) / d
    a = 3 * eta * (aligned * (aligned - 2 * eta * xi) - delta * (first - second)) / d
    c, g = 3 / 32 * gap**2 / (eta * d), 3 / 16 * gap**2 * (aligned - eta * xi) / (eta**2 * d)
    shared = np.empty(TERMS)  # (1 − ξv)/(1 + hv + fv²)
    shared[0], shared[1] = 1.0, -xi - h
    for n in range(2, TERMS):
        shared[n] = -h * shared[n - 1] - f * shared[n - 2]
    rates = np.zeros((2, TERMS))
    rates[0, 0], rates[0, 1] = 1 / 2 + 3 / (4 * eta), -3 * xi / (4 * eta)
    for n in range(TERMS):
        rates[0, n] += a * shared[n] + (c * shared[n - 2] if n >= 2 else 0.0)
        rates[1, n] = rates[0, n] + (aligned / eta * rates[0, n - 1] if n else 0.0)
        rates[1, n] += g * shared[n - 3] if n >= 3 else 0.0
    return rates


@inner_kernel
def phase_series(fixed: Invariants, mean: Averages, time: RealArray) -> Vector:
    """The nutation's phase ψ is Σ ψₙ vⁿ⁻³ and a constant: Eq. (51) and Appendix C."""
    eta, q, delta, xi, first, second = fixed
    b, scale = mean.aligned * (1 + q), (1 - q * q) ** 2
    # Each spin's square in the plane, times ``scale``
    in_plane_1, in_plane_2 = scale * first - (b - q * xi) ** 2, scale * second - (q * (b - xi)) ** 2
    norms = q * (2 + q) * first + (1 + 2 * q) * second - 2 * q * mean.square
    along = xi * (2 * (7 + 6 * q + 7 * q * q) * mean.aligned - (3 + 4 * q + 3 * q * q) * xi)
    spins = scale * norms + q * q * (along - 10 * b * b)
    spins += 2 * q * math.sqrt(abs(in_plane_1 * in_plane_2))
    psi_1 = 3 * (2 * eta * xi - mean.aligned) / delta**2
    psi_2 = 3 * time[2] / time[0] + 3 / 2 * spins / (delta * (1 - q)) ** 2
    return times(-time[0] * delta / 4, (1.0, psi_1, psi_2))


LEAST_GAP = 1e-5  # of S₊² − S₋²; below it the model drops the nutation, which makes a step
FAILING_RATE = 900.0  # the model takes NNLO angles where the last term of the rate exceeds 1000
# The equations divide by these, and magnify rounding as they vanish.
LEAST_DELTA, LEAST_IN_PLANE = 1e-3, 1e-3


@kernel
def msa_angles(source: Source, v: RealArray) -> RealArray:
    """(3, velocity): α and γ, each but for a constant, and cos β. The last v is the reference."""
    none, fixed, spin = np.empty((0, 0)), invariants(source), total_spin(source)
    chi_1, chi_2, orbital = source.chi_1, source.chi_2, fixed.eta / v[-1]
    in_plane = min(math.hypot(chi_1[0], chi_1[1]), math.hypot(chi_2[0], chi_2[1]))
    if fixed.delta < LEAST_DELTA or in_plane < LEAST_IN_PLANE:
        return none
    excess = 2 * orbital * spin[2] + dot(spin, spin)
    upper, lower, third = turning_points(fixed, orbital, excess)
    mean = Averages((excess - (upper + lower) / 2) / (2 * orbital), (upper + lower) / 2)
    rates, time = mean_rates(fixed, mean.aligned, upper, lower), time_series(source)
    if not abs(rates[0, -1]) < FAILING_RATE:
        return none

    psi_0, psi_1, psi_2 = phase_series(fixed, mean, time)
    psi = np.empty(len(v))
    for j in range(len(v)):
        psi[j] = (psi_2 + (psi_1 + psi_0 / v[j]) / v[j]) / v[j]
    if upper - lower >= LEAST_GAP:  # Eq. (23), solved for ψ at the reference
        sn = math.sqrt((upper - dot(spin, spin)) / (upper - lower))
        start = inverse_sn(sn, (upper - lower) / (upper - third))
        psi += start * np.sign(cross(chi_1, chi_2)[2]) - psi[-1]
    angles = _nutation(source, fixed, mean, v, psi)
    _add_mean_precession(fixed.eta, mean, rates, time, v, angles)
    return angles if math.isfinite(sum(angles.ravel())) else none


@inner_kernel
def _nutation(
    source: Source, fixed: Invariants, mean: Averages, v: RealArray, psi: RealArray
) -> RealArray:
    """The parts of α and γ that oscillate, and cos β."""
    eta, q, _, xi, _, _ = fixed
    angles, count = np.empty((3, len(v))), len(v)
    upper, gap, span = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        orbital = eta / v[j]
        high, low, third = turning_points(fixed, orbital, 2 * orbital * mean.aligned + mean.square)
        upper[j], gap[j], span[j] = high, high - low, high - third
    for j in range(count):
        inner, outer = _swings(fixed, mean, v[j], upper[j], gap[j], psi[j])
        nutates = gap[j] > LEAST_GAP
        factor = math.copysign(math.sqrt(eta / span[j]) / v[j], 1 - xi * v[j]) if nutates else 0.0
        angles[0, j], angles[1, j] = factor * (inner + outer), factor * (outer - inner)

    sn = jacobi_sn(psi, gap / span)
    s_1, s_2 = source.x_1**2 * source.chi_1[2], (1 - source.x_1) ** 2 * source.chi_2[2]
    plain, weighted = s_1 + s_2, q * s_1 + s_2 / q
    order_3 = -7 / 3 * plain - 3 / 2 * weighted
    order_5 = (133 / 72 * eta - 11 / 2) * plain + (7 / 4 * eta - 33 / 8) * weighted
    for j in range(count):
        square = upper[j] - (gap[j] * sn[j] ** 2 if gap[j] > LEAST_GAP else 0.0)  # Eq. (23)
        orbital = orbital_series(v[j], eta, order_3, order_5)
        cosine = (orbital + mean.aligned + (mean.square - square) / (2 * orbital)) / _total(
            mean, orbital
        )
        regular = -LEAST_GAP < gap[j] < LARGEST_PARAMETER * span[j]
        angles[2, j] = min(max(cosine, -1.0), 1.0) if regular else np.nan
    return angles


@inline_kernel
def _swings(
    fixed: Invariants, mean: Averages, v: float, upper: float, gap: float, psi: float
) -> tuple[float, float]:
    """The two terms of Eq. (67), but for a common factor.

    dφ_z/dt has a pole where L lies along J, at S = |J − L|, and one where it lies against J. In
    partial fractions each gives a term. Its residue loses its sign, as in IMRPhenomXPHM.
    """
    orbital, turn = fixed.eta / v, phasor(psi)
    total, split = _total(mean, orbital), fixed.delta * (fixed.square_1 - fixed.square_2)
    near, far, shift = orbital - total, orbital + total, 2 * fixed.eta * fixed.xi
    to_near, to_far = upper - near * near, upper - far * far
    inner = abs(near * (near + shift) - split) * _swing(gap, to_near, turn)
    outer = abs(far * (far + shift) - split) * _swing(gap, to_far, turn)
    return inner, outer * math.copysign(1.0, to_near * (to_near - gap))


@inline_kernel
def _swing(gap: float, distance: float, turn: complex) -> float:
    """The part that oscillates of −∫ dψ / (distance − gap sin² ψ), for ``turn`` = exp(iψ)."""
    root, cos, sin = math.sqrt(abs(1 - gap / distance)), turn.real, turn.imag
    return arctan((1 - root) * sin * cos, cos * cos + root * sin * sin) / (distance * root)


@inner_kernel
def _add_mean_precession(
    eta: float, mean: Averages, rates: RealArray, time: RealArray, v: RealArray, angles: RealArray
) -> None:
    """Eqs. (66) and (F5), which integrate the rates over v term by term."""
    alpha, zeta = np.zeros(len(time)), np.zeros(len(time))
    for n in range(len(time)):
        for k in range(n + 1):
            alpha[n] += time[k] * rates[0, n - k]
            zeta[n] += time[k] * rates[1, n - k]
    b, square = mean
    spin, in_plane = math.sqrt(square), square - b * b
    for j in range(len(v)):
        orbital, u = eta / v[j], v[j]
        total = _total(mean, orbital)
        log_1 = math.log(abs(b + total + orbital))
        log_2 = math.log(abs(eta * b + u * spin * (total + spin)))
        cubic = 3 * b * b - b * orbital - 2 * square - 2 * orbital**2
        integrals = (  # of J vⁿ⁻³, Appendix D
            (total * cubic / 6 + b * in_plane * log_1 / 2) / eta**2,
            -(total * (b + orbital) + in_plane * log_1) / (2 * eta),
            spin * log_2 - b * log_1 - total,
            total * u + eta * (b / spin * log_2 - log_1),
            (total * u * (eta * b + u * square) + eta**2 * in_plane / spin * log_2) / (2 * square),
        )
        for n, integral in enumerate(integrals):
            angles[0, j] += alpha[n] * integral
        falling = (zeta[2] + (zeta[1] / 2 + zeta[0] / (3 * u)) / u) / u
        angles[1, j] += eta * (falling - zeta[3] * math.log(u) - zeta[4] * u)


@inline_kernel
def _total(mean: Averages, orbital: float) -> float:
    """J, Eq. (41)"""
    return math.sqrt(orbital * (orbital + 2 * mean.aligned) + mean.square)
