"""The bilby likelihood. It wires the layers together and computes nothing itself."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.utils import logger, random
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList

from .binning.overlaps import Overlaps
from .binning.summary import SummaryData
from .common import Parameters, Point, RealArray
from .evaluation.band import check_grids
from .evaluation.calibration import CURVE_INDEX, neutral_parameters, resample
from .evaluation.full_grid import exact_overlaps, standard_overlaps_by_number
from .evaluation.signal import Analysis
from .marginalization.marginalizer import Curves, Marginalizer
from .options import Options, resolve
from .tuning.exploration import TAIL
from .tuning.fiducial import read_test_points
from .tuning.selection import select_bins
from .tuning.setup import Search, settle_fiducial
from .waveform.catalog import full_grid_generator, model_for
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
        selector = resolve("bin_selector", bin_selector)
        options = Options(tolerance, scheme, interpolation, eta, selector, seed)
        # Only the selector's name is kept, so that a lambda does not stop the likelihood pickling.
        self._options = replace(options, bin_selector=None)
        self._selector_name = selector and _path(selector)
        searching = update_fiducial_parameters or fiducial_parameters is None
        if chi is not None or epsilon is not None:
            logger.info(
                f"epsilon and chi have no effect here: tolerance={tolerance} governs the bins."
            )
        if not searching and (parameter_bounds or maximization_kwargs):
            logger.warning(
                "parameter_bounds and maximization_kwargs need update_fiducial_parameters=True."
            )
        if time_marginalization and "geocent" not in time_reference:
            logger.warning(f"As in bilby, {time_reference}_time is sampled and not marginalized.")

        interferometers = InterferometerList(interferometers)
        check_grids(interferometers, waveform_generator)
        generator = full_grid_generator(waveform_generator)
        model = model_for(generator, resolve("waveform_model", waveform_model))
        frame = {"reference_frame": reference_frame, "time_reference": time_reference}
        # bilby fixes the marginalized parameters in the priors, and takes the calibration models
        # off the interferometers. The caller's priors follow only once set-up has succeeded.
        sampled = None if priors is None else _copy(priors)
        super().__init__(
            interferometers,
            generator,
            time_marginalization=time_marginalization,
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
        standard = GravitationalWaveTransient(interferometers, generator, **frame)
        self._analysis = analysis = Analysis.of(
            standard, model, getattr(self, "calibration_draws", {})
        )
        self._calibration_lookup_table = calibration_lookup_table

        search = Search(parameter_bounds, maximization_kwargs or {}) if searching else None
        with quiet_lal():
            fiducial = settle_fiducial(
                analysis, fiducial_parameters, _copy(self.priors or {}),
                self.marginalized_parameters, search, options,
            )  # fmt: skip
            self.fiducial_parameters, self._fiducial = fiducial.parameters, fiducial.point
            given = read_test_points(analysis, test_parameters, fiducial.defaults)
            self._binned, self._error, self._jitter = select_bins(
                analysis, fiducial.point, fiducial.space, given, options
            )
        self._marginalizer = Marginalizer(
            {key: self.priors.get(key) for key in self.marginalized_parameters},
            fiducial.point["geocent_time"],
            self._binned.rms_frequency,
        )
        self._far_tail = self._binned(fiducial.point).log_likelihood_ratio() - 2 * TAIL
        self._curves = self._calibration_curves(self.bin_edges)
        self._report()
        if priors is not None and sampled is not None:
            for key in priors.keys() - sampled.keys():
                del priors[key]
            for key in self.marginalized_parameters and sampled:
                priors[key] = sampled[key]

    @property
    def bin_edges(self) -> RealArray:
        return self._binned.edges.copy()

    @property
    def number_of_bins(self) -> int:
        return len(self._binned.edges) - 1

    @property
    def scheme(self) -> int:
        return self._binned.scheme

    @property
    def tolerance(self) -> float:
        return float(self._options.tolerance)

    @property
    def imitates_lal(self) -> bool:
        """Whether the precession angles are this package's, and so differ by LAL's jitter."""
        return self._analysis.model.imitates_lal

    @property
    def summary_data(self) -> dict[str, SummaryData]:
        summary = self._binned.summary
        return {
            ifo.name: SummaryData(summary.data[row], summary.norm[row], summary.pairs)
            for row, ifo in enumerate(self.interferometers)
        }

    @property
    def meta_data(self) -> dict[str, Any]:
        options = self._options
        record = {
            "version": version("bilby_mrb"),
            "tolerance": options.tolerance,
            "scheme": self.scheme,
            "interpolation": options.interpolation,
            "eta": options.eta,
            "bin_selector": self._selector_name,
            "waveform_model": _path(self._analysis.model),
            "seed": options.seed,
            "fiducial_parameters": dict(self.fiducial_parameters),
            "number_of_bins": self.number_of_bins,
            "bin_edges": self.bin_edges,
            "error": asdict(self._error),
        }
        if self._jitter is not None:
            record["jitter"] = asdict(self._jitter)
        if self.calibration_marginalization:
            record["calibration"] = {
                "calibration_lookup_table": self._calibration_lookup_table,
                "number_of_response_curves": self.number_of_response_curves,
                "starting_index": self.starting_index,
            }
        return {**super().meta_data, "mode_by_mode": record}

    def log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        return self._log_likelihood_ratio(self._binned, self._curves, self._far_tail, parameters)

    def full_grid_log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        """What ``log_likelihood_ratio`` approximates, marginalized in the same way."""
        overlaps_at: Callable[[Point], Overlaps] = self._exact
        if self.imitates_lal and self.phase_marginalization:
            overlaps_at = partial(standard_overlaps_by_number, self._analysis)
        return self._log_likelihood_ratio(overlaps_at, self._grid_curves, -math.inf, parameters)

    def unbinned_log_likelihood_ratio(self, parameters: Parameters | None = None) -> float:
        """From the modes that the bins interpolate, on the full grid: free of LAL's jitter."""
        overlaps_at = partial(exact_overlaps, self._analysis, by_mode=True)
        return self._log_likelihood_ratio(overlaps_at, self._grid_curves, -math.inf, parameters)

    def compute_per_detector_log_likelihood(self, parameters: Parameters | None = None) -> Point:
        """The sample with each detector's ln L, from the full grid.

        The bins serve the network's posterior, which a weak detector alone would leave.
        """
        sample = dict(self.parameters if parameters is None else parameters)
        overlaps = self._exact(self._point(neutral_parameters(self.interferometers) | sample))
        for row, ifo in enumerate(self.interferometers):
            sample[f"{ifo.name}_log_likelihood"] = self._marginalizer.log_likelihood_ratio(
                overlaps, self._grid_curves, slice(row, row + 1)
            )
        return sample

    def generate_posterior_sample_from_marginalized_likelihood(
        self, parameters: Parameters | None = None
    ) -> Point:
        """The sample with its marginalized parameters drawn, by bilby's random generator."""
        sample = dict(self.parameters if parameters is None else parameters)
        if not self.marginalized_parameters:
            return sample
        overlaps = self._binned(self._point(sample))
        return sample | self._marginalizer.draw(overlaps, self._curves, random.rng)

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
        """bilby's table takes a minute to build and assumes one m′, so it is not used."""
        self._bilby_lookup_table = lookup_table

    @property
    def cached_lookup_table_filename(self) -> str:
        """bilby's table, built on demand: bilby_pipe stores it for use in reweighting."""
        table = self._bilby_lookup_table
        owner = GravitationalWaveTransient(
            self.interferometers,
            self.waveform_generator,
            distance_marginalization=True,
            phase_marginalization=self.phase_marginalization,
            priors=_copy(self.priors),
            distance_marginalization_lookup_table=table if isinstance(table, str) else None,
        )
        return str(owner.cached_lookup_table_filename)

    def _log_likelihood_ratio(
        self,
        overlaps_at: Callable[[Point], Overlaps],
        curves: Curves | None,
        rough_below: float,
        parameters: Parameters | None,
    ) -> float:
        point = self._point(self.parameters if parameters is None else parameters)
        try:
            overlaps = overlaps_at(point)
            if self._marginalized_parameters:
                value = self._marginalizer.log_likelihood_ratio(
                    overlaps, curves, rough_below=rough_below
                )
            else:
                value = overlaps.log_likelihood_ratio()
            if not math.isfinite(value):
                raise WaveformError(f"The signal is not finite at {point}")
        except WaveformError as error:
            if not self._analysis.arguments.get("catch_waveform_errors"):
                raise
            logger.warning(f"{error} The likelihood is set to its lowest value.")
            return LOWEST
        return value

    def _point(self, sample: Parameters) -> Point:
        """The converted sample, with the marginalized parameters at their anchors."""
        if not self._marginalized_parameters:
            return self._analysis.convert(sample)
        anchor = self._marginalizer.anchor
        sample = anchor | dict(sample)
        if self.time_marginalization:
            sample["geocent_time"] = anchor["geocent_time"]  # before it sets ra in a detector frame
        sample.pop(CURVE_INDEX, None)
        return self._analysis.convert(sample) | anchor

    def _exact(self, point: Point) -> Overlaps:
        return exact_overlaps(self._analysis, point, by_mode=self.phase_marginalization)

    @cached_property
    def _grid_curves(self) -> Curves | None:
        return self._calibration_curves(self._analysis.band.frequencies)

    def _calibration_curves(self, frequencies: RealArray) -> Curves | None:
        if not self.calibration_marginalization:
            return None
        draws, ifos = self.calibration_draws, self.interferometers
        return Curves.of(np.array([resample(draws[ifo.name], ifo, frequencies).T for ifo in ifos]))

    def _report(self) -> None:
        error = self._error
        logger.info(
            f"Mode-by-mode relative binning with Scheme {self.scheme} and {self.number_of_bins} "
            f"bins. Error in ln L at {error.points} held-out points: median {error.median:.2g}, "
            f"99th percentile {error.percentile_99:.2g}, largest in the tails {error.maximum:.2g}."
        )
        if self._jitter is not None:
            self._jitter.report(self.tolerance)
        if self._options.eta is None and error.excess(self.tolerance) > 1:
            logger.warning(f"The bin selector's edges miss tolerance={self.tolerance}.")


def _copy(priors: Mapping[str, Any]) -> PriorDict:
    return priors.copy() if isinstance(priors, PriorDict) else PriorDict(dict(priors))


def _path(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"
