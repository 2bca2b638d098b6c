"""From a fiducial point to the scheme and the bins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from bilby.core.utils import logger
from numpy.typing import ArrayLike

from ..binning.interpolation import INTERPOLATIONS
from ..common import Point, RealArray
from ..evaluation.full_grid import OwnSignal, StandardSignal
from ..evaluation.ladder import POSTERIOR, TAIL, Ladder
from ..evaluation.reference import Reference
from ..fiducial.climbing import Climber
from ..guards.modes import Jitter, compare_with_bilby
from ..options import Options
from ..points.box import Box
from . import selection_constants as tuned
from .default_selector import ToleranceError, refine
from .exploration import TestPoints, explore
from .measured_error import HeldOut, MeasuredError
from .paper_selector import bisect, metropolis_sample
from .selector_input import Task

Selector = Callable[[Task], ArrayLike]


@dataclass(frozen=True)
class Bins:
    """All that set-up settles once the fiducial point is known."""

    scheme: int
    edges: RealArray
    adaptive: bool  # whether a call that they do not resolve takes finer ones
    best: Point  # the best fit that was found, converted
    spread: list[Point]  # others from all over the posterior, with its calibration
    error: MeasuredError
    jitter: Jitter | None

    def ladder(self, own: OwnSignal, fiducial: Point, options: Options) -> Ladder:
        first = INTERPOLATIONS[options.interpolation](self.edges)
        tolerance = options.tolerance if self.adaptive else None
        return Ladder(Reference(own, fiducial, self.scheme), first, tolerance)

    def report(self, options: Options) -> None:
        error = self.error
        logger.info(
            f"Mode-by-mode relative binning with Scheme {self.scheme} and {len(self.edges) - 1} "
            f"bins. Error in ln L at {error.points} held-out points: median {error.median:.2g}, "
            f"99th percentile {error.percentile_99:.2g}, largest in the tails {error.maximum:.2g}."
        )
        if self.jitter is not None:
            self.jitter.report(options.tolerance)
        if options.eta is None and error.excess(options.tolerance) > 1:
            logger.warning(f"The bin selector's edges miss tolerance={options.tolerance}.")


def select_bins(
    own: OwnSignal,
    standard: StandardSignal,
    fiducial: Point,
    box: Box,
    given: list[Point],
    marginalized: list[str],
    options: Options,
) -> Bins:
    """``given`` holds the user's test points, if any."""
    effort = tuned.COSTLY_MODEL if own.model.imitates_lal else tuned.USUAL
    effort = effort if options.is_adaptive else tuned.GIVEN_EDGES
    stand_in = own.stand_in()
    rng, climber = options.rng("exploration"), Climber.around(stand_in, fiducial, box)
    users = TestPoints(given, np.zeros(len(given))).thinned(effort.tests)
    centre = TestPoints([fiducial], np.zeros(1))
    origins = [fiducial, *users.thinned(tuned.GIVEN_STARTS).points]
    starts = [box.position(point) for point in origins]
    survey = explore(climber, starts, effort, rng)
    _warn_of_poor_fit(standard, fiducial, survey.best.value)

    selector: Selector = refine if options.bin_selector is None else Task.ask_user
    if options.eta is not None:
        selector = partial(bisect, eta=options.eta)
        # Not the survey's stream, where the last digit of a value decides how much is left.
        chain = options.rng("test sample")
        tests = users or TestPoints([metropolis_sample(climber, starts[0], chain)], np.zeros(1))
    elif users and not options.is_adaptive:
        tests = users
    else:
        tests = users + centre + survey.selection.thinned(effort.tests)
        if options.is_adaptive and _tails_may_climb(own, stand_in, marginalized):
            tests = tests.within(POSTERIOR)

    best = box.point(survey.best.position)
    compared = survey.held_out.within(POSTERIOR).thinned(effort.compared).points
    floor, jitter = _own_error(own, standard, fiducial, compared, options.tolerance)
    points = [best, *survey.held_out.points]
    held_out = HeldOut(own, fiducial, options.tolerance, points, floor)
    scheme, edges, error = _fewest_bins(options, selector, tests, held_out)
    found = (survey.selection + survey.held_out).within(tuned.BULK).thinned(tuned.SPREAD).points
    spread = [{k: best[k] if k.startswith("recalib_") else p[k] for k in best} for p in found]
    return Bins(scheme, edges, options.is_adaptive, best, spread, error, jitter)


def _tails_may_climb(own: OwnSignal, stand_in: OwnSignal, marginalized: list[str]) -> bool:
    """Whether to place the edges for the posterior alone, since a second try costs little.

    The test points have the time and phase that fit best, and so stray as far in masses and spins
    as their depth allows. A sampler's points do that only where either is marginalized.
    """
    is_quick = stand_in is own and not own.model.imitates_lal
    return is_quick and set(marginalized) <= {"luminosity_distance"}


def _own_error(
    own: OwnSignal, standard: StandardSignal, fiducial: Point, points: list[Point], tolerance: float
) -> tuple[MeasuredError, Jitter | None]:
    """Of our modes on the full grid. No bins can follow LAL's jitter, so that is counted apart."""
    ours, theirs = compare_with_bilby(own, standard, [fiducial, *points])
    if own.model.imitates_lal:
        inside = theirs >= theirs.max() - POSTERIOR  # the survey's edges can miss a step of LAL's
        return MeasuredError.of(ours, ours), Jitter.of(ours[inside], theirs[inside])
    # Round numbers, such as a spin of zero, can hit a singular point of LAL's angles.
    at_fiducial = abs(ours[0] - theirs[0])
    if at_fiducial > tolerance / 2:
        logger.warning(f"At the fiducial point, the model's own ln L is off by {at_fiducial:.2g}.")
    return MeasuredError.of(ours[1:], theirs[1:]), None


def _fewest_bins(
    options: Options, selector: Selector, tests: TestPoints, held_out: HeldOut
) -> tuple[int, RealArray, MeasuredError]:
    candidates: list[tuple[int, RealArray, MeasuredError]] = []
    for scheme in options.schemes:
        rival = len(candidates[0][1]) - 1 if candidates else tuned.MAX_BINS
        reference = Reference(held_out.own, held_out.fiducial, scheme)
        task = Task(reference, options, tests, held_out, rival)
        try:
            edges = task.checked(selector(task))
        except ToleranceError:
            if scheme == options.schemes[-1] and not candidates:
                raise
        else:
            candidates.append((scheme, edges, task.measure(edges)))
    return min(candidates, key=lambda each: (len(each[1]), each[2].percentile_99))


def _warn_of_poor_fit(standard: StandardSignal, fiducial: Point, best: float) -> None:
    overlaps = standard.overlaps(fiducial)
    value = overlaps.log_likelihood_ratio()
    snr = abs(overlaps.data.sum()) / np.sqrt(overlaps.norm().sum().real)
    if value < best - TAIL or snr < tuned.WEAK_SNR:
        logger.warning(
            f"The fiducial point fits the data badly: its matched-filter SNR is {snr:.1f}, and its "
            f"ln L is {value:.1f} where {best:.1f} lies nearby. The bins may be many, or miss the "
            "true peak. Pass a better one, or set update_fiducial_parameters=True to search."
        )
