"""Rejection control keeps the mean weight."""

import numpy as np
import pytest

from bilby_mrb.marginalization.screen import Screen

UNIFORMS = (np.arange(10_000) + 0.5) / 10_000


@pytest.mark.parametrize(("rough", "kept"), [(9.0, 1), (5 - np.log(4), 0.25), (-500.0, 0.05)])
def test_the_kept_samples_bear_the_weight_of_all(rough, kept):
    screens = [Screen(5.0, uniform) for uniform in UNIFORMS]
    assert np.mean([not screen.rejects(rough) for screen in screens]) == pytest.approx(kept)
    assert np.mean([np.exp(screen.log_factor) for screen in screens]) == pytest.approx(1)


def test_a_later_value_does_not_change_the_chance():
    screen = Screen(0.0, 0.4)
    assert not screen.rejects(np.log(0.5)) and not screen.rejects(-100.0)
    assert screen.log_factor == pytest.approx(np.log(2))


def test_a_sample_without_a_rough_value_keeps_its_weight():
    assert Screen(100.0, 0.99).log_factor == 0
