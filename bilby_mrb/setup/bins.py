"""From a fiducial point to the scheme and the bins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from bilby.core.utils import logger
from numpy.typing import ArrayLike

from ..common import RealArray, SourceParameters
from ..marginalization.spec import DISTANCE, MarginalizationSpec
from ..options import Options
from ..relative_binning.adaptive import POSTERIOR, TAIL
from ..relative_binning.reference import Reference
from ..relative_binning.signals import ModeSignal, Signals
from . import settings as tuned
from .exploration import TestPoints, explore, metropolis, realigned
from .fiducial import Fiducial
from .model_checks import ModelError, compare_with_bilby
from .optimizer import GaussNewton
from .optimizers import Optimizers
from .selectors import (
    HeldOut,
    MeasuredError,
    Task,
    ToleranceError,
    bisect,
    refine,
)
from .steps import Levels, for_steps

Selector = Callable[[Task], ArrayLike]


@dataclass(frozen=True)
class Bins:
    """All that set-up settles once the fiducial point is known."""

    scheme: int
    edges: RealArray
    adaptive: bool  # whether a call that they do not resolve takes finer ones
    best: SourceParameters  # the best fit that was found
    spread: list[SourceParameters]  # others from all over the posterior, with its calibration
    error: MeasuredError
    model_error: ModelError | None
    rivals: list["Bins"] | None = None  # of other signals, about their ``best``; None if not sought
    second: RealArray | None = None  # the edges of the next level, unless they follow from these

    def report(self, options: Options) -> None:
        error = self.error
        logger.info(
            f"Mode-by-mode relative binning with Scheme {self.scheme} and {len(self.edges) - 1} "
            f"bins. Error in ln L at {error.points} held-out points: median {error.median:.2g}, "
            f"99th percentile {error.percentile_99:.2g}, largest in the tails {error.maximum:.2g}."
        )
        if self.model_error is not None:
            self.model_error.report(options.tolerance)
        if options.eta is None and error.excess(options.tolerance) > 1:
            logger.warning(f"The bin selector's edges miss tolerance={options.tolerance}.")


def select_bins(
    signals: Signals,
    completed: Fiducial,
    given: list[SourceParameters],
    spec: MarginalizationSpec,
    options: Options,
) -> Bins:
    """``given`` holds the user's test points, if any."""
    modes = signals.modes
    effort = tuned.COSTLY_MODEL if modes.model.imitates_lal else tuned.USUAL
    effort = effort if options.is_adaptive else tuned.GIVEN_EDGES
    effort = tuned.SLOW_MODEL if modes.model.is_slow else effort
    effort = effort._replace(compared=tuned.LONG_COMPARED) if modes.network.is_thinned else effort
    stand_in, fiducial, bounds = modes.stand_in(), completed.point, completed.bounds
    users = TestPoints(given, np.zeros(len(given))).thinned(effort.tests)
    centre = TestPoints([fiducial], np.zeros(1))
    origins = [fiducial, *users.thinned(tuned.GIVEN_STARTS).points]
    starts = [bounds.position(point) for point in origins]
    with Optimizers.opened(stand_in, bounds, options.npool) as optimizers:
        optimizers.centre_on(fiducial)
        explored = explore(optimizers, starts, effort, options.rng("exploration"))
    if modes.model.is_slow:
        explored = realigned(explored, GaussNewton.around(modes, fiducial, bounds), effort.tests)
    _warn_of_poor_fit(modes, fiducial, explored.best.value)

    selector: Selector = refine if options.bin_selector is None else Task.ask_user
    if options.eta is not None:
        selector = partial(bisect, eta=options.eta)
        tests = users or _test_sample(stand_in, completed, options)
    elif users and not options.is_adaptive:
        tests = users
    else:
        tests = users + centre + explored.selection.thinned(effort.tests) + explored.typical
        if options.is_adaptive and _tails_may_refine(modes, stand_in, spec):
            tests = tests.within(POSTERIOR)

    best = bounds.point(explored.best.position)
    compared = explored.held_out.within(POSTERIOR).thinned(effort.compared).points
    floor, model_error = _model_error(signals, fiducial, compared, options.tolerance)
    points = [best, *explored.held_out.points]
    held_out = HeldOut(modes, fiducial, options.tolerance, points, floor)
    scheme, (edges, second, error) = _fewest_bins(options, selector, tests, held_out)
    found = (explored.selection + explored.held_out).within(tuned.BULK).thinned(tuned.SPREAD).points
    spread = [{k: best[k] if k.startswith("recalib_") else p[k] for k in best} for p in found]
    return Bins(scheme, edges, options.is_adaptive, best, spread, error, model_error, second=second)


