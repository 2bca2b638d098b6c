"""Whatever the user has customised must leave bilby's value as the modes give it, or be refused."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ..common import Sample, SourceParameters
from ..detector.calibration import CURVE_INDEX
from ..marginalization.spec import MarginalizationSpec
from ..parameters.conversion import Conversion, rounded_inwards, unknown_to_bilby
from ..parameters.priors import PriorSummary, prior_draws
from ..parameters.reading import FIDUCIAL, numeric
from ..waveform.catalog import Choice
from ..waveform.changed import Change
from ..waveform.generators import copied, overridden, overrides_strain, plain_twin
from ..waveform.mode_factor import ModeFactor
from ..waveform.wrappers import UnreadableWrapper, WrapperChange

DETECTOR_METHODS = (
    "antenna_response", "time_delay_from_geocenter", "get_detector_response", "inner_product",
    "optimal_snr_squared",
)  # fmt: skip
_overridden = partial(overridden, base=Interferometer, names=DETECTOR_METHODS)
AGREEMENT = 1e-6  # of a signal that takes the same way through LAL
GWSIGNAL_AGREEMENT = 0.02  # it converts units, and LAL's multibanding magnifies their rounding
# An extra parameter may have no prior here, so set-up's draws leave it out. So many of the first
# calls that change one are checked too.
SPOT_CHECKS = 30
CHECKED_DRAWS = 24  # from the priors, each at the cost of two calls on the full grid


def with_change(choice: Choice, priors: PriorDict | None, fiducial: Any) -> Choice:
    """With what the user's generator does to the plain waveform, if it is seen to do anything."""
    own, twin = choice.full_grid, choice.generator
    if not (choice.is_ours and _is_wrapper(own, twin)):
        return choice
    factor = getattr(own.frequency_domain_source_model, "mode_factor", None)
    if factor and not overrides_strain(own):
        return choice._replace(change=factor)
    given = {} if fiducial is None else numeric(FIDUCIAL, fiducial)
    draws = prior_draws(priors, np.random.default_rng(0))[:CHECKED_DRAWS] if priors else []
    for sample in [given, *(given | draw for draw in draws)]:
        with suppress(KeyError, TypeError):  # of a sample that is incomplete
            if not _agrees(own, twin, AGREEMENT, rounded_inwards(sample)):
                keys = {*own.source_parameter_keys, *unknown_to_bilby(priors or given)}
                return choice._replace(change=WrapperChange(own, twin, keys))
    return choice


class CompatibilityCheck:
    """``generator`` is the user's, or None if a model of the user's own answers for it."""

    def __init__(
        self,
        standard: GravitationalWaveTransient,
        generator: WaveformGenerator | None,
        change: Change | None,
        convert: Conversion,
        spec: MarginalizationSpec,
    ):
        self._convert, self._marginalized = convert, spec.keys
        own = generator and copied(generator, standard.waveform_generator)
        self._generators = _to_compare(own) if own and not isinstance(change, ModeFactor) else []
        self._change = change
        self._detectors = list(filter(_overridden, standard.interferometers))
        is_plain = convert.is_bilbys and not self._generators and not self._detectors
        self._seen: set[str] | None = None if is_plain else set()

    def check_priors(self, given: Sample, summary: PriorSummary) -> None:
        """Before any search, if the priors determine a sample. Else ``check_about`` must follow."""
        if summary.ranges is not None:
            self.check_about({key: given[key] for key in unknown_to_bilby(given)}, summary)

    def check_about(self, point: SourceParameters, summary: PriorSummary) -> None:
        for draw in summary.draws[:CHECKED_DRAWS]:
            self._check(point | draw, self._marginalized)

    def _check(self, sample: Sample, marginalized: Iterable[str]) -> None:
        sample = self._convert.neutral_calibration | rounded_inwards(sample)
        for own, twin, agreement in self._generators:
            if not _agrees(own, twin, agreement, sample, self._change):
                _refuse_generator(own, sample)
        for ifo in self._detectors:
            self._check_detector(ifo, self._convert(sample))
        for key in marginalized:
            if key != CURVE_INDEX:
                self._check_conversion(sample, key)

    def spot_check(self, sample: Sample, placeholders: Sample) -> None:
        if self._seen is None or len(self._seen) >= SPOT_CHECKS:
            return
        extras = repr([(key, sample[key]) for key in unknown_to_bilby(sample)])
        if extras not in self._seen:
            self._check({**sample, **placeholders}, placeholders)
            self._seen.add(extras)

    def _check_detector(self, ifo: Interferometer, point: SourceParameters) -> None:
        plain = copy.copy(ifo)
        for name in DETECTOR_METHODS:
            setattr(plain, name, getattr(Interferometer, name).__get__(plain))
        ones = np.ones(len(ifo.frequency_array), complex)
        results = []
        for each in (ifo, plain):
            signal = each.get_detector_response({"plus": ones, "cross": 1j * ones}, point)
            results.append((signal, each.inner_product(signal), each.optimal_snr_squared(signal)))
        if not all(map(_agree, *results)):
            raise ValueError(
                f"The detector {ifo.name}, a {type(ifo).__name__}, changes "
                f"{', '.join(_overridden(ifo))}, which cannot be honoured. Give a response that "
                "depends on frequency as its calibration_model, or use bilby's standard likelihood."
            )

    def _check_conversion(self, sample: Sample, key: str) -> None:
        """It may scale the distance and offset the phase, but nothing else may depend on them."""
        if key not in sample or (key == "phase" and self._convert.is_bilbys):
            return
        is_distance = key == "luminosity_distance"
        moved = sample | {key: 2 * sample[key] if is_distance else sample[key] + 0.5}
        before, after = self._convert(sample), self._convert(moved)
        expected = dict(before)
        if is_distance and key in before:
            expected[key] *= 2
        elif key == "phase" and key in before:
            expected[key] += 0.5 + 2 * np.pi * round((after[key] - before[key]) / (2 * np.pi))
        changed = [
            name
            for name in self._convert.source_keys
            if not np.isclose(after[name], expected[name], rtol=1e-11, atol=1e-11, equal_nan=True)
        ]
        if changed:
            name = self._marginalized[key]
            raise ValueError(
                f"Cannot marginalize over {key}: through the parameter conversion, {changed} "
                f"would depend on it in a way of its own. Set {name}_marginalization=False."
            )


