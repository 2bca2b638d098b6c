"""A finished run of bilby_pipe: its result, its data, and its likelihood built anew."""

import pickle
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.result import Result, read_in_result
from bilby.gw import WaveformGenerator
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from .common import Parameters
from .likelihood import ModeByModeRelativeBinning
from .marginalization.spec import FLAGS
from .record import FiducialParameters
from .validation.validator import completed
from .waveform.catalog import GWSIGNAL_MODELS
from .waveform.generators import plain_twin


def read_result(path: Path) -> Result:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        result = read_in_result(str(path))
        has_posterior = len(result.posterior) > 0
    except Exception as error:  # each format's reader has errors of its own
        raise ValueError(f"{path} is not a finished bilby result ({error}).") from error
    meta_data = result.meta_data or {}
    if not has_posterior or "mode_by_mode" not in (meta_data.get("likelihood") or {}):
        raise ValueError(f"{path} was not sampled with ModeByModeRelativeBinning.")
    if is_reweighted(result) and result.label.endswith("_reweighted"):
        raise ValueError(f"{path} is already reweighted. Validate the result that it came from.")
    return result


def is_reweighted(result: Result) -> bool:
    """bilby_pipe's reweighting overwrites the result, and keeps its label."""
    return bool(result.meta_data.get("reweighted_using_rejection_sampling"))


def find_data_dump(result: Result, path: Path) -> Path:
    """Beside the result, in case the run's folder was moved, or else where the run had it."""
    recorded = result.meta_data.get("data_dump")
    if not recorded:
        raise ValueError(
            f"{path} is not from bilby_pipe and names no data. "
            "In the script, call bilby_mrb.validate(likelihood, result)."
        )
    for candidate in (path.resolve().parent.parent / "data" / Path(recorded).name, Path(recorded)):
        if candidate.is_file():
            return candidate
    raise ValueError(f"Cannot find the run's data, {recorded}. Give its place with --data-dump.")


def rebuild_likelihood(result: Result, data_dump: Path) -> ModeByModeRelativeBinning:
    dump, recorded = _read_dump(data_dump), result.meta_data["likelihood"]
    record, flags = recorded["mode_by_mode"], set(FLAGS) - {"sky_marginalization"}
    generator = _callable(recorded["waveform_generator_class"])(
        duration=recorded["duration"],
        sampling_frequency=recorded["sampling_frequency"],
        frequency_domain_source_model=_callable(recorded["frequency_domain_source_model"]),
        parameter_conversion=_callable(recorded["parameter_conversion"]),
        waveform_arguments=recorded["waveform_arguments"],
        **recorded.get("waveform_generator_meta_data") or {},
    )
    likelihood = ModeByModeRelativeBinning(
        # A job of the coherence test takes one of the dump's detectors.
        [ifo for ifo in dump.interferometers if ifo.name in recorded["interferometers"]],
        generator,
        FiducialParameters(record["fiducial_parameters"], record),
        priors=dump.priors_class(dump.priors_dict),
        **{key: recorded[key] for key in ("reference_frame", "time_reference", *flags)},
        **{key: record[key] for key in ("interpolation", "tolerance", "waveform_model")},
        seed=int(record["seed"]),
        sky_marginalization="sky" in record,
        earth_rotation=bool(record.get("earth_rotation")),
        **record.get("calibration", {}),
    )
    _check_reproduces(likelihood, result, data_dump)
    return likelihood


def with_other_model(
    result: Result, data_dump: Path, arguments: Parameters, npool: int
) -> tuple[ModeByModeRelativeBinning, PriorDict]:
    """Over the sky, with the run's data, priors and band, and with these waveform arguments."""
    old, dump = rebuild_likelihood(result, data_dump), _read_dump(data_dump)
    recorded, twin = result.meta_data["likelihood"], plain_twin(old.waveform_generator)
    if twin is None or old.engine.setup.signals.modes.change:
        raise ValueError("This run has a waveform of your own. Pass start_from in a script.")
    kept = ("_frequency", "catch_waveform_errors")
    band = {key: value for key, value in twin.waveform_arguments.items() if key.endswith(kept)}
    is_lals = arguments["waveform_approximant"] not in GWSIGNAL_MODELS
    generator = (WaveformGenerator if is_lals else GWSignalWaveformGenerator)(
        duration=twin.duration, sampling_frequency=twin.sampling_frequency,
        frequency_domain_source_model=twin.frequency_domain_source_model,
        parameter_conversion=twin.parameter_conversion, waveform_arguments={**band, **arguments},
    )  # fmt: skip
    priors = dump.priors_class(dump.priors_dict)
    same = ("reference_frame", "time_reference", "calibration_marginalization")
    likelihood = ModeByModeRelativeBinning(
        old.interferometers, generator, dict(old.fiducial_parameters), priors=priors,
        update_fiducial_parameters=True, sky_marginalization=True, tolerance=old.tolerance,
        npool=npool, earth_rotation=old.earth_rotation, **{key: recorded[key] for key in same},
        **recorded["mode_by_mode"].get("calibration", {}),
    )  # fmt: skip
    return likelihood, priors


def _read_dump(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            dump = pickle.load(file)
    except ModuleNotFoundError as error:
        raise ValueError(f"Reading {path} needs {error.name}. Install the extra 'pipe'.") from error
    except Exception as error:  # pickle raises almost anything for a foreign file
        raise ValueError(f"Cannot read the data dump {path} ({error}).") from error
    if not hasattr(dump, "priors_dict"):
        raise ValueError(f"{path} is not a bilby_pipe data dump.")
    return dump


def _callable(stored: Any) -> Any:
    """HDF5 results keep a function as its module and name."""
    if isinstance(stored, dict):
        stored = f"{stored['__module__']}.{stored['__name__']}"
    try:
        return resolve_name(stored) if isinstance(stored, str) else stored
    except (ImportError, AttributeError) as error:
        raise ValueError(f"Cannot import {stored}, which the run used.") from error


def _check_reproduces(likelihood: ModeByModeRelativeBinning, result: Result, source: Path) -> None:
    """A verdict on other data, or on other calibration curves, would be worthless."""
    if is_reweighted(result):  # its samples' ln L is another likelihood's
        gap = abs(likelihood.noise_log_likelihood() - result.log_noise_evidence)
    else:
        table = result.posterior.iloc[:: max(len(result.posterior) // 50, 1)]
        values = [likelihood.log_likelihood_ratio(p) for p in completed(table, likelihood.priors)]
        noise = 0 if result.use_ratio else result.log_noise_evidence
        gap = np.median(np.abs(values - (table["log_likelihood"].to_numpy() - noise)))
    # Another release takes other draws over the sky, and then two scatters differ.
    if not gap <= likelihood.tolerance * (2 if likelihood.sky_marginalization else 1):
        raise ValueError(
            f"{source} does not reproduce the result's ln L, by {gap:.2g}. Give the run's own data "
            "dump, and start from the folder that bilby_pipe was started in."
        )
