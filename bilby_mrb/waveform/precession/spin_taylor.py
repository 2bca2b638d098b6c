"""SpinTaylor angles (Colleoni et al., arXiv:2412.16721): the evolved orbit, and its continuation.

The table's ``BETA`` holds cos β.

LAL integrates dγ/df = −α′ cos β by Boole's rule on equal cells, and splines the sums. Where L
passes close to J, α swings round within a cell or two, and γ no longer cancels it. There we take
the same cells. Elsewhere both rule and spline are exact, and longer intervals serve.

Learned from LALSuite: the frequency at which the orbit ends, the rule and cells of γ, the offsets
of the angles, and where other angles take over.
"""

import math

import lalsimulation
import numpy as np

from ...common import IndexArray, Parameters, RealArray, inline_kernel, inner_kernel, kernel
from .. import lal_inputs
from ..angles import MSA_WITH_FALLBACK, NNLO, EulerAngles, Orientation
from ..lal_inputs import Binary
from .continuation import continued, end_of_inspiral
from .dynamics import NORMAL, OMEGA
from .evolution import COARSE, RATE, TIME, Orbit, evolve, interpolate, starts_in_inspiral
from .frame import Source, line_of_sight, total_momentum
from .remnant import Remnant
from .table import (
    ALPHA,
    BETA,
    BOOLE,
    GAMMA,
    Table,
    fit_spline,
    hermite,
    locate,
    look_up,
    slope,
    store,
    value,
)
from .vectors import axes, components, dot, read

VERSIONS = (320, 321)  # they differ in the tides alone
LEAST_IN_PLANE = 1e-7  # below this LAL takes the NNLO angles
KNOT_ANGLE = 0.1  # the most by which α changes between knots, where LAL has samples to spare


class SpinTaylorAngles:
    """The angles of LAL's grid or, if the arguments give no step, of its frequency sequences."""

    def __init__(
        self, frequencies: RealArray, azimuthal_numbers: tuple[int, ...], arguments: Parameters
    ):
        self._frequencies, self._numbers = frequencies, np.array(azimuthal_numbers)
        self._least_share = 2 / max(azimuthal_numbers)  # of f, at which a mode reads the angles
        self._lowest = frequencies[0] * self._least_share
        self._minimum_frequency = arguments["minimum_frequency"] or 0
        self._reference_frequency = lal_inputs.reference_frequency(arguments)
        self._step = arguments.get(lal_inputs.GRID_STEP, 0.0)
        self._aligned, self._unevolved = (
            EulerAngles(
                frequencies, azimuthal_numbers, {**arguments, "PhenomXPrecVersion": version}, False
            )
            for version in (NNLO, MSA_WITH_FALLBACK)
        )

    def __call__(self, binary: Binary) -> Orientation:
        source = Source.of(binary, self._reference_frequency)
        if source.in_plane < LEAST_IN_PLANE:
            return self._aligned(binary)
        seconds, aligned = source.seconds, Remnant.aligned(source)
        remnant = aligned.with_in_plane(source.total_in_plane)
        cell = _gamma_step(binary, self._reference_frequency) * seconds
        step, meco = self._step * seconds or cell, source.meco
        first_cell = (self._minimum_frequency * seconds - 3 * step) * self._least_share
        reach = _reach(meco, aligned, self._lowest * seconds)
        merger = meco, remnant.ringing - remnant.damping, remnant.alignment_rate
        grid = first_cell, cell, step
        angles, theta_jn, zeta = _from_orbit(
            source, reach, merger, grid, self._frequencies, self._numbers
        )
        return Orientation(angles, theta_jn, zeta) if angles.size else self._unevolved(binary)


def evolved(source: Source, aligned: Remnant, lowest: float) -> Orbit:
    return evolve(source, *_reach(source.meco, aligned, lowest))


def _reach(meco: float, aligned: Remnant, lowest: float) -> tuple[float, float]:
    """The orbit starts below ``lowest``, and also below the fit of the continuation."""
    return min(lowest, 0.9 * meco), aligned.ringing + 8 * aligned.damping


