"""Signals, and ways to compare likelihoods, that the tests share."""

from pathlib import Path

import numpy as np

from bilby_mrb import ModeByModeRelativeBinning

ROOT = Path(__file__).parent.parent

VIEW = {
    "theta_jn": 1.1, "phase": 1.3, "psi": 0.7, "ra": 1.375, "dec": -1.21,
    "luminosity_distance": 500.0, "geocent_time": 1126259642.413,
}  # fmt: skip
SPINS = {"a_1": 0.6, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 2.0, "phi_12": 1.7, "phi_jl": 0.3}
BINARY = {"chirp_mass": 22.0, "mass_ratio": 0.3, **SPINS, **VIEW}
ALIGNED = {"chirp_mass": 22.0, "mass_ratio": 0.5, "chi_1": 0.3, "chi_2": -0.2, **VIEW}


def build(observation, generator=None, **options):
    defaults = {"fiducial_parameters": observation.fiducial, "priors": observation.priors.copy()}
    return ModeByModeRelativeBinning(
        observation.interferometers, generator or observation.generator(), **defaults | options
    )


def spaced(count):
    """A bin selector that spares a test the default one's time."""
    return lambda problem: np.geomspace(*problem.frequencies[[0, -1]], count)


def values(likelihood, points):
    return np.array([likelihood.log_likelihood_ratio(dict(point)) for point in points])


def errors(likelihood, exact, points):
    return np.abs(values(likelihood, points) - values(exact, points))


def posterior_points(likelihood, observation, count=40, temperature=1.0, steps=250, seed=1):
    """From a differential-evolution chain, which shares nothing with set-up's own test points."""
    rng, priors, fiducial = np.random.default_rng(seed), observation.priors, observation.fiducial
    keys, walkers = priors.non_fixed_keys, 32
    low, high = np.array([(priors[key].minimum, priors[key].maximum) for key in keys]).T

    def point(row):
        return fiducial | dict(zip(keys, row.tolist(), strict=True))

    def log_posterior(rows):
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = sum(
                priors[key].ln_prob(column) for key, column in zip(keys, rows.T, strict=True)
            )
        inside = np.isfinite(logs)
        logs[inside] += values(likelihood, map(point, rows[inside])) / temperature
        return np.where(inside, logs, -np.inf)

    centre = np.clip([fiducial[key] for key in keys], *np.linspace(low, high, 101)[[1, -2]])
    rows = centre + 1e-3 * (high - low) * rng.uniform(-1, 1, (walkers, len(keys)))
    logs, chain = log_posterior(rows), []
    for _ in range(steps):
        difference = rows[rng.permutation(walkers)] - rows[rng.permutation(walkers)]
        chosen = rng.random(rows.shape) < rng.choice([0.15, 1], (walkers, 1))
        proposals = rows + chosen * difference * np.exp(rng.uniform(-2.5, 1, (walkers, 1)))
        proposed = log_posterior(proposals)
        accepted = np.log(rng.random(walkers)) < proposed - logs
        rows[accepted], logs[accepted] = proposals[accepted], proposed[accepted]
        chain.append(rows.copy())
    late = np.concatenate(chain[2 * steps // 3 :])
    return [point(row) for row in late[rng.choice(len(late), count, replace=False)]]


def assert_meets_tolerance(likelihood, observation, exact=None, tolerance=0.1, **chain):
    points = posterior_points(likelihood, observation, **chain)
    error = errors(likelihood, exact or observation.full_grid_likelihood(), points)
    assert np.percentile(error, 99) <= tolerance
    assert error.max() <= 3 * tolerance
