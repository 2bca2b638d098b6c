"""Our post-processing against bilby's, whose SNRs come from LAL's waveform on the full grid."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Sine, Uniform
from helpers import ALIGNED, BINARY, FINE, build, spaced, with_uncertain_calibration

import bilby_mrb
from bilby_mrb.demo.simulation import simulate

pytestmark = pytest.mark.usefixtures("brief_set_up")

THREE = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
SKY = {"sky_marginalization": True, "bin_selector": spaced(150)}
CURVES = {"calibration_marginalization": True, "number_of_response_curves": 10}


def processed(module, table, likelihood, priors, kind="bbh", npool=1):
    bilby.core.utils.random.seed(5)
    priors = priors.copy()
    priors.convert_floats_to_delta_functions()  # as run_sampler does
    generate = getattr(module, f"generate_all_{kind}_parameters")
    return generate(table[priors.non_fixed_keys], likelihood, priors, npool), priors


def assert_equals_bilbys(observation, points, kind="bbh", npool=1, snr_error=0.01, **options):
    priors = observation.priors.copy()
    likelihood = build(observation, priors=priors, **FINE | options)
    table = pd.DataFrame([priors.sample() | point for point in points[:6]])
    table = table.iloc[[0, 1, 2, 1, 3, 4, 5, 1]].reset_index(drop=True)
    ours, our_priors = processed(bilby_mrb, table, likelihood, priors, kind, npool)
    theirs, their_priors = processed(bilby.gw.conversion, table, likelihood, priors, kind)
    assert our_priors == their_priors and set(ours) == set(theirs)
    snrs = [key for key in theirs if key.endswith("_snr")]
    assert len(snrs) >= 2 * len(observation.interferometers)
    np.testing.assert_allclose(ours[snrs], theirs[snrs], rtol=0, atol=snr_error)
    rest = theirs.drop(columns=snrs)
    pd.testing.assert_frame_equal(ours[list(rest)], rest, check_dtype=False, rtol=1e-7, atol=0)
    np.testing.assert_allclose(ours["geocent_time"], theirs["geocent_time"], rtol=0, atol=1e-6)
    return ours


def test_with_nothing_marginalized(observation, points):
    assert_equals_bilbys(observation, points)


def test_the_snrs_owe_nothing_to_coarse_bins(observation, points):
    assert_equals_bilbys(observation, points, bin_selector=spaced(10))


def test_the_snrs_are_lals_where_our_angles_imitate_it(points):
    observation = simulate(BINARY, snr=60, waveform_approximant="IMRPhenomXPNR")
    assert_equals_bilbys(observation, points, snr_error=1e-8)


def test_in_a_detectors_frame_and_a_pool(points):
    observation = simulate(BINARY, snr=20)
    priors = observation.priors
    del priors["ra"], priors["dec"]
    priors.update(zenith=Sine(), azimuth=Uniform(0, 2 * np.pi), H1_time=priors.pop("geocent_time"))
    frame = {"reference_frame": "H1L1", "time_reference": "H1", "jitter_time": False}
    assert_equals_bilbys(observation, points, npool=2, **THREE, **frame)


@pytest.mark.parametrize("options", [SKY, CURVES], ids=["sampled, over the sky", "marginalized"])
def test_with_calibration(points, options):
    observation = with_uncertain_calibration(5)
    repeats = assert_equals_bilbys(observation, points, **options).iloc[[1, 3, 7]]
    assert options is CURVES or repeats["ra"].nunique() == 3


def test_neutron_stars_get_their_tidal_columns():
    stars = ALIGNED | {"chirp_mass": 1.2, "mass_ratio": 0.85, "chi_1": 0.02, "chi_2": 0.01}
    stars |= {"lambda_1": 300.0, "lambda_2": 600.0}
    observation = simulate(
        stars, 20, 4, minimum_frequency=90.0, waveform_approximant="IMRPhenomD_NRTidalv2"
    )
    points = [observation.fiducial | {"lambda_1": 100.0 * n} for n in range(1, 7)]
    assert "lambda_tilde" in assert_equals_bilbys(observation, points, "bns")


def test_redshifts_are_bilbys_at_any_distance(likelihood, observation, points):
    for distances in (np.geomspace(1, 1e5, 12), np.full(12, 400.0)):
        table = pd.DataFrame(points[:12]).assign(luminosity_distance=distances)
        ours = bilby_mrb.generate_all_bbh_parameters(table, likelihood)["redshift"]
        found = bilby.gw.conversion.redshift_to_luminosity_distance(ours.to_numpy())
        np.testing.assert_allclose(found, distances, rtol=1e-7)


def test_other_likelihoods_and_single_samples_are_left_to_bilby(
    likelihood, observation, points, log
):
    theirs, ours = (m.generate_all_bbh_parameters for m in (bilby.gw.conversion, bilby_mrb))
    assert ours(points[0], likelihood) == theirs(points[0], likelihood)
    table = pd.DataFrame(points[:2])
    for other in (None, observation.full_grid_likelihood()):
        pd.testing.assert_frame_equal(ours(table, other), theirs(table, other), check_exact=True)
    assert "GravitationalWaveTransient is left to bilby" in log.text


def test_an_injected_black_hole_keeps_its_zero_tides_when_it_is_converted_again():
    """As ``run_sampler`` does with ``injection_parameters``."""
    injection = BINARY | {"chirp_mass": 2.78, "mass_ratio": 0.25, "lambda_1": 0.0, "lambda_2": 450}
    rounded = []
    for mass_ratio in np.linspace(0.2, 0.3, 10):
        once = bilby_mrb.generate_all_bns_parameters(injection | {"mass_ratio": mass_ratio})
        rounded.append(bilby.gw.conversion.generate_all_bns_parameters(dict(once))["lambda_1"])
        twice = bilby_mrb.generate_all_bns_parameters(once)
        assert twice["lambda_1"] == 0
        assert twice["lambda_tilde"] == pytest.approx(once["lambda_tilde"])
    assert min(rounded) < 0