@kernel
def _from_orbit(
    source: Source,
    reach: tuple[float, float],
    merger: tuple[float, float, float],
    grid: tuple[float, float, float],
    frequencies: RealArray,
    numbers: IndexArray,
) -> tuple[RealArray, float, float]:
    """An ``Orientation``, without angles if there is no orbit. Returning to Python is dear.

    ``merger`` is for the continuation, and ``grid`` has LAL's cells for γ and its step, in Mf.
    """
    if not starts_in_inspiral(source):
        return np.empty((0, 0, 0)), 0.0, 0.0
    (meco, ringdown, decay), (first_cell, cell, step) = merger, grid
    inspiral = inspiral_table(source, evolve(source, *reach))
    end = end_of_inspiral(inspiral.knots[-1] - step, meco, ringdown)
    highest = frequencies[-1] * 2 / min(numbers) * source.seconds + cell
    table = continued(inspiral, end, highest, decay, np.nan)
    return _orientation(source, table, first_cell, cell, frequencies, numbers)


def _gamma_step(binary: Binary, reference_frequency: float) -> float:
    """The step in Hz by which LAL integrates γ."""
    mass_1, mass_2, _, _, chi_1, _, _, chi_2 = binary.bodies
    duration = lalsimulation.SimInspiralChirpTimeBound(
        reference_frequency, mass_1, mass_2, chi_1, chi_2
    )
    return min(0.1, 2.0 ** -math.ceil(math.log2(duration)))


@kernel
def inspiral_table(source: Source, orbit: Orbit) -> Table:
    """LAL's splines of α and cos β, through as many of its time samples as they need."""
    nodes, interval = orbit.nodes, orbit.interval
    _, polar, azimuth = total_momentum(source, False)
    frame = axes(polar, azimuth)
    samples, count = np.empty((3, 4 * len(nodes))), 0
    index, node = orbit.last, len(nodes) - 2
    while index * interval >= nodes[0, TIME]:
        time = index * interval
        while nodes[node, TIME] > time:
            node -= 1
        normal = (
            interpolate(nodes, node, time, NORMAL),
            interpolate(nodes, node, time, NORMAL + 1),
            interpolate(nodes, node, time, NORMAL + 2),
        )
        x, y, z = components(normal, frame)
        if count == samples.shape[1]:
            samples = np.concatenate((samples, samples), axis=1)
        samples[0, count] = interpolate(nodes, node, time, OMEGA) / math.pi
        samples[1, count], samples[2, count] = math.atan2(y, x), z / math.sqrt(dot(normal, normal))
        count += 1
        if index > orbit.restart:
            index -= 1
            continue
        # α swings round quickly where L passes close to J.
        speed = read(nodes[node], RATE + NORMAL)
        swing = KNOT_ANGLE * math.sqrt((x * x + y * y) / dot(speed, speed))
        reach = min(swing, nodes[node + 1, TIME] - nodes[node, TIME])
        index -= COARSE * max(int(reach / (COARSE * interval)), 1)
        if index == -COARSE:  # LAL drops this sample
            index -= COARSE
    knots, alpha, cos_beta = samples[:, count - 1 :: -1].copy()
    for i in range(1, count):
        alpha[i] -= math.tau * np.rint((alpha[i] - alpha[i - 1]) * (1 / math.tau))
    table = Table(np.ascontiguousarray(knots), np.empty((count - 1, 3, 4)))
    fit_spline(table, ALPHA, alpha)
    fit_spline(table, BETA, cos_beta)
    return table


@inner_kernel
def _orientation(
    source: Source,
    table: Table,
    first_cell: float,
    cell: float,
    frequencies: RealArray,
    numbers: IndexArray,
) -> tuple[RealArray, float, float]:
    """LAL's table of γ is one cell ahead of its frequencies."""
    gamma = gamma_table(table, first_cell, cell)
    _, polar, azimuth = total_momentum(source, False)
    theta_jn, zeta, alpha_0 = line_of_sight(source, polar, azimuth)
    alpha_0 -= look_up(table, ALPHA, source.reference)[0]
    gamma_0 = math.pi - azimuth - look_up(gamma, GAMMA, source.reference + cell)[0]
    knots, pieces = table
    angles = np.empty((len(numbers), 3, len(frequencies)))
    for k, m in enumerate(numbers):
        i, ahead, scale = 0, 0, source.seconds * 2 / m
        for j in range(len(frequencies)):
            frequency = min(frequencies[j] * scale, knots[-1])
            i = locate(knots, frequency, i)
            ahead = locate(gamma.knots, frequency + cell, ahead)
            beyond = frequency + cell - gamma.knots[ahead]
            angles[k, 0, j] = alpha_0 + value(pieces, i, ALPHA, frequency - knots[i])
            angles[k, 1, j] = gamma_0 + value(gamma.pieces, ahead, GAMMA, beyond)
            angles[k, 2, j] = value(pieces, i, BETA, frequency - knots[i])
    return angles, theta_jn, zeta


