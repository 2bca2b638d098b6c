"""Finding the fiducial point: a matched filter, then relative binning in the loop."""

import itertools
import math
from functools import partial

import numpy as np
from bilby.core.prior import Uniform
from bilby.core.utils import logger

from ..common import Parameters, RealArray, Sample, SourceParameters
from ..options import Options, Search
from ..parameters.bounds import Ranges, SearchBounds, coordinates
from ..parameters.conversion import Conversion
from ..parameters.priors import PriorSummary, prior_ranges
from ..parameters.reading import check_times, times_in_segment
from ..relative_binning.signals import ModeSignal, Signals
from ..workers import progress
from . import settings as tuned
from .fiducial import broad_ranges
from .optimizer import GaussNewton, Step, basin_hop, best_orientation, tilted
from .optimizers import Optimizers
from .templates import MatchedFilter, best_template


def search_ranges(given: Sample, summary: PriorSummary, signals: Signals) -> Ranges:
    """Those of the priors, or else broad ones about what is given."""
    convert, modes, _ = signals
    guess, ifos = _guess(given, convert), modes.network.interferometers
    if "geocent_time" in guess:
        check_times(ifos, guess["geocent_time"], guess["geocent_time"])
    ranges = summary.ranges or broad_ranges(signals, coordinates(guess), summary.priors)
    check_times(ifos, *ranges["geocent_time"])
    return ranges


def _guess(given: Sample, convert: Conversion) -> SourceParameters:
    guess = convert.derive(given)
    if convert.time_key in guess:
        guess.setdefault("geocent_time", guess[convert.time_key])
    return guess


def searched(
    given: Sample,
    ranges: Ranges,
    search: Search,
    summary: PriorSummary,
    signals: Signals,
    options: Options,
) -> Sample:
    """The best fit, as a sample that can be given again."""
    convert, modes, _ = signals
    guess, ifos = _guess(given, convert), modes.network.interferometers
    if unknown := sorted(search.ranges.keys() - ranges.keys() - summary.priors.keys()):
        raise ValueError(f"parameter_bounds names {unknown}, which are not sampled. Remove them.")
    if search.ranges:
        narrowed = summary.priors.copy()
        narrowed.update({key: Uniform(*limits) for key, limits in search.ranges.items()})
        known = prior_ranges(convert, narrowed, options.rng("bounds"))
        ranges = known or broad_ranges(signals, coordinates(guess), narrowed)
    check_times(ifos, *ranges["geocent_time"])
    ranges = ranges | {"geocent_time": times_in_segment(ifos, ranges["geocent_time"])}
    neutral = convert.neutral_calibration
    bounds, guess = SearchBounds.within(ranges, neutral, [{}]), neutral | guess
    rng = options.rng("search")
    found = find_fiducial(modes, ranges, bounds, guess, rng, search.evolution, options.npool)
    if convert.is_bilbys:
        masses = {key: coordinates(found)[key] for key in ("chirp_mass", "mass_ratio")}
        found = masses | {key: found[key] for key in found if key not in ("mass_1", "mass_2")}
    shown = ("chirp_mass", "mass_ratio", "luminosity_distance", "geocent_time")
    values = ", ".join(f"{key} {found[key]:.3f}" for key in shown if key in found)
    logger.info(f"The best fit has {values}.")
    return {key: float(value) for key, value in found.items()}


def find_fiducial(
    modes: ModeSignal,
    ranges: Ranges,
    bounds: SearchBounds,
    guess: SourceParameters,
    rng: np.random.Generator,
    evolution: Parameters,
    processes: int,
) -> SourceParameters:
    """``guess`` holds whatever is known of the point, which may be nothing."""
    if "chirp_mass" not in ranges:
        raise ValueError("The search needs a source function of mass_1 and mass_2.")
    known, matched = coordinates(guess), MatchedFilter(modes.network, ranges["geocent_time"])
    templates = [
        best_template(matched, part, known, rng, evolution, processes=processes)
        for part in _ratio_ranges(ranges, known)
    ]
    logger.debug(f"Best templates: {templates}")
    with Optimizers.opened(modes.for_search(), bounds, processes) as optimizers:
        peaks = [peak for each in templates for peak in _first_peaks(optimizers, each, rng)]
        if all(key in known for key in bounds.keys):
            optimizers.centre_on(guess, tuned.FIRST_EDGES)
            peaks += _peaks(optimizers, [bounds.position(guess)])
        best = _best_peak(optimizers, peaks, templates[-1]["chirp_mass"] <= tuned.SHORT, rng)
    final = GaussNewton.around(modes, bounds.point(best.position), bounds)
    return bounds.point(final.peak_from(best.position)[-1].position)


