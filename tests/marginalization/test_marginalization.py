"""Against sums over dense grids of bilby's own full-grid signal."""

import itertools
from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from dense_grids import log_l_by_time_and_distance
from helpers import ALIGNED, BINARY, FINE, build, values
from scipy import integrate, stats
from scipy.special import expit, logsumexp

from bilby_mrb import validate
from bilby_mrb.demo.simulation import simulate
from bilby_mrb.marginalization.density import flat
from bilby_mrb.marginalization.distance import DistanceIntegral
from bilby_mrb.marginalization.quadrature import Quadrature

pytestmark = pytest.mark.usefixtures("brief_set_up")

KEYS = {"distance": "luminosity_distance", "phase": "phase", "time": "geocent_time"}
COMBINATIONS = [names for n in (1, 2, 3) for names in itertools.combinations(KEYS, n)]


def marginalized(observation, names, edges=None, **options):
    flags = {f"{name}_marginalization": True for name in names}
    selector = {} if edges is None else {"bin_selector": lambda _: edges, "scheme": 1}
    return build(observation, **flags | selector | options)


def brute_force(observation, point, names, reach=0.008):
    """ln of the mean of L, and each parameter's grid with its share of that."""
    grids, masses = {}, []
    for name, count in {"phase": 240, "time": 400, "distance": 200}.items():
        key, prior = KEYS[name], observation.priors[KEYS[name]]
        grids[key], mass = np.array([point[key]]), np.ones(1)
        if name in names:
            low, high = prior.minimum, prior.maximum
            if name == "time":
                low, high = max(low, point[key] - reach), min(high, point[key] + reach)
            grids[key] = low + (np.arange(count) + 0.5) * (high - low) / count
            mass = prior.prob(grids[key]) * (high - low) / count
        masses.append(mass)
    phases, times, distances = grids.values()
    changes = [{"phase": phase} for phase in phases]
    log_l = log_l_by_time_and_distance(observation, point, changes, times, distances)
    by_phase, by_others, others_mass = [], 0, np.outer(*masses[1:])
    for phase_mass, logs in zip(masses[0], log_l, strict=True):
        terms = np.exp(logs.clip(-300)) * phase_mass * others_mass
        by_phase.append(terms.sum())
        by_others += terms
    sums, total = [by_phase, by_others.sum(axis=1), by_others.sum(axis=0)], np.sum(by_phase)
    return np.log(total), {k: (grids[k], s / total) for k, s in zip(grids, sums, strict=True)}


def assert_draws_follow(likelihood, point, marginals, count=300):
    draw = likelihood.generate_posterior_sample_from_marginalized_likelihood
    draws = pd.DataFrame([draw(point) for _ in range(count)])
    for key, (grid, shares) in marginals.items():
        levels = np.interp(draws[key], grid + np.diff(grid).mean() / 2, np.cumsum(shares))
        assert stats.kstest(levels, "uniform").pvalue > 0.001
    return draws


@pytest.mark.parametrize("names", COMBINATIONS, ids="+".join)
def test_equals_a_brute_force_integral(observation, likelihood, points, names):
    ours = marginalized(observation, names, likelihood.bin_edges)
    for point in points[:2]:
        expected = brute_force(observation, point, names)[0]
        assert ours.full_grid_log_likelihood_ratio(point) == pytest.approx(expected, abs=0.005)
    exact = [ours.full_grid_log_likelihood_ratio(point) for point in points]
    assert np.percentile(np.abs(values(ours, points) - exact), 99) <= 0.1


@pytest.mark.slow
def test_a_weak_signal_under_uneven_priors_equals_a_brute_force_integral():
    observation = simulate(BINARY, snr=5, seed=2)
    time = BINARY["geocent_time"]
    observation.priors["geocent_time"] = bilby.core.prior.TruncatedGaussian(
        time, 0.02, time - 0.03, time + 0.04
    )
    observation.priors["phase"] = bilby.core.prior.PowerLaw(1, 0.5, 4)
    ours = marginalized(observation, KEYS)
    expected, marginals = brute_force(observation, observation.fiducial, KEYS, reach=1)
    assert ours.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=0.02)
    assert_draws_follow(ours, observation.fiducial, marginals, count=100)


