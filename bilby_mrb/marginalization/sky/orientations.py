"""At one direction and time: the mean of L over polarization, phase and distance, with every mode.

A grid over the two angles, at a random offset, gets a cheap likeness of L. The integral over
distance is done at a few of its nodes, drawn by that likeness.
"""

import math
from typing import Any

import numpy as np

from ...common import (
    LANES,
    ComplexArray,
    IndexArray,
    RealArray,
    inline_kernel,
    inner_kernel,
    kernel,
    phasor,
    scaled,
)
from ..density import Density
from ..distance import Tables, log_mean_at
from . import settings as tuned
from .series import spline_weights

VALUE, PSI, PHASE, OVERLAP, NORM = range(5)  # the columns of the result


@kernel
def orientation_sums(
    values: ComplexArray,
    lowest_number: int,
    norms: ComplexArray,
    response: RealArray,
    rows: IndexArray,
    psi_prior: Density,
    phase_prior: Density,
    distance: Tables,
    snr: float,
    uniforms: RealArray,
) -> RealArray:
    """(draw, 5): ln of the mean L, and one node, chosen by its share of that.

    response: (draw, detector, 3), with the arrivals in time steps.
    rows: the detectors that count.
    uniforms: (draw, 4).
    """
    (psis, psi_step), (phases, phase_step) = _nodes(psi_prior, snr), _nodes(phase_prior, snr)
    # The last phase is repeated, with no mass, to fill whole vectors: a loop's remainder is slow.
    size, shape = values.shape[1], (len(psis), len(phases) + -len(phases) % LANES)
    harmonics = np.empty((2 * size, shape[1]), np.float32)  # Re(z exp(imφ)) is linear in z's parts
    for m in range(size):
        for column in range(shape[1]):
            turn = phasor(-m * phases[min(column, len(phases) - 1)])
            harmonics[2 * m, column], harmonics[2 * m + 1, column] = turn.real, turn.imag
    psi_turns = np.empty(len(psis), np.complex128)
    for row, psi in enumerate(psis):
        psi_turns[row] = phasor(2 * psi)
    terms, turned = np.empty((size, 5), np.complex128), np.empty((5, 2 * size), np.float32)
    by_phase, by_psi = np.empty((5, shape[1]), np.float32), np.empty(len(psis), np.complex64)
    likeness, by_row = np.empty(shape, np.float32), np.empty(len(psis), np.float32)
    psi_masses, phase_masses = np.empty(shape[0], np.float32), np.zeros(shape[1], np.float32)
    result = np.zeros((len(response), 5))
    for i in range(len(response)):
        psi_shift, phase_shift = uniforms[i, 0] * psi_step, uniforms[i, 1] * phase_step
        _sum_detectors(values, lowest_number, norms, response[i], rows, terms)
        _advance_phase(terms, phase_shift, turned)
        _multiply(turned, harmonics, by_phase)
        shift = phasor(2 * psi_shift)
        for row, turn in enumerate(psi_turns):
            by_psi[row] = turn * shift
        _set_likeness(by_phase, by_psi, distance, likeness)
        _set_masses(psi_prior, psi_shift, psi_step, psi_masses)
        _set_masses(phase_prior, phase_shift, phase_step, phase_masses[: len(phases)])
        np.dot(likeness, phase_masses, by_row)
        total, value = _weighted_sum(by_row, psi_masses), -np.inf
        for pick in range(tuned.PICKS):
            level = (pick + uniforms[i, 2]) / tuned.PICKS * total
            row, rest = _find(by_row, psi_masses, level)
            column, _ = _find(likeness[row], phase_masses, rest)
            overlap, norm = _products(by_phase, by_psi[row], column)
            term = log_mean_at(np.float64(overlap), np.float64(norm), distance)
            term += math.log(total / tuned.PICKS / likeness[row, column] + 1e-300)
            value = np.logaddexp(value, term)
            if (uniforms[i, 3] * 1000**pick) % 1 <= math.exp(term - value):
                result[i, PSI] = psis[row] + psi_shift
                result[i, PHASE] = phases[column] + phase_shift
                result[i, OVERLAP], result[i, NORM] = overlap, norm
        result[i, VALUE] = value
    return result


