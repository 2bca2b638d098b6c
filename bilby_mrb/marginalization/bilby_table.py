"""The look-up table of bilby's distance marginalization, in seconds where bilby takes minutes.

This likelihood has no use for it. bilby_pipe stores it in every run, to reweight with bilby's.
"""

from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient
from scipy.special import i0e

from .distance import DistanceIntegral

SHAPE = (400, 800)  # values of ⟨h|h⟩ and of ⟨d|h⟩; bilby derives its axes from it


def lookup_table(likelihood: GravitationalWaveTransient) -> dict[str, Any]:
    """With the entries of bilby's file."""
    likelihood._dist_margd_loglikelihood_array = table = np.empty(SHAPE)
    overlaps, norms = likelihood._d_inner_h_ref_array, likelihood._optimal_snr_squared_ref_array
    del likelihood._dist_margd_loglikelihood_array
    integral = DistanceIntegral(likelihood.priors["luminosity_distance"])
    for row, norm in zip(table, norms, strict=True):
        # bilby's mean over the phase is I₀(x), which is exp(x) times a slowly varying factor.
        factor = i0e if likelihood.phase_marginalization else None
        row[:] = integral.log_mean_times(factor, overlaps, norm)
    return {
        "distance_array": likelihood._distance_array,
        "prior_array": likelihood.distance_prior_array,
        "lookup_table": table,
        "reference_distance": likelihood._ref_dist,
        "phase_marginalization": likelihood.phase_marginalization,
    }
