"""IMRPhenomXPHM's MSA or NNLO angles, computed once for all modes."""

from typing import Any, NamedTuple

import lalsimulation
import numpy as np

from ..common import IndexArray, Parameters, RealArray, inner_kernel, kernel
from . import lal_inputs
from .lal_inputs import Binary
from .precession.frame import Source, line_of_sight, source_of, total_momentum, velocity
from .precession.msa import msa_angles

MSA_WITH_FALLBACK, MSA_STRICT, NNLO = 223, 222, 102
VERSIONS = (MSA_WITH_FALLBACK, MSA_STRICT, NNLO)


class Orientation(NamedTuple):
    angles: RealArray  # (mode, 3, frequency): α, γ and cos β
    theta_jn: float
    zeta: float


class EulerAngles:
    """The angles of m′ at f are those of m′ = 2 at 2f/m′, so one grid serves every mode.

    That grid holds every 2f/m′, or if ``sparse`` little more than the frequencies themselves,
    from which the angles of m′ ≠ 2 are interpolated.
    """

    def __init__(
        self,
        frequencies: RealArray,
        azimuthal_numbers: tuple[int, ...],
        arguments: Parameters,
        sparse: bool,
    ):
        wanted = np.outer(2 / np.array(azimuthal_numbers), frequencies)
        sparse = sparse and len(frequencies) >= 4
        grid = _thinned(frequencies, wanted) if sparse else np.unique(wanted)
        self._stencils = _stencils(grid, wanted, 4 if sparse else 1)
        self.grid = lal_inputs.vector(grid)
        self.reference_frequency = lal_inputs.reference_frequency(arguments)
        options = lal_inputs.options(arguments)
        self.version = options.get("PhenomXPrecVersion", MSA_WITH_FALLBACK)
        self._is_ours = self.version != NNLO and "PhenomXPExpansionOrder" not in options
        self._cube_roots = np.cbrt([*grid, self.reference_frequency])
        self.dictionaries = {
            version: lal_inputs.lean_dictionary({**options, "PhenomXPrecVersion": version})
            for version in (MSA_STRICT, NNLO)
        }

    def __call__(self, binary: Binary) -> Orientation:
        if self._is_ours:
            given = binary.bodies, binary.inclination, binary.phase, self.reference_frequency
            angles, theta_jn, zeta = _from_msa(given, self._cube_roots, *self._stencils)
            if angles.size:
                return Orientation(angles, theta_jn, zeta)
        source = Source.of(binary, self.reference_frequency)
        if self.version != MSA_WITH_FALLBACK:
            return self._from_lal(binary, source, self.version)
        # Where the MSA set-up fails the waveform takes NNLO angles, but LAL's angle function
        # returns wrong ones. Only the strict version tells, by an error.
        try:
            with lal_inputs.quiet_lal():
                return self._from_lal(binary, source, MSA_STRICT)
        except RuntimeError:
            return self._from_lal(binary, source, NNLO)

    def _from_lal(self, binary: Binary, source: Source, version: int) -> Orientation:
        msa, nnlo = lalsimulation.SimIMRPhenomXPMSAAngles, lalsimulation.SimIMRPhenomXPPNAngles
        vectors = (nnlo if version == NNLO else msa)(
            self.grid, *binary.bodies, binary.inclination, self.reference_frequency, 2,
            self.dictionaries[version],
        )  # fmt: skip
        on_grid = np.array([vector.data for vector in vectors])
        return Orientation(*_rephased(source, version != NNLO, on_grid, *self._stencils))


@kernel
def _from_msa(
    given: tuple[Any, ...], cube_roots: RealArray, first: IndexArray, weights: RealArray
) -> tuple[RealArray, float, float]:
    """An ``Orientation``, without angles where they are left to LAL."""
    source = source_of(*given)
    on_grid = msa_angles(source, cube_roots * velocity(source.seconds))
    if not on_grid.size:
        return np.empty((0, 0, 0)), 0.0, 0.0
    _, polar, azimuth = total_momentum(source, True)
    theta_jn, zeta, alpha_0 = line_of_sight(source, polar, azimuth)
    offsets = alpha_0 - on_grid[0, -1], np.pi - azimuth - on_grid[1, -1]
    return _resampled(on_grid, offsets, first, weights), theta_jn, zeta


@kernel
def _rephased(
    source: Source, msa: bool, on_grid: RealArray, first: IndexArray, weights: RealArray
) -> tuple[RealArray, float, float]:
    """An ``Orientation`` from LAL's angle functions, which assume a phase of zero."""
    _, polar, azimuth = total_momentum(source, msa)
    theta_jn, zeta, alpha_0 = line_of_sight(source, polar, azimuth)
    at_zero = Source(*source[:5], 0.0, source.seconds)
    offsets = alpha_0 - line_of_sight(at_zero, polar, azimuth)[2], 0.0
    return _resampled(on_grid, offsets, first, weights), theta_jn, zeta


def _thinned(frequencies: RealArray, wanted: RealArray) -> RealArray:
    """The frequencies, and those of ``wanted`` that keep the grid at least a third as dense."""
    grid = frequencies
    for images in sorted(wanted, key=lambda row: row[0]):
        steps = np.gradient(images)
        padded = np.concatenate([[-np.inf], grid, [np.inf]])
        above = np.searchsorted(padded, images)
        gaps = padded[above] - padded[above - 1]
        clearance = np.minimum(padded[above] - images, images - padded[above - 1])
        needed = (gaps > 3 * steps) & (clearance > steps / 2)
        needed[1:-1:2] = False
        grid = np.union1d(grid, images[needed])
    return grid


def _stencils(grid: RealArray, wanted: RealArray, width: int) -> tuple[IndexArray, RealArray]:
    """First node (mode, frequency) and Lagrange weights (mode, frequency, node).

    The variable is 1/v ∝ f^(−1/3), in which the secular part of the angles is nearly cubic.
    """
    first = np.clip(np.searchsorted(grid, wanted) - width // 2, 0, len(grid) - width)
    nodes, x = grid ** (-1 / 3), wanted ** (-1 / 3)
    weights = np.ones((*wanted.shape, width))
    for i in range(width):
        for other in set(range(width)) - {i}:
            root = nodes[first + other]
            weights[..., i] *= (x - root) / (nodes[first + i] - root)
    return first, weights


@inner_kernel
def _resampled(
    on_grid: RealArray, offsets: tuple[float, float], first: IndexArray, weights: RealArray
) -> RealArray:
    """The angles of each mode, with ``offsets`` added to α and γ."""
    modes, frequencies, width = weights.shape
    angles = np.empty((modes, 3, frequencies))
    for k in range(modes):
        for j in range(frequencies):
            (alpha, gamma), cos_beta = offsets, 0.0
            for i in range(width):
                node, weight = np.uintp(first[k, j] + i), weights[k, j, i]
                alpha += weight * on_grid[0, node]
                gamma += weight * on_grid[1, node]
                cos_beta += weight * on_grid[2, node]
            angles[k, 0, j], angles[k, 1, j], angles[k, 2, j] = alpha, gamma, cos_beta
    return angles
