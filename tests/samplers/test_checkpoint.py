"""A checkpoint resumes its own analysis, and no other."""

import gzip
import pickle
import signal
from pathlib import Path

import bilby
import nautilus
import numpy as np
import pytest
from bilby.core import prior
from bilby.core.sampler.base_sampler import ResumeError
from helpers import BINARY, ROOT, build, errors, spaced
from toys import TINY, WIDTH, Peak, box, constrained, tiny

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.demo.simulation import fix_all_but, simulate
from bilby_mrb.samplers.nautilus import Nautilus

PATH = Path("outdir/label_nautilus.hdf5")
FORMAT_1_CALLS = 800


def put(content):
    PATH.parent.mkdir(exist_ok=True)
    PATH.write_bytes(content)


def put_stored(name):
    put(gzip.decompress((ROOT / f"tests/data/{name}.hdf5.gz").read_bytes()))


def assert_refused(cause, priors=None, likelihood=None, **options):
    before = PATH.read_bytes()
    with pytest.raises(ResumeError, match=rf"{PATH}.*{cause}.*resume=False"):
        again(priors, likelihood, **options)
    assert PATH.read_bytes() == before


def again(priors=None, likelihood=None, **options):
    return tiny(priors or constrained(), likelihood, **{"soft_init": True} | options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return again(outdir=str(folder)), (folder / PATH.name).read_bytes()


@pytest.fixture
def finished(first):
    put(first[1])
    return first[0]


@pytest.fixture
def format_1():
    """Written by ``tiny(constrained())`` at commit 592d3fb."""
    put_stored("format_1_nautilus")


class Changed(Peak):
    def __init__(self, change=lambda x: 0.0, noise=np.nan, **meta_data):
        super().__init__()
        self.change, self.noise, self.meta_data = change, noise, meta_data

    def log_likelihood(self, parameters=None):
        return super().log_likelihood(parameters) + self.change(parameters["x"])

    def noise_log_likelihood(self):
        return self.noise


class Scattered(Peak):
    """Its error is seeded as the sky's is. Another CPU draws other errors."""

    def __init__(self, cpu, centre=0.0, cut=np.inf):
        super().__init__(centre)
        self.cpu, self.cut = cpu, cut

    def log_likelihood(self, parameters=None):
        if parameters["x"] > self.cut:
            return -np.inf
        seed = [self.cpu, *np.float32([parameters["x"], parameters["y"]]).view(np.uint32)]
        return super().log_likelihood(parameters) + np.random.default_rng(seed).normal(0, 0.1)


def other_sum(parameters):
    return parameters | {"sum": parameters["x"] + 1.001 * parameters["y"]}


SETTINGS = {
    "n_live": 61, "n_update": 30, "n_batch": 40, "n_networks": 2, "enlarge_per_dim": 1.2,
    "n_points_min": 20, "split_threshold": 10, "n_like_new_bound": 100, "seed": 2,
    "discard_exploration": False, "neural_network_kwargs": {"hidden_layer_sizes": [48, 24]},
}  # fmt: skip


@pytest.mark.parametrize("name", [*SETTINGS, "f_live", "n_shell"])
def test_another_setting_is_named(finished, name):
    value = (SETTINGS | {"f_live": 0.1, "n_shell": 5})[name]
    assert_refused(rf"{name}\S* was \S+ and is now", **{name: value})


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        (constrained(y=prior.Uniform(-1, 1.0001)), "the prior on y differs"),
        (constrained(y=prior.TruncatedGaussian(0, 30, -1, 1)), "the prior on y differs"),
        (constrained(y=prior.Uniform(-1, 1, boundary="periodic")), "y is periodic"),
        (constrained(shift=0.200001), "shift was 0.2 and is now 0.200001"),
        (constrained(unused=1.0), "unused was absent"),
        (constrained(z=prior.Uniform(0, 1)), r"are now \['x', 'y', 'z'\]"),
        (constrained(sum=prior.Constraint(-1, 0.4001)), "upper constraint on sum was 0.4 and"),
        (box(), "constraint on sum was -1.0 and is now absent"),
        (constrained(other_sum), "the conversion function's sum differs"),
    ],
)
def test_other_priors_are_named(finished, priors, cause):
    assert_refused(cause, priors)


