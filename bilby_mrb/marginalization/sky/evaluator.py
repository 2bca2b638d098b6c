"""ln L of a sample, marginalized over the sky, the polarization, time, phase and distance."""

import math
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np
from bilby.core.utils import logger
from numpy.random import Generator

from ...common import IndexArray, RealArray, Record, Sample, SourceParameters
from ...detector.calibration import CURVE_INDEX
from ...options import Options
from ...relative_binning.adaptive import AdaptiveBins
from ...relative_binning.level import BinLevel
from ...relative_binning.reference import Reference
from ...relative_binning.signals import ModeSignal, Signals
from ...relative_binning.smooth_modes import Unresolved
from ..density import support
from ..distance import DistanceIntegral
from ..evaluator import Description, Evaluator, Precision
from ..marginalizer import BestFit
from ..screen import Screen
from ..spec import DISTANCE, MarginalizationSpec
from . import settings as tuned
from .candidates import single_fits
from .integral import Aim, Estimate, SkyIntegral
from .pixels import Frame, MapPixels, Pixels, RingPixels, pixel_width
from .series import BinnedSeries, GridSeries, Series, TimedSummary, TimeGrid, time_step

Built = dict[BinLevel | None, Series]  # one point's, for several integrals to share


class Resolved(NamedTuple):
    series: Series  # on bins that resolve the waveform
    guide: Series  # on the coarsest that are fit to make proposals
    estimate: Estimate


