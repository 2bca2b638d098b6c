"""The mean of the sky's integral over calibration curves, by importance sampling.

A curve that suits the best fit suits the whole posterior, so a call needs only a few of them.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from ...common import IndexArray, RealArray, Record, Sample, SourceParameters, spread
from ...detector.calibration import CURVE_INDEX
from ...relative_binning.adaptive import AdaptiveBins
from ...relative_binning.signals import Signals
from ..evaluator import Evaluator, Precision
from ..marginalizer import BestFit
from ..spec import MarginalizationSpec
from . import settings as tuned
from .candidates import systematic
from .evaluator import SkyEvaluator


class CurveEvaluator(Evaluator):
    """``sky`` takes the curve that a sample names. ``points`` lie all over the posterior."""

    def __init__(
        self,
        bins: AdaptiveBins,
        signals: Signals,
        spec: MarginalizationSpec,
        sky: SkyEvaluator,
        points: list[SourceParameters],
    ):
        super().__init__(bins, signals, spec, sky.placeholders)
        count = min(map(len, signals.modes.network.calibration_draws.values()))
        at_best = np.array([sky.value_at(sky.best | {CURVE_INDEX: c}) for c in range(count)])
        self._sky, self._order = sky, np.argsort(at_best)  # so that the picks are stratified
        even = tuned.EVEN_CURVES
        self._chances = (1 - even) * softmax(at_best) + even * softmax(at_best / 2)
        ratios = []
        for point in [points[i] for i in spread(len(points), tuned.CURVE_TRIALS)] or [sky.best]:
            picks = self._picks(tuned.CURVE_TRIALS, sky.rng_of(point, "trial"))
            logs = [sky.value_at(point | {CURVE_INDEX: curve}) for curve in picks]
            ratios.append(len(picks) * softmax(logs - np.log(self._chances[picks])))
        variance = np.var(ratios, axis=1, ddof=1).mean()
        self._count = max(math.ceil(variance / sky.scatter**2), tuned.FEWEST_CURVES)

    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        return float(logsumexp(self._terms(sample, precision)[1]))

    def per_detector(self, sample: Sample) -> list[float]:
        curves, _, logs = self._curves(sample, tuned.CURVE_TRIALS + self._count)
        values = [self._sky.per_detector(sample | {CURVE_INDEX: curve}) for curve in curves]
        return list(logsumexp(np.transpose(values) + logs - logsumexp(logs), axis=1))

    def draw(self, sample: Sample, rng: Generator) -> Sample:
        """From the curves that gave the sample its value, which makes the draw exact."""
        curves, logs = self._terms(sample, Precision.USUAL)
        curve = {CURVE_INDEX: int(rng.choice(curves, p=softmax(logs)))}
        return self._sky.draw(sample | curve, rng) | curve

    def best_fit(self, sample: Sample) -> BestFit:
        curves, logs = self._terms(sample, Precision.USUAL)
        curve = {CURVE_INDEX: int(curves[logs.argmax()])}
        value, drawn, at_drawn = self._sky.best_fit(sample | curve)
        error = self._sky.log_likelihood(sample | curve, Precision.USUAL) - value
        return BestFit(float(logsumexp(logs)) - error, drawn | curve, at_drawn)

    def report(self) -> Record:
        return {"sky": self._sky.report()["sky"] | {"curves": self._count}}

    def _terms(self, sample: Sample, precision: Precision) -> tuple[IndexArray, RealArray]:
        """Some curves, and ln of each one's part in the mean L."""
        counts = {Precision.LOW: self._count / tuned.LOW_PRECISION**2, Precision.USUAL: self._count}
        count = counts.get(precision, self._count / tuned.HIGH_PRECISION**2)
        curves, repeats, logs = self._curves(sample, math.ceil(count))
        for n, curve in enumerate(curves):
            # Among many curves, the errors of the usual values average out.
            is_one_of_many = precision is Precision.HIGH and repeats[n] == 1
            own = Precision.USUAL if is_one_of_many else precision
            logs[n] += self._sky.log_likelihood(sample | {CURVE_INDEX: curve}, own)
        return curves, logs

    def _curves(self, sample: Sample, count: int) -> tuple[IndexArray, IndexArray, RealArray]:
        """Distinct ones, how often each was picked, and ln of its weight."""
        rng = self._sky.rng_of(self._converted(sample, self.placeholders), f"{count} curves")
        curves, repeats = np.unique(self._picks(count, rng), return_counts=True)
        return curves, repeats, np.log(repeats / count / self._chances[curves] / len(self._order))

    def _picks(self, count: int, rng: Generator) -> IndexArray:
        return self._order[systematic(np.cumsum(self._chances[self._order]), count, rng.random())]