def two_boxes(first, second, width):
    grid = np.linspace(first - width, second + width, 4001)
    return bilby.core.prior.Interped(
        grid, (abs(grid - first) < width) + 2.0 * (abs(grid - second) < width)
    )


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("phase", lambda phase: bilby.core.prior.Sine(phase - 0.2, phase + 0.3)),
        ("phase", lambda phase: bilby.core.prior.TruncatedGaussian(phase, 1e-4, 0, 2 * np.pi)),
        ("phase", lambda phase: two_boxes(phase, phase + 3, 0.02)),
        ("time", lambda time: bilby.core.prior.TruncatedGaussian(time, 5e-5, time - 1, time + 1)),
        ("distance", lambda distance: bilby.core.prior.TruncatedGaussian(distance, 0.1, 1, 1e4)),
        ("distance", lambda distance: two_boxes(0.93 * distance, 1.05 * distance, 5)),
    ],
)
def test_a_prior_counts_as_a_sampler_draws_from_it(observation, exact, name, prior):
    key, point, priors = KEYS[name], observation.fiducial, observation.priors.copy()
    priors[key] = prior(point[key])
    draws = priors[key].rescale((np.arange(120) + 0.5) / 120)
    expected = logsumexp(values(exact, [point | {key: draw} for draw in draws])) - np.log(120)
    ours = marginalized(observation, [name], priors=priors, **FINE)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)
    assert validate(ours, [point], npool=1).integral_error < 0.03


def test_a_prior_on_the_redshift_serves_for_the_distance(observation):
    priors, point = observation.priors.copy(), observation.fiducial
    del priors["luminosity_distance"]
    priors["redshift"] = redshift = bilby.gw.prior.UniformSourceFrame(0.02, 0.8, name="redshift")
    ours = marginalized(observation, ["distance"], priors=priors, **FINE)
    assert "redshift" not in priors and isinstance(priors["luminosity_distance"], float)
    prior = {"luminosity_distance": redshift.get_corresponding_prior("luminosity_distance")}
    expected = brute_force(replace(observation, priors=dict(priors) | prior), point, ["distance"])[
        0
    ]
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)


def test_the_thinned_nodes_far_below_a_weak_peak_keep_the_value():
    observation = simulate(BINARY, snr=9)
    ours = marginalized(observation, KEYS, **FINE)
    draws = [observation.priors.sample() for _ in range(40)]
    exact = np.array([ours.full_grid_log_likelihood_ratio(draw) for draw in draws])
    assert np.median(exact) < ours.log_likelihood_ratio(observation.fiducial) - 20
    np.testing.assert_allclose(values(ours, draws), exact, atol=0.1)


def test_the_phase_of_aligned_spins_is_integrated_exactly_or_refused():
    observation = simulate(ALIGNED, snr=20)
    with pytest.raises(ValueError, match="phase_marginalization=False"):
        marginalized(observation, ["phase"])
    observation.priors["mass_ratio"] = bilby.core.prior.Uniform(0.3, 1)  # J now points along L
    ours = marginalized(observation, ["phase"], **FINE)
    expected = brute_force(observation, observation.fiducial, ["phase"])[0]
    assert ours.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=0.01)


def test_a_fixed_time_jitter_stays_fixed(observation):
    priors = observation.priors.copy()
    priors["time_jitter"] = bilby.core.prior.DeltaFunction(0.0)
    marginalized(observation, ["time"], priors=priors, **FINE)
    assert priors["time_jitter"].is_fixed


def test_recovered_parameters_follow_the_brute_force_posterior(observation, likelihood, points):
    ours = marginalized(observation, KEYS, likelihood.bin_edges)
    draws = assert_draws_follow(ours, points[0], brute_force(observation, points[0], KEYS)[1])
    # Time and phase are correlated, so only a joint draw keeps ln L near its peak.
    peak = values(likelihood, draws.to_dict("records"))
    assert np.median(peak) > peak.max() - 2


