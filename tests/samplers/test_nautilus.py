"""The real nautilus through ``bilby.run_sampler``, on a Gaussian whose evidence is known."""

import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core import prior
from bilby.core.sampler.base_sampler import ResumeError
from helpers import build, spaced, values
from scipy import stats
from toys import WIDTH, Peak, assert_evidence, box, tiny, with_sum

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.demo.simulation import fix_all_but
from bilby_mrb.samplers.batches import Problem
from bilby_mrb.validation.validator import completed


def sample(priors=None, likelihood=None, **options):
    options = {"nlive": 200, "n_eff": 1500, "n_batch": 100, "seed": 1, "save": False} | options
    return bilby.run_sampler(likelihood or Peak(), priors or box(), sampler="nautilus", **options)


def assert_follows(samples, distribution):
    assert stats.kstest(samples, distribution.cdf).statistic < stats.kstwo.isf(1e-3, 1000)


def test_gives_bilbys_usual_result(log):
    sample(save="hdf5")
    result = bilby.read_in_result("outdir/label_result.hdf5")
    assert_evidence(result, np.log(1 / 4))
    assert_follows(result.posterior["x"], stats.norm(0, WIDTH))
    assert_follows(result.posterior["y"], stats.norm(0.2, WIDTH))
    row = result.posterior.iloc[0]
    assert row["log_likelihood"] == pytest.approx(Peak().log_likelihood(row))
    assert result.nested_samples["weights"].sum() == pytest.approx(1, abs=1e-3)
    assert result.sampler_kwargs["n_live"] == 200
    assert 1000 < result.meta_data["nautilus"]["posterior_n_eff"] <= len(result.posterior)
    assert result.meta_data["nautilus"]["passed"] and "PASS: the sampler has converged" in log.text


def test_a_seed_gives_one_result_on_any_number_of_cores():
    first, second = sample(label="one"), sample(label="two", npool=2)
    np.testing.assert_array_equal(first.samples, second.samples)
    assert sample(label="other", seed=2).log_evidence != first.log_evidence


def test_the_evidence_is_that_of_the_prior_within_its_constraints():
    priors = prior.PriorDict(box(sum=prior.Constraint(0.2, 2)), conversion_function=with_sum)
    result = sample(priors)
    assert (result.posterior["x"] + result.posterior["y"]).min() > 0.2
    assert result.log_evidence == pytest.approx(np.log(0.5 / (1.8**2 / 2)), abs=0.1)


def test_a_conditional_prior_is_honoured():
    def above_x(reference, x):
        return reference | {"minimum": x + 0.2, "maximum": x + 2.2}

    y = prior.ConditionalUniform(above_x, minimum=0, maximum=1)
    result = sample(prior.ConditionalPriorDict(box(y=y)))
    assert (result.posterior["y"] - result.posterior["x"]).min() > 0.2
    assert result.log_evidence == pytest.approx(np.log(0.5 / 4), abs=0.1)


def test_a_checkpoint_serves_only_its_own_run(log):
    Path("outdir").mkdir()
    Path("outdir/label_nautilus.hdf5").touch()  # as bilby_pipe does for HTCondor
    first = sample()
    longer = sample(n_eff=2500)
    assert f"after {first.num_likelihood_evaluations} calls" in log.text
    assert len(longer.posterior) >= 2500
    for changes in ({"likelihood": Peak(0.3)}, {"priors": box(shift=prior.Uniform(0, 1))}):
        with pytest.raises(ResumeError, match="another likelihood or other priors"):
            sample(**changes)
    assert sample(likelihood=Peak(0.3), resume=False).posterior["x"].mean() > 0.25


@pytest.mark.usefixtures("brief_set_up")
def test_low_precision_values_over_the_sky_stay_out_of_the_result(observation):
    six = ["ra", "dec", "psi", "phase", "geocent_time", "luminosity_distance"]
    priors = fix_all_but(observation, ["chirp_mass", "mass_ratio", *six])
    sky = build(
        observation, priors=priors, sky_marginalization=True, bin_selector=spaced(150), scheme=1
    )
    small = {"n_live": 100, "use_ratio": True}
    nested = tiny(priors, sky, **small).nested_samples
    points = completed(nested[["chirp_mass", "mass_ratio"]], sky.priors)
    np.testing.assert_array_equal(values(sky, points), nested["log_likelihood"])
    with pytest.raises(ResumeError, match="explored with low-precision values"):
        tiny(priors, sky, **small, discard_exploration=False)

    sky.__class__ = type("Subclass", (ModeByModeRelativeBinning,), {})
    assert not Problem(sky, priors, [], {}, True).has_low_precision


