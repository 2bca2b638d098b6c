"""ln L of a sample, under one choice of what is marginalized."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..binning.overlaps import Overlaps, log_likelihood_ratio
from ..common import Record, Sample, SourceParameters
from ..detector.calibration import CURVE_INDEX
from ..relative_binning.adaptive import AdaptiveBins
from ..relative_binning.signals import BilbySignal, GridOverlaps, Signals
from .marginalizer import BestFit, Marginalizer
from .screen import Screen
from .spec import DISTANCE, MarginalizationSpec


class Precision(Enum):
    """The first three are on the bins, and differ only where ln L is a Monte Carlo estimate."""

    LOW = auto()  # to steer a sampler; it must weigh no sample
    USUAL = auto()
    HIGH = auto()  # from other draws than the usual value, and many more
    UNBINNED = auto()  # from the modes that the bins interpolate, on the full grid
    FULL_GRID = auto()  # from bilby's signal, as far as the marginalization allows


class Description(NamedTuple):
    per_detector: list[float]
    draws: list[Sample]


class Evaluator(ABC):
    """Each waveform is computed with the marginalized parameters at ``placeholders``."""

    def __init__(
        self, bins: AdaptiveBins, signals: Signals, spec: MarginalizationSpec, placeholders: Sample
    ):
        self.spec, self.placeholders = spec, placeholders
        self._bins, self._convert = bins, signals.convert
        self._modes, self._full_grid = signals.modes, signals.full_grid

    @abstractmethod
    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        """The ratio to the noise's."""

    @abstractmethod
    def per_detector(self, sample: Sample) -> list[float]:
        """Each detector's ln L, marginalized as the network's is."""

    @abstractmethod
    def draw(self, sample: Sample, rng: Generator) -> Sample:
        """The marginalized parameters, from their joint posterior."""

    @abstractmethod
    def best_fit(self, sample: Sample) -> BestFit:
        """Free of the bins' error."""

    def screened(self, sample: Sample, screen: Screen) -> float:
        """The usual ln L, unless ``screen`` rejects a rough value that comes on the way."""
        return self.log_likelihood(sample, Precision.USUAL)

    def describe(self, sample: Sample, rngs: list[Generator]) -> Description:
        return Description(self.per_detector(sample), [self.draw(sample, rng) for rng in rngs])

    def report(self) -> Record:
        """Measures and logs what the marginalization adds to the error, for the record."""
        return {}

    def _converted(self, sample: Sample, placeholders: Sample) -> SourceParameters:
        moved = {**sample, **placeholders}
        if self.spec.calibration:
            moved.pop(CURVE_INDEX, None)
        if not self._convert.is_bilbys:
            return self._convert(moved)
        # bilby would take the phase from delta_phase, and a row's redshift from its distance.
        if DISTANCE in sample:
            moved[DISTANCE] = sample[DISTANCE]
        return self._convert(moved) | placeholders


class PlainEvaluator(Evaluator):
    """With nothing marginalized. ``fits`` lie near the peak, the fiducial point first."""

    def __init__(
        self,
        bins: AdaptiveBins,
        signals: Signals,
        spec: MarginalizationSpec,
        fits: list[SourceParameters],
    ):
        super().__init__(bins, signals, spec, {})
        self._peak = max(bins.fitted(point, Overlaps.fit)[1].value for point in fits)

    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        point = self._convert(sample)
        if precision is Precision.UNBINNED:
            return self._modes.value(point)
        if precision is Precision.FULL_GRID:
            return self._full_grid.overlaps(point).log_likelihood_ratio()
        return self._bins.value(point, self._peak)

    def per_detector(self, sample: Sample) -> list[float]:
        """From the full grid: the bins serve the network's posterior, not a weak detector's."""
        point = self._convert({**self._convert.neutral_calibration, **sample})
        overlaps = self._full_grid.overlaps(point)
        return list(map(log_likelihood_ratio, overlaps.data[:, None], overlaps.norm()[:, None]))

    def draw(self, sample: Sample, rng: Generator) -> Sample:
        return {}

    def best_fit(self, sample: Sample) -> BestFit:
        value = self.log_likelihood(sample, Precision.UNBINNED)
        return BestFit(value, {}, value)


