"""The angles of IMRPhenomXO4a, tuned to numerical relativity (Hamilton et al., arXiv:2107.08876).

LAL splines them on one uniform grid, as fine as its lowest frequency needs. The same grid is taken
here, in bands that keep ever fewer of its points. The finest bands are the dearest, so the inspiral
comes from the MSA angles where it can. The table is in Hz, and its ``BETA`` holds β.

That grid, and the tilt of J, were learned from LALSuite.
"""

import math
from typing import Any

import lalsimulation
import numpy as np

from ...common import RealArray, inline_kernel, inner_kernel, kernel
from ..lal_inputs import Binary
from .frame import Source, line_of_sight, total_momentum
from .msa_inspiral import inspiral_samples
from .spacing import MARGIN, Spacing, inspiral_knots, lal_knots, slackening, step_at
from .table import ALPHA, BETA, BOOLE, GAMMA, Table, fit_spline, locate, look_up, slope, value

BAND_STEPS = 85  # a call of LAL costs as much as some 65 of its points
LEAST_BAND = 1.5  # the ratio of frequencies that is worth a call of LAL
OVERLAP = 2  # the ratio of frequencies over which LAL's bands check the inspiral
LEAST_TILTED = 1e-3  # below this spin in the plane, LAL leaves J where the inspiral has it


def tuned_table(
    binary: Binary,
    source: Source,
    reference: float,
    span: tuple[float, float, float],
    joins: tuple[float, float],
    dictionary: Any,
) -> Table:
    """``span`` is as for ``lal_knots``. ``joins`` has the Mf at which the fits take over."""
    of_lal, _, highest = span
    joins = joins[0] / source.seconds, joins[1] / source.seconds
    two_spins, finest, start = lal_knots(binary, reference, span, dictionary)
    nutating = of_lal * slackening(source) if two_spins else 0.0
    spacing = Spacing(finest, nutating, reference)
    end = min(*joins, highest / LEAST_BAND)
    if two_spins and end > OVERLAP * start:
        later = _bands(binary, spacing, (end / OVERLAP, end, highest), dictionary)
        later_from = later[0].searchsorted(end) - 1
        knots = inspiral_knots(*spacing, start, later.item(0, later_from))
        inspiral = inspiral_samples(binary, source, reference, knots, later, joins)
        if inspiral is not None:
            return splined(np.concatenate([inspiral, later[:, later_from:]], axis=1))
    return splined(_bands(binary, spacing, (start, start, highest), dictionary))


def _bands(
    binary: Binary, spacing: Spacing, span: tuple[float, float, float], dictionary: Any
) -> RealArray:
    """LAL's frequencies, α and β, (3, knot).

    ``span`` has the first frequency, that from which the angles must be resolved, and the last.
    """
    (finest, _, reference), (first, start, highest) = spacing, span
    bands: list[RealArray] = []
    while start < highest:
        step = step_at(*spacing, start)
        stop = max(start + BAND_STEPS * step, LEAST_BAND * start)
        if stop > highest / LEAST_BAND or LEAST_BAND * step > reference:
            stop = highest + MARGIN * step
        # LAL wants the reference frequency within each grid.
        low, high = min(start if bands else first, reference), max(stop, reference) + step
        alpha, beta, _, grid, *_ = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAngles(
            *binary.bodies, 0.0, step, max(low, step), high, reference, dictionary
        )
        band = np.array([grid.data, alpha.data, beta.data])
        bands.append(band[:, band[0].searchsorted(start + finest / 2) if bands else 0 :])
        start = band.item(0, -1)
    return np.concatenate(bands, axis=1)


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


@inner_kernel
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
