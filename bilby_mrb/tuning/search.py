"""Finding the fiducial point, with relative binning in the loop."""

import numpy as np
from bilby.core.utils import logger

from ..common import Parameters, Point, RealArray
from ..evaluation.signal import Analysis
from .climbing import Climber, Step
from .exploration import best_view, hop
from .progress import progress
from .space import Bounds, Space, coordinates
from .templates import MatchedFilter, best_template

VIEWS, FIRST_CLIMBS = 2000, 12
CALLS_PER_ROUND, MAX_ROUNDS = 10_000, 20
PATIENCE, PROGRESS = 5, 0.5  # the search ends after so many rounds that gain less than this
POOL = 8  # the best peaks so far, from which trips start
EDGES = 160  # the arrival times of the first reference can be off by the detectors' distance


def find_fiducial(
    analysis: Analysis,
    bounds: Bounds,
    space: Space,
    guess: Point,
    rng: np.random.Generator,
    evolution: Parameters,
) -> Point:
    """``guess`` holds whatever is known of the point, which may be nothing."""
    if "chirp_mass" not in bounds:
        raise ValueError("The search needs a source function of mass_1 and mass_2.")
    known = coordinates(guess)
    start_times = [ifo.strain_data.start_time for ifo in analysis.standard.interferometers]
    matched = MatchedFilter(analysis.band, start_times, bounds["geocent_time"])
    template = best_template(matched, bounds, known, rng, evolution)
    logger.info(f"Best template: {template}")

    starts = [_near_template(space, template, rng) for _ in range(VIEWS)]
    # Priors that fix the spins can put the peak far from the template.
    starts += [space.draw(rng) for _ in range(VIEWS // 4)]
    climber = Climber.around(analysis, space.point(starts[0]), space, EDGES)
    aligned = sorted(map(climber.align, starts), key=lambda pair: -pair[1])
    positions = [position for position, _ in aligned[:FIRST_CLIMBS]]
    if all(key in known for key in space.keys):
        own = Climber.around(analysis, guess, space, EDGES)
        peaks = _peaks(climber, positions) + _peaks(own, [space.position(guess)])
    else:
        peaks = _peaks(climber, positions)

    history = [-np.inf] * PATIENCE
    with progress("Searching for the fiducial point", MAX_ROUNDS) as bar:
        for _ in range(MAX_ROUNDS):
            # The summary data follow the best point, and the peaks are weighed anew by them.
            best = max(peaks, key=lambda step: step.value)
            climber = Climber.around(analysis, space.point(best.position), space)
            peaks = _round(climber, _peaks(climber, [peak.position for peak in peaks]), rng)
            history.append(peaks[0].value)
            bar.update()
            if history[-1] < history[-1 - PATIENCE] + PROGRESS:
                break
    final = Climber.around(analysis, space.point(peaks[0].position), space, exact_model=True)
    return space.point(_peaks(final, [peaks[0].position])[0].position)


def _near_template(space: Space, template: Point, rng: np.random.Generator) -> RealArray:
    """The template seen from a random direction, with random in-plane spins."""
    values = dict(zip(space.keys, space.draw(rng), strict=True)) | template
    reach = rng.random()
    for body in "12":
        in_plane = reach * rng.random() * np.sqrt(1 - template["spin"] ** 2)
        values[f"chi_{body}"] = template["spin"]
        values[f"a_{body}"] = np.hypot(template["spin"], in_plane)
        values[f"tilt_{body}"] = np.arctan2(in_plane, template["spin"])
        values[f"lambda_{body}"] = 300.0
    return space.clip(np.array([values[key] for key in space.keys]))


def _peaks(climber: Climber, positions: list[RealArray]) -> list[Step]:
    trips = (climber.climb(climber.align(position)[0], np.inf, 25) for position in positions)
    return [trip[-1] for trip in trips if trip]


def _round(climber: Climber, peaks: list[Step], rng: np.random.Generator) -> list[Step]:
    """Basin hopping. Returns the best peaks, of which no two are alike in ln L."""
    peaks = _distinct(peaks)
    while climber.calls < CALLS_PER_ROUND:
        origin = peaks[int(len(peaks) * rng.random() ** 2)]
        if rng.random() < 0.5:
            start = hop(climber, origin, climber.space.draw(rng), 0.3 * origin.value, rng)
        else:
            start = best_view(climber, origin, rng)
        trip = climber.climb(start, np.inf, 5)
        if trip and trip[-1].value > 0.85 * peaks[0].value:
            trip = climber.climb(trip[-1].position, np.inf, 15)
        peaks = _distinct(peaks + trip[-1:])
    return peaks


def _distinct(peaks: list[Step]) -> list[Step]:
    kept: list[Step] = []
    for peak in sorted(peaks, key=lambda step: -step.value):
        if not kept or peak.value < kept[-1].value - 1:
            kept.append(peak)
    return kept[:POOL]
