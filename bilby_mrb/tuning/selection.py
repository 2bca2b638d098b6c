"""From a fiducial point to the scheme and the bins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from bilby.core.utils import logger
from numpy.typing import ArrayLike

from ..common import Point, RealArray
from ..evaluation.full_grid import standard_overlaps
from ..evaluation.ladder import POSTERIOR, TAIL
from ..evaluation.reference import Reference
from ..evaluation.signal import Analysis
from ..options import Options
from .bisection import bisect, metropolis_sample
from .climbing import Climber
from .exploration import TestPoints, explore
from .fidelity import Jitter, compare_with_bilby
from .problem import MAX_BINS, BinningProblem, HeldOut, MeasuredError, Task
from .refinement import ToleranceError, refine
from .space import Space


@dataclass(frozen=True)
class Effort:
    calls: int  # binned ones, to explore with
    tests: int  # points to place the edges by,
    held_out: int  # to measure their error at,
    compared: int  # and to set our modes beside bilby's signal at


USUAL = Effort(9000, 150, 400, 40)
COSTLY_MODEL = Effort(1800, 60, 250, 30)  # whose calls are only some times faster than bilby's
GIVEN_EDGES = Effort(2000, 200, 40, 15)  # which are chosen by other means, and only measured
WEAK_SNR = 5.0

Selector = Callable[[Task], ArrayLike]
REMEDY = "Pass a better one, or set update_fiducial_parameters=True to search for one."


@dataclass(frozen=True)
class Bins:
    """All that set-up settles once the fiducial point is known."""

    scheme: int
    edges: RealArray
    adaptive: bool  # whether a call that they do not resolve takes finer ones
    best: Point  # the best fit that was found, converted
    error: MeasuredError
    jitter: Jitter | None


def select_bins(
    analysis: Analysis, fiducial: Point, space: Space, given: list[Point], options: Options
) -> Bins:
    """``given`` holds the user's test points, if any."""
    effort = COSTLY_MODEL if analysis.model.imitates_lal else USUAL
    effort = effort if options.is_adaptive else GIVEN_EDGES
    rng, climber = options.rng("exploration"), Climber.around(analysis, fiducial, space)
    own = TestPoints(given, np.zeros(len(given))).thinned(effort.tests)
    centre = TestPoints([fiducial], np.zeros(1))
    starts = [space.position(point) for point in (fiducial, *own.thinned(4).points)]
    survey = explore(climber, starts, effort.calls, effort.held_out, rng)
    _warn_of_poor_fit(analysis, fiducial, survey.best.value)

    selector: Selector = refine
    if options.bin_selector is not None:
        selector = partial(_ask_user, options.bin_selector)
    if options.eta is not None:
        selector = partial(bisect, eta=options.eta)
        tests = own or TestPoints([metropolis_sample(climber, starts[0], rng)], np.zeros(1))
    elif own and not options.is_adaptive:
        tests = own
    else:
        tests = own + centre + survey.selection.thinned(effort.tests)

    best = space.point(survey.best.position)
    compared = survey.held_out.within(POSTERIOR).thinned(effort.compared).points
    floor, jitter = _own_error(analysis, fiducial, compared, options.tolerance)
    points = [best, *survey.held_out.points]
    held_out = HeldOut(analysis, fiducial, options.tolerance, points, floor)
    scheme, edges, error = _fewest_bins(analysis, fiducial, options, selector, tests, held_out)
    return Bins(scheme, edges, options.is_adaptive, best, error, jitter)


def _ask_user(selector: Callable[[BinningProblem], ArrayLike], task: Task) -> ArrayLike:
    return selector(task.for_user())


def _own_error(
    analysis: Analysis, fiducial: Point, points: list[Point], tolerance: float
) -> tuple[MeasuredError, Jitter | None]:
    """Of our modes on the full grid. No bins can follow LAL's jitter, so that is counted apart."""
    ours, theirs = compare_with_bilby(analysis, [fiducial, *points])
    if analysis.model.imitates_lal:
        return MeasuredError.of(ours, ours), Jitter.of(ours, theirs)
    # Round numbers, such as a spin of zero, can hit a singular point of LAL's angles.
    at_fiducial = abs(ours[0] - theirs[0])
    if at_fiducial > tolerance / 2:
        logger.warning(f"At the fiducial point, the model's own ln L is off by {at_fiducial:.2g}.")
    return MeasuredError.of(ours[1:], theirs[1:]), None


def _fewest_bins(
    analysis: Analysis,
    fiducial: Point,
    options: Options,
    selector: Selector,
    tests: TestPoints,
    held_out: HeldOut,
) -> tuple[int, RealArray, MeasuredError]:
    candidates: list[tuple[int, RealArray, MeasuredError]] = []
    for scheme in options.schemes:
        rival = len(candidates[0][1]) - 1 if candidates else MAX_BINS
        task = Task(Reference(analysis, fiducial, scheme), options, tests, held_out, rival)
        try:
            edges = task.checked(selector(task))
        except ToleranceError:
            if scheme == options.schemes[-1] and not candidates:
                raise
        else:
            candidates.append((scheme, edges, task.measure(edges)))
    return min(candidates, key=lambda each: (len(each[1]), each[2].percentile_99))


def _warn_of_poor_fit(analysis: Analysis, fiducial: Point, best: float) -> None:
    overlaps = standard_overlaps(analysis, fiducial)
    value = overlaps.log_likelihood_ratio()
    snr = abs(overlaps.data.sum()) / np.sqrt(overlaps.norm().sum().real)
    if value < best - TAIL or snr < WEAK_SNR:
        logger.warning(
            f"The fiducial point fits the data badly: its matched-filter SNR is {snr:.1f}, and its "
            f"ln L is {value:.1f} where {best:.1f} lies nearby. The bins may be many, or miss the "
            f"true peak. {REMEDY}"
        )