def test_another_condition_or_correlation_is_named():
    def priors(slope=0.1, correlation=0.1):
        dist = prior.MultivariateGaussianDist(
            ["x", "y"], mus=[0, 0], covs=np.array([[0.2, correlation], [correlation, 0.2]])
        )
        z = prior.ConditionalUniform(lambda _, x: {"minimum": slope * x}, minimum=0, maximum=1)
        joint = {key: prior.MultivariateGaussian(dist, key) for key in "xy"}
        return prior.ConditionalPriorDict(box(**joint, z=z))

    np.testing.assert_array_equal(again(priors()).samples, again(priors()).samples)
    assert_refused("the prior on z differs", priors(slope=0.11))
    assert_refused("the prior on x differs", priors(correlation=0.11))


@pytest.mark.parametrize(
    ("likelihood", "cause"),
    [
        (Peak(0.001), "ln L at the stored points"),
        (Changed(lambda x: 0.01), "changed by up to 0.01"),
        (Changed(lambda x: 5 * (x > 0.6)), "changed by up to 5"),
        (Changed(lambda x: -np.inf if x > 0.6 else 0), "changed by up to inf"),
        (Changed(noise=-3.0), "the noise's ln L"),
        (Changed(model="B"), r"meta_data\['model'\] was absent and is now B"),
    ],
)
def test_another_likelihood_is_named(finished, likelihood, cause):
    assert_refused(cause, likelihood=likelihood)


def test_another_marginalized_prior_is_named():
    def marginalized(farthest):
        likelihood = Peak()
        likelihood.priors = {"distance": prior.PowerLaw(2, 100, farthest)}
        likelihood.marginalized_parameters.append("distance")
        return bilby.core.likelihood.JointLikelihood(likelihood)

    again(likelihood=marginalized(5000))
    assert_refused("marginalized prior on distance differs", likelihood=marginalized(5050))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"seed": None},
        {"npool": 2, "check_point_delta_t": 5},
        {"n_update": 120, "n_live": "60", "n_eff": 50},
        {"n_update": None, "f_live": "0.95", "n_live": "60", "n_eff": 50},
        {"likelihood": Changed(lambda x: 1e-9, handle=object())},
        {"priors": constrained(x=prior.Uniform(-1, 1 + 2e-16, latex_label="$x$"))},
    ],
)
def test_the_same_analysis_gives_its_result_again(finished, options):
    result = again(**options)
    np.testing.assert_allclose(result.samples, finished.samples, atol=1e-14)
    assert result.sampler_kwargs["seed"] == 1


def test_a_run_keeps_the_exploration_that_it_began_with():
    first, second = again(n_update=60, f_live=0.5), again()
    np.testing.assert_array_equal(first.samples, second.samples)
    assert (second.sampler_kwargs["n_update"], second.sampler_kwargs["f_live"]) == (60, 0.5)


def test_a_run_without_a_seed_resumes_unless_one_is_asked_for():
    np.testing.assert_array_equal(again(seed=None).samples, again(seed=None).samples)
    assert_refused("not started with seed=1")


def test_other_monte_carlo_draws_are_the_same_likelihood():
    first = again(likelihood=Scattered(cpu=0))
    for cpu in range(1, 6):
        assert again(likelihood=Scattered(cpu)).log_evidence == first.log_evidence
    assert_refused("ln L at the stored points", likelihood=Scattered(0, centre=0.2))
    assert_refused("changed by up to inf", likelihood=Scattered(0, cut=WIDTH))


def test_a_saved_result_is_not_returned_for_another_analysis():
    def run(priors, **options):
        return bilby.run_sampler(Peak(), priors, sampler="nautilus", **TINY | options)

    run(box())
    saved = Path("outdir/label_result.json").read_bytes()
    with pytest.raises(ResumeError, match=r"n_live was 60 and is now 80.*constraint on sum"):
        run(constrained(), n_live=80)
    assert Path("outdir/label_result.json").read_bytes() == saved
    assert run(constrained(), resume="no").samples.sum(axis=1).max() < 0.4


def test_a_new_run_that_fails_leaves_the_old_checkpoint(finished):
    before = PATH.read_bytes()
    with pytest.raises(ValueError, match="NaN"):
        again(likelihood=Changed(lambda x: np.nan if abs(x) < 0.005 else 0), resume=False)
    assert PATH.read_bytes() == before


