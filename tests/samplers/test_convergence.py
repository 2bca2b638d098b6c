"""Peaks that nautilus's bounds lose, the error of ln Z, and the run's verdict on itself."""

import bilby
import h5py
import numpy as np
import pytest
from bilby.core import prior
from helpers import build, spaced
from scipy import stats
from toys import Peak, assert_evidence, box, tiny

from bilby_mrb import validate
from bilby_mrb.demo.simulation import fix_all_but
from bilby_mrb.samplers.convergence import Convergence, pareto_k

KEYS = ["w", "x", "y", "z"]


class TwoPeaks(bilby.Likelihood):
    """The narrow one has 60% of the evidence, and wings that the first draws come across."""

    def log_likelihood(self, parameters=None):
        point = np.array([parameters[key] for key in KEYS])
        terms = [
            np.log(share / (2 * np.pi * width**2) ** 2)
            - np.sum((point - centre) ** 2) / (2 * width**2)
            for share, centre, width in ((0.4, 0.35, 0.08), (0.55, 0.55, 0.02), (0.05, 0.55, 0.05))
        ]
        return np.logaddexp.reduce(terms)


def test_a_peak_that_the_bounds_lose_gets_its_weight_and_a_true_error():
    priors, deviations = dict.fromkeys(KEYS, prior.Uniform(0, 1)), []
    for seed in range(5):
        options = {"n_live": 150, "n_eff": 800, "n_batch": 250, "n_networks": 0, "seed": seed}
        result = tiny(priors, TwoPeaks(), resume=False, **options)
        assert np.mean(result.samples.mean(axis=1) > 0.5) == pytest.approx(0.6, abs=0.07)
        assert result.meta_data["nautilus"]["passed"]
        deviations.append(result.log_evidence / result.log_evidence_err)
    assert 0.3 < np.sqrt(np.mean(np.square(deviations))) < 2


def test_bounds_that_have_not_closed_in_on_the_peak_are_made_up_for():
    result = tiny(box(x=prior.Uniform(-100, 100)), f_live=1, n_eff=500)
    assert_evidence(result, np.log(1 / 400))
    assert result.num_likelihood_evaluations < 10_000  # the bounds alone would take 300,000


def test_an_exploration_ends_once_its_bounds_accept_few_trials(monkeypatch):
    wide = box(x=prior.Uniform(-100, 100))
    tiny(wide, n_eff=300, label="usual")
    monkeypatch.setattr("bilby_mrb.samplers.nautilus.LEAST_ACCEPTED", (1, 1))
    assert_evidence(tiny(wide, n_eff=300, label="cut"), np.log(1 / 400))
    with (
        h5py.File("outdir/usual_nautilus.hdf5") as usual,
        h5py.File("outdir/cut_nautilus.hdf5") as cut,
    ):
        assert len(cut["sampler"].attrs["shell_n"]) < len(usual["sampler"].attrs["shell_n"]) / 2


def test_a_run_fails_at_its_budget_and_passes_when_resumed_with_a_larger_one(log):
    failed = tiny(n_eff=3000, n_like_max=1500)
    assert 1500 <= failed.num_likelihood_evaluations < 2000 and len(failed.samples)
    verdict = failed.meta_data["nautilus"]["verdict"]
    assert verdict.startswith("FAIL") and "of 3000 effective samples" in verdict
    assert verdict in log.text and not failed.meta_data["nautilus"]["passed"]
    resumed = tiny(n_eff=3000)
    assert resumed.meta_data["nautilus"]["passed"] and "Resuming" in log.text
    assert_evidence(resumed, np.log(1 / 4))


def test_an_exploration_without_end_stops_at_the_budget():
    class Singular(Peak):
        def log_likelihood(self, parameters=None):
            return -3 * np.log(np.hypot(parameters["x"], parameters["y"]))

    result = tiny(likelihood=Singular(), n_networks=0, n_like_max=3000)
    assert result.num_likelihood_evaluations < 3500
    assert not result.meta_data["nautilus"]["passed"]


def test_a_run_with_mixtures_is_read_back_whole():
    first, again = (tiny(box(x=prior.Uniform(-100, 100)), f_live=1) for _ in range(2))
    np.testing.assert_array_equal(first.samples, again.samples)
    assert first.num_likelihood_evaluations == again.num_likelihood_evaluations


def test_the_check_of_a_run_that_has_not_converged_fails(observation):
    priors = fix_all_but(observation, ["a_1", "tilt_1"])
    likelihood = build(observation, priors=priors, bin_selector=spaced(300), scheme=1)
    bilby.run_sampler(
        likelihood, priors, sampler="nautilus", n_live=60, n_batch=50, n_like_max=600, seed=1,
        save="hdf5",
    )  # fmt: skip
    stored = bilby.read_in_result("outdir/label_result.hdf5")
    check = stored.meta_data["mode_by_mode_check"]
    assert check["error_percentiles"]["99"] < 0.1 and not check["passed"]
    assert "has not converged" in check["verdict"] and not check["convergence"]["passed"]
    assert validate(likelihood, stored, 1, 10).verdict == check["verdict"]


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_pareto_k_is_that_of_a_pareto_distribution(shape):
    weights = stats.pareto(1 / shape).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert pareto_k(weights) == pytest.approx(shape, abs=0.05)


def test_even_weights_do_not_pass_if_the_pilots_know_of_more():
    even = np.full(1000, 1e-3)
    assert not Convergence.of(even, even, 1e-3, 999).faults
    assert "miss part of the posterior" in Convergence.of(even, even, 1e-2, 999).faults[0]
