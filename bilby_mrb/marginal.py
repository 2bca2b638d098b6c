"""ln L of a sample, under one choice of what is marginalized."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from bilby.core.prior import Prior

from .binning.overlaps import Fit, Overlaps
from .common import Parameters, Point
from .evaluation.calibration import CURVE_INDEX, curves_at, neutral_parameters
from .evaluation.full_grid import own_overlaps, standard_overlaps, standard_overlaps_by_number
from .evaluation.ladder import TAIL, Ladder
from .evaluation.signal import Analysis
from .marginalization.marginalizer import Marginalizer


class Marginal:
    """``priors`` are those of the marginalized parameters; the curves' index needs none.

    ``fits`` are converted points near the peak, the fiducial one first.
    """

    def __init__(
        self, analysis: Analysis, ladder: Ladder, priors: Mapping[str, Prior], fits: list[Point]
    ):
        self._analysis, self._ladder, self.priors = analysis, ladder, priors
        ifos, draws = analysis.standard.interferometers, analysis.calibration_draws
        self._marginalizer = Marginalizer(
            priors,
            partial(curves_at, ifos, draws) if CURVE_INDEX in priors else None,
            {key: analysis.convert.time(fits[0], key) for key in priors if key.endswith("_time")},
            ladder.first.rms_frequency,
        )
        self.anchor = self._marginalizer.anchor
        self._far_tail = ladder.first(fits[0]).log_likelihood_ratio() - 2 * TAIL
        at_anchor = {key: value for key, value in self.anchor.items() if not key.endswith("_time")}
        if len(at_anchor) < len(self.anchor):
            at_anchor["geocent_time"] = fits[0]["geocent_time"]
        values = [ladder(point | at_anchor, self._fit, -math.inf)[1].value for point in fits]
        self._peak = max(values)

    def binned(self, sample: Parameters) -> float:
        return self._ladder(self._point(sample), self._fit, self._peak)[1].value

    def unbinned(self, sample: Parameters) -> float:
        return self._marginalizer.fit(own_overlaps(self._analysis, self._point(sample))).value

    def full_grid(self, sample: Parameters) -> float:
        point = self._point(sample)
        if self._analysis.model.imitates_lal and "phase" in self.anchor:
            return self._marginalizer.fit(standard_overlaps_by_number(self._analysis, point)).value
        return self._marginalizer.fit(self._on_grid(point)).value

    def by_detector(self, sample: Parameters) -> list[float]:
        """From the full grid: the bins serve the network's posterior, not a weak detector's."""
        ifos = self._analysis.standard.interferometers
        overlaps = self._on_grid(self._point({**neutral_parameters(ifos), **sample}))
        return [self._marginalizer.fit(overlaps, slice(i, i + 1)).value for i in range(len(ifos))]

    def summit(self, sample: Parameters) -> tuple[float, Point, float]:
        """The unbinned value, the marginalized parameters that fit best, and ln L at those."""
        overlaps = own_overlaps(self._analysis, self._point(sample))
        return self._marginalizer.fit(overlaps).value, *self._marginalizer.summit(overlaps)

    def draw(self, sample: Parameters, rng: np.random.Generator) -> Point:
        overlaps, _ = self._ladder(self._point(sample), self._fit, self._peak)
        return self._marginalizer.draw(overlaps, rng)

    def _fit(self, overlaps: Overlaps) -> Fit:
        if not self.priors:
            return overlaps.fit()
        return self._marginalizer.fit(overlaps, rough_below=self._far_tail)

    def _on_grid(self, point: Point) -> Overlaps:
        overlaps_at = own_overlaps if "phase" in self.anchor else standard_overlaps
        return overlaps_at(self._analysis, point)

    def _point(self, sample: Parameters) -> Point:
        """The converted sample, with the marginalized parameters at their anchors."""
        convert = self._analysis.convert
        if not self.priors:
            return convert(sample)
        anchored = {**sample, **self.anchor}
        if CURVE_INDEX in self.priors:
            anchored.pop(CURVE_INDEX, None)
        if not convert.is_bilbys:
            return convert(anchored)
        # bilby would take the phase from delta_phase, and a row's redshift from its distance.
        if "luminosity_distance" in sample:
            anchored["luminosity_distance"] = sample["luminosity_distance"]
        return convert(anchored) | self.anchor
