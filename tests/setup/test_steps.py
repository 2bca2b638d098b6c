"""Spins that nearly cancel, where LAL's angles have a step that moves with the sample."""

import numpy as np
import pytest
from helpers import BINARY, assert_meets_tolerance, build, values

from bilby_mrb.demo.simulation import simulate
from bilby_mrb.relative_binning.signals import ModeSignal

SPINS = {"a_1": 0.97, "a_2": 0.96, "tilt_1": 2.3, "tilt_2": 2.0, "phi_12": 3.2}
CANCELLING = BINARY | SPINS | {"chirp_mass": 55.0, "mass_ratio": 0.9, "theta_jn": 1.5}


@pytest.mark.slow
def test_the_second_level_resolves_them_and_comes_with_the_fiducial_point(monkeypatch):
    observation = simulate(CANCELLING, snr=40)
    likelihood = build(observation)
    second = likelihood.meta_data["mode_by_mode"]["second_edges"]
    assert np.diff(second).min() == 0.25 and len(second) < 800
    points = assert_meets_tolerance(likelihood, observation, count=200)
    restarted = build(observation, fiducial_parameters=likelihood.fiducial_parameters)
    on_grid, value = [], ModeSignal.value
    monkeypatch.setattr(ModeSignal, "value", lambda *each: on_grid.append(1) or value(*each))
    np.testing.assert_array_equal(values(restarted, points), values(likelihood, points))
    assert len(on_grid) <= 0.1 * 2 * len(points)
