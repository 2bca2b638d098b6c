"""ln L of a sample, under one choice of what is marginalized."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from bilby.core.prior import Prior

from .binning.overlaps import Fit, Overlaps
from .common import Parameters, Point
from .evaluation.calibration import CURVE_INDEX, curves_at
from .evaluation.conversion import Conversion
from .evaluation.full_grid import StandardSignal
from .evaluation.ladder import TAIL, Ladder
from .marginalization.marginalizer import Marginalizer

# How the name of each marginalized parameter ends, in the order of the likelihood's flags.
ENDINGS = {"distance": "distance", "phase": "phase", "time": "time", "calibration": CURVE_INDEX}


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
        self._far_tail = ladder.first(fits[0]).log_likelihood_ratio() - 2 * TAIL
        at_anchor = {key: value for key, value in self.anchor.items() if not key.endswith("_time")}
        if len(at_anchor) < len(self.anchor):
            at_anchor["geocent_time"] = fits[0]["geocent_time"]
        values = [ladder(point | at_anchor, self._fit, -math.inf)[1].value for point in fits]
        self._peak = max(values)

    def binned(self, sample: Parameters) -> float:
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
        overlaps = self._own.overlaps(self._point(sample))
        return self._marginalizer.fit(overlaps).value, *self._marginalizer.summit(overlaps)

    def draw(self, sample: Parameters, rng: np.random.Generator) -> Point:
        overlaps, _ = self._ladder(self._point(sample), self._fit, self._peak)
        return self._marginalizer.draw(overlaps, rng)

    def _fit(self, overlaps: Overlaps) -> Fit:
        if not self.priors:
            return overlaps.fit()
        return self._marginalizer.fit(overlaps, rough_below=self._far_tail)

    def _on_grid(self, point: Point) -> Overlaps:
        return (self._own if "phase" in self.anchor else self._standard).overlaps(point)

    def _point(self, sample: Parameters) -> Point:
        """The converted sample, with the marginalized parameters at their anchors."""
        convert = self._convert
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


class Marginals(dict[tuple[bool, ...], Marginal]):
    """By the likelihood's flags: as in bilby, a marginalization can be switched off and on."""

    def __init__(
        self, build: Callable[[Mapping[str, Prior]], Marginal], priors: Mapping[str, Prior]
    ):
        self._build, self._priors = build, priors

    def __missing__(self, flags: tuple[bool, ...]) -> Marginal:
        chosen = {}
        for name in itertools.compress(ENDINGS, flags):
            keys = [key for key in self._priors if key.endswith(ENDINGS[name])]
            if not keys:
                raise ValueError(
                    f"{name}_marginalization cannot be switched on later. Build a new likelihood."
                )
            chosen[keys[0]] = self._priors[keys[0]]
        return self.setdefault(flags, self._build(chosen))
