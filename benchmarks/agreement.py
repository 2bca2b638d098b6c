"""Fast runs against a long run of dynesty that samples the sky. Finished runs are kept."""

from common import cases, header, parser, row, write  # isort: skip

from itertools import combinations

import bilby
import numpy as np
from bilby.gw import conversion
from dynesty.utils import resample_equal
from posterior import effective_samples, likelihood_and_priors, sample, sampling_seconds
from scipy import stats
from scipy.spatial.distance import jensenshannon

from bilby_mrb.demo import INJECTION
from bilby_mrb.demo.analysis import reconstruct

LONG = {"nlive": 750, "sample": "acceptance-walk", "naccept": 20, "dlogz": 0.5}
SEEDS = (1, 2, 3, 4)


def kept(case, outdir, name, sky, **settings):
    path = outdir / f"{case.name}_{name}_result.hdf5"
    if path.exists():
        return bilby.read_in_result(str(path))
    observation = case.observation
    likelihood, priors = likelihood_and_priors(observation, observation.fiducial, sky)
    return sample(likelihood, priors, f"{case.name}_{name}", outdir, **settings)


def fast_runs(case, outdir):
    return [
        kept(case, outdir, f"fast_{seed}", True, sampler="nautilus", seed=seed) for seed in SEEDS
    ]


def resampled(case, result):
    """From all of dynesty's weighted samples. bilby's rejection keeps too few to tell 0.003 bit."""
    observation, nested = case.observation, result.nested_samples
    likelihood, priors = likelihood_and_priors(observation, observation.fiducial, False)
    weights, rng = nested["weights"].to_numpy(), np.random.default_rng(0)
    write(f"The long run's weighted samples count for {1 / np.sum(weights**2):.0f}.\n")
    rows = nested.iloc[resample_equal(np.arange(len(nested)), weights, rng)].reset_index()
    rows = conversion.fill_from_fixed_priors(rows[result.search_parameter_keys], priors)
    bilby.core.utils.random.seed(0)
    rows = reconstruct(rows, likelihood, npool=2)
    conversion.generate_sky_frame_parameters(rows, likelihood)
    return rows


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
        fast = fast_runs(case, arguments.outdir)
        tables = [resampled(case, long), long.posterior, *(result.posterior for result in fast)]
        header(
            case.name, *(f"Seed {seed}" for seed in SEEDS), "All together", "Between two seeds",
            "The long run's rows alone", "The worst seed against those",
        )  # fmt: skip
        for key in INJECTION:
            truth, rows, *ours = (table[key].to_numpy() for table in tables)
            against = [divergence(each, truth) for each in (*ours, np.concatenate(ours))]
            between = [divergence(*pair) for pair in combinations(ours, 2)]
            row(
                key, *map("{:.4f}".format, against), f"{min(between):.4f} to {max(between):.4f}",
                f"{divergence(rows, truth):.4f}",
                f"{max(divergence(each, rows) for each in ours):.4f}",
            )  # fmt: skip
        for result in (long, *fast):
            write(
                f"\n{result.label}: ln B = {result.log_bayes_factor:.2f} ± "
                f"{result.log_evidence_err:.2f}, {effective_samples(result):.0f} samples, "
                f"{result.num_likelihood_evaluations:,} calls in {sampling_seconds(result):.0f} s"
            )