@pytest.mark.parametrize(
    "prior",
    [
        bilby.core.prior.PowerLaw(2, 0, 5000),
        bilby.core.prior.Uniform(400, 600),
        bilby.core.prior.Gaussian(500, 20),
        bilby.gw.prior.UniformSourceFrame(100, 5000, name="luminosity_distance"),
    ],
)
def test_distance_integral_equals_a_dense_sum(prior):
    integral = DistanceIntegral(prior)
    units = expit(np.linspace(-1, 1, 400_001) * np.log(1e12))  # dense in both tails
    scales = integral.reference / prior.rescale(units)
    for snr, optimal in itertools.product([-4, 0, 3, 9.5, 25, 150], [0.01, 1, 8, 25, 150]):
        log_l = snr * optimal * scales - (optimal * scales) ** 2 / 2
        if log_l.max() < -300:
            continue
        expected = log_l.max() + np.log(integrate.trapezoid(np.exp(log_l - log_l.max()), units))
        ours = integral.log_mean(np.array([snr * optimal], float), np.array([optimal**2], float))
        assert ours[0] == pytest.approx(expected, abs=0.01), (snr, optimal)


@pytest.mark.parametrize("names", [["distance"], ["distance", "phase"]], ids="+".join)
def test_the_table_for_bilby_gives_its_likelihood_the_integral(names):
    observation = simulate(BINARY, snr=20, mode_array=[[2, 2]])  # for which bilby's phase is right
    ours = marginalized(observation, names, np.geomspace(20, 512, 50))
    theirs = observation.full_grid_likelihood(
        priors=observation.priors.copy(),
        distance_marginalization_lookup_table=dict(np.load(ours.cached_lookup_table_filename)),
        **{f"{name}_marginalization": True for name in names},
    )
    expected = brute_force(observation, observation.fiducial, names)[0]
    assert theirs.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=0.02)


def test_priors_are_fixed_as_by_bilby_and_the_fiducial_may_omit_what_is_marginalized(
    observation, points
):
    priors = observation.priors.copy()
    fiducial = {
        key: value for key, value in observation.fiducial.items() if key not in KEYS.values()
    }
    ours = marginalized(observation, KEYS, priors=priors, fiducial_parameters=fiducial)
    assert (priors["phase"], priors["geocent_time"]) == (0, observation.interferometers.start_time)
    assert priors["luminosity_distance"] == observation.priors["luminosity_distance"].rescale(0.5)
    assert "time_jitter" in priors
    assert ours.fiducial_parameters["geocent_time"] == pytest.approx(
        BINARY["geocent_time"], abs=1e-3
    )
    sample = points[0] | {key: priors[key] for key in KEYS.values()} | {"time_jitter": 1e-4}
    expected = brute_force(observation, points[0], KEYS)[0]
    assert ours.log_likelihood_ratio(sample) == pytest.approx(expected, abs=0.1)


def test_per_detector_values_are_marginalized_too(observation, likelihood, points):
    sample = marginalized(observation, ["phase", "distance"], likelihood.bin_edges)
    sample = sample.compute_per_detector_log_likelihood(points[0])
    for ifo in observation.interferometers:
        alone = type(observation)(
            **vars(observation) | {"interferometers": bilby.gw.detector.InterferometerList([ifo])}
        )
        expected = brute_force(alone, points[0], ["phase", "distance"])[0]
        assert sample[f"{ifo.name}_log_likelihood"] == pytest.approx(expected, abs=0.01)


def test_a_long_grid_keeps_its_sums_when_it_is_thinned():
    rng, frequencies = np.random.default_rng(0), np.arange(20, 1024, 1 / 64)
    data = rng.normal(size=(2, len(frequencies))) * np.exp(2j * np.pi * 0.09 * frequencies)
    thinned = Quadrature(flat(-0.1, 0.05), flat(0, 0), (1, 1), 100).thinned(data, frequencies)
    assert len(thinned[1]) < len(frequencies) / 8
    for delay in (-0.1, 0, 0.03):
        sums = [a @ np.exp(-2j * np.pi * f * delay) for a, f in (thinned, (data, frequencies))]
        np.testing.assert_allclose(*sums, rtol=1e-5)
