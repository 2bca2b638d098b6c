"""The bilby likelihood: an adapter that wires the layers together and computes nothing itself."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial, wraps
from operator import attrgetter
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.utils import logger, random
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList

from . import parsing
from .bilby_base import BilbyBase
from .binning.summary import SummaryData
from .callers import pipe_job
from .common import Parameters, RealArray, Record, Sample
from .detector.network import check_grids, read_network
from .engine import BinnedLikelihood, Engine
from .marginalization.evaluator import Evaluator, Precision
from .marginalization.screen import Screen
from .marginalization.spec import FLAGS
from .options import Options, read_curves, read_frame, read_search
from .parameters.conversion import Conversion, source_keys
from .parameters.reading import read_test_rows
from .pipe_jobs import check_extra_arguments, prepare_reweighting
from .record import carried_by, carrying, record_of
from .relative_binning.signals import Signals
from .setup.build import Request, set_up
from .setup.compatibility import CompatibilityCheck, with_change
from .setup.compiling import compiling
from .setup.prior_checks import read_marginalizations
from .setup.snapshot import InputSnapshot
from .validation.run_check import check_finished_run
from .validation.validator import Call, recording
from .waveform.catalog import choose_model
from .waveform.lal_inputs import quiet_lal
from .waveform.model import WaveformError, WaveformModel

LOWEST = float(np.nan_to_num(-np.inf))  # bilby's value for a waveform that failed
_flags_of = attrgetter(*FLAGS)


class ModeByModeRelativeBinning(BilbyBase, BinnedLikelihood):
    """The gravitational-wave likelihood by mode-by-mode relative binning (arXiv:2109.09872).

    It stands in for ``bilby.gw.GravitationalWaveTransient`` and for bilby's relative binning, and
    takes the arguments of both. A flag or a number may come as text, as an ini file gives it.

    Parameters
    ----------
    interferometers : bilby.gw.detector.InterferometerList
        The detectors, with their data and noise.
    waveform_generator : bilby.gw.WaveformGenerator
        The waveform, on the same grid as the data. It is copied, and not changed.
    fiducial_parameters : dict, optional
        A point that fits the data well. If it is absent, one is searched for within the priors.
    parameter_bounds : dict, optional
        A lower and an upper limit for any parameter, which narrow the search.
    maximization_kwargs : dict, optional
        Arguments for SciPy's ``differential_evolution``, in the first stage of the search.
    update_fiducial_parameters : bool
        Search from ``fiducial_parameters``, which may then be as little as a trigger.
    distance_marginalization : bool
        Integrate over the luminosity distance.
    time_marginalization : bool
        Integrate over the time of the merger, at the place that ``time_reference`` names.
    phase_marginalization : bool
        Integrate over the phase, exactly for higher modes and precession too.
    priors : bilby.core.prior.PriorDict, optional
        The priors of the run. As in bilby, the marginalized parameters are fixed in them.
    distance_marginalization_lookup_table : optional
        Not needed, since the integral is computed directly.
    jitter_time : bool
        Add ``time_jitter`` to the priors, as bilby does. The integral has no use for it.
    reference_frame : str or list
        "sky" for right ascension and declination, or two detectors, as in "H1L1", for the zenith
        and azimuth about their baseline.
    time_reference : str
        "geocenter", or the detector at which the time of the merger is sampled.
    chi, epsilon : float, optional
        No effect, since ``tolerance`` governs the bins.
    calibration_marginalization : bool
        Average over calibration curves.
    calibration_lookup_table : dict, optional
        Each detector's file of calibration curves.
    number_of_response_curves : int
        How many calibration curves to average over.
    starting_index : int
        The first curve to take from each file.
    tolerance : float
        The target for the 99th percentile of the error in ln L over the posterior.
    scheme : {"auto", 1, 2}
        The paper's Scheme 1 or 2, or whichever needs fewer bins.
    interpolation : {"cubic", "linear"}
        "linear" gives the paper's formulas as printed.
    eta : float, optional
        Select the bins by the paper's Algorithm 1. ``tolerance`` is then not used.
    test_parameters : dict, list or pandas.DataFrame, optional
        Points to select the bins by, beside those that set-up draws.
    bin_selector : callable or str, optional
        A function, or its dotted path, from a ``BinningProblem`` to the bin edges.
    waveform_model : type or str, optional
        A subclass of ``WaveformModel``, or its dotted path, that serves the generator.
    seed : int
        Seeds everything in set-up, and the integral over the sky.
    sky_marginalization : bool
        Integrate over sky position and polarization, and with them over distance, phase and time.
    npool : int
        The number of processes that set-up works in. Its result is the same for any number.
    earth_rotation : bool
        Follow the Earth's rotation during the signal, and allow for the length of the arms.

    Attributes
    ----------
    fiducial_parameters : dict
        The point that was given or found. Passed to a likelihood of the same analysis, it brings
        its bins along.

    Raises
    ------
    ValueError
        If an input is wrong or cannot be honoured. The message names the cause.
    """

    # bilby_pipe passes only the arguments that it finds named here, and none by keyword only.
    def __init__(
        self,
        interferometers: InterferometerList,
        waveform_generator: WaveformGenerator,
        fiducial_parameters: Sample | None = None,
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
        sky_marginalization: bool = False,
        npool: int = 1,
        earth_rotation: bool = False,
    ):
        arguments, job = dict(locals()), pipe_job()
        if job is not None:
            check_extra_arguments(job, type(self))
        options, frame = Options.read(arguments), read_frame(reference_frame, time_reference)
        spec = read_marginalizations(arguments | frame, options)
        fiducial = parsing.optional(fiducial_parameters)
        tests = read_test_rows(test_parameters)
        request = Request(fiducial, read_search(arguments), tests, *carried_by(fiducial))
        ifos, curves = InterferometerList(interferometers), read_curves(arguments)
        check_grids(ifos, waveform_generator)
        model = parsing.function("waveform_model", waveform_model)
        choice = choose_model(waveform_generator, model)
        super().__init__(
            waveform_generator, priors, spec, interferometers=ifos,
            waveform_generator=choice.full_grid,
            jitter_time=parsing.flag("jitter_time", jitter_time), **curves, **frame,
        )  # fmt: skip

        spec, sampled = self._spec, self._independent_priors()
        choice = with_change(choice, sampled, fiducial)
        standard = GravitationalWaveTransient(ifos, choice.full_grid, **frame)
        network = partial(
            read_network, ifos, choice.generator.waveform_arguments, self.calibration_draws,
            options.earth_rotation,
        )  # fmt: skip
        convert = Conversion(standard, source_keys(choice, self.priors, fiducial))
        compared = waveform_generator if choice.is_ours else None
        self._compatibility = check = CompatibilityCheck(
            standard, compared, choice.change, convert, spec
        )
        with quiet_lal(), compiling(spec, options):
            # No name here holds the network, so that set-up frees a long grid once it is thinned.
            setup = set_up(
                request, Signals.of(choice, network(), convert), check, sampled, spec, options
            )
        self.engine = Engine(setup, options)
        self._record = record_of(setup, options) | self.evaluator.report()
        if spec.calibration:
            self._record["calibration"] = curves
        self.fiducial_parameters = carrying(self._record, setup.fingerprint)
        self._snapshot = InputSnapshot(self, waveform_generator)
        self.fix_marginalized_in(priors)
        if job is not None:
            prepare_reweighting(job, self, options.rng("reweighting"))

    def __init_subclass__(cls, **kwargs: Any):
        """The check of a run starts in ``noise_log_likelihood``, whoever's that is."""
        super().__init_subclass__(**kwargs)
        method = cls.noise_log_likelihood

        @wraps(method)
        def with_check(self: ModeByModeRelativeBinning) -> float:
            check_finished_run()
            return method(self)

        cls.noise_log_likelihood = with_check  # type: ignore[method-assign]

    @property
    def bin_edges(self) -> RealArray:
        """The edges that set-up chose, in Hz. A call may take finer bins."""
        return self.engine.bins.first.edges.copy()

    @property
    def number_of_bins(self) -> int:
        """The number of bins that set-up chose."""
        return len(self.engine.bins.first.edges) - 1

    @property
    def scheme(self) -> int:
        """The paper's scheme that is used, 1 or 2."""
        return self.engine.bins.first.scheme

    @property
    def tolerance(self) -> float:
        """The target for the error in ln L."""
        return self.engine.tolerance

    @property
    def earth_rotation(self) -> bool:
        """Whether the response follows the Earth's rotation and the arms' length."""
        return self.engine.setup.signals.modes.network.rotates

    @property
    def imitates_lal(self) -> bool:
        """Whether the precession angles are this package's, and so differ a little from LAL's."""
        return self.engine.imitates_lal

    @property
    def summary_data(self) -> dict[str, SummaryData]:
        """Each detector's summary data, by its name."""
        summary = self.engine.bins.first.summary
        return {
            ifo.name: SummaryData(summary.data[row], summary.norm[row], summary.pairs)
            for row, ifo in enumerate(self.interferometers)
        }

    @property
    def meta_data(self) -> Record:
        """bilby's, with the settings, the edges and the measured error under "mode_by_mode"."""
        return super().meta_data | {"mode_by_mode": copy.deepcopy(self._record)}

    def log_likelihood_ratio(self, parameters: Sample | None = None) -> float:
        """Compute ln L from the bins.

        Parameters
        ----------
        parameters : dict
            A sample. The values of marginalized parameters are not read.

        Returns
        -------
        float
            ln L less that of the noise alone.
        """
        sample = self._sample(parameters)
        value = self._value(sample, Precision.USUAL)
        if (calls := recording.get()) is not None:
            calls.append(Call(self, dict(sample), value))
        return value

    def full_grid_log_likelihood_ratio(self, parameters: Sample | None = None) -> float:
        """Compute what ``log_likelihood_ratio`` approximates, at every frequency.

        Parameters
        ----------
        parameters : dict
            A sample.

        Returns
        -------
        float
            The exact value, marginalized in the same way.
        """
        return self._value(self._sample(parameters), Precision.FULL_GRID)

    def unbinned_log_likelihood_ratio(self, parameters: Sample | None = None) -> float:
        """Compute ln L at every frequency, from the modes that the bins interpolate.

        Parameters
        ----------
        parameters : dict
            A sample.

        Returns
        -------
        float
            A value that differs from the binned one by the bins' error alone.
        """
        return self._value(self._sample(parameters), Precision.UNBINNED)

    def noise_log_likelihood(self) -> float:
        """Compute ln L of the noise alone. At the end of a run, this also starts its check.

        Returns
        -------
        float
            bilby's value.
        """
        check_finished_run()
        return float(super().noise_log_likelihood())

    def compute_per_detector_log_likelihood(self, parameters: Sample | None = None) -> Sample:
        """Compute each detector's ln L, marginalized as the network's is.

        Parameters
        ----------
        parameters : dict
            A sample.

        Returns
        -------
        dict
            The sample, with an entry such as ``H1_log_likelihood`` for each detector.
        """
        sample, network = self._sample(parameters), self.engine.setup.signals.modes.network
        values = self.checked_evaluator(sample).per_detector(sample)
        return {**sample, **network.columns(log_likelihood=values)}

    def generate_posterior_sample_from_marginalized_likelihood(
        self, parameters: Sample | None = None
    ) -> Sample:
        """Draw the marginalized parameters jointly, with bilby's random generator.

        Parameters
        ----------
        parameters : dict
            A sample.

        Returns
        -------
        dict
            The sample, with the values that were drawn.
        """
        sample = self._sample(parameters)
        return {**sample, **self.checked_evaluator(sample).draw(sample, random.rng)}

    # What follows is for the rest of the package, and is no part of the public interface.

    def calculate_snrs(
        self,
        waveform_polarizations: Any,
        interferometer: Any,
        return_array: bool = True,
        parameters: Sample | None = None,
    ) -> Any:
        """bilby's post-processing asks here, and its own SNRs lack the rotation.

        :meta private:
        """
        snrs = super().calculate_snrs(
            waveform_polarizations, interferometer, return_array, parameters
        )
        if self.earth_rotation:
            row = [ifo.name for ifo in self.interferometers].index(interferometer.name)
            matched, optimal = (each[row] for each in self.engine.snrs(self._sample(parameters)))
            snrs.complex_matched_filter_snr, snrs.d_inner_h = matched, matched * optimal
            snrs.optimal_snr_squared = optimal**2
        return snrs

    @property
    def evaluator(self) -> Evaluator:
        """:meta private:"""
        return self.engine.evaluator(_flags_of(self))

    @property
    def has_low_precision(self) -> bool:
        """A subclass may have changed ln L, which such values would not follow.

        :meta private:
        """
        return type(self) is ModeByModeRelativeBinning and self.sky_marginalization

    def low_precision_log_likelihood_ratio(self, parameters: Sample) -> float:
        """:meta private:"""
        return self._value(parameters, Precision.LOW)

    def screened_log_likelihood_ratio(self, parameters: Sample, screen: Screen) -> float:
        """:meta private:"""
        return self._value(parameters, screen)

    def changed_input(self) -> str | None:
        """:meta private:"""
        return self._snapshot.change(self)

    def checked_evaluator(self, sample: Sample) -> Evaluator:
        """The evaluator, if the inputs are unchanged and the user's objects suit this sample.

        :meta private:
        """
        if (change := self._snapshot.change(self)) is not None:
            raise ValueError(f"{change} has changed since set-up. Build a new likelihood.")
        evaluator = self.engine.evaluator(_flags_of(self))
        self._compatibility.spot_check(sample, evaluator.placeholders)
        return evaluator

    def _value(self, sample: Sample, precision: Precision | Screen) -> float:
        evaluator = self.checked_evaluator(sample)
        try:
            if isinstance(precision, Screen):
                value = evaluator.screened(sample, precision)
            else:
                value = evaluator.log_likelihood(sample, precision)
            if not math.isfinite(value):
                raise WaveformError(f"The signal is not finite at {sample}")
        except WaveformError as error:
            if not self.engine.setup.signals.modes.arguments.get("catch_waveform_errors"):
                raise
            logger.warning(f"{error} The likelihood is set to its lowest value.")
            return LOWEST
        return value

    def _sample(self, parameters: Sample | None) -> Sample:
        """bilby_pipe's reweighting, and older scripts, leave it on the likelihood."""
        if parameters is None and not (parameters := getattr(self, "parameters", None)):
            raise ValueError("There is no sample. Pass it as parameters.")
        return parameters
