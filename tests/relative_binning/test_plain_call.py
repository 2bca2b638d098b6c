"""The one compiled step must give what the steps of a marginalized call give."""

import pickle

import pytest
from helpers import build, spaced

pytestmark = pytest.mark.usefixtures("brief_set_up")


def assert_equals_the_steps(likelihood, samples):
    binned = likelihood.engine.bins.first
    for point in map(likelihood.engine.setup.signals.convert, samples):
        overlaps = binned(point)
        expected = overlaps.log_likelihood_ratio(), overlaps.uncertainty(0)
        components = binned.ratios.signal.components(point)
        assert binned.plain(point, components) == pytest.approx(expected, rel=1e-11)


def test_value_and_error_estimate_equal_those_of_the_steps(likelihood, observation, points):
    far = [points[0] | observation.priors.sample() for _ in range(20)]
    assert_equals_the_steps(likelihood, [*points[:20], *far])


@pytest.mark.parametrize("interpolation", ["cubic", "linear"])
def test_so_do_those_of_few_bins_after_pickling(observation, points, interpolation):
    ours = build(observation, bin_selector=spaced(6), scheme=1, interpolation=interpolation)
    ours.log_likelihood_ratio(points[0])
    assert_equals_the_steps(pickle.loads(pickle.dumps(ours)), points[:5])