def peak_near(
    modes: ModeSignal, bounds: SearchBounds, template: SourceParameters, rng: np.random.Generator
) -> Step | None:
    """A brief search from a template. None if the waveform fails there."""
    with Optimizers.opened(modes, bounds, 1) as optimizers:
        peaks = _first_peaks(optimizers, template, rng, tuned.BRIEF)
        return _round(optimizers, peaks, tuned.BRIEF, rng)[0] if peaks else None


def _best_peak(
    optimizers: Optimizers, peaks: list[Step], is_long: bool, rng: np.random.Generator
) -> Step:
    history = [-np.inf] * tuned.PATIENCE
    with progress("Searching for the fiducial point", tuned.MAX_ROUNDS) as bar:
        for _ in range(tuned.MAX_ROUNDS):
            ruggedness = (max(peak.value for peak in peaks) / tuned.RUGGED) ** 2
            effort = 1 if is_long else np.clip(ruggedness, tuned.LEAST_EFFORT, 1)
            peaks = _round(optimizers, peaks, effort, rng)
            history.append(peaks[0].value)
            bar.update()
            if history[-1] < history[-1 - tuned.PATIENCE] + tuned.PROGRESS:
                break
    return peaks[0]


def _ratio_ranges(ranges: Ranges, known: SourceParameters) -> list[Ranges]:
    """A light binary's ridge in mass ratio and spin is too long for basin hops to follow."""
    low, high = ranges["mass_ratio"]
    if known.get("chirp_mass", ranges["chirp_mass"][1]) > tuned.LIGHT or high < 2 * low:
        return [ranges]
    limits = np.geomspace(max(low, tuned.LEAST_RATIO), high, tuned.RATIO_RANGES + 1)
    return [{**ranges, "mass_ratio": part} for part in itertools.pairwise(limits)]


def _first_peaks(
    optimizers: Optimizers, template: SourceParameters, rng: np.random.Generator, effort: float = 1
) -> list[Step]:
    bounds = optimizers.bounds
    near, drawn, best = (round(effort * count) for count in tuned.ORIENTATIONS)
    starts = [_near_template(bounds, template, rng) for _ in range(near)]
    starts += [bounds.draw(rng) for _ in range(drawn)]
    optimizers.centre_on(bounds.point(starts[0]), tuned.FIRST_EDGES)
    aligned = sorted(optimizers.map(GaussNewton.align, starts), key=lambda pair: -pair[1])
    return _peaks(optimizers, [position for position, _ in aligned[:best]])


def _near_template(
    bounds: SearchBounds, template: SourceParameters, rng: np.random.Generator
) -> RealArray:
    """The template seen from a random direction, with random in-plane spins."""
    values = dict(zip(bounds.keys, bounds.draw(rng), strict=True)) | template
    most = rng.random()
    for body in "12":
        values |= tilted(body, template["spin"], most * rng.random())
        values[f"lambda_{body}"] = tuned.TIDES
    return bounds.clip(np.array([values[key] for key in bounds.keys]))


def _peaks(optimizers: Optimizers, positions: list[RealArray]) -> list[Step]:
    return [steps[-1] for steps in optimizers.map(GaussNewton.peak_from, positions) if steps]


def _round(
    optimizers: Optimizers, peaks: list[Step], effort: float, rng: np.random.Generator
) -> list[Step]:
    """Basin hopping. Returns the best peaks, of which no two are alike in ln L."""
    # The summary data follow the best point, and the peaks are weighed anew by them.
    optimizers.centre_on(optimizers.bounds.point(max(peaks, key=lambda step: step.value).position))
    peaks = _distinct(_peaks(optimizers, [peak.position for peak in peaks]))
    streams = rng.spawn(math.ceil(effort * tuned.HOPS_PER_ROUND))
    batches = math.ceil(len(streams) / tuned.AT_A_TIME)
    for batch in range(batches):
        found = optimizers.map(partial(_hop, peaks=peaks), streams[batch::batches])
        peaks = _distinct(peaks + [steps[-1] for steps in found if steps])
    return peaks


def _hop(optimizer: GaussNewton, rng: np.random.Generator, peaks: list[Step]) -> list[Step]:
    origin = peaks[int(len(peaks) * rng.random() ** 2)]
    if rng.random() < 0.5:
        target, floor = optimizer.bounds.draw(rng), tuned.HOP_FLOOR * origin.value
        start = basin_hop(optimizer, origin, target, floor, rng)
    else:
        start = best_orientation(optimizer, origin, rng)
    steps = optimizer.maximize(start, np.inf, tuned.TRIAL_STEPS)
    if steps and steps[-1].value > tuned.PROMISING * peaks[0].value:
        steps = optimizer.maximize(steps[-1].position, np.inf, tuned.SECOND_STEPS)
    return steps[-1:]


def _distinct(peaks: list[Step]) -> list[Step]:
    kept: list[Step] = []
    for peak in sorted(peaks, key=lambda step: -step.value):
        if not kept or peak.value < kept[-1].value - tuned.DISTINCT:
            kept.append(peak)
    return kept[: tuned.POOL]
