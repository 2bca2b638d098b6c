"""ln L averaged over distance, phase, time and calibration curves, in any combination."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.prior import Prior

from ..binning.overlaps import Overlaps
from ..common import ComplexArray, Point, RealArray, kernel
from . import density
from .distance import DistanceIntegral
from .quadrature import NORM, OVERLAP, PHASE, TIME, WEIGHT, Quadrature

# Nodes further than this below the best one are left out. A sample far below the likelihood's
# peak has a flat integrand, which would take ten times as long for digits that nothing uses.
DEPTH, ROUGH_DEPTH = 30.0, 6.0
REFINEMENT = 8.0  # a time or phase is drawn on a grid this much finer than the integral needs


@dataclass(frozen=True)
class Curves:
    """Calibration curves at the overlaps' frequencies, (detector, frequency, curve)."""

    factors: ComplexArray
    squares: ComplexArray

    @classmethod
    def of(cls, factors: ComplexArray) -> "Curves":
        return cls(factors, factors * factors.conj())


class Marginalizer:
    """``priors`` are those of the parameters to marginalize over.

    The overlaps must be those of a point updated with ``anchor``. ``frequency`` is the signal's
    root-mean-square frequency.
    """

    def __init__(self, priors: Mapping[str, Prior], fiducial_time: float, frequency: float):
        distance, phase, time = map(priors.get, ("luminosity_distance", "phase", "geocent_time"))
        self._distance = None if distance is None else DistanceIntegral(distance)
        self.anchor: Point = {}
        if self._distance is not None:
            self.anchor["luminosity_distance"] = self._distance.reference
        if phase is not None:
            self.anchor["phase"] = 0.0
        if time is not None:
            self.anchor["geocent_time"] = fiducial_time
        self._needs_quadrature = phase is not None or time is not None
        self._quadrature = Quadrature(
            density.flat(0, 0) if time is None else density.tabulate(time, fiducial_time),
            density.flat(0, 0) if phase is None else density.tabulate(phase),
            (1.0, 1.0) if self._distance is None else self._distance.scales,
            frequency,
        )

    def log_likelihood_ratio(
        self,
        overlaps: Overlaps,
        curves: Curves | None,
        detectors: slice = slice(None),
        rough_below: float = -math.inf,
    ) -> float:
        """Where ln L cannot reach ``rough_below``, the result may be short by some tenths."""
        if curves is None:
            return self._log_mean(self._nodes(overlaps, detectors, 1.0, rough_below))
        values = self._by_curve(overlaps, curves, detectors)[0]
        return _log_sum(values, np.full(len(values), 1 / len(values)))

    def draw(self, overlaps: Overlaps, curves: Curves | None, rng: np.random.Generator) -> Point:
        """The marginalized parameters, drawn together from their conditional posterior."""
        drawn: dict[str, Any] = {}
        if curves is None:
            nodes = self._nodes(overlaps, slice(None), REFINEMENT, -math.inf)
        else:
            values, nodes_of = self._by_curve(overlaps, curves, slice(None))
            drawn["recalib_index"] = _choose(values, np.ones(len(values)), rng)
            nodes = nodes_of(drawn["recalib_index"], REFINEMENT)
        node = nodes[_choose(self._log_likelihoods(nodes), nodes[:, WEIGHT], rng)]
        if "geocent_time" in self.anchor:
            drawn["geocent_time"] = self.anchor["geocent_time"] + _dither(nodes, node, TIME, rng)
        if "phase" in self.anchor:
            drawn["phase"] = _dither(nodes, node, PHASE, rng)
        if self._distance is not None:
            drawn["luminosity_distance"] = self._distance.draw(node[OVERLAP], node[NORM], rng)
        return drawn

    def _nodes(
        self, overlaps: Overlaps, detectors: slice, refinement: float, rough_below: float
    ) -> RealArray:
        if not self._needs_quadrature:
            return _single_node(overlaps.data[detectors], overlaps.norm()[detectors])
        data = overlaps.data[detectors].sum(axis=0)
        envelope, delay = self._quadrature.scan(data, overlaps.frequencies)
        norm = overlaps.norm(delay)[detectors].sum(axis=0)
        depth = ROUGH_DEPTH if self._quadrature.ceiling(norm, envelope) < rough_below else DEPTH
        return self._quadrature.nodes(data, overlaps.frequencies, norm, envelope, depth, refinement)

    def _by_curve(
        self, overlaps: Overlaps, curves: Curves, detectors: slice
    ) -> tuple[RealArray, Callable[[int, float], RealArray]]:
        """ln L under each curve, and a function that gives the nodes under one."""
        data, factors = overlaps.data[detectors], curves.factors[detectors]
        _, delay = self._quadrature.scan(data.sum(axis=0), overlaps.frequencies)
        norms = (overlaps.norm_density(delay)[detectors] @ curves.squares[detectors]).sum(axis=0)
        totals = (data @ factors).sum(axis=0)  # (m, curve), as are the norms

        def nodes_of(curve: int, refinement: float) -> RealArray:
            if "geocent_time" in self.anchor:
                terms = np.einsum("dmf,df->mf", data, factors[:, :, curve])
                frequencies = overlaps.frequencies
            else:
                terms, frequencies = totals[:, curve, None].copy(), np.zeros(1)
            envelope, _ = self._quadrature.scan(terms, frequencies)
            norm = norms[:, curve].copy()
            return self._quadrature.nodes(terms, frequencies, norm, envelope, DEPTH, refinement)

        if self._needs_quadrature:
            values = [self._log_mean(nodes_of(curve, 1.0)) for curve in range(totals.shape[1])]
            return np.array(values), nodes_of
        nodes = np.zeros((totals.shape[1], 5))
        nodes[:, OVERLAP], nodes[:, NORM] = totals.real.sum(axis=0), norms.real.sum(axis=0)
        return self._log_likelihoods(nodes), nodes_of

    def _log_likelihoods(self, nodes: RealArray) -> RealArray:
        if self._distance is None:
            return nodes[:, OVERLAP] - nodes[:, NORM] / 2
        return self._distance.log_mean(nodes[:, OVERLAP], nodes[:, NORM])

    def _log_mean(self, nodes: RealArray) -> float:
        return _log_sum(self._log_likelihoods(nodes), nodes[:, WEIGHT])


@kernel
def _single_node(data: ComplexArray, norm: ComplexArray) -> RealArray:
    return np.array([[0.0, 0.0, data.sum().real, norm.sum().real, 1.0]])


@kernel
def _log_sum(values: RealArray, weights: RealArray) -> float:
    top = values.max()
    return top + math.log(np.sum(weights * np.exp(values - top)))


def _choose(log_values: RealArray, weights: RealArray, rng: np.random.Generator) -> int:
    mass = weights * np.exp(log_values - log_values.max())
    return int(rng.choice(len(mass), p=mass / mass.sum()))


def _dither(nodes: RealArray, node: RealArray, column: int, rng: np.random.Generator) -> float:
    """A value spread evenly over the node's cell."""
    gaps = np.diff(np.unique(nodes[:, column]))
    return float(node[column] + (gaps.min() * rng.uniform(-0.5, 0.5) if len(gaps) else 0.0))
