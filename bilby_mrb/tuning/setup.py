"""The course of set-up, from what the user gave to the fiducial point and the space about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bilby.core.prior import PriorDict, Uniform
from bilby.core.utils import logger

from ..common import Parameters, Point
from ..evaluation.calibration import CURVE_INDEX, neutral_parameters
from ..evaluation.signal import Analysis
from ..options import Options
from . import fiducial as reading
from .climbing import Climber
from .search import find_fiducial
from .space import Bounds, Space, broad_bounds, coordinates, prior_bounds, prior_draws

NAME = "fiducial_parameters"
CALIBRATION_ERROR = 0.05  # the width of a spline node that has no prior


@dataclass(frozen=True)
class Search:
    """The arguments of bilby's relative binning that steer the search for a fiducial point."""

    bounds: Mapping[str, Any] | None
    evolution: Parameters


@dataclass(frozen=True)
class Fiducial:
    parameters: Point  # as a sample, which reproduces the rest when it is passed in again
    point: Point  # converted
    space: Space
    defaults: Point  # for the parameters that are fixed or marginalized


def settle_fiducial(
    analysis: Analysis,
    parameters: Any,
    priors: PriorDict,
    marginalized: list[str],
    search: Search | None,
    options: Options,
) -> Fiducial:
    given = {} if parameters is None else reading.numeric(NAME, parameters)
    reading.check_ranges(NAME, given)
    fixed = {key: float(priors[key].peak) for key in priors.fixed_keys}
    given = _completed(analysis, given, fixed)
    bounds = prior_bounds(analysis, priors, options.rng("bounds"))
    if search is not None:
        given = _searched(analysis, given, bounds, priors, search, options)
    # Scripts leave a marginalized parameter out, or give bilby's placeholder for the time.
    is_placeholder = given.get("geocent_time") == analysis.standard.interferometers.start_time
    absent = [
        key
        for key in marginalized
        if key != CURVE_INDEX and (key not in given or (key == "geocent_time" and is_placeholder))
    ]
    given |= {key: float(priors[key].rescale(0.5)) for key in absent}
    point = reading.read_point(NAME, analysis, given)
    reading.check_in_segment(analysis, point)
    reading.check_model(analysis, point, with_phase="phase" in marginalized)
    if bounds is None:
        logger.info(
            "The priors leave parameters open, so the bins will serve broad ranges of them."
        )
        bounds = broad_bounds(analysis, coordinates(point), priors)
    if absent:
        held = {key: (value, value) for key, value in coordinates(point).items() if key in bounds}
        free = Space.within(held | {key: bounds[key] for key in absent}, point, [{}])
        position, _ = Climber.around(analysis, point, free, 1000).align(free.position(point))
        given |= dict(zip(free.keys, position.tolist(), strict=True))
        point = reading.read_point(NAME, analysis, given)
    calibration = {key: value for key, value in point.items() if key.startswith("recalib_")}
    space = Space.within(bounds, calibration, _calibrations(analysis, priors, options))
    defaults = fixed | {key: point[key] for key in marginalized if key in point}
    return Fiducial(calibration | given, point, space, defaults)


def _completed(analysis: Analysis, given: Point, fixed: Point) -> Point:
    """The point, with the priors' fixed values for what it does not determine."""
    known = coordinates(reading.derive(analysis, given))
    defaults = ("phi_12", "phi_jl", "lambda_1", "lambda_2")  # which bilby's conversion fills in
    return {key: fixed[key] for key in fixed if key not in known or key in defaults} | given


def _searched(
    analysis: Analysis,
    given: Point,
    bounds: Bounds | None,
    priors: PriorDict,
    search: Search,
    options: Options,
) -> Point:
    guess = reading.derive(analysis, given)
    if analysis.convert.time_key in guess:
        guess.setdefault("geocent_time", guess[analysis.convert.time_key])
    bounds = bounds or broad_bounds(analysis, coordinates(guess), priors)
    unknown = sorted((search.bounds or {}).keys() - bounds.keys() - priors.keys())
    if unknown:
        raise ValueError(f"parameter_bounds names {unknown}, which are not sampled. Remove them.")
    if search.bounds:
        narrowed = priors.copy()
        narrowed.update({key: Uniform(*limits) for key, limits in search.bounds.items()})
        bounds = prior_bounds(analysis, narrowed, options.rng("bounds")) or broad_bounds(
            analysis, coordinates(guess), narrowed
        )
    calibration = neutral_parameters(analysis.standard.interferometers)
    space = Space.within(bounds, calibration, [{}])
    rng = options.rng("search")
    found = find_fiducial(analysis, bounds, space, calibration | guess, rng, search.evolution)
    if analysis.convert.is_bilbys:
        masses = {key: coordinates(found)[key] for key in ("chirp_mass", "mass_ratio")}
        found = masses | {key: found[key] for key in found if key not in ("mass_1", "mass_2")}
    logger.info(f"Fiducial point: {found}")
    return {key: float(value) for key, value in found.items()}


def _calibrations(analysis: Analysis, priors: PriorDict, options: Options) -> list[Point]:
    """Draws of the calibration, for the test points to carry."""
    rng = options.rng("calibration")
    if analysis.calibration_draws:
        count = min(map(len, analysis.calibration_draws.values()))
        return [{CURVE_INDEX: index} for index in range(count)]
    sampled = PriorDict({key: priors[key] for key in priors if key.startswith("recalib_")})
    nodes = [
        key for key in neutral_parameters(analysis.standard.interferometers) if "index" not in key
    ]
    return [
        dict(zip(nodes, rng.normal(0, CALIBRATION_ERROR, len(nodes)), strict=True)) | draw
        for draw in prior_draws(sampled, rng)
    ]
