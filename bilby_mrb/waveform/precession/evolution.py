"""The orbit through the inspiral, ending at the same time sample as LAL's.

LAL samples its solution every ten intervals, then steps back and samples the end at every one. Its
merger angles are fitted to the last few samples, so one sample more moves the waveform by up to
some percent. Which sample is the last depends on how far its adaptive integrator overshoots. Long
steps therefore serve for the inspiral, and the last few are taken under LAL's control. That shows
how far it can overshoot. Only if a sample lies within that reach are LAL's very steps retraced.

All that is said here of LAL was learned from LALSuite's source, as were the interval, the
tolerance and the conditions that end the orbit.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import RealArray, doubled, inline_kernel, inner_kernel, kernel
from .dynamics import (
    AXIS,
    NORMAL,
    OMEGA,
    PHASE,
    SIZE,
    SPIN_1,
    SPIN_2,
    Equations,
    derivative,
    equations_of,
    is_bound,
    precession_rate,
)
from .frame import Source
from .vectors import Vector, axes, components, read, times, write

# A node is a row of the state, its derivative and the time.
RATE, TIME = SIZE, 2 * SIZE

COARSE = 10  # intervals between LAL's samples of the inspiral
STEP_BACK = 8  # of those samples, from the last to where LAL starts again
TOLERANCE = 1e-12  # of LAL's integrator, absolute and relative
# The most by which a long step turns a vector, in radians, and raises ln ω.
STEP_ANGLE, STEP_CHIRP = 0.3, 0.04
MARGIN = 4  # steps or samples below the lowest frequency, in which a spline forgets its end
OVERSHOOT = 1.2  # the most by which LAL's last step can exceed ours under the same control
FINE_STEPS = 6  # so many of the last long steps are taken finely: the merger is fitted to them
HALVINGS = 5  # of our last step, to find where the inspiral ends
MAX_STEPS = 1_000_000

# Fehlberg's pair of orders 4 and 5: the stages, the fifth-order solution, and its error.
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0, 0],
        [3 / 32, 9 / 32, 0, 0, 0, 0],
        [1932 / 2197, -7200 / 2197, 7296 / 2197, 0, 0, 0],
        [439 / 216, -8, 3680 / 513, -845 / 4104, 0, 0],
        [-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40, 0],
        [16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55],
    ]
)
_ERROR = np.array([1 / 360, 0, -128 / 4275, -2197 / 75240, 1 / 50, 2 / 55])


class Orbit(NamedTuple):
    nodes: RealArray  # in order of time, which is zero at the reference frequency
    interval: float
    restart: int  # the interval from which LAL samples every one
    last: int  # the interval of its last sample


@kernel
def starts_in_inspiral(source: Source) -> bool:
    """LAL gives the evolution up if the reference frequency lies past its end."""
    equations, stages = equations_of(source.x_1), np.empty((7, SIZE))
    node = _first_node(equations, source)
    earlier = np.empty_like(node)
    _step(equations, node, -0.1, earlier, stages)
    return is_bound(equations, earlier) and 0 < earlier[RATE + OMEGA] < node[RATE + OMEGA]


@kernel
def evolve(source: Source, lowest: float, cutoff: float) -> Orbit:
    """From below the frequency ``lowest`` to the end of the inspiral, at most to ``cutoff``."""
    equations, interval = equations_of(source.x_1), 0.5 / cutoff
    start, sample, omega_end = _first_node(equations, source), COARSE * interval, math.pi * cutoff
    earlier = _backward(equations, start, math.pi * lowest, sample)
    later = _forward(equations, start, omega_end)
    inspiral = np.concatenate((earlier[:0:-1], later))
    kept = len(inspiral) - min(len(later), FINE_STEPS + 1)
    ending = _as_lal_ends(equations, inspiral[kept], sample, omega_end)
    restart = _last_sample(equations, start, ending, sample, omega_end) - STEP_BACK
    restart = COARSE * (restart if restart >= 0 else restart - 1)  # LAL drops the sample at −1

    earliest, latest = _reach_of_last_step(equations, ending, omega_end)
    if int(earliest / interval) != int(latest / interval):
        kept = int(np.searchsorted(inspiral[:, TIME], restart * interval))
        before, node = inspiral[kept - 1], np.empty_like(start)
        _step(equations, before, restart * interval - before[TIME], node, np.empty((7, SIZE)))
        node[PHASE] = 0.0  # it enters the relative error of a step
        ending = _as_lal_ends(equations, node, interval, omega_end)
    last = int(ending[-1, TIME] / interval)
    return Orbit(np.concatenate((inspiral[:kept], ending)), interval, restart, last)


@kernel
def final_spins(source: Source, orbit: Orbit) -> tuple[Vector, Vector]:
    """The dimensionless spins at the last sample, in a frame with L along z."""
    time = orbit.last * orbit.interval
    index = min(int(np.searchsorted(orbit.nodes[:, TIME], time)) - 1, len(orbit.nodes) - 2)
    state = np.array([interpolate(orbit.nodes, index, time, column) for column in range(AXIS)])
    x, y, z = read(state, NORMAL)
    frame = axes(math.atan2(math.hypot(x, y), z), math.atan2(y, x))
    spin_1, spin_2 = components(read(state, SPIN_1), frame), components(read(state, SPIN_2), frame)
    return times(1 / source.x_1**2, spin_1), times(1 / (1 - source.x_1) ** 2, spin_2)


@inline_kernel
def interpolate(nodes: RealArray, index: int, time: float, column: int) -> float:
    """Hermite's cubic between the nodes ``index`` and ``index + 1``."""
    width = nodes[index + 1, TIME] - nodes[index, TIME]
    s = (time - nodes[index, TIME]) / width
    rise = nodes[index + 1, column] - nodes[index, column]
    left = width * nodes[index, RATE + column] - rise
    right = width * nodes[index + 1, RATE + column] - rise
    return nodes[index, column] + s * (rise + (1 - s) * ((1 - s) * left - s * right))


