"""A run that starts from the posterior of another likelihood."""

import numpy as np
import pandas as pd
import pytest
from helpers import BINARY
from toys import WIDTH, Peak, assert_evidence, box, tiny

from bilby_mrb.demo.simulation import priors_around
from bilby_mrb.samplers.spin_chart import KEYS, SpinChart


def samples(centre=0.0, count=500):
    x, y = np.random.default_rng(0).normal([[centre], [0.2]], WIDTH, (2, count))
    return pd.DataFrame({"x": x, "y": y})


@pytest.mark.parametrize("centre", [0.0, 0.1, 0.6], ids=["the same", "beside", "far off"])
def test_the_result_is_the_new_likelihoods_own(centre):
    result = tiny(likelihood=Peak(centre), start_from=samples(), n_eff=1000)
    assert result.meta_data["nautilus"]["passed"]
    assert_evidence(result, -np.log(4))
    np.testing.assert_allclose(result.samples.mean(axis=0), [centre, 0.2], atol=0.15 * WIDTH)
    np.testing.assert_allclose(result.samples.std(axis=0), WIDTH, rtol=0.12)


def test_a_peak_that_the_first_posterior_lacks_gets_its_weight():
    class TwoPeaks(Peak):
        def log_likelihood(self, parameters=None):
            mirrored = parameters | {"x": -parameters["x"]}
            return np.logaddexp(*map(super().log_likelihood, (parameters, mirrored)))

    result = tiny(likelihood=TwoPeaks(0.5), start_from=samples(0.5), n_eff=1000)
    assert_evidence(result, -np.log(2))
    assert np.mean(result.samples[:, 0] < 0) == pytest.approx(0.5, abs=0.06)


def test_it_takes_a_file_spares_the_exploration_and_resumes():
    first = tiny(label="first")
    first.posterior = pd.DataFrame(first.samples, columns=["x", "y"])
    first.save_to_file("first.json", outdir=".")
    second = tiny(start_from="first.json")
    assert second.sampler_kwargs["start_from"] == "first.json"
    assert second.num_likelihood_evaluations < first.num_likelihood_evaluations
    np.testing.assert_allclose(tiny(start_from="first.json").log_evidence, second.log_evidence)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("absent.json", "not a finished bilby result"),
        (3, "must be a result"),
        (samples()[["x"]], r"lack \['y'\]"),
        (samples(5.0), "Only 0 samples"),
    ],
    ids=["no file", "a number", "a column missing", "outside the priors"],
)
def test_a_start_that_cannot_serve_is_refused(start, message):
    with pytest.raises(ValueError, match=message):
        tiny(box(), start_from=start)


def test_the_spin_chart_has_an_inverse():
    chart = SpinChart.suiting(priors_around(BINARY | {"chirp_mass": 8}), [*KEYS, "chirp_mass"])
    units = np.random.default_rng(0).random((200, 6))
    np.testing.assert_allclose(chart(chart.inverse(units))[0], units, atol=1e-9)
