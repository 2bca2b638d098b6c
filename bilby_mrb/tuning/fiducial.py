"""Reading the user's fiducial and test points, and checking that they are complete and physical."""

import difflib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..common import Parameters, Point
from ..evaluation.calibration import neutral_parameters
from ..evaluation.conversion import SKY
from ..evaluation.signal import Analysis
from ..limits import LIMITS, rounded_inwards


def numeric(name: str, parameters: Any) -> Point:
    """The real-valued entries. A row of a result also holds text and complex SNRs."""
    if not isinstance(parameters, Mapping | pd.Series):
        raise TypeError(f"{name} must be a dictionary, not {parameters!r}.")
    values = {key: np.asarray(value) for key, value in parameters.items()}
    real = {
        key: float(value.real.item())
        for key, value in values.items()
        if value.size == 1 and value.dtype.kind in "iufc" and not value.imag
    }
    return rounded_inwards(real)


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


def _misspelt(given: Parameters, needed: list[str]) -> str:
    known = {*needed, *LIMITS}
    for key in given.keys() - known:
        for match in difflib.get_close_matches(str(key), sorted(known - given.keys()), 1, 0.75):
            return f" Should {key!r} be {match!r}?"
    return ""
