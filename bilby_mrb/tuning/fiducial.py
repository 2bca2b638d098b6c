"""Reading the user's fiducial and test points, and checking the model at the fiducial one."""

import difflib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..common import ComplexArray, Parameters, Point
from ..evaluation.calibration import neutral_parameters
from ..evaluation.conversion import SKY
from ..evaluation.full_grid import standard_signal
from ..evaluation.signal import Analysis
from ..waveform.model import WaveformError

LIMITS = {
    **dict.fromkeys(["mass_1", "mass_2", "chirp_mass", "mass_ratio"], (1e-300, np.inf)),
    **dict.fromkeys(["total_mass", "luminosity_distance"], (1e-300, np.inf)),
    **dict.fromkeys(["a_1", "a_2"], (0.0, 1.0)),
    **dict.fromkeys(["chi_1", "chi_2", "cos_tilt_1", "cos_tilt_2", "cos_theta_jn"], (-1.0, 1.0)),
    **dict.fromkeys(["tilt_1", "tilt_2", "theta_jn"], (0.0, np.pi)),
    **dict.fromkeys(["lambda_1", "lambda_2"], (0.0, np.inf)),
    "dec": (-np.pi / 2, np.pi / 2),
}
# Far above rounding, because LAL itself is noisy by 5% where the in-plane spins are near 1e-4.
MISMATCH = 0.1
PHASE_MISMATCH = 1e-3


def numeric(name: str, parameters: Any) -> Point:
    """The real-valued entries. A row of a result also holds text and complex SNRs."""
    if not isinstance(parameters, Mapping | pd.Series):
        raise TypeError(f"{name} must be a dictionary, not {parameters!r}.")
    values = {key: np.asarray(value) for key, value in parameters.items()}
    return {
        key: float(value.real.item())
        for key, value in values.items()
        if value.size == 1 and value.dtype.kind in "iufc" and not value.imag
    }


def check_ranges(name: str, point: Parameters, keys: Any = LIMITS) -> None:
    for key in keys:
        low, high = LIMITS.get(key, (-np.inf, np.inf))
        value = point.get(key)
        is_physical = (
            isinstance(value, Real) and np.isfinite(point[key]) and low <= point[key] <= high
        )
        if key in point and not is_physical:
            raise ValueError(
                f"{name} has {key} = {value}, which is NaN or unphysical. "
                f"Give a finite value from {round(low, 4):g} to {high:.4g}."
            )


def derive(analysis: Analysis, given: Point) -> Point:
    """All that follows from a point that may be incomplete, or already converted."""
    convert, point = analysis.convert, dict(given)
    try:
        converted = convert.source(given)
    except KeyError:
        converted = given
    point.update({key: converted[key] for key in convert.source_keys if key in converted})
    has_sky = all(key in given for key in ("ra", "dec", "geocent_time"))
    if not has_sky and all(key in given for key in (*convert.sky_keys, convert.time_key)):
        point.update(analysis.standard.get_sky_frame_parameters(given))
    return point


def read_point(name: str, analysis: Analysis, given: Point) -> Point:
    """The converted point, or an error that names the parameter at fault."""
    check_ranges(name, given)
    point = derive(analysis, given)
    needed = [*analysis.convert.source_keys, *SKY]
    missing = [key for key in needed if key not in point]
    if any(point.get(f"a_{i}", 0) * np.sin(point.get(f"tilt_{i}", 0)) > 1e-12 for i in "12"):
        # bilby's conversion fills these in with zeros, which would hide a slip.
        missing += [
            key for key in ("phi_12", "phi_jl") if key not in given and not point.get(key, 1)
        ]
    if missing:
        raise ValueError(
            f"{name} does not determine {missing}.{_misspelt(given, needed)} Give every parameter "
            "as a number, or set update_fiducial_parameters=True to search for a fiducial point."
        )
    calibration = neutral_parameters(analysis.standard.interferometers)
    point = calibration | point
    check_ranges(name, point, [*needed, *calibration])
    return point


def read_test_points(analysis: Analysis, points: Any, defaults: Point) -> list[Point]:
    if points is None:
        return []
    if isinstance(points, Mapping) and any(np.ndim(value) for value in points.values()):
        points = pd.DataFrame(points)
    if isinstance(points, pd.DataFrame):
        points = points.to_dict("records")
    rows = [points] if isinstance(points, Mapping | pd.Series) else list(points)
    if not rows:
        raise ValueError("test_parameters is empty. Give at least one point, or None.")
    name = "test_parameters"
    return [read_point(name, analysis, defaults | numeric(name, row)) for row in rows]


def check_in_segment(analysis: Analysis, fiducial: Point) -> None:
    ifos, arrivals = analysis.standard.interferometers, analysis.antennas(fiducial)[:, 2]
    if arrivals.min() < 0 or arrivals.max() > ifos.duration:
        raise ValueError(
            f"The fiducial signal merges at {fiducial['geocent_time']}, outside the segment from "
            f"{ifos.start_time} to {ifos.start_time + ifos.duration}. Correct the fiducial time or "
            "the data's start_time."
        )


def check_model(analysis: Analysis, fiducial: Point, with_phase: bool) -> None:
    """The modes must add up to bilby's own signal, and if asked follow the phase as exp(im′φ)."""
    model = analysis.grid_signal.model
    problem = f"The modes of {type(model).__name__} do not add up to bilby's signal"
    try:
        modes = analysis.grid_signal(fiducial).product()
        mismatch = _mismatch(analysis, modes.sum(axis=1), fiducial)
        if model.imitates_lal:  # one point may lie on a jump of LAL's, so many are compared later
            return
        if not mismatch <= MISMATCH:
            raise ValueError(f"{problem}. Check the generator, the detectors and waveform_model.")
        if with_phase:
            turned = np.exp(1j * np.array(model.azimuthal_numbers)) @ modes
            advanced = fiducial | {"phase": fiducial["phase"] + 1}
            if not _mismatch(analysis, turned, advanced) <= 3 * mismatch + PHASE_MISMATCH:
                raise ValueError(f"{problem} at another phase. Sample the phase instead.")
    except WaveformError as error:
        raise ValueError(
            "Cannot compute the fiducial waveform. Check that the model takes these parameters "
            f"and waveform arguments. {error}"
        ) from error


def _mismatch(analysis: Analysis, signal: ComplexArray, point: Point) -> float:
    expected = standard_signal(analysis, point)
    norm = analysis.band.norm(expected)
    if not norm > 0:
        raise ValueError("The fiducial signal is NaN, or zero in the band. Check its masses.")
    return analysis.band.norm(signal - expected) / norm


def _misspelt(given: Parameters, needed: list[str]) -> str:
    known = {*needed, *LIMITS}
    for key in given.keys() - known:
        for match in difflib.get_close_matches(str(key), sorted(known - given.keys()), 1, 0.75):
            return f" Should {key!r} be {match!r}?"
    return ""
