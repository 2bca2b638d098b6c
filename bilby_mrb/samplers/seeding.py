"""Pilot samples at the peaks that the likelihood's search finds, which the proposals may miss."""

from itertools import compress

import numpy as np

from ..common import effective_number
from .importance import ImportanceSampler
from .mixture import LEAST_SAMPLES, Gaussian, Mixture
from .peak_search import Laplace

MISSED = 0.05  # of the evidence: a peak is missed if one sample at its top would hold as much
# A peak curves through far more volume than its top suggests, and a Gaussian adapts more easily by
# shrinking than by growing. So the draws are from the likelihood at these temperatures. The
# last reaches the top, so that no peak is given up because the draws have missed it.
HEATS, LATER_HEAT = (100.0, 20.0, 4.0), 2.5
DRAWS_PER_COORDINATE, MOST_ROUNDS = 12, 12
# Few draws mostly understate a peak. It is followed until they count for so many, or hold this
# small a share of the evidence.
RESOLVED, UNSEEN = 15.0, 1e-5


def seed_peaks(sampler: ImportanceSampler, found: list[Laplace]) -> None:
    """Each missed peak has a Gaussian, which adapts to the draws that lie nearest to it."""
    if not found:
        return
    is_missed = sampler.shares_at(np.array([each.top for each in found])) > MISSED
    if not (laplace := [each.gaussian for each in compress(found, is_missed)]):
        return
    first, coordinates = len(sampler.state.samples.units), sampler.coordinates
    dimensions = len(coordinates.periodic)

    def draw(gaussians: list[Gaussian]) -> None:
        sampler.pilot(Mixture.even(gaussians), DRAWS_PER_COORDINATE * dimensions * len(gaussians))

    for temperature in HEATS:
        draw([each.heated(temperature) for each in laplace])
    gaussians = [each.heated(HEATS[0]) for each in laplace]
    for _ in range(MOST_ROUNDS):
        points = coordinates.of(sampler.state.samples.units[first:])
        owners = Mixture.even(gaussians).log_parts(points).argmax(axis=0)
        unresolved, shares = [], sampler.shares()[first:]
        for index, gaussian in enumerate(gaussians):
            own = owners == index
            if shares[own].sum() > UNSEEN and effective_number(shares[own]) < RESOLVED:
                if own.sum() > LEAST_SAMPLES * dimensions:
                    fit = Gaussian.fitted(points.at(own), shares[own], gaussian.turns, coordinates)
                    gaussians[index] = fit.heated(LATER_HEAT)
                unresolved.append(gaussians[index])
        if not unresolved:
            return
        draw(unresolved)
