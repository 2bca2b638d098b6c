"""The fits behind IMRPhenomXPNR's angles, read off LAL's public functions for a single spin.

Where the fits are needed beyond the spins that LAL takes, their polynomials are solved for once.

The fits are those of Hamilton et al., arXiv:2107.08876. Learned from LALSuite: the ranges over
which they fade, the cap on the spin in ``_read_off``, the degrees of the polynomials, the rules
that drop or replace a join, the bending of β in ``kept_inside``, the arrangement of the series in
``signal_beta``, and the units in ``excess_momentum``.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import lal
import lalsimulation
import numpy as np
from numpy.polynomial.polynomial import polyvander3d

from ...common import RealArray, inline_kernel, inner_kernel, kernel
from .. import lal_inputs
from ..angles import NNLO
from ..lal_inputs import Binary
from .frame import Source, orbital_momentum, total_momentum, velocity
from .frequency_map import FrequencyMap
from .single_spin import SingleSpin, aligned_spin

DEGREES = (3, 3, 4)  # of each fit, in η, the spin's magnitude and the cosine of its tilt
SAMPLES = 400
SOLAR_SECONDS = lal.MTSUN_SI
PROBE_STEP, FINE_STEP, PROBE_END = 0.0015, 0.0003, 0.36  # Mf
ROUGH = 1e-5  # radians; beyond this fourth difference a cubic misses the slope of β at its join
EDGE = 0.01  # within this of 0 or π, LAL bends β so that it stays inside
DEEPEST = -0.04  # a β below this is bent so flat that it cannot be read back
LEAST_BETA_JOIN = 0.009  # Mf, below which LAL does not attach the fit of β
OPTIONS = {"PhenomXPNRUseTunedAngles": 1, "PhenomXPNRUseTunedCoprec": 1, "PhenomXPrecVersion": NNLO}


class Excess(NamedTuple):
    size: float  # |J| − |L|
    msa: bool  # whether that is the |L| of the MSA angles


class MergerAngles(NamedTuple):
    """The fitted α, up to a constant, and β. Each holds from its join upwards."""

    grid: RealArray  # uniform, in Mf
    alpha: RealArray
    beta: RealArray
    alpha_join: float  # where α leaves the inspiral; the fit starts at 7/6 of this
    beta_join: float  # infinite if there is none
    has_beta: bool  # LAL drops a fit that has gone astray

    def joined_above(self, lowest: float) -> "MergerAngles":
        """Without a fit whose join lies below this Mf, where LAL has no orbit to join it to."""
        kept = self if self.alpha_join >= lowest else self._replace(alpha_join=math.inf)
        if self.beta_join >= lowest:
            return kept
        return kept._replace(beta_join=math.inf, has_beta=False)


def calibrated_share(spin: SingleSpin, binary: Binary) -> float:
    """The fits fade out from m₁/m₂ = 8.5 to 12, and from a spin of 0.85 to 1.2.

    LAL's waveform jumps just past either end. So the share is zero only there, by LAL's rounding.
    """
    light, heavy = sorted(mass / lal.MSUN_SI for mass in binary.bodies[:2])
    if heavy / light > 12.0 or spin.magnitude > 1.2:
        return 0.0
    return max(fade(spin.heaviness, 8.5, 12.0) * fade(spin.magnitude, 0.85, 1.2), 1e-100)


def fade(x: float, start: float, end: float) -> float:
    return (1 + math.cos(math.pi * min(max((x - start) / (end - start), 0), 1))) / 2


def ringdown_beta(spin: SingleSpin) -> float:
    return kept_inside(spin.final_tilt - spin.in_plane * _evaluate(_ringdown_fit(), spin))


def merger_angles(spin: SingleSpin) -> MergerAngles:
    merger = _read_off(spin, PROBE_STEP)
    beta = merger.beta[merger.grid.searchsorted(merger.beta_join) :][:5].tolist()
    if merger.has_beta and len(beta) == 5:
        difference = beta[0] - 4 * beta[1] + 6 * beta[2] - 4 * beta[3] + beta[4]
        if abs(difference) > ROUGH:
            return _read_off(spin, FINE_STEP)
    return merger


def _read_off(spin: SingleSpin, step: float) -> MergerAngles:
    # XPNR does not extrapolate the fits, but for the tilt of the remnant.
    largest = 0.8 - 0.2 * math.exp(-(((spin.heaviness - 6) / 1.5) ** 8))
    scale = largest / max(spin.magnitude, largest)
    probe = SingleSpin(min(spin.x_1, 0.9), scale * spin.in_plane, scale * spin.aligned)
    binary, alpha_join = probe.binary, _evaluate(_alpha_join_fit(), probe) ** 2
    source = Source.of(binary, 20.0)
    beta_join = _joins(probe)[1]
    step, end = step / source.seconds, PROBE_END / source.seconds
    alpha, beta, _, grid, *_ = lalsimulation.SimIMRPhenomX_PNR_GeneratePNRAngles(
        *binary.bodies, 0.0, step, 3.5 * step, end, 20.0, _dictionary()
    )
    alphas, share = alpha.data.copy(), calibrated_share(probe, binary)
    if share < 1:
        untuned = lalsimulation.SimIMRPhenomXPPNAngles(
            grid, *binary.bodies, 0.0, 20.0, 2, _dictionary()
        )[0]
        alphas = (alphas - (1 - share) * untuned.data) / share
    frequencies = grid.data * source.seconds
    betas, has_beta = _fitted_beta(source, frequencies, beta.data, share)
    if not has_beta and abs(beta_join - _map().ringdown(binary, (2, 2))) < 1e-4:
        beta_join = math.inf  # for which LAL's frequency map has this stand-in
    _extend(frequencies, betas, beta.data < kept_inside(DEEPEST), beta_join)
    betas += spin.final_tilt - probe.final_tilt
    has_beta = has_beta and LEAST_BETA_JOIN <= beta_join < 1
    return MergerAngles(frequencies, alphas, betas, alpha_join, beta_join, has_beta)


def _extend(grid: RealArray, beta: RealArray, is_lost: np.ndarray, join: float) -> None:
    """The fit is a ratio of two quadratics, held from its minimum on (arXiv:2107.08876)."""
    if not is_lost[-1]:
        return
    known = (grid > join) & ~is_lost
    if np.count_nonzero(known) < 5:
        return
    lost, powers = is_lost & (grid > join), np.vander(10 * grid, 3, increasing=True)
    terms = np.hstack([powers, -beta[:, None] * powers[:, 1:]])
    above, below = np.split(np.linalg.lstsq(terms[known], beta[known])[0], [3])
    beta[lost] = np.minimum.accumulate(powers[lost] @ above / (1 + powers[lost, 1:] @ below))


@inline_kernel
def nutation_kept(progress: float) -> float:
    """β's nutation fades out towards its join. ``progress`` is the frequency over the join's."""
    return math.cos(math.pi / 2 * min(progress, 1.0)) ** 2


@inline_kernel
def signal_beta(source: Source, excess: Excess, frequency: float, beta: float) -> float:
    """The opening angle of the strongest emission, from that of L (arXiv:2107.08876)."""
    x_1, v = source.x_1, velocity(frequency)
    eta, sin_half, cos_half = x_1 * (1 - x_1), math.sin(beta / 2), math.cos(beta / 2)
    aligned, total = aligned_spin(source), orbital_momentum(v, source, excess.msa) + excess.size
    in_plane = abs(total * 2 * sin_half * cos_half) / x_1**2
    delta = 2 * x_1 - 1
    even = 84 + (110 * eta - 214) * v**2 + 56 * (3 * math.pi - (1 + delta - eta) * aligned) * v**3
    odd = 7 * (6 + 6 * delta + 5 * eta) * in_plane * v**3
    across = even * sin_half - odd * (1 - 4 * sin_half**2) / (2 * cos_half)
    return 2 * math.atan2(across, even * cos_half + 2 * odd * sin_half)


@inner_kernel
def excess_momentum(source: Source, msa: bool) -> Excess:
    """LAL adds this to an |L| that it has in M☉², so that little of it is left."""
    solar_masses = source.seconds / SOLAR_SECONDS
    orbital = orbital_momentum(velocity(source.reference), source, msa)
    return Excess((total_momentum(source, msa)[0] - orbital) / solar_masses**2, msa)


@kernel
def kept_inside(beta: float) -> float:
    """β, bent smoothly away from the ends of its range."""
    if EDGE < beta < math.pi - EDGE:
        return beta
    power = math.atan(math.pi / 2 * min(abs(beta / (math.pi / 2) - 1), 2.0) ** 500) / (math.pi / 2)
    reach = math.copysign(power ** (1 / 500), beta - math.pi / 2)
    return math.pi / 2 * (1 + reach) if power else beta


@inline_kernel
def unbent(beta: float) -> float:
    """The inverse of ``kept_inside``."""
    if EDGE < beta < math.pi - EDGE:
        return beta
    power = min(abs(beta / (math.pi / 2) - 1) ** 500, 1 - 1e-12)
    reach = (math.tan(math.pi / 2 * power) / (math.pi / 2)) ** (1 / 500)
    return math.pi / 2 * (1 + math.copysign(reach, beta - math.pi / 2))


@kernel
def _fitted_beta(
    probe: Source, grid: RealArray, beta: RealArray, share: float
) -> tuple[RealArray, bool]:
    """The probe's β less the inspiral's share in it, and whether it holds a fit at all."""
    excess, spin = excess_momentum(probe, False), probe.x_1**2
    fitted, largest_change = np.empty_like(beta), 0.0
    for j, frequency in enumerate(grid):
        fitted[j] = unbent(beta[j])
        if share < 1 or j % 32 == 0:
            along = orbital_momentum(velocity(frequency), probe, False) + spin * probe.chi_1[2]
            of_orbit = math.atan2(spin * probe.chi_1[0], along)
            inspiral = signal_beta(probe, excess, frequency, of_orbit)
            largest_change = max(largest_change, abs(beta[j] - kept_inside(inspiral)))
            fitted[j] = (fitted[j] - (1 - share) * inspiral) / share
    return fitted, largest_change > 1e-6


@cache
def _dictionary() -> Any:
    return lal_inputs.lean_dictionary(OPTIONS)


@cache
def _map() -> FrequencyMap:
    return FrequencyMap((), OPTIONS)


def _joins(spin: SingleSpin) -> tuple[float, float]:
    binary = spin.binary
    gap = _map().gaps(binary, _map().ringdown(binary, (2, 2)))[4, 4]
    return _map().joins(binary, Source.of(binary, 20.0).seconds, gap)


@cache
def _ringdown_fit() -> RealArray:
    def measure(spin: SingleSpin) -> float:
        function = lalsimulation.SimIMRPhenomX_PNR_GenerateRingdownPNRBeta
        beta = function(*spin.binary.bodies, 1.0, 20.0, 500.0, 20.0, _dictionary())
        is_unbent = EDGE < beta < math.pi - EDGE
        return (spin.final_tilt - beta) / spin.in_plane if is_unbent else math.nan

    return _polynomial(measure)


@cache
def _alpha_join_fit() -> RealArray:
    def measure(spin: SingleSpin) -> float:
        alpha_join, beta_join = _joins(spin)  # LAL halves β's if α's would lie above it
        return math.sqrt(alpha_join) if abs(2 * alpha_join - beta_join) > 1e-4 else math.nan

    return _polynomial(measure)


def _variables(spin: SingleSpin) -> tuple[float, float, float]:
    return 10 * spin.eta - 1.6, 2 * spin.magnitude - 1, math.cos(spin.tilt)


def _polynomial(measure: Callable[[SingleSpin], float]) -> RealArray:
    """The coefficients of a fit, from values of it. ``measure`` gives NaN where it has none."""
    draws = np.random.default_rng(0).uniform((0.5, 0.1, 0.1), (0.9, 0.99, 3.0), (SAMPLES, 3))
    spins = [SingleSpin(x, a * math.sin(tilt), a * math.cos(tilt)) for x, a, tilt in draws.tolist()]
    values = np.array([measure(spin) for spin in spins])
    x, y, z = np.transpose([_variables(spin) for spin in spins])
    terms = polyvander3d(x, y, z, DEGREES)
    known = np.isfinite(values)
    return np.linalg.lstsq(terms[known], values[known])[0].reshape(np.add(DEGREES, 1))


def _evaluate(coefficients: RealArray, spin: SingleSpin) -> float:
    return _horner(coefficients, *_variables(spin))


@kernel
def _horner(coefficients: RealArray, x: float, y: float, z: float) -> float:
    total = 0.0
    for plane in coefficients[::-1]:
        in_y = 0.0
        for row in plane[::-1]:
            in_z = 0.0
            for coefficient in row[::-1]:
                in_z = in_z * z + coefficient
            in_y = in_y * y + in_z
        total = total * x + in_y
    return total