@inner_kernel
def _first_node(equations: Equations, source: Source) -> RealArray:
    node = np.zeros(TIME + 1)
    node[OMEGA], node[NORMAL + 2], node[AXIS] = math.pi * source.reference, 1.0, 1.0
    write(node, SPIN_1, times(source.x_1**2, source.chi_1))
    write(node, SPIN_2, times((1 - source.x_1) ** 2, source.chi_2))
    derivative(equations, node, node[RATE:])
    return node


@inner_kernel
def _step(
    equations: Equations, node: RealArray, width: float, result: RealArray, stages: RealArray
) -> None:
    for i in range(SIZE):
        stages[0, i] = node[RATE + i]
    for stage in range(6):
        for i in range(SIZE):
            total = node[i]
            for earlier in range(stage + 1):
                total += width * _TABLEAU[stage, earlier] * stages[earlier, i]
            result[i] = total
        derivative(equations, result, stages[stage + 1])
    for i in range(SIZE):
        result[RATE + i] = stages[6, i]
    result[TIME] = node[TIME] + width


@inline_kernel
def _long_step(equations: Equations, node: RealArray) -> float:
    """A smooth function of the state, so that the waveform is one of the parameters."""
    chirp_rate = abs(node[RATE + OMEGA]) / node[OMEGA]
    return 1 / math.hypot(precession_rate(equations, node) / STEP_ANGLE, chirp_rate / STEP_CHIRP)


@inline_kernel
def _has_ended(equations: Equations, before: RealArray, node: RealArray, omega_end: float) -> bool:
    is_chirping = node[RATE + OMEGA] > before[RATE + OMEGA]
    return not (node[OMEGA] <= omega_end and is_chirping and is_bound(equations, node))


@inner_kernel
def _starting_with(node: RealArray) -> RealArray:
    nodes = np.empty((256, len(node)))
    for i in range(len(node)):
        nodes[0, i] = node[i]
    return nodes


