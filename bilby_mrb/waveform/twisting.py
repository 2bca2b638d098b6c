"""The twisting coefficients C⁺ and C× of the paper's Eqs. (2) to (4).

The sum over m in Eq. (3) composes two rotations. It is therefore a single Wigner function,
Σ_m A^ℓ_{m,m′} = √((2ℓ+1)/4π) D^ℓ_{m′,2}(a, b), which is a short polynomial in the Cayley-Klein
parameters a and b of R_y(−β) R_z(α) R_y(θ_JN).
"""

import math

import numpy as np

from ..common import ComplexArray, IndexArray, RealArray, inline_kernel, kernel, phasor, scaled


@inline_kernel
def wigner_pair(ell: int, m: int, a: complex, b: complex) -> tuple[complex, complex]:
    """D^ℓ_{m,2} and D^ℓ_{−m,2} for the five modes of IMRPhenomXPHM."""
    a2, b2 = a * a, b * b
    if ell == 2 and m == 1:
        return 2 * a2 * a * b, 2 * b2 * b * a
    a4, b4 = a2 * a2, b2 * b2
    if ell == 2:
        return a4, b4
    if m == 2:
        cos2 = a.real**2 + a.imag**2  # |a|² = 1 − |b|²
        return a4 * (6 * cos2 - 5), b4 * (6 * cos2 - 1)
    ab = a * b.conjugate()
    if m == 3:
        return -math.sqrt(6) * a4 * ab, math.sqrt(6) * b4 * ab.conjugate()
    return math.sqrt(28) * a4 * ab * ab, math.sqrt(28) * b4 * (ab * ab).conjugate()


@kernel
def twisting_coefficients(
    labels: IndexArray, angles: RealArray, theta_jn: float, zeta: float
) -> tuple[ComplexArray, ComplexArray]:
    """C⁺ and C×, each (mode, frequency).

    labels: (mode, 2), ℓ and m′. angles: (mode, 3, frequency), α, γ and cos β.
    """
    plus = np.empty((len(labels), angles.shape[2]), np.complex128)
    cross = np.empty_like(plus)
    cos_theta, sin_theta = math.cos(theta_jn / 2), math.sin(theta_jn / 2)
    rotation = phasor(2 * zeta)
    for k in range(len(labels)):
        ell, m = labels[k]
        norm = math.sqrt((2 * ell + 1) / (4 * math.pi)) / 2
        parity = 1.0 - 2.0 * (ell % 2)
        for j in range(angles.shape[2]):
            alpha, gamma = angles[k, 0, j], angles[k, 1, j]
            cosine = min(max(angles[k, 2, j], -1.0), 1.0)
            cos_beta, sin_beta = math.sqrt((1 + cosine) / 2), math.sqrt((1 - cosine) / 2)
            turn = phasor(alpha / 2)
            a = scaled(turn.conjugate(), cos_beta * cos_theta) + scaled(turn, sin_beta * sin_theta)
            b = scaled(turn, cos_beta * sin_theta) - scaled(turn.conjugate(), sin_beta * cos_theta)
            positive, negative = wigner_pair(ell, m, a, b)
            direct = negative * rotation
            mirrored = scaled((positive * rotation).conjugate(), parity)
            factor = scaled(phasor(m * gamma), norm)
            plus[k, j] = factor * (direct + mirrored)
            cross[k, j] = 1j * factor * (direct - mirrored)
    return plus, cross