@inner_kernel
def _nodes(prior: Density, snr: float) -> tuple[RealArray, float]:
    """The cells' lower edges and their width. In either angle the peak is 1/(2 SNR) wide.

    With an odd number, two peaks half a turn apart err in opposite ways.
    """
    span = prior.high - prior.low
    fewest = max(tuned.FEWEST_NODES, prior.cells // tuned.CELLS_PER_NODE)
    count = max(math.ceil(span * 2 * snr / tuned.SPACING), fewest) | 1
    edges = np.empty(count)
    for n in range(count):
        edges[n] = prior.low + n * (span / count)
    return edges, span / count


@inline_kernel
def _sum_detectors(
    values: ComplexArray,
    lowest_number: int,
    norms: ComplexArray,
    response: RealArray,
    rows: IndexArray,
    terms: ComplexArray,
) -> None:
    """terms: (m, 5), the factors of c and s in ⟨d|h⟩ and of c², s² and cs in ⟨h|h⟩.

    c is cos 2ψ and s is sin 2ψ, by which F₊ becomes c F₊ + s F× and F× becomes c F× − s F₊.
    """
    terms[:] = 0
    for d in rows:
        f_plus, f_cross = response[d, 0], response[d, 1]
        pp, cc, pc = f_plus * f_plus, f_cross * f_cross, f_plus * f_cross
        start, weights = spline_weights(response[d, 2])
        for m in range(len(terms)):
            plus = cross = 0j
            for tap in range(4):
                plus += scaled(values[d, m, 0, np.uint64(start + tap)], weights[tap])
                cross += scaled(values[d, m, 1, np.uint64(start + tap)], weights[tap])
            number = m + lowest_number
            if number < 0:  # Re(z exp(−imφ)) is Re(z* exp(imφ))
                number, plus, cross = -number, plus.conjugate(), cross.conjugate()
            terms[number, 0] += scaled(plus, f_plus) + scaled(cross, f_cross)
            terms[number, 1] += scaled(plus, f_cross) - scaled(cross, f_plus)
            of_plus, of_cross, mixed = norms[d, 0, m], norms[d, 1, m], norms[d, 2, m]
            terms[m, 2] += scaled(of_plus, pp) + scaled(of_cross, cc) + scaled(mixed, pc)
            terms[m, 3] += scaled(of_plus, cc) + scaled(of_cross, pp) - scaled(mixed, pc)
            terms[m, 4] += scaled(of_plus - of_cross, 2 * pc) + scaled(mixed, cc - pp)


@inline_kernel
def _advance_phase(terms: ComplexArray, advance: float, turned: np.ndarray) -> None:
    """turned: (5, 2m), the two parts of each term times exp(im · advance)."""
    turn, step = 1 + 0j, phasor(advance)
    for m in range(len(terms)):
        for factor in range(5):
            term = terms[m, factor] * turn
            turned[factor, 2 * m], turned[factor, 2 * m + 1] = term.real, term.imag
        turn *= step


@inner_kernel
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    """Of matrices so small that BLAS would take several times as long."""
    product[:] = 0
    for row in range(len(left)):
        for n in range(0, len(right), 2):
            first, second = left[row, n], left[row, n + 1]
            for column in range(right.shape[1]):
                product[row, column] += first * right[n, column] + second * right[n + 1, column]


@inline_kernel
def _products(by_phase: np.ndarray, turn: complex, column: int) -> tuple[Any, Any]:
    """⟨d|h⟩ and ⟨h|h⟩ at one phase, in single precision, where ``turn`` is exp(2iψ)."""
    c, s = turn.real, turn.imag
    overlap = c * by_phase[0, column] + s * by_phase[1, column]
    norm = c * c * by_phase[2, column] + s * s * by_phase[3, column] + c * s * by_phase[4, column]
    return overlap, norm


@inner_kernel
def _set_likeness(
    by_phase: np.ndarray, by_psi: np.ndarray, distance: Tables, likeness: np.ndarray
) -> None:
    """(1 + x/8)⁻⁸, where the best distance's ln L is x below the top. Its tail outlasts exp(−x).

    To that comes a floor for L = 1, which a far source gives at any angles.
    """
    one, half, eighth = np.float32(1), np.float32(0.5), np.float32(0.125)
    nearest, farthest = np.float32(distance.high), np.float32(distance.low)
    for row, turn in enumerate(by_psi):
        for column in range(likeness.shape[1]):
            overlap, norm = _products(by_phase, turn, column)
            scale = overlap / norm
            scale = scale if scale > farthest else farthest
            scale = scale if scale < nearest else nearest
            likeness[row, column] = scale * (overlap - half * scale * norm)
    row, column = _argmax(likeness)
    overlap, norm = _products(by_phase, by_psi[row], column)
    height = log_mean_at(np.float64(overlap), np.float64(norm), distance)
    floor = np.float32(math.exp(-min(max(height, 0), 40)) if height > -1 else 1e-17)
    top, flat = likeness[row, column], likeness.reshape(-1)
    for n in range(len(flat)):
        root = one / (one + eighth * (top - flat[n]))
        root *= root
        root *= root
        flat[n] = root * root + floor


@inline_kernel
def _argmax(values: np.ndarray) -> tuple[int, int]:
    """The row and column of the largest. Unlike one running maximum, the columns' vectorize."""
    tops = values[0].copy()
    for row in range(1, len(values)):
        for column in range(len(tops)):
            tops[column] = np.fmax(tops[column], values[row, column])
    best = _first_largest(tops)
    return _first_largest(values[:, best]), best


@inline_kernel
def _first_largest(values: np.ndarray) -> int:
    best = 0
    for n in range(len(values)):
        best = n if values[n] > values[best] else best
    return best


@inline_kernel
def _set_masses(prior: Density, shift: float, step: float, masses: np.ndarray) -> None:
    """From the nearest of the table's thousands of entries."""
    per_entry = (len(prior.values) - 1) / (prior.high - prior.low)
    for n in range(len(masses)):
        masses[n] = prior.values[np.uint64((n * step + shift) * per_entry + 0.5)] * step


@inline_kernel
def _weighted_sum(values: np.ndarray, masses: np.ndarray) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n] * masses[n]
    return total


@inline_kernel
def _find(values: np.ndarray, masses: np.ndarray, level: float) -> tuple[int, float]:
    """Where the running sum of values · masses passes the level, and how far into that value."""
    found = 0
    for n in range(len(values)):
        term = values[n] * masses[n]
        found = n if term > 0 else found
        if level < term:
            break
        level -= term
    return found, level / masses[found]