@inner_kernel
def _doubled(nodes: RealArray) -> RealArray:
    if len(nodes) > MAX_STEPS:
        raise RuntimeError("The evolution of the spins takes too many steps.")
    return doubled(nodes)


@inner_kernel
def _backward(equations: Equations, start: RealArray, omega_end: float, sample: float) -> RealArray:
    nodes, stages, n = _starting_with(start), np.empty((7, SIZE)), 0
    first_time = -(STEP_BACK + 2) * sample
    while nodes[n, TIME] > first_time:
        if n + 1 == len(nodes):
            nodes = _doubled(nodes)
        width = _long_step(equations, nodes[n])
        _step(equations, nodes[n], -width, nodes[n + 1], stages)
        if nodes[n, OMEGA] > omega_end:
            first_time = min(first_time, nodes[n + 1, TIME] - MARGIN * max(width, sample))
        n += 1
    return nodes[: n + 1]


@inner_kernel
def _forward(equations: Equations, start: RealArray, omega_end: float) -> RealArray:
    nodes, stages, n = _starting_with(start), np.empty((7, SIZE)), 0
    while n == 0 or not _has_ended(equations, nodes[n - 1], nodes[n], omega_end):
        if n + 1 == len(nodes):
            nodes = _doubled(nodes)
        _step(equations, nodes[n], _long_step(equations, nodes[n]), nodes[n + 1], stages)
        n += 1
    return nodes[: n + 1]


@inner_kernel
def _reach_of_last_step(
    equations: Equations, ending: RealArray, omega_end: float
) -> tuple[float, float]:
    """The times between which LAL can stop: from the end of the inspiral to a step beyond."""
    before, node, stages = ending[-2], np.empty(TIME + 1), np.empty((7, SIZE))
    width = ending[-1, TIME] - before[TIME]
    short, long = 0.0, width
    for _ in range(HALVINGS):
        middle = (short + long) / 2
        _step(equations, before, middle, node, stages)
        has_ended = _has_ended(equations, before, node, omega_end)
        short, long = (short, middle) if has_ended else (middle, long)
    return before[TIME] + short, before[TIME] + long + OVERSHOOT * width


@inner_kernel
def _last_sample(
    equations: Equations, start: RealArray, ending: RealArray, sample: float, omega_end: float
) -> int:
    """Of LAL's first pass. Only its steps all the way tell, if it ends close to a sample."""
    stop, width = ending[-1, TIME], ending[-1, TIME] - ending[-2, TIME]
    # Wider than ``_reach_of_last_step``, since our long steps may have mistimed the end.
    is_close = int((stop - width) / sample) != int((stop + OVERSHOOT * width) / sample)
    if is_close and ending[0, TIME] > 0:
        stop = _as_lal_ends(equations, start, sample, omega_end)[-1, TIME]
    return int(stop / sample)


@inner_kernel
def _as_lal_ends(
    equations: Equations, start: RealArray, width: float, omega_end: float
) -> RealArray:
    """Steps under the standard control that the manual of the GNU Scientific Library gives."""
    nodes, stages, n = _starting_with(start), np.empty((7, SIZE)), 0
    while n == 0 or not _has_ended(equations, nodes[n - 1], nodes[n], omega_end):
        if n + 1 == len(nodes):
            nodes = _doubled(nodes)
        _step(equations, nodes[n], width, nodes[n + 1], stages)
        excess = 0.0
        for i in range(SIZE):
            error = 0.0
            for stage in range(6):
                error += _ERROR[stage] * stages[stage, i]
            excess = max(excess, abs(width * error) / (TOLERANCE * (1 + abs(nodes[n + 1, i]))))
        if not math.isfinite(nodes[n + 1, OMEGA]) and width > 1e-6:
            width *= 0.1
        elif excess > 1.1:
            width *= max(0.9 * excess ** (-1 / 5), 0.2)
        else:
            n += 1
            if excess < 0.5:
                width *= min(max(0.9 * excess ** (-1 / 6), 1.0), 5.0)
    return nodes[: n + 1]
