"""Calibration's nodes as a few coordinates, and draws from their priors for the rest.

Under the priors the nodes map to independent standard normals, and stay so when they are rotated.
The data measure few of the rotated ones. Each point draws the others, and its weight corrects for
that (Payne et al., arXiv:2009.10193). Any rotation gives the same posterior and evidence.
"""

from dataclasses import dataclass

import numpy as np
from bilby.core.prior import JointPrior, PriorDict
from scipy.special import ndtr

from ..common import RealArray
from ..setup.build import Setup
from ..setup.settings import DAMPING, DIFFERENCE
from .normal import to_normal, to_units

UNMEASURED = 0.3  # the information in the drawn ones; the effective number falls by exp of that


def node_keys(priors: PriorDict, keys: list[str]) -> list[str]:
    """The sampled ones that are independent of all other parameters."""
    tied = {key for key in keys if isinstance(priors[key], JointPrior)}
    for key, prior in priors.items():
        if required := getattr(prior, "required_variables", ()):
            tied |= {key, *required}
    return [k for k in keys if k.startswith("recalib_") and "index" not in k and k not in tied]


@dataclass(frozen=True)
class NodeChart:
    keys: list[str]
    axes: RealArray  # (axis, node), orthonormal and the best measured first
    measured: int

    @classmethod
    def at_best_fit(
        cls, setup: Setup, priors: PriorDict, keys: list[str], marginalized: list[str]
    ) -> "NodeChart":
        """From the Fisher matrix, less what the ``marginalized`` parameters can take up."""
        signal, bounds = setup.signals.modes.on_grid, setup.fiducial.bounds
        point = setup.bins.best | {key: priors[key].rescale(0.5) for key in keys}
        strain = signal(point).product().sum(axis=1)
        relative = strain / signal.calibration(point)
        slopes = []
        for key in keys:
            sides = (point | {key: priors[key].rescale(ndtr(z))} for z in (0.5, -0.5))
            slopes.append(relative * np.subtract(*map(signal.calibration, sides)))
        for key, width in zip(bounds.keys, bounds.width, strict=True):
            if key in marginalized:
                step = max(DIFFERENCE * width, 4 * np.spacing(point[key]))
                moved = signal(point | {key: point[key] + step}).product().sum(axis=1)
                slopes.append((moved - strain) * width / step)
        weights = np.repeat(setup.signals.modes.band.weights, 2)  # of real and imaginary parts
        parts = np.array([slope.view(float).ravel() for slope in slopes])
        fisher, count = (weights * parts) @ parts.T, len(keys)
        others = fisher[count:, count:] + DAMPING * np.eye(len(fisher) - count)
        taken_up = fisher[:count, count:] @ np.linalg.solve(others, fisher[count:, :count])
        information, axes = np.linalg.eigh(fisher[:count, :count] - taken_up)
        return cls(keys, axes.T[::-1].copy(), int(np.sum(np.cumsum(information) > UNMEASURED)))

    def __call__(self, cube: RealArray, first: int) -> RealArray:
        """The nodes' own units. The measured coordinates begin at the column ``first``."""
        units = _hashed(cube, len(self.keys))
        units[:, : self.measured] = cube[:, first : first + self.measured]
        return to_units(to_normal(units) @ self.axes)


def _hashed(cube: RealArray, count: int) -> RealArray:
    """(point, count): uniform draws that depend on the point alone, so that it always gets them."""
    seeds = np.ascontiguousarray(cube).view(np.uint64)
    draws = [np.random.default_rng(row).random(count) for row in seeds]
    return np.reshape(draws, (len(cube), count))