SWIFT = 3  # cells; knots of α that lie closer than this mark a swing


@inner_kernel
def gamma_table(table: Table, origin: float, cell: float) -> Table:
    """From a table of α and cos β. One of LAL's cells starts at ``origin``."""
    counts = _cell_counts((table.knots - origin) / cell)
    knots = origin + cell * counts
    gamma, slopes = _integrated(table, knots, counts)
    _spline_single_cells(counts, gamma / cell, slopes)
    pieces = np.empty((len(knots) - 1, 3, 4))
    for i in range(len(pieces)):
        left, right = (gamma[i], slopes[i]), (gamma[i + 1], slopes[i + 1])
        store(pieces, i, GAMMA, hermite(knots[i + 1] - knots[i], left, right))
    return Table(knots, pieces)


@inline_kernel
def _cell_counts(places: RealArray) -> IndexArray:
    """The border of a cell next to each of these places, and all the borders within a swing."""
    counts, size = np.empty(SWIFT * len(places), np.int64), 1
    counts[0] = math.ceil(places[0])
    for i in range(1, len(places)):
        last = math.floor(places[i])
        first = counts[size - 1] + 1
        is_swift = places[i] - places[i - 1] < SWIFT
        for count in range(first if is_swift else max(first, last), last + 1):
            counts[size], size = count, size + 1
    return counts[:size]


@inline_kernel
def _integrated(table: Table, ends: RealArray, counts: IndexArray) -> tuple[RealArray, RealArray]:
    """γ and its slope at these ends of intervals."""
    (knots, pieces), gamma, slopes = table, np.zeros(len(ends)), np.empty(len(ends))
    i = locate(knots, ends[0], 0)
    slopes[0] = _twist(pieces, i, ends[0] - knots[i])
    for n in range(1, len(ends)):
        start, end, rise = ends[n - 1], ends[n], 0.0
        if counts[n] - counts[n - 1] == 1:
            rise = (end - start) * BOOLE[0] * slopes[n - 1]
            for k in range(1, 5):
                frequency = start + k / 4 * (end - start)
                i = locate(knots, frequency, i)
                rise += (end - start) * BOOLE[k] * _twist(pieces, i, frequency - knots[i])
        else:
            while i < len(pieces) - 1 and knots[i + 1] <= end:
                rise += _twist_between(pieces, i, start - knots[i], knots[i + 1] - knots[i])
                i, start = i + 1, knots[i + 1]
            rise += _twist_between(pieces, i, start - knots[i], end - knots[i])
        gamma[n], slopes[n] = gamma[n - 1] + rise, _twist(pieces, i, end - knots[i])
    return gamma, slopes


@inline_kernel
def _spline_single_cells(counts: IndexArray, values: RealArray, slopes: RealArray) -> None:
    """Between two single cells the slope becomes a spline's: s₋ + 4s + s₊ = 3 (y₊ − y₋)."""
    coupling = np.zeros(len(counts))
    for n in range(1, len(counts) - 1):
        if counts[n + 1] - counts[n - 1] == 2:
            coupling[n] = 1 / (4 - coupling[n - 1])
            slopes[n] = (3 * (values[n + 1] - values[n - 1]) - slopes[n - 1]) * coupling[n]
    for n in range(len(counts) - 2, 0, -1):
        slopes[n] -= coupling[n] * slopes[n + 1]


@inline_kernel
def _twist(pieces: RealArray, i: int, x: float) -> float:
    """dγ/df = −α′ cos β: the condition of minimal rotation."""
    return -slope(pieces, i, ALPHA, x) * value(pieces, i, BETA, x)


@inline_kernel
def _twist_between(pieces: RealArray, i: int, start: float, end: float) -> float:
    """The exact change of γ within an interval."""
    total = 0.0
    for k in range(5):
        total += BOOLE[k] * _twist(pieces, i, start + k / 4 * (end - start))
    return total * (end - start)
