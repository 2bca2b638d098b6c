"""The default bin selector: place the edges by the test points, then measure and refine."""

import numpy as np

from ..binning import placement
from ..common import IndexArray, RealArray
from ..evaluation.binned import estimated_errors
from ..evaluation.ladder import allowance
from ..progress import progress
from .selection_constants import (
    BULK,
    FIRST_EDGES,
    GAIN,
    HALVINGS,
    MAX_BINS,
    MEDIAN_SHARE,
    PATIENCE,
    ROUNDS,
)
from .selector_input import Task


class ToleranceError(ValueError):
    """The tolerance cannot be met within the bins allowed."""


def refine(task: Task) -> RealArray:
    tolerance = task.options.tolerance
    _check_floor(task)
    edges = _cheapest_edges(task)
    largest_median = max(MEDIAN_SHARE * tolerance, task.held_out.floor.median)
    for _ in range(HALVINGS):
        if edges is None or len(edges) > MAX_BINS + 1:
            break
        if len(edges) > task.bins_to_beat + 1:  # not worth measuring
            raise ToleranceError("The other scheme needs fewer bins.")
        error = task.measure(task.frequencies[edges])
        if error.excess(tolerance) <= 1 and error.median <= largest_median:
            return task.frequencies[edges]
        edges = placement.subdivided(edges, 2)
    raise ToleranceError(
        f"Cannot meet tolerance={tolerance} within the limit of {MAX_BINS} bins. Raise the "
        "tolerance, narrow the priors, or pass a better fiducial point; "
        "update_fiducial_parameters=True searches for one."
    )


def _cheapest_edges(task: Task) -> IndexArray | None:
    """None if no edges within the limit serve most of the posterior."""
    reference, frequencies, kind, tests = task.reference, task.frequencies, task.kind, task.tests
    allowed = np.array([allowance(task.options.tolerance, depth) for depth in tests.depths])
    in_bulk = tests.depths <= max(BULK, tests.depths.min())
    edges = placement.initial_edges(frequencies, FIRST_EDGES)
    best, least, stalled = None, np.inf, 0
    with progress(f"Placing the edges for Scheme {reference.scheme}", ROUNDS) as bar:
        for _ in range(ROUNDS):
            errors = estimated_errors(reference, kind(frequencies[edges]), tests.points)
            errors /= allowed[:, None] ** 2
            excess = errors.sum(axis=1)
            if np.median(excess[in_bulk]) <= 1:
                cost = placement.mean_cost(len(edges) - 1, excess, kind.order)
                stalled = 0 if cost < GAIN * least else stalled + 1
                if cost < least:
                    best, least = edges, cost
            edges = placement.redistribute(frequencies, edges, kind.order, errors, in_bulk)
            is_hopeless = len(edges) > min(2 * task.bins_to_beat, MAX_BINS + 1)
            if stalled == PATIENCE or is_hopeless:
                break
            bar.update()
    return best


def _check_floor(task: Task) -> None:
    tolerance = task.options.tolerance
    excess = task.held_out.floor.excess(tolerance)
    if excess > 1:
        raise ToleranceError(
            f"Cannot meet tolerance={tolerance} with any bins: on a frequency sequence the model "
            "differs too much from its own waveform on the grid. Raise the tolerance above "
            f"{excess * tolerance:.2g}, or use bilby's standard likelihood."
        )
