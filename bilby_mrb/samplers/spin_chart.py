"""Coordinates in which an inspiral's posterior is nearly straight.

The phase fixes one sum of the spins' aligned components. Among two magnitudes and two tilts that is
a thin, twisted sheet, which nautilus's bounds fit badly. Here the sum is a coordinate.
"""

from dataclasses import dataclass

import numpy as np
from bilby.core.prior import Prior, PriorDict, Sine, Uniform
from bilby.gw.prior import UniformInComponentsMassRatio

from ..common import RealArray

KEYS = ("mass_ratio", "a_1", "tilt_1", "a_2", "tilt_2")
HEAVIEST = 15.0  # the prior's median chirp mass; a shorter inspiral's sheet is not thin


def lever(q: RealArray) -> RealArray:
    """The second spin's weight in the phase at 1.5PN, over that of the first."""
    return q * (75 + 113 * q) / (113 + 75 * q)


def is_isotropic(priors: PriorDict, keys: list[str], body: str) -> bool:
    """With a uniform magnitude."""
    if not {f"a_{body}", f"tilt_{body}"} <= set(keys):
        return False
    a, tilt = priors[f"a_{body}"], priors[f"tilt_{body}"]
    return (
        type(a) is Uniform and a.minimum == 0 and type(tilt) is Sine and tilt.width > 0.99 * np.pi
    )


@dataclass(frozen=True)
class SpinChart:
    """A change of variables within the priors' unit cube, which moves ``a_1`` and ``tilt_1``."""

    columns: list[int]  # of KEYS
    mass_ratio: Prior
    spin_ratio: float  # of the largest magnitudes, the second over the first

    @classmethod
    def suiting(cls, priors: PriorDict, keys: list[str]) -> "SpinChart | None":
        """It would be exact under any priors, but helps only with isotropic spins."""
        if not {"chirp_mass", *KEYS} <= set(keys):
            return None
        ratio, a_1, _, a_2, _ = (priors[key] for key in KEYS)
        is_usual = type(ratio) in (Uniform, UniformInComponentsMassRatio)
        is_usual &= all(is_isotropic(priors, keys, body) for body in "12")
        mass = priors["chirp_mass"]
        if not (is_usual and (mass.minimum + mass.maximum) / 2 < HEAVIEST):
            return None
        return cls([keys.index(key) for key in KEYS], ratio, a_2.maximum / a_1.maximum)

    def __call__(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """Points of the priors' cube, and ln of the Jacobian, which is −∞ where no spin fits."""
        ratio, in_plane, total, a_2, tilt_2 = cube[:, self.columns].T
        weight = self.spin_ratio * lever(self.mass_ratio.rescale(ratio))
        aligned = (1 + weight) * (2 * total - 1) - weight * a_2 * (1 - 2 * tilt_2)
        # That has the density −ln|χ|/2, and at a given χ the magnitude has 1/a from |χ| to 1.
        size = np.clip(np.abs(aligned), 1e-300, 1)
        units = cube.copy()
        units[:, self.columns[1]] = size ** (1 - in_plane)
        units[:, self.columns[2]] = (1 - np.sign(aligned) * size**in_plane) / 2
        with np.errstate(divide="ignore"):
            return units, np.log((1 + weight) * np.abs(np.log(size)))

    def inverse(self, units: RealArray) -> RealArray:
        ratio, a_1, tilt_1, a_2, tilt_2 = units[:, self.columns].T
        weight, cube = self.spin_ratio * lever(self.mass_ratio.rescale(ratio)), units.copy()
        aligned = a_1 * (1 - 2 * tilt_1)
        total = (aligned + weight * a_2 * (1 - 2 * tilt_2)) / (1 + weight)
        cube[:, self.columns[1]] = 1 - np.log(a_1) / np.log(np.maximum(np.abs(aligned), 1e-300))
        cube[:, self.columns[2]] = (1 + total) / 2
        return cube
