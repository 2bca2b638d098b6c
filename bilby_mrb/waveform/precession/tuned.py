"""The angles of IMRPhenomXO4a, tuned to numerical relativity (Hamilton et al., arXiv:2107.08876).

LAL splines them on one uniform grid, as fine as its lowest frequency needs. The same grid is taken
here, in bands that keep ever fewer of its points. The table is in Hz, and its ``BETA`` holds β.
"""

import math
from typing import Any

import lalsimulation
import numpy as np

from ...common import RealArray, inline_kernel, kernel
from ..lal_inputs import Binary
from .frame import Source, line_of_sight, total_momentum
from .table import ALPHA, BETA, BOOLE, GAMMA, Table, fit_spline, locate, look_up, slope, value

THINNING = 3  # from one band to the next
WIDEST_STEP = 0.04  # over the frequency, to follow the joins and the merger
MARGIN = 2  # steps beyond the frequencies that are read, as in LAL
LEAST_TILTED = 1e-3  # below this spin in the plane, LAL leaves J where the inspiral has it


def lal_knots(
    binary: Binary, reference: float, span: tuple[float, float, float], dictionary: Any
) -> tuple[bool, float, float]:
    """Whether LAL counts two spins, its step, and where our knots start.

    ``span`` has the frequency by which LAL sets its step, and the first and last to be read.
    """
    of_lal, lowest, highest = span
    two_spins, _, step = lalsimulation.SimIMRPhenomX_PNR_InterpolationDeltaF(
        *binary.bodies, of_lal, highest, reference, dictionary
    )
    if not math.isfinite(step):
        raise RuntimeError("LAL has no step for its table of angles.")
    mantissa, exponent = math.frexp(step)
    step = math.ldexp(round(mantissa * 2**30), exponent - 30)  # so that multiples are exact
    # LAL's own end, where that is near, since a spline feels it.
    start = max(lowest - 4 * MARGIN * step, of_lal - MARGIN * step, of_lal / 2)
    return bool(two_spins), step, start


def tuned_table(
    binary: Binary, reference: float, span: tuple[float, float, float], dictionary: Any
) -> Table:
    """``span`` is as for ``lal_knots``."""
    of_lal, _, highest = span
    two_spins, step, start = lal_knots(binary, reference, span, dictionary)
    finest = step
    bands: list[RealArray] = []
    while start < highest:
        stop = THINNING * step / WIDEST_STEP
        if two_spins:  # the period of nutation grows as f²
            stop = max(stop, of_lal * math.sqrt(THINNING * step / finest))
        if THINNING * step > reference or stop > highest / 1.5:
            stop = highest + MARGIN * step
        if stop > start + THINNING * step or stop > highest:
            # LAL wants the reference frequency within each grid.
            first, last = min(start, reference), max(stop, reference) + step
            alpha, beta, _, grid, *_ = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAngles(
                *binary.bodies, 0.0, step, max(first, step), last, reference, dictionary
            )
            band = np.array([grid.data, alpha.data, beta.data])
            bands.append(band[:, band[0].searchsorted(start + finest / 2) if bands else 0 :])
            start = band[0, -1]
        step *= THINNING
    return splined(np.concatenate(bands, axis=1))


@inline_kernel
def _twist(pieces: RealArray, i: int, x: float) -> float:
    """dγ/df = −α′ cos β: the condition of minimal rotation."""
    return -slope(pieces, i, ALPHA, x) * math.cos(value(pieces, i, BETA, x))


@kernel
def splined(samples: RealArray) -> Table:
    """From the frequencies, α and β, (3, knot)."""
    knots, gamma = samples[0].copy(), np.zeros(samples.shape[1])
    table = Table(knots, np.empty((len(knots) - 1, 3, 4)))
    fit_spline(table, ALPHA, samples[1])
    fit_spline(table, BETA, samples[2])
    for i in range(len(knots) - 1):
        width, mean = knots[i + 1] - knots[i], 0.0
        for k in range(5):
            mean += BOOLE[k] * _twist(table.pieces, i, k / 4 * width)
        gamma[i + 1] = gamma[i] + width * mean
    fit_spline(table, GAMMA, gamma)
    return table


@kernel
def tuned_orientation(
    source: Source, table: Table, frequencies: RealArray, is_tilted: bool
) -> tuple[RealArray, float, float]:
    """The angles at ``frequencies``, (mode, frequency), with J tilted to match the tuned β."""
    reference = source.reference / source.seconds
    _, polar, azimuth = total_momentum(source, True)
    if is_tilted:
        polar = look_up(table, BETA, reference)[0]
    theta_jn, zeta, alpha_0 = line_of_sight(source, polar, azimuth)
    alpha_0 -= look_up(table, ALPHA, reference)[0]
    gamma_0 = math.pi - azimuth - look_up(table, GAMMA, reference)[0]
    knots, pieces = table
    angles = np.empty((len(frequencies), 3, frequencies.shape[1]))
    for k in range(len(frequencies)):
        i = 0
        for j in range(frequencies.shape[1]):
            frequency = min(frequencies[k, j], knots[-1])
            i = locate(knots, frequency, i)
            angles[k, 0, j] = alpha_0 + value(pieces, i, ALPHA, frequency - knots[i])
            angles[k, 1, j] = gamma_0 + value(pieces, i, GAMMA, frequency - knots[i])
            angles[k, 2, j] = math.cos(value(pieces, i, BETA, frequency - knots[i]))
    return angles, theta_jn, zeta
