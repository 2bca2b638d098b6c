"""The default bin selector: place the edges by the test points, then measure and refine."""

import numpy as np

from ..binning import placement
from ..binning.interpolation import INTERPOLATIONS
from ..common import RealArray
from ..evaluation.binned import interpolation_errors
from .exploration import BULK
from .problem import MAX_BINS, TAIL_FACTOR, BinningProblem
from .progress import progress

# The error in ln L is ⟨noise|δh⟩, a Gaussian of width ‖δh‖. The test points must keep that width
# this many times under their allowance.
MARGIN = 3.0
ROUNDS = 30


class ToleranceError(ValueError):
    """The tolerance cannot be met."""


def refine(problem: BinningProblem) -> RealArray:
    frequencies, kind = problem.frequencies, INTERPOLATIONS[problem.interpolation]
    allowed = problem.tolerance / MARGIN * np.where(problem._depths < BULK, 1, TAIL_FACTOR)
    edges = placement.initial_edges(frequencies, 64)
    with progress(f"Placing the edges for Scheme {problem.scheme}", ROUNDS) as bar:
        for attempt in range(ROUNDS):
            errors = interpolation_errors(problem._reference, kind, edges, problem.test_points)
            errors /= allowed[:, None] ** 2
            proposal = placement.redistribute(frequencies, edges, errors, kind.order, goal=0.8)
            is_settled = len(proposal) > 0.93 * len(edges) or attempt >= 5
            if placement.excess(errors) <= 1 and is_settled:
                missed_by = problem.measure(frequencies[edges]).excess(problem.tolerance)
                if missed_by <= 1:
                    return frequencies[edges]
                if len(edges) == len(frequencies):
                    break
                tighter = max(1.5 * missed_by, 2) / max(placement.excess(errors), 1e-3)
                allowed /= tighter
                errors *= tighter**2
                proposal = placement.redistribute(frequencies, edges, errors, kind.order, goal=0.8)
            if len(proposal) > MAX_BINS + 1:
                break
            edges = proposal
            bar.update()
    raise ToleranceError(
        f"Cannot meet tolerance={problem.tolerance} within the limit of {MAX_BINS} bins. Raise the "
        "tolerance, narrow the priors, or pass a better fiducial point; "
        "update_fiducial_parameters=True searches for one."
    )
