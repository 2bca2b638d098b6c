"""Runs with calibration, against importance sampling of every node and sums over every curve."""

import re

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import CalibrationPriorDict
from helpers import BINARY, FINE, build, values, with_uncertain_calibration
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import logsumexp, softmax
from sky_helpers import over_the_sky, repeats, summed

from bilby_mrb import generate_all_bbh_parameters, validate
from bilby_mrb.demo.simulation import fix_all_but, simulate

pytestmark = pytest.mark.usefixtures("brief_set_up")

WIDTH, NODES = 0.03, 5


def calibrated(snr):
    """Only the nodes are sampled."""
    observation = simulate(BINARY, snr=snr, detectors=("H1", "L1"))
    priors = bilby.core.prior.PriorDict(dict(fix_all_but(observation, [])))
    for ifo in observation.interferometers:
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", 20, 512, NODES)
        spline = CalibrationPriorDict.constant_uncertainty_spline
        priors.update(spline(WIDTH, WIDTH, 20, 512, NODES, ifo.name))
    return observation, priors


def by_importance(observation, keys):
    """ln B and the nodes' means and widths, from bilby's signal, which is nearly linear in them."""
    ifos, point = observation.interferometers, observation.fiducial
    waveform = observation.full_grid_likelihood().waveform_generator.frequency_domain_strain(point)

    def residuals(normal, signal=1):
        sample = point | dict(zip(keys, WIDTH * normal, strict=True))
        parts = [
            (ifo.frequency_domain_strain - signal * ifo.get_detector_response(waveform, sample))
            / ifo.amplitude_spectral_density_array
            for ifo in ifos
        ]  # 4/T is 1
        return np.append(np.ravel(parts).view(float), normal)

    fit = least_squares(residuals, np.zeros(len(keys)))
    proposal = stats.multivariate_normal(fit.x, np.linalg.inv(fit.jac.T @ fit.jac), seed=0)
    draws, noise = proposal.rvs(1000), np.sum(residuals(0 * fit.x, 0) ** 2)
    logs = np.array([noise - np.sum(residuals(each) ** 2) for each in draws]) / 2
    logs -= proposal.logpdf(draws) + len(keys) / 2 * np.log(2 * np.pi)
    return logsumexp(logs) - np.log(len(logs)), softmax(logs) @ draws, draws.std(axis=0)


def sampled(likelihood, priors, n_eff):
    settings = {"sampler": "nautilus", "n_live": 200, "n_eff": n_eff, "save": False}
    return bilby.run_sampler(likelihood, priors, seed=0, **settings)


@pytest.mark.parametrize("snr", [10, pytest.param(80, marks=pytest.mark.slow)])
def test_the_nodes_have_their_posterior_and_evidence(snr, log):
    observation, priors = calibrated(snr)
    likelihood = build(observation, priors=priors, **FINE)
    first = sampled(likelihood, priors, 300)
    measured = int(re.search(r"The data measure (\d+) sums", log.text)[1])
    assert measured == 0 if snr == 10 else 5 < measured < 4 * NODES
    result, keys = sampled(likelihood, priors, 1500), first.search_parameter_keys
    assert "Resuming nautilus" in log.text
    log_evidence, means, widths = by_importance(observation, keys)
    found = result.posterior[keys].to_numpy() / WIDTH
    assert result.meta_data["mode_by_mode_check"]["passed"]
    assert result.log_bayes_factor == pytest.approx(log_evidence, abs=0.1)
    np.testing.assert_array_less(abs(found.mean(axis=0) - means), 0.15 * widths)
    np.testing.assert_allclose(found.std(axis=0), widths, rtol=0.12)
    rows = [observation.fiducial | row for row in result.posterior[:20].to_dict("records")]
    np.testing.assert_allclose(values(likelihood, rows), result.posterior["log_likelihood"][:20])


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 200])
def test_curves_are_marginalized_together_with_the_sky(count):
    observation = with_uncertain_calibration(5)
    point = observation.fiducial | {"chirp_mass": 22.05}
    likelihood = over_the_sky(
        observation, calibration_marginalization=True, number_of_response_curves=count
    )
    found = repeats(likelihood, point, 60)
    assert validate(likelihood, [point], npool=1).passed
    table = generate_all_bbh_parameters(pd.DataFrame([point] * 3), likelihood, likelihood.priors)
    assert table["recalib_index"].between(0, count - 1).all()

    likelihood.calibration_marginalization = False
    samples = [point | {"recalib_index": curve} for curve in range(count)]
    each = [summed(likelihood, s) for s in samples] if count < 10 else values(likelihood, samples)
    assert np.std(each) > 0.3
    assert found.mean() == pytest.approx(logsumexp(each) - np.log(count), abs=0.05)
    assert found.std() < 0.1
