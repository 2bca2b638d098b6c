"""IMRPhenomXO4a's angles below their joins, from the MSA angles.

There α is MSA's but for a constant. β is that of the strongest emission, with its nutation faded
out towards the join, times 1 + b₁f + b₂f² (Hamilton et al., arXiv:2107.08876). The three constants
are read off a few of LAL's own values, which all have to be matched.

That nothing fades without a fit of β was learned from LALSuite.
"""

import math
from functools import cache
from typing import Any

import lalsimulation
import numpy as np

from ...common import RealArray, inner_kernel, kernel
from .. import lal_inputs
from ..angles import MSA_STRICT
from ..lal_inputs import Binary
from .fits import excess_momentum, kept_inside, nutation_kept, signal_beta, unbent
from .frame import Source
from .msa import msa_angles
from .single_spin import SingleSpin, aligned_spin, in_plane_spin, in_plane_sum, steady_beta

WITNESSES = 8  # of LAL's values; at least this many, and under twice as many
AGREEMENT = 1e-5  # radians


def inspiral_samples(
    binary: Binary,
    source: Source,
    reference: float,
    knots: RealArray,
    known: RealArray,
    joins: tuple[float, float],
) -> RealArray | None:
    """The frequencies, α and β, (3, knot), or None if they would not be LAL's.

    ``known`` holds LAL's, from well below the joins. All frequencies are in Hz.
    """
    count = known[0].searchsorted(min(joins))
    if count < WITNESSES:
        return None
    witnesses = np.ascontiguousarray(known[:, : count : count // WITNESSES])
    frequencies = np.concatenate([knots, witnesses[0]])
    try:
        alpha, cos_beta = _msa(binary, source, reference, frequencies)
    except RuntimeError:  # the model then takes the NNLO angles
        return None
    for beta_join in sorted({joins[1], math.inf}):  # nothing fades if LAL has dropped the fit of β
        samples, misfit = _matched(source, frequencies, alpha, cos_beta, witnesses, beta_join)
        if misfit < AGREEMENT:
            return samples
    return None


def _msa(
    binary: Binary, source: Source, reference: float, frequencies: RealArray
) -> tuple[RealArray, RealArray]:
    """α, but for a constant, and cos β."""
    angles = msa_angles(source, np.cbrt(np.pi * source.seconds * np.append(frequencies, reference)))
    if angles.size:
        return angles[0, :-1], angles[2, :-1]
    with lal_inputs.quiet_lal():
        alpha, _, cos_beta = lalsimulation.SimIMRPhenomXPMSAAngles(
            lal_inputs.vector(frequencies), *binary.bodies, 0.0, reference, 2, _dictionary()
        )
    return alpha.data, cos_beta.data


@cache
def _dictionary() -> Any:
    return lal_inputs.lean_dictionary({"PhenomXPrecVersion": MSA_STRICT})


@kernel
def _matched(
    source: Source,
    frequencies: RealArray,
    alpha: RealArray,
    cos_beta: RealArray,
    witnesses: RealArray,
    beta_join: float,
) -> tuple[RealArray, float]:
    """The samples, and their largest miss at the witnesses, whose frequencies come last."""
    count = len(frequencies) - witnesses.shape[1]
    beta = _faded_beta(source, frequencies, cos_beta, beta_join)
    # Least squares for b₁ and b₂, with two columns made orthogonal.
    linear = beta[count:] * witnesses[0]
    overlap = (linear**2 * witnesses[0]).sum() / (linear**2).sum()
    quadratic = linear * (witnesses[0] - overlap)
    wanted = np.array([unbent(value) for value in witnesses[2]]) - beta[count:]
    b_1 = (linear * wanted).sum() / (linear**2).sum()
    b_2 = (quadratic * wanted).sum() / (quadratic**2).sum()
    samples = np.empty((3, len(frequencies)))
    for j, frequency in enumerate(frequencies):
        factor = 1 + frequency * (b_1 + b_2 * (frequency - overlap))
        samples[0, j], samples[2, j] = frequency, kept_inside(factor * beta[j])
        samples[1, j] = alpha[j] - alpha[-1] + witnesses[1, -1]
    return samples[:, :count], np.abs(samples[:, count:] - witnesses).sum(axis=0).max()


@inner_kernel
def _faded_beta(
    source: Source, frequencies: RealArray, cos_beta: RealArray, beta_join: float
) -> RealArray:
    in_plane = in_plane_spin(source, in_plane_sum(source, 1.0))
    spin = SingleSpin(source.x_1, in_plane, aligned_spin(source))
    excess, result = excess_momentum(source, True), np.empty(len(frequencies))
    for j, frequency in enumerate(frequencies):
        steady = steady_beta(source, spin, frequency * source.seconds)
        nutation = math.acos(cos_beta[j]) - steady
        beta = steady + nutation_kept(frequency / beta_join) * nutation
        result[j] = signal_beta(source, excess, frequency * source.seconds, beta)
    return result