class SkyEvaluator(Evaluator):
    """``fits`` lie near the peak, and ``spread`` all over the posterior, for a sky map."""

    def __init__(
        self,
        bins: AdaptiveBins,
        signals: Signals,
        spec: MarginalizationSpec,
        fits: list[SourceParameters],
        spread: list[SourceParameters],
        options: Options,
    ):
        medians = {key: float(prior.rescale(0.5)) for key, prior in spec.priors.items()}
        super().__init__(bins, signals, spec, medians | {"phase": 0.0})
        self._options, self.scatter = options, tuned.SCATTER * options.tolerance
        (convert, modes, _), antennas = signals, signals.modes.network.antennas
        epoch = float(modes.network.interferometers.start_time)
        first, last = np.subtract(support(spec.priors[spec.time_key]), epoch)
        powers = [_loudest_power(modes, point, first, last) for point in fits]
        power = powers[-1]
        snr = math.sqrt(power.sum())
        width = pixel_width(antennas, snr, bins.first.rms_frequency)
        frame, sky_map = Frame(convert, antennas, fits[0]), spec.sky_map
        pixels = (
            MapPixels(frame, sky_map, width) if sky_map else RingPixels(frame, spec.priors, width)
        )
        frequencies, tolerance = modes.band.frequencies, options.tolerance
        step = min(time_step(frequencies, each.sum(axis=0), tolerance) for each in powers)
        delays = pixels.response[..., 2]
        self._grid = TimeGrid.spanning(
            first + float(delays.min()), last + float(delays.max()), step
        )
        self._summaries: dict[BinLevel, TimedSummary] = {}
        if not TimedSummary.fits(bins.first, self._grid):
            logger.warning(
                f"The prior on {spec.time_key}, of {last - first:.3g} s, is too wide for the "
                f"summary data of {len(bins.first.edges) - 1} bins, so calls take the full grid."
            )
        distance = DistanceIntegral(spec.priors[DISTANCE], snr)
        integral = partial(SkyIntegral, pixels, self._grid, spec, distance, epoch)
        loudest_first = np.argsort(-power.sum(axis=1)).tolist()
        self._network = integral(loudest_first)
        self._alone = [integral([row]) for row in range(len(power))]

        self._keys = [key for key in convert.source_keys if key not in spec.priors]
        self._keys += convert.neutral_calibration
        if modes.network.calibration_draws:
            self._keys.append(CURVE_INDEX)
        self._held = held = {key: self.placeholders[key] for key in ("phase", DISTANCE)}
        self._peak, self._top, tried = -math.inf, -math.inf, []
        for point in [*fits, *spread]:
            estimate = self._resolved(point | held, self._aim()).estimate
            tried.append(Tried.of(estimate))
            if estimate.value > self._peak:
                self._peak, self._top = estimate.value, self._network.top(estimate)
                self.best = point | held
        self._network = integral(loudest_first, learned_boosts(pixels, tried))

    def log_likelihood(self, sample: Sample, precision: Precision) -> float:
        point = self._converted(sample, self.placeholders)
        if precision is Precision.USUAL:
            return self._resolved(point, self._aim()).estimate.value
        if precision is Precision.LOW:
            aim = self._aim(tuned.LOW_PRECISION)
            return self._resolved(point, aim, served=tuned.GUIDING).estimate.value
        if precision is Precision.HIGH:
            series, guide = self._series(point)
        else:
            series = guide = GridSeries(self._modes, self._grid, point)
        aim = Aim(tuned.HIGH_PRECISION * self.scatter)
        return self._network(series, guide, self.rng_of(point, "precise"), aim).value

    def screened(self, sample: Sample, screen: Screen) -> float:
        point = self._converted(sample, self.placeholders)
        return self._resolved(point, self._aim(), screen=screen).estimate.value

    def value_at(self, point: SourceParameters) -> float:
        """Of a point that is converted already."""
        return self._resolved(point | self._held, self._aim()).estimate.value

    def per_detector(self, sample: Sample) -> list[float]:
        point = self._converted({**self._convert.neutral_calibration, **sample}, self.placeholders)
        return self._each_alone(point, *self._series(point))

    def draw(self, sample: Sample, rng: Generator) -> Sample:
        point = self._converted(sample, self.placeholders)
        return self._network.draw(self._resolved(point, Aim(self.scatter), rng).estimate, rng)[0]

    def best_fit(self, sample: Sample) -> BestFit:
        """At one draw of the marginalized parameters, where the bins' error is taken out."""
        point = self._converted(sample, self.placeholders)
        estimate = self._resolved(point, self._aim()).estimate
        drawn, binned = self._network.draw(estimate, self.rng_of(point, "summit"))
        overlaps = self._modes.overlaps(self._converted(sample, drawn | {"phase": 0.0}))
        on_grid = overlaps.advanced(drawn["phase"], self._modes.on_grid.model.lowest_number)
        return BestFit(estimate.value + on_grid - binned, drawn, on_grid)

    def describe(self, sample: Sample, rngs: list[Generator]) -> Description:
        point, built, aim = self._converted(sample, self.placeholders), Built(), Aim(self.scatter)
        found = [self._resolved(point, aim, rng, built) for rng in rngs]
        draws = [self._network.draw(f.estimate, rng)[0] for f, rng in zip(found, rngs, strict=True)]
        return Description(self._each_alone(point, found[0].series, found[0].guide), draws)

    def report(self) -> Record:
        """The scatter of ln L among repeats with other draws, at the best fit."""
        rng, tolerance = self._options.rng("scatter"), self._options.tolerance
        repeats = (self._resolved(self.best, self._aim(), rng) for _ in range(tuned.REPEATS))
        scatter = float(np.std([each.estimate.value for each in repeats], ddof=1))
        logger.info(
            "Marginalizing over the sky, the polarization, distance, phase and time. At the best "
            f"fit, ln L scatters by {scatter:.2g}."
        )
        if not scatter <= tolerance:
            logger.warning(
                f"The integral over the sky may miss tolerance={tolerance}. The check at the end "
                "of the run measures it over the posterior."
            )
        return {"sky": {"scatter": scatter, "repeats": tuned.REPEATS}}

    def _resolved(
        self,
        point: SourceParameters,
        aim: Aim,
        rng: Generator | None = None,
        built: Built | None = None,
        served: float = 0.0,
        screen: Screen | None = None,
    ) -> Resolved:
        """Bins whose ‖δh‖ is within ``served`` will do, whatever the tolerance."""
        rng, built = rng or self.rng_of(point, "value"), {} if built is None else built
        guides: list[Series] = []

        def on_grid() -> Resolved:
            series = built[None] = built.get(None) or GridSeries(self._modes, self._grid, point)
            return Resolved(series, series, self._network(series, series, rng, aim))

        def attempt(level: BinLevel, last: Unresolved | None) -> Resolved | Unresolved | None:
            if not TimedSummary.fits(level, self._grid):
                return on_grid()
            if level not in built:
                components = self._bins.components(level, point, last)
                built[level] = BinnedSeries(self._summary(level), point, components)
            series = built[level]
            guide = guides[0] if guides else series
            for estimate in self._network.rounds(series, guide, rng, aim):
                patterns = self._network.patterns(estimate)
                error = series.uncertainty(patterns)
                if screen and error <= tuned.GUIDING and screen.rejects(estimate.rough):
                    break
                if not error <= max(self._bins.allowed(level, self._peak - estimate.value), served):
                    if error <= tuned.GUIDING:
                        guides.append(series)
                    return series.unresolved(patterns)
            return Resolved(series, guide, estimate)

        return self._bins.refine(attempt, on_grid)

    def _series(self, point: SourceParameters) -> tuple[Series, Series]:
        """With its guide. An integral of the least precision can tell which bins it needs."""
        return self._resolved(point, Aim(max(tuned.LARGEST_SCATTER, self.scatter)))[:2]

    def _each_alone(self, point: SourceParameters, series: Series, guide: Series) -> list[float]:
        rng, aim = self.rng_of(point, "detectors"), Aim(self._options.tolerance)
        return [each(series, guide, rng, aim).value for each in self._alone]

    def _aim(self, slack: float = 1.0) -> Aim:
        return Aim(self.scatter, self._peak, self._top, slack)

    def _summary(self, level: BinLevel) -> TimedSummary:
        if level not in self._summaries:
            reference = Reference(self._modes, self._bins.fiducial, level.scheme)
            self._summaries[level] = TimedSummary(level, reference, self._grid)
        return self._summaries[level]

    def rng_of(self, point: SourceParameters, stream: str) -> Generator:
        """Seeded by the sample, so that its value repeats while its error is its own.

        Single precision hides the last digits, in which two conversions of a sample may differ.
        """
        digits = np.array([point.get(key, 0) for key in self._keys], np.float32)
        seed = zlib.crc32(stream.encode() + digits.tobytes())
        return np.random.default_rng([self._options.seed, seed])


