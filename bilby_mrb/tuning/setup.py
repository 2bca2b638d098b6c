"""The course of set-up, from what the user gave to the fiducial point and the space about it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict, Uniform
from bilby.core.utils import logger

from ..common import Parameters, Point
from ..evaluation.calibration import CURVE_INDEX, neutral_parameters
from ..evaluation.conversion import unknown_to_bilby
from ..evaluation.full_grid import standard_signal
from ..evaluation.signal import Analysis
from ..options import Options
from ..waveform.model import WaveformError
from . import fiducial as reading
from .climbing import Climber
from .fidelity import check_at_fiducial, check_marginalized
from .search import find_fiducial
from .space import Bounds, Space, broad_bounds, coordinates, prior_bounds, prior_draws

NAME = "fiducial_parameters"
CALIBRATION_ERROR = 0.05  # the width of a spline node that has no prior
# Draws from the priors at which the user's objects are checked, and the rule of the phase, which
# can fail in a small corner.
CHECKED_DRAWS, PHASE_DRAWS = 24, 200
REACH = 20_000  # M☉ Hz: every model goes on to this total mass times frequency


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
    check: Callable[[Point], None],
) -> Fiducial:
    """``check`` is given samples from the priors, before any search."""
    given = {} if parameters is None else reading.numeric(NAME, parameters)
    reading.check_ranges(NAME, given)
    fixed = {key: float(priors[key].peak) for key in priors.fixed_keys}
    given = _completed(analysis, given, fixed)
    calibrations, priors = _calibrations(analysis, priors, options), _without_calibration(priors)
    bounds = prior_bounds(analysis, priors, options.rng("bounds"))
    draws = prior_draws(priors, options.rng("customs"))[:CHECKED_DRAWS]
    if bounds is not None:
        for draw in draws:
            check({key: given[key] for key in unknown_to_bilby(given)} | draw)
    if search is not None:
        given = _searched(analysis, given, bounds, priors, search, options)
    absent = _absent(analysis, given, marginalized)
    given |= {key: float(priors[key].rescale(0.5)) for key in absent}
    point = reading.read_point(NAME, analysis, given)
    reading.check_in_segment(analysis, point)
    if bounds is None:
        logger.info(
            "The priors leave parameters open, so the bins will serve broad ranges of them."
        )
        bounds = broad_bounds(analysis, coordinates(point), priors)
        for draw in draws:
            check(point | given | draw)
    check_at_fiducial(analysis, point)
    if absent:
        given = _aligned(analysis, given, point, bounds, absent)
        point = reading.read_point(NAME, analysis, given)
    calibration = {key: value for key, value in point.items() if key.startswith("recalib_")}
    space = Space.within(bounds, calibration, calibrations)
    rng = options.rng("marginalized")
    for key in {"phase", "luminosity_distance"}.intersection(marginalized):
        count = PHASE_DRAWS if key == "phase" else CHECKED_DRAWS
        check_marginalized(analysis, [space.point(space.draw(rng)) for _ in range(count)], key)
    defaults = fixed | {key: point[key] for key in marginalized if key in point}
    return Fiducial(calibration | given, point, space, defaults)


def without_dead_ends(analysis: Analysis, fiducial: Point) -> Analysis:
    """Some models leave the last frequency of their grid at zero, but not that of a sequence."""
    band, probes = analysis.band, [fiducial]
    if "mass_1" in fiducial:  # and a binary light enough to reach the end
        scale = min(REACH / band.frequencies[-1] / (fiducial["mass_1"] + fiducial["mass_2"]), 1)
        probes.append(fiducial | {key: scale * fiducial[key] for key in ("mass_1", "mass_2")})
    for probe in probes:
        with suppress(WaveformError):
            before, last = np.abs(standard_signal(analysis, probe)).max(axis=0)[-2:]
            if before:
                return analysis if last else replace(analysis, band=band[:-1])
    return analysis


def _absent(analysis: Analysis, given: Point, marginalized: list[str]) -> list[str]:
    """Scripts leave a marginalized parameter out, or give bilby's placeholder for the time."""
    start_time = analysis.standard.interferometers.start_time

    def is_given(key: str) -> bool:
        if not key.endswith("_time"):
            return key in given or key == CURVE_INDEX
        return any(given.get(name, start_time) != start_time for name in (key, "geocent_time"))

    return [key for key in marginalized if not is_given(key)]


def _aligned(
    analysis: Analysis, given: Point, point: Point, bounds: Bounds, absent: list[str]
) -> Point:
    """With the best values of the absent parameters, which a conversion may scale or offset."""
    names = {"geocent_time" if key.endswith("_time") else key: key for key in absent}
    held = {key: (value, value) for key, value in coordinates(point).items() if key in bounds}
    free = Space.within(held | {key: bounds[key] for key in names}, point, [{}])
    position, _ = Climber.around(analysis, point, free, 1000).align(free.position(point))
    moved = dict(given)
    for key, value in zip(free.keys, position.tolist(), strict=True):
        if key == "luminosity_distance":
            moved[key] *= value / point[key]
        else:
            moved[names[key]] += value - point[key]
    return moved


def _without_calibration(priors: PriorDict) -> PriorDict:
    others = priors.copy()
    for key in [key for key in priors if key.startswith("recalib_")]:
        del others[key]
    return others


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
    """Draws of the calibration, for the test points to carry.

    A fixed node gets them too, since bilby_pipe fixes all while it asks for a search.
    """
    rng = options.rng("calibration")
    if analysis.calibration_draws:
        count = min(map(len, analysis.calibration_draws.values()))
        return [{CURVE_INDEX: index} for index in range(count)]
    keys = [key for key in priors if key.startswith("recalib_")]
    nodes = [
        key for key in neutral_parameters(analysis.standard.interferometers) if "index" not in key
    ]
    drawn = PriorDict(
        {key: priors[key] for key in keys if not (key in nodes and priors[key].is_fixed)}
    )
    return [
        dict(zip(nodes, rng.normal(0, CALIBRATION_ERROR, len(nodes)), strict=True)) | draw
        for draw in prior_draws(drawn, rng)
    ]
