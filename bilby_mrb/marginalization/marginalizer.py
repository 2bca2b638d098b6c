"""ln L averaged over distance, phase, time and calibration curves, in any combination."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..binning.overlaps import Fit, Overlaps
from ..common import ComplexArray, RealArray, Sample, kernel
from ..detector.calibration import CURVE_INDEX
from ..relative_binning.adaptive import POSTERIOR
from .density import flat, tabulate
from .distance import DistanceIntegral, best_scale, peak
from .quadrature import NORM, OVERLAP, PHASE, TIME, WEIGHT, Quadrature
from .spec import DISTANCE, MarginalizationSpec

MAX_DELTA = 30.0  # nodes further than this below the best one are left out
# A sample far below the likelihood's peak has a flat integrand, with a hundred times the nodes.
# Past the posterior they are thinned, which costs some hundredths. From a Δ ln L of CUT_BELOW,
# where no digit is used, they are also cut off sooner.
COARSE_REFINEMENT = 0.5
CUT_BELOW, CUT_DELTA = 60.0, 6.0
# A time or phase is drawn on a grid so much finer than the integral needs, at most. A weak signal,
# whose nodes cover the whole prior, takes what so many nodes allow.
MOST_REFINEMENT, LEAST_REFINEMENT, DRAWN_NODES = 8.0, 2.0, 100_000


class BestFit(NamedTuple):
    value: float  # ln L, marginalized
    parameters: Sample  # likely values of the marginalized parameters
    at_parameters: float  # ln L there


class Marginalizer:
    """The overlaps must be those of a sample updated with ``placeholders``.

    ``curves`` gives the calibration curves at any frequencies, (detector, frequency, curve).
    ``time`` is the fiducial one, and ``frequency`` the signal's root mean square.
    """

    def __init__(
        self,
        spec: MarginalizationSpec,
        curves: Callable[[RealArray], ComplexArray],
        time: float,
        frequency: float,
        lowest_number: int,
    ):
        self._distance_prior = spec.priors.get(DISTANCE)
        self._distance = DistanceIntegral(self._distance_prior) if spec.distance else None
        self._time = spec.time_key if spec.time else None
        self._curves = curves if spec.calibration else None
        self._curves_by_size: dict[int, tuple[ComplexArray, ComplexArray]] = {}
        self.placeholders: Sample = {spec.time_key: time} if spec.time else {}
        if self._distance is not None:
            self.placeholders[DISTANCE] = self._distance.reference
        if spec.phase:
            self.placeholders["phase"] = 0.0
        self._needs_quadrature = spec.phase or spec.time
        self._quadrature = Quadrature(
            tabulate(spec.priors[spec.time_key], time) if spec.time else flat(0, 0),
            tabulate(spec.priors["phase"]) if spec.phase else flat(0, 0),
            (1.0, 1.0) if self._distance is None else self._distance.scales,
            frequency,
            lowest_number,
        )

    def fit(
        self, overlaps: Overlaps, detectors: slice = slice(None), top: float = -math.inf
    ) -> Fit:
        """``top`` is the unmarginalized ln L at the peak. Far below it, fewer nodes serve."""
        if self._curves is None:
            return self._fit(self._nodes(overlaps, detectors, 1.0, top))
        values, nodes_of = self._by_curve(overlaps, detectors)
        mean = _log_sum(values, np.full(len(values), 1 / len(values)))
        return self._fit(nodes_of(int(values.argmax()), 1.0))._replace(value=mean)

    def draw(self, overlaps: Overlaps, rng: np.random.Generator) -> Sample:
        """The marginalized parameters, drawn together from their conditional posterior."""
        drawn, nodes_at = self._under_one_curve(overlaps, partial(_choose, rng=rng))
        affordable = math.sqrt(DRAWN_NODES / len(nodes_at(1.0)))
        nodes = nodes_at(min(max(affordable, LEAST_REFINEMENT), MOST_REFINEMENT))
        node = nodes[_choose(_log_likelihoods(nodes, self._tabulated), rng, nodes[:, WEIGHT])]
        if self._time is not None:
            drawn[self._time] = self.placeholders[self._time] + _dither(nodes, node, TIME, rng)
        if "phase" in self.placeholders:
            drawn["phase"] = _dither(nodes, node, PHASE, rng)
        if self._distance is not None:
            drawn[DISTANCE] = self._distance.draw(node[OVERLAP], node[NORM], rng)
        return drawn

    def best_fit(self, overlaps: Overlaps) -> BestFit:
        """At the best node."""
        best, nodes_at = self._under_one_curve(overlaps, lambda values: int(values.argmax()))
        nodes, scales = nodes_at(1.0), self._quadrature.scales
        node = nodes[_log_likelihoods(nodes, self._distance).argmax()]
        fit = self._fit(nodes) if self._curves is None else self.fit(overlaps)
        if self._time is not None:
            best[self._time] = self.placeholders[self._time] + node[TIME]
        if "phase" in self.placeholders:
            best["phase"] = node[PHASE]
        if self._distance is not None:
            scale = best_scale(node[OVERLAP], node[NORM], *scales)
            best[DISTANCE] = self._distance.reference / scale
        return BestFit(fit.value, best, peak(node[OVERLAP], node[NORM], *scales))

    def _under_one_curve(
        self, overlaps: Overlaps, choose: Callable[[RealArray], int]
    ) -> tuple[Sample, Callable[[float], RealArray]]:
        """The curve that is chosen, and a function from a refinement to its nodes."""
        if self._curves is None:
            return {}, partial(self._nodes, overlaps, slice(None), top=-math.inf)
        values, nodes_of = self._by_curve(overlaps, slice(None))
        curve = choose(values)
        return {CURVE_INDEX: curve}, partial(nodes_of, curve)

    def _nodes(
        self, overlaps: Overlaps, detectors: slice, refinement: float, top: float
    ) -> RealArray:
        if not self._needs_quadrature:
            return _single_node(overlaps.data[detectors], overlaps.norm()[detectors])
        terms = overlaps.data[detectors].sum(axis=0)
        data, frequencies = self._quadrature.thinned(terms, overlaps.frequencies)
        envelope, delay = self._quadrature.scan(data, frequencies)
        norm = overlaps.norm(delay)[detectors].sum(axis=0)
        below = top - self._quadrature.ceiling(norm, envelope)
        delta = CUT_DELTA if below > CUT_BELOW else MAX_DELTA
        refinement = COARSE_REFINEMENT if below > POSTERIOR else refinement
        return self._quadrature.nodes(data, frequencies, norm, envelope, delta, refinement)

    def _curves_at(self, frequencies: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """The curves and their squared moduli. No two levels have the same number of edges."""
        if self._curves is not None and len(frequencies) not in self._curves_by_size:
            factors = self._curves(frequencies)
            self._curves_by_size[len(frequencies)] = factors, factors * factors.conj()
        return self._curves_by_size[len(frequencies)]

    def _by_curve(
        self, overlaps: Overlaps, detectors: slice
    ) -> tuple[RealArray, Callable[[int, float], RealArray]]:
        """ln L under each curve, and a function that gives the nodes under one."""
        factors, squares = (each[detectors] for each in self._curves_at(overlaps.frequencies))
        data = overlaps.data[detectors]
        _, delay = self._quadrature.scan(data.sum(axis=0), overlaps.frequencies)
        norms = (overlaps.norm_density(delay)[detectors] @ squares).sum(axis=0)
        totals = (data @ factors).sum(axis=0)  # (m, curve), as are the norms

        def nodes_of(curve: int, refinement: float) -> RealArray:
            if self._time is not None:
                terms = np.einsum("dmf,df->mf", data, factors[:, :, curve])
                frequencies = overlaps.frequencies
            else:
                terms, frequencies = totals[:, curve, None].copy(), np.zeros(1)
            envelope, _ = self._quadrature.scan(terms, frequencies)
            norm = norms[:, curve].copy()
            return self._quadrature.nodes(terms, frequencies, norm, envelope, MAX_DELTA, refinement)

        if self._needs_quadrature:
            values = [self._fit(nodes_of(curve, 1.0)).value for curve in range(totals.shape[1])]
            return np.array(values), nodes_of
        nodes = np.zeros((totals.shape[1], 5))
        nodes[:, OVERLAP], nodes[:, NORM] = totals.real.sum(axis=0), norms.real.sum(axis=0)
        return _log_likelihoods(nodes, self._distance), nodes_of

    @cached_property
    def _tabulated(self) -> DistanceIntegral | None:
        """For the many nodes of a draw. Its table takes most of a second, so it waits for one."""
        return self._distance and DistanceIntegral(self._distance_prior, snr=math.inf)

    def _fit(self, nodes: RealArray) -> Fit:
        values = _log_likelihoods(nodes, self._distance)
        return Fit(*_summed(values, nodes, *self._quadrature.scales))


def _log_likelihoods(nodes: RealArray, distance: DistanceIntegral | None) -> RealArray:
    if distance is None:
        return nodes[:, OVERLAP] - nodes[:, NORM] / 2
    return distance.log_mean(nodes[:, OVERLAP], nodes[:, NORM])


@kernel
def _summed(
    values: RealArray, nodes: RealArray, low: float, high: float
) -> tuple[float, float, float]:
    best = nodes[values.argmax()]
    scale = best_scale(best[OVERLAP], best[NORM], low, high)
    return _log_sum(values, nodes[:, WEIGHT]), best[TIME], scale


@kernel
def _single_node(data: ComplexArray, norm: ComplexArray) -> RealArray:
    return np.array([[0.0, 0.0, data.sum().real, norm.sum().real, 1.0]])


@kernel
def _log_sum(values: RealArray, weights: RealArray) -> float:
    top = values.max()
    return top + math.log(np.sum(weights * np.exp(values - top)))


def _choose(
    log_values: RealArray, rng: np.random.Generator, weights: RealArray | float = 1.0
) -> int:
    mass = weights * np.exp(log_values - log_values.max())
    return int(rng.choice(len(mass), p=mass / mass.sum()))


def _dither(nodes: RealArray, node: RealArray, column: int, rng: np.random.Generator) -> float:
    """A value spread evenly over the node's cell."""
    gaps = np.diff(np.unique(nodes[:, column]))
    return float(node[column] + (gaps.min() * rng.uniform(-0.5, 0.5) if len(gaps) else 0.0))
