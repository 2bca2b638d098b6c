"""From a fiducial point to the scheme and the bins."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bilby.core.utils import logger
from numpy.typing import ArrayLike

from ..common import Point
from ..evaluation.binned import Binned
from ..evaluation.full_grid import exact_overlaps
from ..evaluation.reference import Reference
from ..evaluation.signal import Analysis
from ..options import Options
from .bisection import bisect, metropolis_sample
from .climbing import Climber
from .exploration import BULK, TAIL, TestPoints, explore
from .jitter import Jitter, compare_with_lal
from .problem import MAX_BINS, BinningProblem, HeldOut, MeasuredError, Task
from .refinement import ToleranceError, refine
from .space import Space

# Binned calls to explore with, and full-grid calls to measure with. The smaller effort is for
# edges that are chosen by other means and only measured.
FULL_EFFORT, SMALL_EFFORT = (11_000, 70), (2_000, 20)
MAX_TEST_POINTS = 200
WEAK_SNR = 5.0

Selector = Callable[[Task], ArrayLike]
REMEDY = "Pass a better one, or set update_fiducial_parameters=True to search for one."


def select_bins(
    analysis: Analysis, fiducial: Point, space: Space, given: list[Point], options: Options
) -> tuple[Binned, MeasuredError, Jitter | None]:
    """``given`` holds the user's test points, if any."""
    is_default = options.eta is None and options.bin_selector is None
    calls, checks = FULL_EFFORT if is_default else SMALL_EFFORT
    rng, climber = options.rng("exploration"), Climber.around(analysis, fiducial, space)
    own = TestPoints(given, np.zeros(len(given))).thinned(MAX_TEST_POINTS)
    centre = TestPoints([fiducial], np.zeros(1))
    starts = [space.position(point) for point in (fiducial, *own.thinned(4).points)]
    survey = explore(climber, starts, calls, rng)
    _warn_of_poor_fit(analysis, fiducial, survey.best.value)

    selector: Selector = refine
    if options.bin_selector is not None:
        selector = partial(_ask_user, options.bin_selector)
    if options.eta is not None:
        selector = partial(bisect, eta=options.eta)
        tests = own or TestPoints([metropolis_sample(climber, starts[0], rng)], np.zeros(1))
    elif own and not is_default:
        tests = own
    else:
        tests = own + centre + survey.selection.thinned(MAX_TEST_POINTS)
    held_out = survey.held_out.thinned(checks)
    jitter = None
    if analysis.model.imitates_lal:
        jitter = compare_with_lal(analysis, (held_out + tests).within(BULK).thinned(checks).points)
    # Round numbers, such as a spin of zero, can hit a singular point of LAL's angles.
    floor = HeldOut(analysis, centre).floor.maximum
    if floor <= options.tolerance / 2:
        held_out += centre
    else:
        logger.warning(f"At the fiducial point, the model's own ln L is off by {floor:.2g}.")
    try:
        return *_fewest_bins(analysis, fiducial, options, selector, tests, held_out), jitter
    except ToleranceError:
        if survey.best.value > 2 * TAIL:
            raise
    logger.warning(
        f"The signal is so weak that the whole prior lies within {TAIL:.0f} of the peak ln L, too "
        "much to resolve. The tolerance will hold over the posterior, but not in its far tails."
    )
    tests, held_out = tests.within(BULK), held_out.within(BULK)
    return *_fewest_bins(analysis, fiducial, options, selector, tests, held_out), jitter


def _ask_user(selector: Callable[[BinningProblem], ArrayLike], task: Task) -> ArrayLike:
    return selector(task.for_user())


def _fewest_bins(
    analysis: Analysis,
    fiducial: Point,
    options: Options,
    selector: Selector,
    tests: TestPoints,
    checks: TestPoints,
) -> tuple[Binned, MeasuredError]:
    held_out = HeldOut(analysis, checks)
    candidates: list[tuple[Binned, MeasuredError]] = []
    for scheme in options.schemes:
        rival = len(candidates[0][0].edges) - 1 if candidates else MAX_BINS
        task = Task(Reference(analysis, fiducial, scheme), options, tests, held_out, rival)
        try:
            binned = task.binned(selector(task))
        except ToleranceError:
            if scheme == options.schemes[-1] and not candidates:
                raise
        else:
            candidates.append((binned, held_out.measure(binned)))
    return min(candidates, key=lambda pair: (len(pair[0].edges), pair[1].percentile_99))


def _warn_of_poor_fit(analysis: Analysis, fiducial: Point, best: float) -> None:
    overlaps = exact_overlaps(analysis, fiducial)
    value = overlaps.log_likelihood_ratio()
    snr = abs(overlaps.data.sum()) / np.sqrt(overlaps.norm().sum().real)
    if value < best - TAIL or snr < WEAK_SNR:
        logger.warning(
            f"The fiducial point fits the data badly: its matched-filter SNR is {snr:.1f}, and its "
            f"ln L is {value:.1f} where {best:.1f} lies nearby. The bins may be many, or miss the "
            f"true peak. {REMEDY}"
        )
