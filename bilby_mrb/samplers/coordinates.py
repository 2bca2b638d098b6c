"""The coordinates of the mixtures, in which a binary's posterior is nearly Gaussian.

A spin's aligned component takes the place of its tilt, by a map that keeps volumes. The chirp mass
then follows a curved surface, which a few terms in the mass ratio and the spins describe.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from ..common import RealArray, Sample
from .batches import Problem, columns_of
from .normal import EDGE, to_normal
from .spin_chart import is_isotropic, lever

INCLINATIONS, AZIMUTHS = ("theta_jn", "cos_theta_jn"), ("phi_jl", "phi_12")


class Points(NamedTuple):
    units: RealArray  # (point, coordinate), with the spins' aligned components
    normal: RealArray  # the same through the normal distribution's quantile function
    terms: RealArray  # (point, term), which do not depend on the chirp mass

    def at(self, rows: np.ndarray | slice) -> "Points":
        return Points(*(each[rows] for each in self))

    def turned(self, turns: RealArray) -> RealArray:
        """The normal coordinates, once the periodic ones are turned by these shares of a period."""
        normal, columns = self.normal.copy(), np.flatnonzero(turns)
        normal[:, columns] = to_normal((self.units[:, columns] + turns[columns]) % 1)
        return normal


class Coordinates:
    """Each attribute marks some of the sampler's columns."""

    def __init__(self, problem: Problem):
        self._problem, keys, priors = problem, problem.cube_keys, problem.priors

        def marked(*names: str) -> np.ndarray:
            return np.isin(
                np.arange(problem.dimensions), [keys.index(n) for n in {*names} & {*keys}]
            )

        self.periodic = marked(*(key for key in keys if priors[key].boundary == "periodic"))
        self.mass, self.inclination = marked("chirp_mass"), marked(*INCLINATIONS)
        self.precession, self.orientation = marked("phi_jl"), marked(*INCLINATIONS, *AZIMUTHS)
        bodies = [b for b in ("2" if problem.chart else "12") if is_isotropic(priors, keys, b)]
        self._magnitudes = [keys.index(f"a_{body}") for body in bodies]
        self._tilts = [keys.index(f"tilt_{body}") for body in bodies]

    def of(self, cube: RealArray) -> Points:
        """−ln a and −ln|cos θ| are exponential, so their sum is Gamma(2) and its share uniform."""
        units, cosines = cube.copy(), 1 - 2 * cube[:, self._tilts]
        logs = -np.log(np.clip(np.abs([cube[:, self._magnitudes], cosines]), EDGE, 1 - EDGE))
        units[:, self._magnitudes] = logs[1] / logs.sum(axis=0)
        units[:, self._tilts] = (1 + np.sign(cosines) * gammaincc(2, logs.sum(axis=0))) / 2
        return Points(units, to_normal(units), self.terms(cube))

    def cube(self, units: RealArray) -> RealArray:
        """The inverse of ``of``."""
        cube, signed = units.copy(), 2 * units[:, self._tilts] - 1
        total, share = gammainccinv(2, np.maximum(np.abs(signed), EDGE)), units[:, self._magnitudes]
        cube[:, self._magnitudes] = np.exp(-total * (1 - share))
        cube[:, self._tilts] = (1 - np.sign(signed) * np.exp(-total * share)) / 2
        return np.clip(cube, EDGE, 1 - EDGE)

    def terms(self, cube: RealArray) -> RealArray:
        """The leading ones of an inspiral's phase. There are none without a chirp mass."""
        if not self.mass.any():
            return np.zeros((len(cube), 0))
        problem = self._problem
        points = problem.without_nodes(np.where(self.mass, 0.5, cube))[0]
        columns = columns_of(problem.cube_keys, points, problem.fixed)
        q = columns.get("mass_ratio", 1.0)
        (chi_1, in_plane), (chi_2, _) = _spin(columns, "1"), _spin(columns, "2")
        eta, chi = q / (1 + q) ** 2, (chi_1 + lever(q) * chi_2) / (1 + lever(q))
        terms = (np.ones(len(cube)), eta, chi, chi_1 - chi_2, eta**2, eta * chi, chi**2, in_plane)
        return np.column_stack(np.broadcast_arrays(*terms))


def _spin(columns: Sample, body: str) -> tuple[RealArray, RealArray]:
    """Its aligned component, and the square of the rest."""
    magnitude, tilt = columns.get(f"a_{body}", 0.0), columns.get(f"tilt_{body}", 0.0)
    cosine = columns.get(f"cos_tilt_{body}", np.cos(tilt))
    return columns.get(f"chi_{body}", magnitude * cosine), magnitude**2 * (1 - cosine**2)