def _to_compare(own: WaveformGenerator) -> list[tuple[WaveformGenerator, WaveformGenerator, float]]:
    """Pairs of generators that must agree, and how closely."""
    twin = plain_twin(own)
    if twin is None:
        return []
    if isinstance(own, GWSignalWaveformGenerator):
        plain = GWSignalWaveformGenerator(
            **own.meta_data, duration=own.duration, sampling_frequency=own.sampling_frequency,
            parameter_conversion=own.parameter_conversion,
            waveform_arguments=own.waveform_arguments,
        )  # fmt: skip
        return [(own, plain, AGREEMENT), (plain, twin, GWSIGNAL_AGREEMENT)]
    return [(own, twin, AGREEMENT)] if _is_wrapper(own, twin) else []


def _is_wrapper(own: WaveformGenerator, twin: WaveformGenerator) -> bool:
    function = own.frequency_domain_source_model
    return function != twin.frequency_domain_source_model or overrides_strain(own)


def _agrees(
    own: WaveformGenerator,
    twin: WaveformGenerator,
    agreement: float,
    sample: Sample,
    change: Change | None = None,
) -> bool:
    factors = np.ones(len(twin.frequency_array), complex)
    try:
        if change is not None:
            point = rounded_inwards(own.parameter_conversion(dict(sample))[0])
            factors[1:], non_gr = change(twin.frequency_array[1:], (), point)
            twin = copied(twin, waveform_arguments=twin.waveform_arguments | non_gr)
        expected = twin.frequency_domain_strain(dict(sample))
    except (RuntimeError, ValueError):  # a draw at which the model has no waveform
        return True
    except UnreadableWrapper:
        return False
    found = own.frequency_domain_strain(dict(sample))
    if expected is None:
        return True
    if found is None or found.keys() != expected.keys():
        return False
    wanted = [np.where(h == 0, 0, factors * h) for h in expected.values()]
    return _agree([found[name] for name in expected], wanted, agreement)


def _refuse_generator(own: WaveformGenerator, sample: Sample) -> NoReturn:
    function = own.frequency_domain_source_model
    culprit = (
        f"The generator {type(own).__name__}"
        if overrides_strain(own)
        else f"The source function {getattr(function, '__name__', function)}"
    )
    raise ValueError(
        f"{culprit} does not give LAL's waveform times one factor at {sample}, so its modes are "
        "unknown. Give each of its parameters a prior, and name the waveform_approximant. Or else "
        "use bilby_mrb.mode_factor, a WaveformModel as waveform_model, or bilby's standard "
        "likelihood."
    )


def _agree(found: Any, expected: Any, agreement: float = AGREEMENT) -> bool:
    return not np.linalg.norm(np.subtract(found, expected)) > agreement * np.linalg.norm(expected)