def _loudest_power(
    modes: ModeSignal, point: SourceParameters, first: float, last: float
) -> RealArray:
    """(detector, frequency): the squared SNR, raised to that of any glitch at such times."""
    power = modes.band.weights * np.abs(modes.on_grid(point).product().sum(axis=1)) ** 2
    reach = modes.network.antennas.longest_baseline()
    grid = TimeGrid.spanning(first - reach, last + reach, 1 / tuned.SLOWEST_RATE)
    series = GridSeries(modes, grid, point)
    values, norms = series.loud_values()[0].copy(), series.loud_norms[0].copy()  # contiguous
    loudest = 2 * float(single_fits(values, norms)[:, 1].max())
    return power * max(loudest / power.sum(), 1)


class Tried(NamedTuple):
    """What a sky map needs of an estimate, which is far larger."""

    value: float
    proposed: IndexArray  # pixels
    drawn: IndexArray
    weights: RealArray  # of the drawn ones

    @classmethod
    def of(cls, estimate: Estimate) -> "Tried":
        pixels = estimate.candidates.pixels
        return cls(estimate.value, pixels, pixels[estimate.chosen], estimate.weights)


def learned_boosts(pixels: Pixels, estimates: list[Tried]) -> RealArray:
    """For each pixel, how much more often it should be proposed than it was for the estimates."""
    values = np.array([each.value for each in estimates])
    shares = np.exp((values - values.max()) / tuned.MAP_HEAT)
    wanted, proposed = np.zeros((2, len(pixels.masses)))
    for tried, share in zip(estimates, shares / shares.sum(), strict=True):
        np.add.at(wanted, tried.drawn, share * tried.weights / tried.weights.sum())
        np.add.at(proposed, tried.proposed, share / len(tried.proposed))
    boosts = np.zeros(len(wanted))
    for size, share in tuned.PATCHES.items():
        patches = pixels.patches(size)
        ratios = np.bincount(patches, wanted) / (
            np.bincount(patches, proposed) + tuned.RAREST_PATCH
        )
        boosts += share * ratios[patches]
    return 1 + tuned.MAP_WEIGHT * boosts
