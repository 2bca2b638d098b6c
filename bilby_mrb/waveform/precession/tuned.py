"""The angles of IMRPhenomXO4a, tuned to numerical relativity (Hamilton et al., arXiv:2107.08876).

LAL splines them on one uniform grid, as fine as its lowest frequency needs. The same grid is taken
here, in bands that keep ever fewer of its points. The finest bands are the dearest, so the inspiral
comes from the MSA angles where it can. The table is in Hz, and its ``BETA`` holds β.
"""

import math
from typing import Any, NamedTuple

import lalsimulation
import numpy as np

from ...common import RealArray, inline_kernel, kernel
from ..lal_inputs import Binary
from .frame import Source, line_of_sight, total_momentum
from .msa_inspiral import inspiral_samples
from .table import ALPHA, BETA, BOOLE, GAMMA, Table, fit_spline, locate, look_up, slope, value
from .vectors import dot

BAND_STEPS = 85  # a call of LAL costs as much as some 65 of its points
WIDEST_STEP = 0.04  # over the frequency, to follow the joins and the merger
USUAL_NUTATION = 0.03  # radians; a weaker one is allowed the error that this has at LAL's step
MARGIN = 2  # steps beyond the frequencies that are read, as in LAL
LEAST_BAND = 1.5  # the ratio of frequencies that is worth a call of LAL
OVERLAP = 2  # the ratio of frequencies over which LAL's bands check the inspiral
LEAST_TILTED = 1e-3  # below this spin in the plane, LAL leaves J where the inspiral has it


class Spacing(NamedTuple):
    """All in Hz."""

    finest: float  # LAL's step
    nutating: float  # where nutation needs that step; its period grows as f². Zero for one spin
    reference: float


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
    binary: Binary,
    reference: float,
    span: tuple[float, float, float],
    joins: tuple[float, float],
    dictionary: Any,
) -> Table:
    """``span`` is as for ``lal_knots``. ``joins`` has the Hz at which the fits take over."""
    of_lal, _, highest = span
    two_spins, finest, start = lal_knots(binary, reference, span, dictionary)
    source = Source.of(binary, reference)
    # A spline's error is the nutation's amplitude times the fourth power of the step.
    weakness = min(_nutation(source) / USUAL_NUTATION, 1.0) if two_spins else 0.0
    spacing = Spacing(finest, of_lal * weakness ** (1 / 8), reference)
    end = min(*joins, highest / LEAST_BAND)
    if two_spins and end > OVERLAP * start:
        later = _bands(binary, spacing, (end / OVERLAP, end, highest), dictionary)
        later_from = later[0].searchsorted(end) - 1
        knots = _inspiral_knots(*spacing, start, later[0, later_from])
        inspiral = inspiral_samples(binary, reference, knots, later, joins)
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
        step = _step_at(*spacing, start)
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
        start = band[0, -1]
    return np.concatenate(bands, axis=1)


@kernel
def _nutation(source: Source) -> float:
    """About the angle by which the smaller spin makes L nod."""
    first, second = source.x_1**2, (1 - source.x_1) ** 2
    squares = (
        first**2 * dot(source.chi_1, source.chi_1),
        second**2 * dot(source.chi_2, source.chi_2),
    )
    return math.sqrt(min(squares)) / total_momentum(source, True)[0]


@kernel
def _step_at(finest: float, nutating: float, reference: float, frequency: float) -> float:
    """The widest multiple of LAL's step that resolves the angles from here on."""
    widest = min(WIDEST_STEP * frequency, reference)
    if nutating:
        widest = min(widest, finest * (frequency / nutating) ** 2)
    return finest * max(int(widest / finest), 1)


@kernel
def _inspiral_knots(
    finest: float, nutating: float, reference: float, start: float, end: float
) -> RealArray:
    """Twice as dense as they have to be, since these cost little."""
    knots, knot = [], finest * max(int(start / finest), 1)
    while knot + finest / 2 < end:
        knots.append(knot)
        knot += finest * max(int(_step_at(finest, nutating, reference, knot) / finest) // 2, 1)
    return np.array(knots)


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
