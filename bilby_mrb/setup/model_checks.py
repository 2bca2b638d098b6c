"""How far our modes lie from bilby's own signal, and whether they may be marginalized over."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from bilby.core.utils import logger

from ..binning.placement import initial_edges
from ..common import RealArray, SourceParameters
from ..marginalization.spec import MarginalizationSpec
from ..parameters.bounds import SearchBounds
from ..relative_binning.signals import GridOverlaps, ModeSignal, Signals
from ..waveform.generators import copied
from ..waveform.model import WaveformError
from ..workers import progress

# At the fiducial point. It is far above rounding, because LAL itself is noisy by 5% where the
# in-plane spins are near 1e-4.
FIDUCIAL_MISMATCH = 0.1
# LAL's jumps strike single points, and a changed model all of them. The median tells them apart.
MEDIAN_MISMATCH = 5e-3
# The modes may break the rule of a marginalized parameter by the first at half of the prior, and by
# the second at all but a small share. Rare and small breaches are the model error, which set-up and
# the check of a run judge by its effect on ln L.
TYPICAL_BREACH, GROSS_BREACH, NOISY_SHARE = 1e-3, 0.1, 0.01
PROBE_FREQUENCIES = 32
RULE_DRAWS = {"phase": 400, "luminosity_distance": 24}  # the first can fail in a small corner
SLOW_RULE_DRAWS = 16  # for a model in the time domain, whose breaches are everywhere
PROBES = 8  # draws from the priors, of which one must give a waveform
SLOW_PATH = (
    "To take the waveform from LAL alone, at no gain in speed, pass "
    "waveform_model='bilby_mrb.waveform.sequence.PrecessingMultipoleModel'."
)


@dataclass(frozen=True)
class ModelError:
    """|ln L of the model − ln L of LAL's waveform|, both on the full grid."""

    median: float
    percentile_90: float
    maximum: float
    points: int

    @classmethod
    def of(cls, ours: RealArray, theirs: RealArray) -> "ModelError":
        median, percentile_90, maximum = np.percentile(abs(ours - theirs), [50, 90, 100]).tolist()
        return cls(median, percentile_90, maximum, len(ours))

    def report(self, tolerance: float) -> None:
        logger.info(
            f"The model error, its difference from LAL's ln L, at {self.points} points: median "
            f"{self.median:.2g}, 90th percentile {self.percentile_90:.2g}, largest "
            f"{self.maximum:.2g}."
        )
        if self.percentile_90 > tolerance:
            logger.warning(
                f"The model error exceeds tolerance={tolerance}. Validate the run, and use the "
                f"reweighted result. {SLOW_PATH}"
            )


def check_at_fiducial(signals: Signals, fiducial: SourceParameters) -> None:
    try:
        mismatch = _compared(signals, fiducial)[0]
    except WaveformError as error:
        raise ValueError(
            "Cannot compute the fiducial waveform. Check that the model takes these parameters "
            f"and waveform arguments. {error}"
        ) from error
    # One point may lie on a jump of LAL's, so a model that imitates it is judged by many.
    if not (mismatch <= FIDUCIAL_MISMATCH or signals.modes.model.imitates_lal):
        raise ValueError(
            f"The modes of {signals.modes.model.__name__} do not add up to bilby's signal. Check "
            "the generator, the detectors and waveform_model."
        )


def compare_with_bilby(
    signals: Signals, points: list[SourceParameters]
) -> tuple[RealArray, RealArray]:
    """ln L at each point from our modes, and from bilby's signal."""
    rows = [
        _compared(signals, p)
        for p in progress("Comparing with bilby's signal", len(points), points)
    ]
    generator = signals.bilby.generator
    vars(generator).update(vars(copied(generator)))  # which frees a long waveform in its cache
    mismatches, ours, theirs = np.array(rows).T
    if signals.modes.model.imitates_lal and not np.median(mismatches) <= MEDIAN_MISMATCH:
        raise ValueError(
            f"The modes of {signals.modes.model.__name__} do not add up to bilby's signal: "
            f"they differ by a median of {np.median(mismatches):.2g} at {len(points)} test points. "
            f"This LALSuite may have changed the model. {SLOW_PATH}"
        )
    return ours, theirs