@pytest.mark.usefixtures("brief_set_up")
@pytest.mark.parametrize("use_ratio", [True, False])
def test_screened_samples_give_the_integral_over_a_grid(observation, use_ratio):
    six = ["ra", "dec", "psi", "phase", "geocent_time", "luminosity_distance"]
    priors = fix_all_but(observation, ["chirp_mass", *six])
    sky = build(
        observation, priors=priors, sky_marginalization=True, bin_selector=spaced(150), scheme=1
    )
    result = tiny(priors, sky, n_eff=1000, n_networks=0, use_ratio=use_ratio)
    kept = result.nested_samples["chirp_mass"]
    grid = np.linspace(kept.min(), kept.max(), 200)
    logs = values(sky, completed(pd.DataFrame({"chirp_mass": grid}), sky.priors))
    density = np.exp(logs) * priors["chirp_mass"].prob(grid)
    noise = 0 if use_ratio else sky.noise_log_likelihood()
    assert_evidence(result, np.log(np.trapezoid(density, grid)) + noise)


def test_a_batch_of_one_point_is_refused():
    with pytest.raises(ValueError, match="n_batch must be an integer of at least 2"):
        sample(n_batch=1)


def test_a_run_that_has_found_no_likely_point_yet_can_be_saved():
    class Cut(Peak):
        def log_likelihood(self, parameters=None):
            value = super().log_likelihood(parameters)
            return value if self.calls > 300 else -np.inf

    assert np.isfinite(sample(likelihood=Cut(), check_point_delta_t=0).log_evidence)


def test_a_likelihood_of_nan_is_an_error():
    class Faulty(Peak):
        def log_likelihood(self, parameters=None):
            return np.nan if parameters["x"] > 0.9 else super().log_likelihood(parameters)

    with pytest.raises(ValueError, match=r"NaN at \{'x': 0.9"):
        sample(likelihood=Faulty(), npool=2)


class Fatal(Peak):
    """It kills the worker that first comes close to the peak."""

    def log_likelihood(self, parameters=None):
        value = super().log_likelihood(parameters)
        if multiprocessing.parent_process() and value > 2.75 and not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return value


def test_a_killed_worker_ends_the_run_which_then_resumes(log):
    with pytest.raises(BrokenExecutor, match="worker process was killed"):
        sample(likelihood=Fatal(), npool=2, check_point_delta_t=0)
    assert not multiprocessing.active_children()
    result = sample(likelihood=Fatal(), npool=2)
    assert "Resuming nautilus" in log.text
    assert_evidence(result, np.log(1 / 4))


def test_one_sampled_parameter_is_served():
    result = tiny(box(y=0.2), n_eff=1500)
    expected = stats.norm.logpdf(0, 0, WIDTH) - np.log(2)
    assert_evidence(result, expected)
    [x] = result.samples.T
    assert_follows(x, stats.norm(0, WIDTH))
    np.testing.assert_array_equal(tiny(box(y=0.2), n_eff=1500).samples, result.samples)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("noise", [np.nan, 0.0], ids=["plain", "ratio"])
def test_a_likelihood_that_reads_its_own_parameters_is_served(noise):
    class Stateful(bilby.Likelihood):
        def log_likelihood(self):
            return Peak().log_likelihood(self.parameters)

        def noise_log_likelihood(self):
            return noise

    result = tiny(likelihood=Stateful({"x": None, "y": None}), use_ratio=None)
    np.testing.assert_array_equal(result.samples, tiny(label="stateless").samples)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-np.inf, "-inf at all 10000"),
        (np.nan_to_num(-np.inf), "-inf at all 10000"),
        (np.inf, r"\+∞ at"),
    ],
)
def test_an_infinite_likelihood_is_an_error_that_restores_the_signal_handlers(value, cause):
    class Constant(bilby.Likelihood):
        def log_likelihood(self, parameters=None):
            return value

    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGALRM
    before = list(map(signal.getsignal, numbers))
    with pytest.raises(ValueError, match=cause):
        tiny(likelihood=Constant(), n_batch=500)
    assert list(map(signal.getsignal, numbers)) == before


def test_a_long_exploration_that_is_discarded_is_not_taken_for_a_vain_one():
    result = tiny(n_batch=10_000, n_networks=0, f_live=1)
    assert_evidence(result, np.log(1 / 4))


def test_a_signal_saves_and_exits(log):
    class Interrupted(Peak):
        def log_likelihood(self, parameters=None):
            if self.calls == 120:
                signal.raise_signal(signal.SIGINT)
            return super().log_likelihood(parameters)

    before = signal.getsignal(signal.SIGINT)  # a background job ignores it
    with pytest.raises(SystemExit, match=r"^77$"):
        tiny(likelihood=Interrupted(), soft_init=True, exit_code="77")
    assert signal.getsignal(signal.SIGINT) is before
    tiny()
    assert "after 150 calls" in log.text
