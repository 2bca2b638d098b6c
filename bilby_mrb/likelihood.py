"""The bilby likelihood. It wires the layers together and computes nothing itself."""

import atexit
import copy
import itertools
import math
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction, Prior, PriorDict
from bilby.core.utils import logger, random
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from .binning.interpolation import INTERPOLATIONS
from .binning.summary import SummaryData
from .checking.examiner import Examiner
from .checking.run_check import check_run, finished_run
from .checking.truth import Truth
from .common import Parameters, Point, RealArray
from .evaluation.band import check_grids
from .evaluation.calibration import CURVE_INDEX
from .evaluation.conversion import unknown_to_bilby
from .evaluation.ladder import Ladder
from .evaluation.reference import Reference
from .evaluation.signal import Analysis
from .marginal import Marginal
from .marginalization.bilby_table import lookup_table
from .options import Options, resolve
from .record import FiducialParameters, kept_bins, purpose_of, record_of
from .tuning.customs import Customs
from .tuning.fiducial import read_test_points
from .tuning.selection import Bins, select_bins
from .tuning.setup import Search, settle_fiducial, without_dead_ends
from .watch import Watch
from .waveform.catalog import choose_model, is_ours
from .waveform.generators import full_grid_generator, overrides_strain
from .waveform.lal_inputs import quiet_lal
from .waveform.model import WaveformError, WaveformModel

LOWEST = float(np.nan_to_num(-np.inf))  # bilby's value for a waveform that failed


