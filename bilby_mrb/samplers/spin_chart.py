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
        ratio, a_1, tilt_1, a_2, tilt_2 = (priors[key] for key in KEYS)
        is_usual = (
            type(ratio) in (Uniform, UniformInComponentsMassRatio)
            and all(type(a) is Uniform and a.minimum == 0 for a in (a_1, a_2))
            and all(type(t) is Sine and t.width > 0.99 * np.pi for t in (tilt_1, tilt_2))
        )
        mass = priors["chirp_mass"]
        if not (is_usual and (mass.minimum + mass.maximum) / 2 < HEAVIEST):
            return None
        return cls([keys.index(key) for key in KEYS], ratio, a_2.maximum / a_1.maximum)

    def __call__(self, cube: RealArray) -> tuple[RealArray, RealArray]:
        """Points of the priors' cube, and ln of the Jacobian, which is −∞ where no spin fits."""
        ratio, in_plane, total, a_2, tilt_2 = cube[:, self.columns].T
        q = self.mass_ratio.rescale(ratio)
        lever = self.spin_ratio * q * (75 + 113 * q) / (113 + 75 * q)  # in the phase at 1.5PN
        aligned = (1 + lever) * (2 * total - 1) - lever * a_2 * (1 - 2 * tilt_2)
        # That has the density −ln|χ|/2, and at a given χ the magnitude has 1/a from |χ| to 1.
        size = np.clip(np.abs(aligned), 1e-300, 1)
        units = cube.copy()
        units[:, self.columns[1]] = size ** (1 - in_plane)
        units[:, self.columns[2]] = (1 - np.sign(aligned) * size**in_plane) / 2
        with np.errstate(divide="ignore"):
            return units, np.log((1 + lever) * np.abs(np.log(size)))
