"""A set-up made ready to evaluate, and what the rest of the package may ask of a likelihood."""

from abc import ABC, abstractmethod
from dataclasses import replace

from bilby.core.prior import PriorDict

from .binning.interpolation import INTERPOLATIONS
from .common import ComplexArray, RealArray, Sample, SourceParameters
from .marginalization.evaluator import (
    Evaluator,
    NearestSignalEvaluator,
    PlainEvaluator,
    QuadratureEvaluator,
)
from .marginalization.screen import Screen
from .marginalization.sky.curves import CurveEvaluator
from .marginalization.sky.evaluator import SkyEvaluator
from .marginalization.spec import MarginalizationSpec
from .options import Options
from .relative_binning.adaptive import AdaptiveBins
from .relative_binning.reference import Reference
from .setup.bins import Bins
from .setup.build import Setup


class Engine:
    """All the built state of a likelihood."""

    def __init__(self, setup: Setup, options: Options):
        self.setup, self.tolerance = setup, options.tolerance
        self.imitates_lal = setup.signals.modes.model.imitates_lal
        self._options = replace(options, bin_selector=None)  # which may not pickle
        self.bins = self._adaptive(setup.bins, setup.fiducial.point)
        self._by_signal = [(setup.bins, self.bins)]
        self._by_signal += [(b, self._adaptive(b, b.best)) for b in setup.bins.rivals or []]
        self._evaluators: dict[tuple[bool, ...], Evaluator] = {}

    def evaluator(self, flags: tuple[bool, ...]) -> Evaluator:
        """For these values of ``marginalization.spec.FLAGS``."""
        if flags not in self._evaluators:
            spec = self.setup.spec.switched(flags)
            each = [self._evaluator(spec, *pair) for pair in self._by_signal]
            built = [bins for _, bins in self._by_signal]
            self._evaluators[flags] = (
                NearestSignalEvaluator(built, self.setup.signals, each) if each[1:] else each[0]
            )
        return self._evaluators[flags]

    def snrs(self, sample: Sample) -> tuple[ComplexArray, RealArray]:
        """Each detector's matched-filter and optimal SNR. No bins follow the model error."""
        point = self.setup.signals.convert(sample)
        if self.imitates_lal:
            return self.setup.signals.full_grid.overlaps(point).snrs()
        return self.bins.snrs(point)

    def _adaptive(self, bins: Bins, fiducial: SourceParameters) -> AdaptiveBins:
        return AdaptiveBins(
            Reference(self.setup.signals.modes, fiducial, bins.scheme),
            INTERPOLATIONS[self._options.interpolation](bins.edges),
            self.tolerance if bins.adaptive else None,
            bins.second,
        )

    def _evaluator(self, spec: MarginalizationSpec, bins: Bins, built: AdaptiveBins) -> Evaluator:
        signals, fits = self.setup.signals, [dict(built.fiducial), bins.best]
        if spec.sky:
            one_curve = replace(spec, calibration=False)
            sky = SkyEvaluator(built, signals, one_curve, fits, bins.spread, self._options)
            return (
                CurveEvaluator(built, signals, spec, sky, bins.spread) if spec.calibration else sky
            )
        return (QuadratureEvaluator if spec.keys else PlainEvaluator)(built, signals, spec, fits)


class BinnedLikelihood(ABC):
    """What validation, plots and the sampler know of the likelihood."""

    engine: Engine
    priors: PriorDict | None
    fiducial_parameters: Sample

    @property
    @abstractmethod
    def evaluator(self) -> Evaluator:
        """Under the marginalizations that are now on."""

    @property
    @abstractmethod
    def has_low_precision(self) -> bool:
        """Whether ``low_precision_log_likelihood_ratio`` is quicker, and follows ln L."""

    @abstractmethod
    def changed_input(self) -> str | None:
        """The name of one that is not as it was at set-up."""

    @abstractmethod
    def log_likelihood_ratio(self, parameters: Sample | None = None) -> float: ...

    @abstractmethod
    def low_precision_log_likelihood_ratio(self, parameters: Sample) -> float:
        """To steer a sampler. It must weigh no sample."""

    @abstractmethod
    def screened_log_likelihood_ratio(self, parameters: Sample, screen: Screen) -> float:
        """The usual value, unless ``screen`` rejects the sample."""
