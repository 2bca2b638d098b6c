"""The integral over six parameters, as a sum over cells of bilby's signal and antenna patterns."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from bilby.core.prior import Prior, Uniform
from bilby.gw import GravitationalWaveTransient
from bilby.gw.prior import HealPixPrior
from scipy.special import logsumexp

from ..common import Sample
from ..detector.calibration import CURVE_INDEX
from ..marginalization.spec import DISTANCE
from .map_reference import MapReference
from .reference import Quantiles, ReferenceLikelihood
from .sky_grid import Distance, Grid
from .sky_tables import Products, Responses

LEAST_SNR = 8.0  # below this, the sample may lie far from the peak that is to be resolved
SCATTER, REPEATS = 0.03, 8  # the sum is repeated until its scatter is so small, or so often
POINT = 1e-8  # the relative half-width of the cell about a fixed value


class SkyReferenceLikelihood(ReferenceLikelihood):
    """Under a sky map, the cells follow even priors and are weighed by the map's density."""

    def __init__(self, likelihood: GravitationalWaveTransient, priors: Mapping[str, Prior]):
        priors, self._map = dict(priors), None
        for key, prior in priors.items():
            if key != CURVE_INDEX and prior.is_fixed:
                priors[key] = Uniform(
                    *(prior.peak + np.array([-1, 1]) * POINT * max(prior.peak, 1))
                )
        if isinstance(priors.get("ra"), HealPixPrior):
            dist = priors["ra"].dist
            self._map = MapReference(dist)
            priors["ra"], priors["dec"] = (Uniform(*each) for each in self._map.limits)
            if dist.distance:
                priors[DISTANCE] = Uniform(*self._map.distances)
        super().__init__(likelihood, priors)

    def integrated(self, sample: Sample) -> float:
        """``sample`` holds likely values of the marginalized parameters."""
        sample, ifos = self._plain(sample), self._standard.interferometers
        power = self._power(sample)
        snr = max(math.sqrt(power.sum()), LEAST_SNR) + 2
        rate, top_rate = (
            2 * np.pi * np.average(ifos.frequency_array**n, weights=power.sum(axis=0)) ** (1 / n)
            for n in (2, 8)
        )
        responses = Responses(self._standard, sample, str(self._time))
        times = Quantiles(self._priors[str(self._time)], ifos.start_time)
        angles = [Quantiles(self._priors[key]) for key in (*responses.keys, "phase", "psi")]
        baseline = max(np.linalg.norm(a.vertex - b.vertex) for a in ifos for b in ifos) / 3e8
        sky_rate = max(rate * baseline / 2, 3)
        rates = np.array([rate, sky_rate, sky_rate, 2.5, 2])
        grid = Grid(responses, times, angles, rates, self._map)

        weights, calibration = self._weights(), self._calibration(sample)
        data = weights * calibration * np.conj([ifo.frequency_domain_strain for ifo in ifos])
        products = Products(
            partial(self._by_phase, sample), data, weights * np.abs(calibration) ** 2,
            ifos.duration, grid.arrivals, top_rate, snr,
        )  # fmt: skip
        distance = Distance(Quantiles(self._priors[DISTANCE]), sample[DISTANCE])
        known, values, variances = self.at(sample), list[float](), list[float]()
        while not values or (
            sum(variances) > (SCATTER * len(values)) ** 2 and len(values) < REPEATS
        ):
            value, variance = grid.summed(products, distance, known, snr)
            values.append(value)
            variances.append(variance)
        return float(logsumexp(values) - math.log(len(values)))

    def _calibration(self, sample: Sample) -> np.ndarray:
        ifos = self._standard.interferometers
        factors = np.ones((len(ifos), len(ifos.frequency_array)), complex)
        for row, ifo in zip(factors, ifos, strict=True):
            row[ifo.frequency_mask] = ifo.calibration_model.get_calibration_factor(
                ifo.frequency_array[ifo.frequency_mask], prefix=f"recalib_{ifo.name}_", **sample
            )
            if draws := self._standard.calibration_draws:
                row[ifo.frequency_mask] *= draws[ifo.name][int(sample[CURVE_INDEX])]
        return factors
