"""Priors and data that mislead a simpler integral."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Cosine, Gaussian, Interped, PowerLaw, Sine, TruncatedGaussian, Uniform
from helpers import ALIGNED, BINARY, build, spaced, values
from scipy import stats
from scipy.special import logsumexp
from sky_helpers import QUICK, SIX, assert_equals_brute_force, over_the_sky, repeats, summed

from bilby_mrb.demo.simulation import simulate
from bilby_mrb.validation.sky_reference import SkyReferenceLikelihood

pytestmark = pytest.mark.usefixtures("brief_set_up")

RA, DEC, PSI = BINARY["ra"], BINARY["dec"], BINARY["psi"]
THREE = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
TURN = np.linspace(0, 2 * np.pi, 20_001)
PATCHES = {
    "cut": {"dec": Cosine(DEC - 0.01, DEC + 0.01), "ra": Uniform(RA - 0.01, RA + 0.01)},
    "narrow within wide limits": {
        "dec": TruncatedGaussian(DEC, 1e-4, -np.pi / 2, np.pi / 2),
        "ra": TruncatedGaussian(RA, 1e-3, 0, 2 * np.pi),
        "psi": Sine(PSI - 0.3, PSI + 0.3),
    },
    "two spikes": {
        "dec": Gaussian(DEC, 1e-3),
        "ra": Interped(TURN, (abs(TURN - RA) < 2e-3) + 3.0 * (abs(TURN - RA - 2) < 2e-3)),
    },
}


@pytest.mark.parametrize(
    "name", ["cut", *(pytest.param(n, marks=pytest.mark.slow) for n in list(PATCHES)[1:])]
)
def test_a_prior_counts_as_a_sampler_draws_from_it(name):
    """The mean is over a likelihood that knows nothing of the sky's integral."""
    observation = simulate(BINARY, snr=12, seed=3)
    observation.priors.update(PATCHES[name])
    ours, other = over_the_sky(observation), build(observation, **THREE | QUICK)
    units = zip(("psi", "ra", "dec"), stats.qmc.Sobol(3, rng=0).random(1024).T, strict=True)
    table = pd.DataFrame({key: observation.priors[key].rescale(u) for key, u in units})
    logs = values(other, [observation.fiducial | row for row in table.to_dict("records")])
    expected = logsumexp(logs) - np.log(len(logs))
    assert repeats(ours, observation.fiducial).mean() == pytest.approx(expected, abs=0.05)
    assert summed(ours, observation.fiducial) == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
def test_a_source_that_is_too_loud_for_most_of_the_sky_is_found_where_it_fits():
    """The prior on the distance ends so near that only small antenna patterns fit the signal."""
    light = ALIGNED | {"chirp_mass": 8.0, "theta_jn": 0.3, "ra": 0.3, "dec": -0.2}
    observation = simulate(light, 9, 8, waveform_approximant="IMRPhenomXAS")
    farthest = 0.6 * observation.fiducial["luminosity_distance"]
    observation.priors["luminosity_distance"] = PowerLaw(2, 0.3 * farthest, farthest)
    assert_equals_brute_force(over_the_sky(observation), observation.fiducial)


def with_a_glitch(snr, detector=2, delay=0.06, detectors=("H1", "L1", "V1")):
    """One detector alone has a copy of the signal."""
    binary = ALIGNED | {"chirp_mass": 23.33, "mass_ratio": 0.8}
    observation = simulate(binary, 13, detectors=detectors, waveform_approximant="IMRPhenomXAS")
    ifo = observation.interferometers[detector]
    late = observation.fiducial | {"geocent_time": binary["geocent_time"] + delay}
    copy = ifo.get_detector_response(observation.generator().frequency_domain_strain(late), late)
    copy *= snr / np.sqrt(ifo.optimal_snr_squared(copy).real)
    ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + copy
    return observation


@pytest.mark.slow
@pytest.mark.parametrize(
    "glitch", [(13,), (16,), (40,), (13, 0, -0.05), (14, 1, 0.05, ("H1", "L1"))], ids=str
)
def test_a_glitch_hides_no_peak(glitch):
    observation = with_a_glitch(*glitch)
    likelihood = over_the_sky(observation)
    # The sums start from the signal, and so owe nothing to where the likelihood looks.
    truth = SkyReferenceLikelihood(likelihood, {key: observation.priors[key] for key in SIX})
    errors = repeats(likelihood, observation.fiducial, 40) - truth.integrated(observation.fiducial)
    print(f"bias {errors.mean():.3f}, scatter {errors.std():.3f}")
    assert abs(errors.mean()) <= 0.08 and errors.std() <= 0.13


@pytest.mark.slow
def test_a_narrow_prior_on_the_time_equals_brute_force():
    observation = simulate(BINARY, snr=14)
    observation.priors["geocent_time"] = Gaussian(BINARY["geocent_time"], 1e-4)
    assert_equals_brute_force(over_the_sky(observation), observation.fiducial)


@pytest.mark.slow
def test_the_sums_for_a_very_loud_signal_take_little_memory():
    observation = simulate(BINARY, snr=300)
    exact, point = observation.full_grid_likelihood(), observation.fiducial
    tracemalloc.start()
    try:
        value = SkyReferenceLikelihood(
            exact, {key: observation.priors[key] for key in SIX}
        ).integrated(point)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1e9
    # Each of six parameters is fixed to about a thousandth of its range.
    assert 25 < exact.log_likelihood_ratio(point) - value < 60


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_catalogues_set_up_is_served_under_any_seed(seed):
    heavy = BINARY | {"chirp_mass": 50.0, "mass_ratio": 0.7}
    observation = simulate(heavy, snr=12, PhenomXPrecVersion=320, PhenomXPFinalSpinMod=2)
    observation.priors["chirp_mass"] = Uniform(35, 70)
    likelihood = build(
        observation, phase_marginalization=True, seed=seed, bin_selector=spaced(100), scheme=1
    )
    phases = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    logs = values(
        observation.full_grid_likelihood(), [observation.fiducial | {"phase": p} for p in phases]
    )
    expected = logsumexp(logs) - np.log(len(logs))
    assert likelihood.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=0.1)


def test_a_loud_peak_between_two_coarse_times_is_not_taken_for_a_poor_fit():
    observation = simulate(BINARY, snr=300)
    for shift in np.linspace(0, 6e-4, 4):  # of the coarse times
        priors, time = observation.priors.copy(), BINARY["geocent_time"] + shift
        priors["geocent_time"] = Uniform(time - 0.05, time + 0.05)
        likelihood = build(observation, priors=priors, **THREE, bin_selector=spaced(30), scheme=2)
        exact = likelihood.unbinned_log_likelihood_ratio(BINARY)
        assert likelihood.log_likelihood_ratio(BINARY) == pytest.approx(exact, abs=0.01)
