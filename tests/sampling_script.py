"""One small analysis, as a script that a test can kill: SAMPLER plain|marginalized|full-grid"""

import sys

import bilby
from helpers import BINARY, build

from bilby_mrb.simulation import fix_all_but, simulate

SAMPLED = ["chirp_mass", "mass_ratio", "luminosity_distance", "phase", "geocent_time"]
SETTINGS = {
    "dynesty": {"nlive": 250, "sample": "unif", "bound": "multi", "check_point_plot": False},
    "nessai": {"nlive": 500, "nessai_plot": False},
}


def likelihood_and_priors(kind):
    observation = simulate(BINARY | {"chirp_mass": 35.0}, 14, duration=2, sampling_frequency=512)
    time = BINARY["geocent_time"]
    observation.priors["geocent_time"] = bilby.core.prior.Uniform(time - 0.015, time + 0.015)
    priors = bilby.core.prior.PriorDict(dict(fix_all_but(observation, SAMPLED)))
    if kind == "full-grid":
        return observation.full_grid_likelihood(), priors
    flags = [f"{name}_marginalization" for name in ("distance", "phase", "time")]
    options = dict.fromkeys(flags, kind == "marginalized")
    return build(observation, priors=priors, jitter_time=False, **options), priors


def reconstruct(samples, likelihood=None, priors=None):
    return bilby.gw.conversion.generate_posterior_samples_from_marginalized_likelihood(
        samples, likelihood, use_cache=False
    )


if __name__ == "__main__":
    sampler, kind = sys.argv[1:]
    bilby.core.utils.random.seed(1)
    bilby.run_sampler(
        *likelihood_and_priors(kind), "run", ".", sampler=sampler, npool=2, seed=1, save="pkl",
        conversion_function=reconstruct, **SETTINGS[sampler],
    )  # fmt: skip