class ModeByModeRelativeBinning(GravitationalWaveTransient):
    """The gravitational-wave likelihood by mode-by-mode relative binning (arXiv:2109.09872).

    It takes the arguments of ``bilby.gw.GravitationalWaveTransient`` and of
    ``RelativeBinningGravitationalWaveTransient``, and the following.

    Parameters
    ----------
    fiducial_parameters: dict, optional
        A point that fits the data well. If absent, one is searched for within the priors.
    update_fiducial_parameters: bool
        Search from ``fiducial_parameters``, which may then be as little as a trigger.
    tolerance: float
        The target for the 99th percentile of the error in ln L over the posterior.
    scheme: 1, 2 or "auto"
        The paper's Scheme 1 or 2, or whichever needs fewer bins.
    interpolation: "cubic" or "linear"
        "linear" gives the paper's formulas as printed.
    eta: float, optional
        Select the bins by the paper's Algorithm 1; ``tolerance`` is then not used.
    test_parameters: dict, list or DataFrame, optional
        Points to select the bins by. They are drawn if absent.
    bin_selector: callable or str, optional
        A function, or its dotted path, from a ``BinningProblem`` to the bin edges.
    waveform_model: type or str, optional
        A subclass of ``WaveformModel``, or its dotted path, that serves the generator.
    seed: int
        Seeds everything in set-up.

    Attributes
    ----------
    bin_edges: array
    number_of_bins: int
    scheme: int
        The one chosen.
    fiducial_parameters: dict
    summary_data: dict
        Each detector's ``SummaryData``, by name.
    """

    # bilby_pipe passes only the arguments that it finds named here, and none by keyword only.
    def __init__(
        self,
        interferometers: InterferometerList,
        waveform_generator: WaveformGenerator,
        fiducial_parameters: Parameters | None = None,
        parameter_bounds: Mapping[str, Any] | None = None,
        maximization_kwargs: Parameters | None = None,
        update_fiducial_parameters: bool = False,
        distance_marginalization: bool = False,
        time_marginalization: bool = False,
        phase_marginalization: bool = False,
        priors: PriorDict | None = None,
        distance_marginalization_lookup_table: Any = None,
        jitter_time: bool = True,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        chi: float | None = None,
        epsilon: float | None = None,
        calibration_marginalization: bool = False,
        calibration_lookup_table: Mapping[str, str] | None = None,
        number_of_response_curves: int = 1000,
        starting_index: int = 0,
        tolerance: float = 0.1,
        scheme: int | str = "auto",
        interpolation: str = "cubic",
        eta: float | None = None,
        test_parameters: Any = None,
        bin_selector: Callable[..., Any] | str | None = None,
        waveform_model: type[WaveformModel] | str | None = None,
        seed: int = 2109_09872,
    ):
        selector, own = (
            resolve("bin_selector", bin_selector),
            resolve("waveform_model", waveform_model),
        )
        options = Options(tolerance, scheme, interpolation, eta, selector, seed)
        searching = update_fiducial_parameters or fiducial_parameters is None
        if chi is not None or epsilon is not None:
            logger.info(
                f"epsilon and chi have no effect here: tolerance={tolerance} governs the bins."
            )
        if not searching and (parameter_bounds or maximization_kwargs):
            logger.warning(
                "parameter_bounds and maximization_kwargs need update_fiducial_parameters=True."
            )

        interferometers = InterferometerList(interferometers)
        check_grids(interferometers, waveform_generator)
        generator = full_grid_generator(waveform_generator, is_ours(own))
        choice = choose_model(generator, own)
        frame = {"reference_frame": reference_frame, "time_reference": time_reference}
        # bilby fixes the marginalized parameters in the priors, and takes the calibration models
        # off the interferometers. The caller's priors follow only once set-up has succeeded.
        sampled = None if priors is None else _copy(priors)
        is_geocentric = "geocent" in time_reference
        super().__init__(
            interferometers,
            generator,
            time_marginalization=time_marginalization and is_geocentric,
            distance_marginalization=distance_marginalization,
            phase_marginalization=phase_marginalization,
            calibration_marginalization=calibration_marginalization,
            priors=sampled,
            distance_marginalization_lookup_table=distance_marginalization_lookup_table,
            calibration_lookup_table=calibration_lookup_table,
            number_of_response_curves=number_of_response_curves,
            starting_index=starting_index,
            jitter_time=jitter_time,
            **frame,
        )
        if time_marginalization and not is_geocentric:
            self._marginalize_detector_time(sampled)
        if sampled and "time_jitter" in self.priors.fixed_keys:
            sampled["time_jitter"] = self.priors["time_jitter"]
        standard = GravitationalWaveTransient(interferometers, generator, **frame)
        extra_keys = []
        if not is_ours(own) and overrides_strain(generator):
            named = [*self.priors.non_fixed_keys, *self.priors.fixed_keys] if self.priors else []
            extra_keys = unknown_to_bilby(named or dict(fiducial_parameters or {}))
        analysis = Analysis.of(standard, choice, getattr(self, "calibration_draws", {}), extra_keys)
        self._customs = Customs(
            standard, waveform_generator if is_ours(own) else None, analysis.convert
        )

        search = Search(parameter_bounds, maximization_kwargs or {}) if searching else None
        with quiet_lal():
            fiducial = settle_fiducial(
                analysis, fiducial_parameters, _copy(self.priors or {}),
                self.marginalized_parameters, search, options,
                partial(self._customs.check, marginalized=self.marginalized_parameters),
            )  # fmt: skip
            self._analysis = analysis = without_dead_ends(analysis, fiducial.point)
            tests = read_test_points(analysis, test_parameters, fiducial.defaults)
            purpose = purpose_of(analysis, fiducial, tests, options)
            bins = kept_bins(fiducial_parameters, fiducial.point, purpose)
            if bins is None:
                bins = select_bins(analysis, fiducial.point, fiducial.space, tests, options)
            else:
                logger.info("Keeping the bins that came with the fiducial point.")
        self._fiducial, self._best = fiducial.point, bins.best
        self._record = record_of(bins, fiducial.parameters, options, analysis.model)
        self.fiducial_parameters: Point = fiducial.parameters
        if selector is None:
            self.fiducial_parameters = FiducialParameters(
                fiducial.parameters, self._record, purpose
            )
        self._ladder = Ladder(
            Reference(analysis, fiducial.point, bins.scheme),
            INTERPOLATIONS[interpolation](bins.edges),
            tolerance if bins.adaptive else None,
        )
        self._integrated = {key: self.priors.get(key) for key in self.marginalized_parameters}
        self._marginals: dict[tuple[bool, ...], Marginal] = {}
        self._marginal()
        self._given_generator = waveform_generator
        self._watch = Watch(self, waveform_generator)
        self._calibration_lookup_table = calibration_lookup_table
        _report(bins, options)
        if priors is not None and sampled is not None:
            for key in priors.keys() - sampled.keys():
                del priors[key]
            for key in self.marginalized_parameters and sampled:
                priors[key] = sampled[key]

    @property
    def bin_edges(self) -> RealArray:
        return self._ladder.first.edges.copy()

    @property
    def number_of_bins(self) -> int:
        return len(self._ladder.first.edges) - 1

    @property
    def scheme(self) -> int:
        return self._ladder.first.scheme

    @property
    def tolerance(self) -> float:
        return float(self._record["tolerance"])

    @property
    def imitates_lal(self) -> bool:
        """Whether the precession angles are this package's, and so differ by LAL's jitter."""
        return self._analysis.model.imitates_lal

    @property
    def summary_data(self) -> dict[str, SummaryData]:
        summary = self._ladder.first.summary
        return {
            ifo.name: SummaryData(summary.data[row], summary.norm[row], summary.pairs)
            for row, ifo in enumerate(self.interferometers)
        }

    @property
    def meta_data(self) -> dict[str, Any]:
        meta_data, record = super().meta_data, copy.deepcopy(self._record)
        if CURVE_INDEX in self._integrated:
            record["calibration"] = {
                "calibration_lookup_table": self._calibration_lookup_table,
                "number_of_response_curves": self.number_of_response_curves,
                "starting_index": self.starting_index,
            }
        given = self._given_generator
        if isinstance(given, GWSignalWaveformGenerator):  # for which a plain one stands in
            meta_data |= {
                "waveform_generator_class": type(given),
                "waveform_generator_meta_data": given.meta_data,
                "waveform_arguments": given.waveform_arguments,
                "parameter_conversion": given.parameter_conversion,
            }
        return {**meta_data, "mode_by_mode": record}

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        return self._value(Marginal.binned, parameters)

    def full_grid_log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        """What ``log_likelihood_ratio`` approximates, marginalized in the same way."""
        return self._value(Marginal.full_grid, parameters)

    def unbinned_log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        """From the modes that the bins interpolate, on the full grid: free of LAL's jitter."""
        return self._value(Marginal.unbinned, parameters)

    def noise_log_likelihood(self) -> float:
        result = finished_run(sys._getframe(1))
        if result is not None:
            check_run(result, self._examiner, self.log_likelihood_ratio)
        return float(super().noise_log_likelihood())

    def compute_per_detector_log_likelihood(self, parameters: Parameters | None = None) -> Point:
        """The sample with each detector's ln L, from the full grid."""
        marginal, sample = self._prepared(parameters)
        names = [f"{ifo.name}_log_likelihood" for ifo in self.interferometers]
        return {**sample, **dict(zip(names, marginal.by_detector(sample), strict=True))}

    def generate_posterior_sample_from_marginalized_likelihood(
        self, parameters: Parameters | None = None
    ) -> Point:
        """The sample with its marginalized parameters drawn, by bilby's random generator."""
        marginal, sample = self._prepared(parameters)
        return {**sample, **(marginal.draw(sample, random.rng) if marginal.priors else {})}

    def _one_at_a_time(self, *args: Any, **kwargs: Any) -> float:
        raise NotImplementedError(
            "The marginalized parameters are drawn together. "
            "Call generate_posterior_sample_from_marginalized_likelihood."
        )

    # bilby's versions hold for the m′ = 2 modes alone.
    generate_calibration_sample_from_marginalized_likelihood = _one_at_a_time
    generate_distance_sample_from_marginalized_likelihood = _one_at_a_time
    generate_phase_sample_from_marginalized_likelihood = _one_at_a_time
    generate_time_sample_from_marginalized_likelihood = _one_at_a_time

    def _setup_distance_marginalization(self, lookup_table: Any = None) -> None:
        """bilby's table takes minutes to build and assumes one m′, so it is not used."""

    @property
    def cached_lookup_table_filename(self) -> str:
        """bilby's table, built on demand: bilby_pipe stores it for use in reweighting."""
        path = Path(tempfile.mkdtemp(prefix="bilby_mrb_"), "distance_lookup.npz")
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        np.savez(path, **lookup_table(self))
        return str(path)

    def _marginalize_detector_time(self, sampled: PriorDict | None) -> None:
        """What bilby does for the geocentric time, and declines for a detector's."""
        key = f"{self.time_reference}_time"
        if sampled is None or key not in sampled.non_fixed_keys:
            raise ValueError(f"Cannot marginalize over {key}: give it a prior that is not fixed.")
        sampled[key] = DeltaFunction(float(self.interferometers.start_time))
        self._marginalized_parameters.append(key)
        self.time_marginalization = True
        setattr(self, f"{key}_marginalization", True)  # by which bilby restores the result's prior

    def _value(
        self, method: Callable[[Marginal, Parameters], float], parameters: Parameters | None
    ) -> float:
        marginal, sample = self._prepared(parameters)
        try:
            value = method(marginal, sample)
            if not math.isfinite(value):
                raise WaveformError(f"The signal is not finite at {sample}")
        except WaveformError as error:
            if not self._analysis.arguments.get("catch_waveform_errors"):
                raise
            logger.warning(f"{error} The likelihood is set to its lowest value.")
            return LOWEST
        return value

    def _prepared(self, parameters: Parameters | None) -> tuple[Marginal, Parameters]:
        change = self._change()
        if change is not None:
            raise ValueError(f"{change} has changed since set-up. Build a new likelihood.")
        marginal, sample = self._marginal(), self.parameters if parameters is None else parameters
        self._customs.spot_check(sample, marginal.anchor)
        return marginal, sample

    def _change(self) -> str | None:
        return self._watch.change(self)

    def _marginal(self) -> Marginal:
        """As in bilby, a marginalization can be switched off, and on again."""
        flags = (
            self.distance_marginalization, self.phase_marginalization, self.time_marginalization,
            self.calibration_marginalization,
        )  # fmt: skip
        if flags not in self._marginals:
            priors = _switched_on(flags, self._integrated)
            fits = [self._fiducial, self._best]
            self._marginals[flags] = Marginal(self._analysis, self._ladder, priors, fits)
        return self._marginals[flags]

    def _examiner(self) -> Examiner:
        marginal = self._marginal()
        return Examiner(marginal, Truth(self, marginal.priors), self.imitates_lal, self.tolerance)