class QuadratureEvaluator(Evaluator):
    """Over any of distance, phase, time and calibration curves."""

    def __init__(
        self,
        bins: AdaptiveBins,
        signals: Signals,
        spec: MarginalizationSpec,
        fits: list[SourceParameters],
    ):
        time, network = signals.convert.time(fits[0]), signals.modes.network
        frequency, lowest = bins.first.rms_frequency, signals.modes.on_grid.model.lowest_number
        self._marginalizer = Marginalizer(spec, network.curves_at, time, frequency, lowest)
        super().__init__(bins, signals, spec, self._marginalizer.placeholders)
        top = bins.first(fits[0]).log_likelihood_ratio()
        self._fit = partial(self._marginalizer.fit, top=top)
        held = {key: value for key, value in self.placeholders.items() if key != spec.time_key}
        if spec.time:
            held["geocent_time"] = fits[0]["geocent_time"]
        self._peak = max(bins.fitted(point | held, self._fit)[1].value for point in fits)

    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        point = self._converted(sample, self.placeholders)
        if precision is Precision.UNBINNED:
            overlaps = self._modes.overlaps(point)
        elif precision is not Precision.FULL_GRID:
            return self._bins.fitted(point, self._fit, self._peak)[1].value
        elif (
            self.spec.phase
            and self._modes.model.imitates_lal
            and isinstance(self._full_grid, BilbySignal)
        ):
            highest = max(self._modes.on_grid.model.azimuthal_numbers)
            overlaps = self._full_grid.overlaps_by_number(point, highest)
        else:
            overlaps = self._on_grid(point)
        return self._marginalizer.fit(overlaps).value

    def per_detector(self, sample: Sample) -> list[float]:
        sample = {**self._convert.neutral_calibration, **sample}
        overlaps = self._on_grid(self._converted(sample, self.placeholders))
        rows = range(len(overlaps.data))
        return [self._marginalizer.fit(overlaps, slice(row, row + 1)).value for row in rows]

    def draw(self, sample: Sample, rng: Generator) -> Sample:
        point = self._converted(sample, self.placeholders)
        return self._marginalizer.draw(self._bins.fitted(point, self._fit, self._peak)[0], rng)

    def best_fit(self, sample: Sample) -> BestFit:
        point = self._converted(sample, self.placeholders)
        return self._marginalizer.best_fit(self._modes.overlaps(point))

    def _on_grid(self, point: SourceParameters) -> GridOverlaps:
        """bilby's signal is not split by m′, which the phase needs."""
        return (self._modes if self.spec.phase else self._full_grid).overlaps(point)


class NearestSignalEvaluator(Evaluator):
    """For data with several signals, each of which has its own bins and evaluator.

    A sample goes to the one whose bins resolve it best.
    """

    def __init__(self, bins: list[AdaptiveBins], signals: Signals, evaluators: list[Evaluator]):
        super().__init__(bins[0], signals, evaluators[0].spec, evaluators[0].placeholders)
        self._evaluators = evaluators
        held = self.spec.arrival_keys
        self._levels = [(each.first, {key: each.fiducial[key] for key in held}) for each in bins]

    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        return self._nearest(sample).log_likelihood(sample, precision)

    def screened(self, sample: Sample, screen: Screen) -> float:
        return self._nearest(sample).screened(sample, screen)

    def per_detector(self, sample: Sample) -> list[float]:
        return self._nearest(sample).per_detector(sample)

    def draw(self, sample: Sample, rng: Generator) -> Sample:
        return self._nearest(sample).draw(sample, rng)

    def best_fit(self, sample: Sample) -> BestFit:
        return self._nearest(sample).best_fit(sample)

    def describe(self, sample: Sample, rngs: list[Generator]) -> Description:
        return self._nearest(sample).describe(sample, rngs)

    def report(self) -> Record:
        return self._evaluators[0].report()

    def _nearest(self, sample: Sample) -> Evaluator:
        point = self._converted({**self._convert.neutral_calibration, **sample}, self.placeholders)
        errors = [level(point | held).uncertainty(0) for level, held in self._levels]
        return self._evaluators[np.argmin(errors)]
