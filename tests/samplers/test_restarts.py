"""Real samplers on two processes, each killed and resumed, against bilby's full-grid run."""

import sys

import bilby
import numpy as np
import pytest
from helpers import ROOT, kill_midway, run, values
from sampling_script import SAMPLED, likelihood_and_priors
from scipy import stats

from bilby_mrb import validate
from bilby_mrb.diagnostics.validation import sample_points

pytestmark = pytest.mark.slow

SCRIPT = [sys.executable, ROOT / "tests" / "sampling_script.py"]
UNDER_WAY = {"dynesty": r"\b[3-9]\d\dit ", "nessai": r"it: +1500:", "nautilus": r"\d+ calls"}
RESUMED = {
    "dynesty": "Resume file successfully loaded",
    "nessai": "Resuming NestedSampler",
    "nautilus": "Resuming nautilus",
}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full_grid")
    run(*SCRIPT, "dynesty", "full-grid", cwd=folder)
    return bilby.read_in_result(str(folder / "run_result.pkl"))


@pytest.mark.parametrize(
    ("sampler", "kind"),
    [
        ("dynesty", "plain"),
        ("dynesty", "marginalized"),
        ("nessai", "marginalized"),
        ("nautilus", "plain"),
    ],
)
def test_a_resumed_run_gives_the_full_grids_posterior_and_evidence(truth, sampler, kind):
    # On SIGTERM nessai may save half an iteration; its periodic checkpoints are whole.
    kill_midway([*SCRIPT, sampler, kind], UNDER_WAY[sampler], warning=sampler != "nessai")
    assert RESUMED[sampler] in run(*SCRIPT, sampler, kind)
    result = bilby.read_in_result("run_result.pkl")
    if sampler == "nessai":
        assert not result.nested_samples.duplicated(result.search_parameter_keys).any()

    # Points from before and after the restart carry the very values of a third set-up.
    likelihood, _ = likelihood_and_priors(kind)
    nested = result.nested_samples.iloc[::10]
    points = sample_points(likelihood, nested[result.search_parameter_keys])
    np.testing.assert_array_equal(values(likelihood, points), nested["log_likelihood"])

    spread = np.hypot(result.log_evidence_err, truth.log_evidence_err)
    print(f"ln B {result.log_bayes_factor:.2f}, {truth.log_bayes_factor:.2f} ± {spread:.2f}")
    assert result.log_bayes_factor == pytest.approx(truth.log_bayes_factor, abs=3.5 * spread)
    for each in (result, truth):
        each.posterior["phase"] %= 2 * np.pi  # dynesty's ellipsoids leave it unwrapped
    for key in SAMPLED:
        # Samples of one nested run are not independent, so each counts for 250.
        distance = stats.ks_2samp(result.posterior[key], truth.posterior[key]).statistic
        print(f"{key}: KS distance {distance:.3f}")
        assert distance < stats.kstwo.isf(1e-3, 125)
    assert validate(likelihood, result, max_samples=300).passed
