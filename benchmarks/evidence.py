"""The fast runs' ln B against importance sampling, whose error is far below a nested run's.

The estimate uses neither nautilus nor the integral over the sky, which it samples. The runs only
shape the proposals, and no proposal can bias the mean weight.
"""

from common import cases, header, parser, row, write  # isort: skip

import numpy as np
import pandas as pd
from agreement import SEEDS, fast_runs
from bilby.core.prior import PriorDict
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.workers import pooled

DRAWS = (50_000, 50_000, 300_000)  # each round shapes the next proposal, and the last one counts
COMPONENTS, WIDENING = 40, 1.2
FROM_PRIOR = 0.05  # this share of the draws bounds every weight


class Target:
    """In coordinates in which the prior is a standard normal."""

    def __init__(self, observation):
        self.priors = PriorDict(dict(observation.priors))
        self.likelihood = ModeByModeRelativeBinning(
            observation.interferometers, observation.generator(), observation.fiducial,
            priors=self.priors, distance_marginalization=True, phase_marginalization=True,
            time_marginalization=True, jitter_time=False,
        )  # fmt: skip
        self.priors.convert_floats_to_delta_functions()
        self.keys = self.priors.non_fixed_keys

    def positions(self, table):
        levels = np.column_stack([self.priors[key].cdf(table[key].to_numpy()) for key in self.keys])
        return stats.norm.ppf(levels.clip(1e-9, 1 - 1e-9))

    def log_likelihoods(self, positions):
        levels = zip(self.keys, stats.norm.cdf(positions.T), strict=True)
        table = pd.DataFrame({key: self.priors[key].rescale(level) for key, level in levels})
        fixed = {key: self.priors[key].peak for key in self.priors.fixed_keys}
        return [self.likelihood.log_likelihood_ratio(fixed | r) for r in table.to_dict("records")]


def proposals(samples, count, rng):
    """Draws from a mixture that is fitted to ``samples``, and ln(prior / proposal) of each."""
    fit = GaussianMixture(COMPONENTS, reg_covar=1e-5, random_state=0).fit(samples)
    prior = stats.multivariate_normal(np.zeros(samples.shape[1]))
    parts = [prior, *map(stats.multivariate_normal, fit.means_, WIDENING * fit.covariances_)]
    shares = np.append(FROM_PRIOR, (1 - FROM_PRIOR) * fit.weights_)
    counts = zip(parts, rng.multinomial(count, shares), strict=True)
    draws = rng.permutation(np.vstack([part.rvs(n, rng) for part, n in counts if n]))
    density = logsumexp([part.logpdf(draws) for part in parts], 0, shares[:, None])
    return draws, prior.logpdf(draws) - density


def log_weights(observation, posterior):
    target, rng = Target(observation), np.random.default_rng(0)
    samples = target.positions(posterior)
    with pooled(target, 2) as mapper:
        for count in DRAWS:
            draws, logs = proposals(samples, count, rng)
            logs += np.concatenate(list(mapper(Target.log_likelihoods, np.split(draws, 100))))
            samples = np.vstack([samples, rng.choice(draws, len(posterior), p=softmax(logs))])
    return logs


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    for case in cases(arguments):
        if case.observation.priors.constraint_keys:
            raise SystemExit(f"{case.name} has constraints, which this estimate does not honour.")
        fast = fast_runs(case, arguments.outdir)
        logs = log_weights(case.observation, pd.concat([result.posterior for result in fast]))
        weights = softmax(logs)
        header("Case", "Importance sampling", *(f"Seed {seed}" for seed in SEEDS))
        row(
            case.name,
            f"{logsumexp(logs) - np.log(len(logs)):.3f} ± {weights.std() * len(logs) ** 0.5:.3f}",
            *(f"{result.log_bayes_factor:.3f}" for result in fast),
        )
        write(
            f"\nIts {len(logs):,} draws count for {1 / np.sum(weights**2):.0f}, and the heaviest "
            f"has {weights.max():.2%} of the weight."
        )
