"""The default bin selector: place the edges by the test points, then measure and refine."""

from functools import partial

import numpy as np

from ..binning import placement
from ..common import RealArray
from ..evaluation.binned import interpolation_errors
from .exploration import BULK, TAIL
from .problem import MAX_BINS, TAIL_FACTOR, Task
from .progress import progress

# The error in ln L is ⟨noise|δh⟩, a Gaussian of width ‖δh‖. The test points must keep that width
# this many times under their allowance.
MARGIN = 3.0
# About one sample in a thousand has a sharp step in LAL's precession angles, at a frequency that
# the test points cannot foretell. To bound its error, no bin holds more of the SNR² than this
# times √tolerance.
SHARE = 0.06
# A jump in the waveform defeats the prediction of the error. After so many rounds the measurement
# decides alone, and every bin is halved until it passes.
PATIENCE = 14
ROUNDS = 25


class ToleranceError(ValueError):
    """The tolerance cannot be met."""


def refine(task: Task) -> RealArray:
    reference, frequencies, kind = task.reference, task.frequencies, task.kind
    tolerance, depths = task.options.tolerance, task.tests.depths
    # A weak signal's tails span the prior, where the test points are far from finding the worst.
    in_tails = TAIL_FACTOR / (2.5 if task.held_out.exact.max() < 1.5 * TAIL else 1)
    # A point beyond the tails may err by as much as keeps it out of them.
    allowed = tolerance * np.where(depths < BULK, 1, in_tails) + np.maximum(depths - TAIL, 0)
    allowed /= MARGIN
    largest_share = SHARE * np.sqrt(tolerance)
    edges = placement.initial_edges(frequencies, 64)
    with progress(f"Placing the edges for Scheme {reference.scheme}", ROUNDS) as bar:
        for attempt in range(ROUNDS):
            errors = interpolation_errors(reference, kind, edges, task.tests.points)
            errors /= allowed[:, None] ** 2
            power = reference.power_between(frequencies[edges]).sum(axis=(0, 1))
            least_parts = power / power.sum() / largest_share
            move = partial(placement.redistribute, frequencies, edges, kind.order, least_parts)
            excess, proposal = placement.excess(errors), move(errors)
            is_settled = attempt >= 5 or (attempt >= 1 and len(proposal) > 0.93 * len(edges))
            if (excess <= 1 and is_settled) or attempt >= PATIENCE:
                missed_by = task.measure(frequencies[edges]).excess(tolerance)
                if missed_by <= 1:
                    return frequencies[edges]
                _check_floor(task)
                if len(edges) == len(frequencies):
                    break
                tighter = 1.2 * np.sqrt(missed_by) / np.clip(excess, 1e-3, 1)
                allowed /= tighter
                proposal = (
                    move(errors * tighter**2) if attempt < PATIENCE else placement.halved(edges)
                )
            is_beaten = attempt >= 2 and len(proposal) > 1.3 * task.bins_to_beat
            if is_beaten or len(proposal) > MAX_BINS + 1:
                break
            edges = proposal
            bar.update()
    raise ToleranceError(
        f"Cannot meet tolerance={tolerance} within the limit of {MAX_BINS} bins. Raise the "
        "tolerance, narrow the priors, or pass a better fiducial point; "
        "update_fiducial_parameters=True searches for one."
    )


def _check_floor(task: Task) -> None:
    tolerance = task.options.tolerance
    excess = task.held_out.floor.excess(tolerance)
    if excess > 1:
        raise ToleranceError(
            f"Cannot meet tolerance={tolerance} with any bins: on a frequency sequence the model "
            "differs too much from its own waveform on the grid. Raise the tolerance above "
            f"{excess * tolerance:.2g}, or use bilby's standard likelihood."
        )