def check_within(signals: Signals, bounds: SearchBounds) -> None:
    """What ``check_at_fiducial`` would refuse at any point, before a search has found one."""
    *others, last = _draws(bounds, PROBES)
    for point in others:
        with suppress(ValueError):
            return check_at_fiducial(signals, point)
    return check_at_fiducial(signals, last)


def check_over_priors(signals: Signals, bounds: SearchBounds, spec: MarginalizationSpec) -> None:
    if signals.modes.change is not None:
        _check_change(signals, _draws(bounds, PROBES))
    for key, count in RULE_DRAWS.items():
        if key in spec.keys:
            count = min(count, SLOW_RULE_DRAWS) if signals.modes.model.is_slow else count
            _check_rule(signals.modes, _draws(bounds, count), key)


def _check_change(signals: Signals, points: list[SourceParameters]) -> None:
    """The fiducial point often has none."""
    mismatches = []
    for point in points:
        with suppress(WaveformError, ValueError):
            mismatches.append(_compared(signals, point)[0])
    if mismatches and not (typical := np.median(mismatches)) <= MEDIAN_MISMATCH:
        raise ValueError(
            f"The changed modes of {signals.modes.arguments['waveform_approximant']} miss the "
            f"generator's signal by {typical:.2g} within the priors. At bin edges, LAL applies its "
            "deviations from general relativity only to the IMRPhenomX models. Take one of those, "
            "or bilby's standard likelihood."
        )


def _draws(bounds: SearchBounds, count: int) -> list[SourceParameters]:
    """The same under any seed, so that no refusal hangs on it."""
    rng = np.random.default_rng(0)
    return [bounds.point(bounds.draw(rng)) for _ in range(count)]


def _check_rule(modes: ModeSignal, points: list[SourceParameters], key: str) -> None:
    """Each mode must turn with the phase as exp(im′φ), or fall with the distance as 1/D."""
    band = modes.band
    chosen = initial_edges(band.frequencies, PROBE_FREQUENCIES)
    signal = modes.at(band.frequencies[chosen])
    root_weights = np.sqrt(abs(band.weights[:, chosen]) * np.gradient(chosen))
    numbers, breaches = np.array(signal.model.azimuthal_numbers), []
    factors = np.exp(1j * numbers) if key == "phase" else np.full(len(numbers), 0.5)
    for point in points:
        moved = point | {key: point[key] + (1 if key == "phase" else point[key])}
        try:
            expected, found = factors @ signal(point).product(), signal(moved).product().sum(axis=1)
        except WaveformError:
            continue
        norms = [np.linalg.norm(root_weights * h) for h in (found - expected, found)]
        breaches.append(norms[0] / (norms[1] + 1e-300))
    typical, rare = np.nanquantile([0.0, *breaches], [0.5, 1 - NOISY_SHARE])
    if typical > TYPICAL_BREACH or rare > GROSS_BREACH:
        name, remedy = key.removeprefix("luminosity_"), modes.model.phase_remedy * (key == "phase")
        raise ValueError(
            f"The modes of {modes.model.__name__} do not give the signal at another {name}: "
            f"within the priors they miss it by up to {rare:.1%}. {remedy}Set "
            f"{name}_marginalization=False to sample the {name} instead, and with it "
            "sky_marginalization=False."
        )


def _compared(signals: Signals, point: SourceParameters) -> tuple[float, float, float]:
    projection = signals.modes.on_grid(point)  # first: its errors name the cause
    band, ours, theirs = signals.modes.band, projection.product().sum(axis=1), signals.bilby(point)
    if projection.rotating is not None:  # which bilby's signal lacks
        theirs += ours - projection._replace(rotating=None).product().sum(axis=1)
    if not band.norm(theirs) > 0:
        raise ValueError("The fiducial signal is NaN, or zero in the band. Check its masses.")
    first, second = (GridOverlaps(band, h[:, None], (0,)).fit().value for h in (ours, theirs))
    return band.norm(ours - theirs) / band.norm(theirs), first, second
