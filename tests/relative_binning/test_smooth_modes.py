"""A refined call keeps its L-frame modes only where LAL would give the same ones again."""

import numpy as np
import pytest
from bilby.gw.source import lal_binary_black_hole
from helpers import build, values

from bilby_mrb import mode_factor
from bilby_mrb.binning.interpolation import Cubic
from bilby_mrb.relative_binning.level import BinLevel
from bilby_mrb.relative_binning.reference import Reference
from bilby_mrb.relative_binning.smooth_modes import SmoothModes, Unresolved
from bilby_mrb.waveform.lal_modes import LalModes

pytestmark = pytest.mark.usefixtures("brief_set_up")

MARGINALIZED = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
MARGINALIZED["jitter_time"] = False


@mode_factor(lal_binary_black_hole)
def louder(frequencies, ell, m):
    return 1 + (ell == 3) * m * frequencies / 500


@pytest.fixture
def lal_calls(monkeypatch):
    calls, call = [], LalModes.__call__
    monkeypatch.setattr(LalModes, "__call__", lambda *each: calls.append(1) or call(*each))
    return calls


def refined_values(likelihood, samples, lal_calls, monkeypatch):
    """From the second level, which must seldom ask LAL for the modes."""
    bins, allowed, levels = likelihood.engine.bins, likelihood.engine.bins.allowed, set()

    def only_finer(level, delta):
        levels.add(level)
        return 0.0 if level is bins.first else allowed(level, delta)

    monkeypatch.setattr(bins, "allowed", only_finer)
    values(likelihood, samples)  # which builds the level
    lal_calls.clear()
    found = values(likelihood, samples)
    assert len(levels) > 1 and len(lal_calls) <= 1.2 * len(samples)
    return found


def test_kept_modes_err_by_less_than_is_allowed(likelihood, points, lal_calls):
    bins, allowed = likelihood.engine.bins, 0.03
    reference, band = Reference(bins.mode_signal, bins.fiducial, 1), bins.mode_signal.band
    finer = BinLevel(reference, Cubic(band.frequencies))
    smooth_modes, signal = SmoothModes(reference, bins.first, finer), finer.ratios.signal
    scaled = [
        point | {"chirp_mass": point["chirp_mass"] * factor}
        for point in points[:10]
        for factor in (1, 1.03, 1.05, 1.07, 1.5)
    ]
    is_kept = []
    for point in map(likelihood.engine.setup.signals.convert, scaled):
        last = Unresolved(bins.first.ratios.signal.components(point), signal.antennas(point))
        lal_calls.clear()
        components = smooth_modes(point, last, allowed)
        is_kept.append(not lal_calls)
        error = (signal(point, components).product() - signal(point).product()).sum(axis=1)
        assert np.sqrt(np.sum(band.weights * np.abs(error) ** 2)) <= allowed
    assert all(is_kept[::5]) and not any(is_kept[4::5])


@pytest.mark.parametrize("options", [{"scheme": 1}, {"scheme": 2}, {"interpolation": "linear"}])
def test_a_refined_call_keeps_them(observation, exact, points, lal_calls, monkeypatch, options):
    found = refined_values(build(observation, **options), points[:10], lal_calls, monkeypatch)
    np.testing.assert_allclose(found, values(exact, points[:10]), atol=0.03, rtol=0)


def test_also_with_a_factor_on_each_mode(observation, points, lal_calls, monkeypatch):
    ours = build(observation, observation.generator(louder))
    found = refined_values(ours, points[:10], lal_calls, monkeypatch)
    exact = list(map(ours.full_grid_log_likelihood_ratio, points[:10]))
    np.testing.assert_allclose(found, exact, atol=0.03, rtol=0)


@pytest.mark.parametrize(("sky", "limit"), [(False, 0.03), (True, 0.25)])  # the sky's has scatter
def test_also_where_it_marginalizes(observation, points, lal_calls, monkeypatch, sky, limit):
    ours = build(observation, **MARGINALIZED, sky_marginalization=sky)
    found = refined_values(ours, points[:10], lal_calls, monkeypatch)
    exact = list(map(ours.full_grid_log_likelihood_ratio, points[:10]))
    np.testing.assert_allclose(found, exact, atol=limit, rtol=0)
