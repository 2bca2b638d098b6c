"""IMRPhenomXPHM's Euler angles, from one LAL call for all modes."""

from typing import NamedTuple

import lalsimulation
import numpy as np

from ..common import IndexArray, Parameters, RealArray, kernel
from . import lal_inputs
from .lal_inputs import Binary
from .precession.frame import line_of_sight, source_of, total_momentum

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
        self.first, self.weights = _stencils(grid, wanted, 4 if sparse else 1)
        self.grid = lal_inputs.vector(grid)
        self.reference_frequency = lal_inputs.reference_frequency(arguments)
        options = lal_inputs.options(arguments)
        self.version = options.get("PhenomXPrecVersion", MSA_WITH_FALLBACK)
        self.dictionaries = {
            version: lal_inputs.lean_dictionary({**options, "PhenomXPrecVersion": version})
            for version in (MSA_STRICT, NNLO)
        }

    def __call__(self, binary: Binary) -> Orientation:
        if self.version != MSA_WITH_FALLBACK:
            return self._orientation(binary, self.version)
        # Where the MSA set-up fails the waveform takes NNLO angles, but LAL's angle function
        # returns wrong ones. Only the strict version tells, by an error.
        try:
            with lal_inputs.quiet_lal():
                return self._orientation(binary, MSA_STRICT)
        except RuntimeError:
            return self._orientation(binary, NNLO)

    def _orientation(self, binary: Binary, version: int) -> Orientation:
        dictionary, bodies = self.dictionaries[version], binary.bodies
        msa, nnlo = lalsimulation.SimIMRPhenomXPMSAAngles, lalsimulation.SimIMRPhenomXPPNAngles
        function = nnlo if version == NNLO else msa
        alpha, gamma, cos_beta = function(
            self.grid, *bodies, binary.inclination, self.reference_frequency, 2, dictionary
        )
        angles = np.empty((len(self.first), 3, self.first.shape[1]))
        theta_jn, zeta = _orient(
            bodies, self.reference_frequency, binary.inclination, binary.phase, version != NNLO,
            (alpha.data, gamma.data, cos_beta.data), self.first, self.weights, angles,
        )  # fmt: skip
        return Orientation(angles, theta_jn, zeta)


@kernel
def _orient(
    bodies: tuple[float, ...],
    reference_frequency: float,
    inclination: float,
    phase: float,
    msa: bool,
    on_grid: tuple[RealArray, RealArray, RealArray],
    first: IndexArray,
    weights: RealArray,
    angles: RealArray,
) -> tuple[float, float]:
    """Fills ``angles``, and returns θ_JN and ζ."""
    source = source_of(bodies, reference_frequency, inclination, phase)
    _, polar, azimuth = total_momentum(source, msa)
    theta_jn, zeta, alpha_0 = line_of_sight(source, polar, azimuth)
    # LAL's angle functions assume a phase of zero.
    at_zero = source_of(bodies, reference_frequency, inclination, 0.0)
    _resample(*on_grid, alpha_0 - line_of_sight(at_zero, polar, azimuth)[2], first, weights, angles)
    return theta_jn, zeta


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


@kernel
def _resample(
    alpha: RealArray,
    gamma: RealArray,
    cos_beta: RealArray,
    alpha_offset: float,
    first: IndexArray,
    weights: RealArray,
    angles: RealArray,
) -> None:
    modes, frequencies, width = weights.shape
    for k in range(modes):
        for j in range(frequencies):
            a, g, c = alpha_offset, 0.0, 0.0
            for i in range(width):
                node, weight = np.uintp(first[k, j] + i), weights[k, j, i]
                a += weight * alpha[node]
                g += weight * gamma[node]
                c += weight * cos_beta[node]
            angles[k, 0, j], angles[k, 1, j], angles[k, 2, j] = a, g, c
