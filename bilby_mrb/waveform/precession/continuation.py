"""The angles of the inspiral, continued through merger and ringdown as in arXiv:2412.16721.

α = a + b/f² + c/f⁴ and β = β_final + exp(−κf) (a/f² + b/f³ + c/f⁴), each fitted just below the
inspiral's end.

Learned from LALSuite: the points of the fits and the join (0.97, 0.99 and 0.98), the values and
slopes that the fits match, the end at 1.02 times the minimum-energy orbit, and β's final value,
also where cos β reaches ±1.
"""

import math

import numpy as np

from ...common import inline_kernel, kernel
from .table import ALPHA, BETA, Table, hermite, look_up, store

# As shares of the frequency at which the inspiral ends: the points of the fits, and the join.
FIRST, JOIN, LAST = 0.97, 0.98, 0.99
GROWTH = 1.06  # from one knot to the next
HIGHEST = 0.7  # LAL's modes end by Mf = 0.33, and m′ = 1 reads the angles at twice its frequency

Parabola = tuple[float, float, float, float]  # a point, and the value, slope and curvature there


@kernel
def end_of_inspiral(reached: float, meco: float, ringdown: float) -> float:
    """An evolution that ran into the ringdown is trusted only to the minimum-energy orbit."""
    return reached if reached <= ringdown else 1.02 * meco


@kernel
def continued(
    inspiral: Table, end: float, highest: float, decay: float, final_beta: float
) -> Table:
    """Up to ``highest``. If ``final_beta`` is NaN, β settles at the nearer of 0 and π."""
    if not inspiral.knots[0] <= FIRST * end < end <= inspiral.knots[-1]:
        raise RuntimeError("The evolution of the spins does not cover the end of the inspiral.")
    join, alpha_fit = JOIN * end, _fit_alpha(inspiral, end)
    beta_fit, final_beta = _fit_beta(inspiral, end, decay, final_beta)
    kept = np.searchsorted(inspiral.knots, join)
    added = max(math.ceil(math.log(min(highest, HIGHEST) / join) / math.log(GROWTH)), 1)
    knots, pieces = np.empty(kept + added + 1), np.empty((kept + added, 3, 4))
    for i in range(kept):
        knots[i] = inspiral.knots[i]
    for i in range(12 * kept):
        pieces.flat[i] = inspiral.pieces.flat[i]
    knots[kept] = join
    alpha, cos_beta = _alpha(alpha_fit, join), _cos_beta(beta_fit, decay, final_beta, join)
    for i in range(kept, kept + added):
        frequency = knots[i + 1] = GROWTH * knots[i]
        next_alpha = _alpha(alpha_fit, frequency)
        next_cos_beta = _cos_beta(beta_fit, decay, final_beta, frequency)
        store(pieces, i, ALPHA, hermite(frequency - knots[i], alpha, next_alpha))
        store(pieces, i, BETA, hermite(frequency - knots[i], cos_beta, next_cos_beta))
        alpha, cos_beta = next_alpha, next_cos_beta
    return Table(knots, pieces)


@inline_kernel
def _parabola(x: float, y: float, slope: float, other_x: float, other_y: float) -> Parabola:
    return x, y, slope, ((other_y - y) / (other_x - x) - slope) / (other_x - x)


@inline_kernel
def _along(parabola: Parabola, x: float) -> tuple[float, float]:
    origin, y, slope, curvature = parabola
    run = x - origin
    return y + run * (slope + curvature * run), slope + 2 * curvature * run


@inline_kernel
def _fit_alpha(inspiral: Table, end: float) -> Parabola:
    """α is a parabola in 1/f²."""
    first, last = FIRST * end, LAST * end
    alpha, slope = look_up(inspiral, ALPHA, first)
    later, _ = look_up(inspiral, ALPHA, last)
    return _parabola(1 / first**2, alpha, -slope * first**3 / 2, 1 / last**2, later)


@inline_kernel
def _alpha(fit: Parabola, frequency: float) -> tuple[float, float]:
    alpha, slope = _along(fit, 1 / frequency**2)
    return alpha, -2 * slope / frequency**3


@inline_kernel
def _fit_beta(inspiral: Table, end: float, decay: float, final: float) -> tuple[Parabola, float]:
    """(β − β_final) f⁴ exp(κf) is a parabola in f."""
    first, join = FIRST * end, JOIN * end
    cos_first, _ = look_up(inspiral, BETA, first)
    cos_join, cos_slope = look_up(inspiral, BETA, join)
    cos_end, _ = look_up(inspiral, BETA, end)
    pole = math.pi if cos_end < 0 else 0.0
    if max(abs(cos_first), abs(cos_join), abs(cos_end)) >= 1:
        return (join, 0.0, 0.0, 0.0), pole
    final = pole if math.isnan(final) else final
    scale_first, scale = first**4 * math.exp(decay * first), join**4 * math.exp(decay * join)
    height = (math.acos(cos_join) - final) * scale
    slope = height * (decay + 4 / join) - scale * cos_slope / math.sqrt(1 - cos_join**2)
    first_height = (math.acos(cos_first) - final) * scale_first
    return _parabola(join, height, slope, first, first_height), final


@inline_kernel
def _cos_beta(fit: Parabola, decay: float, final: float, frequency: float) -> tuple[float, float]:
    height, slope = _along(fit, frequency)
    scale = math.exp(-decay * frequency) / frequency**4
    beta = final + height * scale
    return math.cos(beta), -math.sin(beta) * scale * (slope - height * (decay + 4 / frequency))