def _test_sample(modes: ModeSignal, fiducial: Fiducial, options: Options) -> TestPoints:
    """A typical point of the posterior, as the paper's algorithm takes."""
    bounds, rng = fiducial.bounds, options.rng("test sample")
    optimizer = GaussNewton.around(modes, fiducial.point, bounds)
    origin = optimizer.maximize(bounds.position(fiducial.point), -np.inf, 1)[0]
    position, _ = metropolis(optimizer, rng, origin, tuned.METROPOLIS_STEPS)[-1]
    return TestPoints([bounds.point(position)], np.zeros(1))


def _tails_may_refine(modes: ModeSignal, stand_in: ModeSignal, spec: MarginalizationSpec) -> bool:
    """Whether to place the edges for the posterior alone, since a second try costs little.

    The test points have the time and phase that fit best, and so go as far in masses and spins
    as their Δ ln L allows. A sampler's points do that only where either is marginalized.
    """
    is_quick = stand_in is modes and not modes.model.imitates_lal
    return is_quick and spec.keys.keys() <= {DISTANCE}


def _model_error(
    signals: Signals, fiducial: SourceParameters, points: list[SourceParameters], tolerance: float
) -> tuple[MeasuredError, ModelError | None]:
    """Of our modes on the full grid. Where they imitate LAL, it counts apart from the bins'."""
    ours, theirs = compare_with_bilby(signals, [fiducial, *points])
    if signals.modes.model.imitates_lal:
        inside = theirs >= theirs.max() - POSTERIOR  # the explored's edges can miss a step of LAL's
        return MeasuredError.of(ours, ours), ModelError.of(ours[inside], theirs[inside])
    # Round numbers, such as a spin of zero, can hit a singular point of LAL's angles.
    at_fiducial = abs(ours[0] - theirs[0])
    if at_fiducial > tolerance / 2:
        logger.warning(f"At the fiducial point, the model's own ln L is off by {at_fiducial:.2g}.")
    return MeasuredError.of(ours[1:], theirs[1:]), None


def _fewest_bins(
    options: Options, selector: Selector, tests: TestPoints, held_out: HeldOut
) -> tuple[int, Levels]:
    candidates: list[tuple[Task, Levels]] = []
    for scheme in options.schemes:
        rival = len(candidates[0][1].first) - 1 if candidates else tuned.MAX_BINS
        reference = Reference(held_out.mode_signal, held_out.fiducial, scheme)
        task = Task(reference, options, tests, held_out, rival)
        try:
            edges = task.checked(selector(task))
        except ToleranceError:
            if scheme == options.schemes[-1] and not candidates:
                raise
        else:
            candidates.append((task, Levels(edges, None, task.measure(edges))))
    task, levels = min(
        candidates, key=lambda pair: (len(pair[1].first), pair[1].error.percentile_99)
    )
    return task.reference.scheme, for_steps(task, levels) if options.is_adaptive else levels


def _warn_of_poor_fit(modes: ModeSignal, fiducial: SourceParameters, best: float) -> None:
    overlaps = modes.overlaps(fiducial)
    value = overlaps.log_likelihood_ratio()
    snr = abs(overlaps.data.sum()) / np.sqrt(overlaps.norm().sum().real)
    if value < best - TAIL or snr < tuned.WEAK_SNR:
        logger.warning(
            f"The fiducial point fits the data badly: its matched-filter SNR is {snr:.1f}, and its "
            f"ln L is {value:.1f} where {best:.1f} lies nearby. The bins may be many, or miss the "
            "true peak. Pass a better one, or set update_fiducial_parameters=True to search."
        )