def _switched_on(flags: tuple[bool, ...], priors: Mapping[str, Prior]) -> dict[str, Prior]:
    endings = {"distance": "distance", "phase": "phase", "time": "time", "calibration": CURVE_INDEX}
    chosen = {}
    for name in itertools.compress(endings, flags):
        keys = [key for key in priors if key.endswith(endings[name])]
        if not keys:
            raise ValueError(
                f"{name}_marginalization cannot be switched on later. Build a new likelihood."
            )
        chosen[keys[0]] = priors[keys[0]]
    return chosen


def _report(bins: Bins, options: Options) -> None:
    error = bins.error
    logger.info(
        f"Mode-by-mode relative binning with Scheme {bins.scheme} and {len(bins.edges) - 1} "
        f"bins. Error in ln L at {error.points} held-out points: median {error.median:.2g}, "
        f"99th percentile {error.percentile_99:.2g}, largest in the tails {error.maximum:.2g}."
    )
    if bins.jitter is not None:
        bins.jitter.report(options.tolerance)
    if options.eta is None and error.excess(options.tolerance) > 1:
        logger.warning(f"The bin selector's edges miss tolerance={options.tolerance}.")


def _copy(priors: Mapping[str, Any]) -> PriorDict:
    """bilby_pipe puts NumPy integers in, which bilby does not take for numbers."""
    plain = {key: float(p) if isinstance(p, np.integer) else p for key, p in priors.items()}
    return type(priors)(dictionary=plain) if isinstance(priors, PriorDict) else PriorDict(plain)
