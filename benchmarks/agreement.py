"""Fast runs against a long run of dynesty that samples the sky. Finished runs are kept."""

from common import cases, header, parser, row, write  # isort: skip

import bilby
import numpy as np
from posterior import effective_samples, likelihood_and_priors, sample, sampling_seconds
from scipy import stats
from scipy.spatial.distance import jensenshannon

from bilby_mrb.demo import INJECTION

LONG = {"nlive": 750, "sample": "acceptance-walk", "naccept": 20, "dlogz": 0.5}
SEEDS = (1, 2)


def kept(case, outdir, name, sky, **settings):
    path = outdir / f"{case.name}_{name}_result.hdf5"
    if path.exists():
        return bilby.read_in_result(str(path))
    observation = case.observation
    likelihood, priors = likelihood_and_priors(observation, observation.fiducial, sky)
    return sample(likelihood, priors, f"{case.name}_{name}", outdir, **settings)


def divergence(first, second):
    """Jensen–Shannon's, in bits, between kernel estimates of one width."""
    both = np.concatenate([first, second])
    grid, width = np.linspace(both.min(), both.max(), 200), both.std() * len(first) ** -0.2
    densities = [stats.gaussian_kde(x, width / np.std(x))(grid) for x in (first, second)]
    return jensenshannon(*densities, base=2) ** 2


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    for case in cases(arguments):
        long = kept(
            case,
            arguments.outdir,
            "long",
            False,
            sampler="dynesty",
            seed=1,
            check_point_plot=False,
            **LONG,
        )
        fast = [
            kept(case, arguments.outdir, f"fast_{seed}", True, sampler="nautilus", seed=seed)
            for seed in SEEDS
        ]
        header(case.name, *(f"Seed {seed} against the long run" for seed in SEEDS), "Between them")
        for key in INJECTION:
            one, other, truth = (result.posterior[key].to_numpy() for result in (*fast, long))
            pairs = (one, truth), (other, truth), (one, other)
            row(key, *(f"{divergence(*pair):.4f}" for pair in pairs))
        for result in (long, *fast):
            write(
                f"\n{result.label}: ln B = {result.log_bayes_factor:.2f} ± "
                f"{result.log_evidence_err:.2f}, {effective_samples(result):.0f} samples, "
                f"{result.num_likelihood_evaluations:,} calls in {sampling_seconds(result):.0f} s"
            )
