"""ln L of a sample, under one choice of what is marginalized."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from bilby.core.prior import Prior

from .binning.overlaps import Fit, Overlaps
from .common import Parameters, Point
from .evaluation.calibration import CURVE_INDEX, curves_at
from .evaluation.conversion import Conversion
from .evaluation.full_grid import StandardSignal
from .evaluation.ladder import Ladder
from .marginalization.marginalizer import Marginalizer

Described = tuple[list[float], list[Point]]  # each detector's ln L, and draws of the marginalized


class Marginal:
    """``priors`` are those of the marginalized parameters; the curves' index needs none.

    ``fits`` are converted points near the peak, the fiducial one first.
    """

    def __init__(
        self,
        ladder: Ladder,
        standard: StandardSignal,
        convert: Conversion,
        fits: list[Point],
        priors: Mapping[str, Prior],
    ):
        self._ladder, self._standard, self._convert, self.priors = ladder, standard, convert, priors
        self._own = ladder.own
        ifos, draws = standard.detectors.interferometers, standard.detectors.calibration_draws
        self._marginalizer = Marginalizer(
            priors,
            partial(curves_at, ifos, draws) if CURVE_INDEX in priors else None,
            {key: convert.time(fits[0], key) for key in priors if key.endswith("_time")},
            ladder.first.rms_frequency,
        )
        self.anchor = self._marginalizer.anchor
        self._top = ladder.first(fits[0]).log_likelihood_ratio()
        at_anchor = {key: value for key, value in self.anchor.items() if not key.endswith("_time")}
        if len(at_anchor) < len(self.anchor):
            at_anchor["geocent_time"] = fits[0]["geocent_time"]
        values = [ladder(point | at_anchor, self._fit, -math.inf)[1].value for point in fits]
        self._peak = max(values)

    def binned(self, sample: Parameters) -> float:
        if not self.priors:
            return self._ladder.value(self._convert(sample), self._peak)
        return self._ladder(self._point(sample), self._fit, self._peak)[1].value

    def unbinned(self, sample: Parameters) -> float:
        return self._marginalizer.fit(self._own.overlaps(self._point(sample))).value

    def full_grid(self, sample: Parameters) -> float:
        point = self._point(sample)
        if self._own.model.imitates_lal and "phase" in self.anchor:
            highest = max(self._own.on_grid.model.azimuthal_numbers)
            return self._marginalizer.fit(self._standard.overlaps_by_number(point, highest)).value
        return self._marginalizer.fit(self._on_grid(point)).value

    def by_detector(self, sample: Parameters) -> list[float]:
        """From the full grid: the bins serve the network's posterior, not a weak detector's."""
        ifos = self._standard.detectors.interferometers
        overlaps = self._on_grid(self._point({**self._convert.neutral_calibration, **sample}))
        return [self._marginalizer.fit(overlaps, slice(i, i + 1)).value for i in range(len(ifos))]

    def summit(self, sample: Parameters) -> tuple[float, Point, float]:
        """The unbinned value, the marginalized parameters that fit best, and ln L at those."""
        return self._marginalizer.summit(self._own.overlaps(self._point(sample)))

    def draw(self, sample: Parameters, rng: np.random.Generator) -> Point:
        overlaps, _ = self._ladder(self._point(sample), self._fit, self._peak)
        return self._marginalizer.draw(overlaps, rng)

    def described(self, sample: Parameters, rngs: list[np.random.Generator]) -> Described:
        draws = [self.draw(sample, rng) if self.priors else {} for rng in rngs]
        return self.by_detector(sample), draws

    def _fit(self, overlaps: Overlaps) -> Fit:
        if not self.priors:
            return overlaps.fit()
        return self._marginalizer.fit(overlaps, top=self._top)

    def _on_grid(self, point: Point) -> Overlaps:
        return (self._own if "phase" in self.anchor else self._standard).overlaps(point)

    def _point(self, sample: Parameters) -> Point:
        if not self.priors:
            return self._convert(sample)
        if CURVE_INDEX in self.priors:
            sample = {key: value for key, value in sample.items() if key != CURVE_INDEX}
        return anchored(self._convert, sample, self.anchor)


def anchored(convert: Conversion, sample: Parameters, anchor: Point) -> Point:
    """The converted sample, with the marginalized parameters at ``anchor``."""
    moved = {**sample, **anchor}
    if not convert.is_bilbys:
        return convert(moved)
    # bilby would take the phase from delta_phase, and a row's redshift from its distance.
    if "luminosity_distance" in sample:
        moved["luminosity_distance"] = sample["luminosity_distance"]
    return convert(moved) | anchor