def test_a_file_that_is_no_checkpoint_of_ours_is_explained(first):
    for content in (first[1][:5000], first[1][:-100], pickle.dumps({})):
        put(content)
        assert_refused("cut short or damaged")
    theirs = nautilus.Sampler(np.asarray, np.sum, 2, filepath=PATH, resume=False, seed=1)
    theirs.run(n_like_max=1)
    assert_refused("by nautilus itself")


@pytest.mark.parametrize("seed", [1, None])
def test_format_1_resumes(format_1, log, seed):
    result = again(seed=seed, n_eff=300)
    assert f"after {FORMAT_1_CALLS} calls" in log.text and len(result.samples) >= 300
    assert result.num_likelihood_evaluations > FORMAT_1_CALLS and "no record of" in log.text
    np.testing.assert_array_equal(again().samples, result.samples)


def test_format_1_resumes_with_its_own_live_points_if_none_are_given(format_1, log):
    sampler = Nautilus(Peak(), constrained(), meta_data={}, n_eff=300, n_batch=TINY["n_batch"])
    result = sampler.run_sampler()
    assert result.sampler_kwargs["n_live"] == TINY["n_live"] and "Resuming" in log.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({name: value}, name) for name, value in SETTINGS.items()),
        ({"priors": constrained(z=prior.Uniform(0, 1))}, "sampled parameters"),
        ({"priors": constrained(y=prior.Uniform(-1, 1.01))}, "another likelihood or other priors"),
        ({"priors": constrained(sum=prior.Constraint(-1, 0.3))}, "now break a constraint"),
        ({"priors": box()}, "ruled out are now allowed"),
        ({"likelihood": Peak(0.001)}, "ln L at the stored points"),
    ],
)
def test_format_1_is_held_against_what_it_stores(format_1, options, cause):
    assert_refused(cause, **options)


def over_the_sky(observation, farthest=None, **options):
    six = ["ra", "dec", "psi", "phase", "geocent_time", "luminosity_distance"]
    priors = fix_all_but(observation, ["chirp_mass", "mass_ratio", *six])
    if farthest:
        priors["luminosity_distance"] = prior.PowerLaw(2, 100, farthest)
    options |= {"sky_marginalization": True, "bin_selector": spaced(150), "scheme": 1}
    return priors, build(observation, priors=priors, **options)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_set_up")
def test_format_1_over_the_sky_resumes_with_other_draws(observation, log):
    """Written by ``again(*over_the_sky(observation), use_ratio=True)`` at commit 592d3fb."""
    same, other = over_the_sky(observation, seed=5), over_the_sky(simulate(BINARY, 20, seed=1))
    evidences = []
    for stage, calls in {"begun": 50, "finished": 1300}.items():
        put_stored(f"format_1_nautilus_sky_{stage}")
        assert_refused("ln L at the stored points", *other, use_ratio=True)
        evidences.append(again(*same, use_ratio=True).log_evidence)
        assert f"after {calls} calls" in log.text
    assert evidences[0] == pytest.approx(evidences[1], abs=4 * np.sqrt(2 / TINY["n_eff"]))

    # The file is now in today's format, which names the cause.
    assert_refused("the noise's ln L", *other, use_ratio=True)
    nearer = over_the_sky(observation, farthest=1500, seed=5)
    assert_refused("marginalized prior on luminosity_distance", *nearer, use_ratio=True)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_set_up")
def test_other_bins_are_the_same_likelihood_far_below_the_peak(observation, log):
    class Interrupted(ModeByModeRelativeBinning):
        def log_likelihood_ratio(self, parameters=None):
            signal.raise_signal(signal.SIGINT)
            return super().log_likelihood_ratio(parameters) + self.offset

    def one_batch(likelihood, offset=0.0):
        likelihood.__class__, likelihood.offset = Interrupted, offset
        with pytest.raises(SystemExit):
            again(observation.priors, likelihood, use_ratio=True, n_batch=300)

    first, second = build(observation), build(observation, seed=5)
    second._record["seed"] = first._record["seed"]  # as if another CPU had chosen its bins
    draws = [observation.priors.sample() for _ in range(20)]
    assert np.median(errors(first, second, draws)) > 10 * first.tolerance
    one_batch(first)
    with pytest.raises(ResumeError, match="ln L at the stored points"):
        one_batch(first, offset=2.0)
    one_batch(second)
    assert "after 300 calls" in log.text
