"""What the user set up is served, or refused by name. The truth is bilby's, on the same objects."""

import copy

import bilby
import numpy as np
import pytest
from bilby.core.prior import MultivariateGaussian, MultivariateGaussianDist, PriorDict, Uniform
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from helpers import ALIGNED, BINARY, FINE, STARS, build, errors, spaced, values
from scipy.special import logsumexp

from bilby_mrb import validate
from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING
from bilby_mrb.waveform.xphm import PhenomXPHM

pytestmark = pytest.mark.usefixtures("brief_set_up")

SHORT = {"duration": 8, "minimum_frequency": 70.0, "reference_frequency": 70.0}


def of_class(kind, observation, **arguments):
    return kind(
        duration=4, sampling_frequency=1024,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=observation.waveform_arguments | arguments,
    )  # fmt: skip


def amplification(frequencies, parameters):
    return 1 + parameters.get("echo", 0.0) * np.exp(-2j * np.pi * 0.004 * frequencies)


class Lensed(WaveformGenerator):
    def frequency_domain_strain(self, parameters=None):
        factor = amplification(self.frequency_array, parameters)
        return {name: factor * h for name, h in super().frequency_domain_strain(parameters).items()}


class LensedModes(PhenomXPHM):
    def components(self, parameters):
        parts = super().components(parameters)
        return parts._replace(modes=parts.modes * amplification(self.frequencies, parameters))

    def coprecessing_modes(self, parameters):
        return super().components(parameters).modes


def with_prior(observation, **priors):
    return PriorDict(dict(observation.priors) | priors)


def test_a_subclass_that_is_neutral_at_the_fiducial_point_is_served(observation, points):
    generator = of_class(Lensed, observation, **NO_MULTIBANDING)
    ours = build(
        observation, generator, fiducial_parameters=observation.fiducial | {"echo": 0.0},
        priors=with_prior(observation, echo=Uniform(0, 0.5)), **FINE,
    )  # fmt: skip
    lensed = [point | {"echo": 0.2} for point in points[:10]]
    theirs = GravitationalWaveTransient(observation.interferometers, generator)
    assert errors(ours, theirs, lensed).max() < 0.05


def test_without_a_prior_it_is_refused_at_the_first_call_that_it_changes(observation):
    ours = build(observation, of_class(Lensed, observation), priors=None, **FINE)
    assert errors(ours, observation.full_grid_likelihood(), [observation.fiducial]) < 0.01
    for _ in range(2):
        with pytest.raises(ValueError, match="generator Lensed"):
            ours.log_likelihood_ratio(observation.fiducial | {"echo": 0.3})


def test_a_model_of_ones_own_serves_the_subclass(observation, points):
    generator = of_class(Lensed, observation, **NO_MULTIBANDING)
    ours = build(
        observation, generator, fiducial_parameters=observation.fiducial | {"echo": 0.0},
        priors=with_prior(observation, echo=Uniform(0, 0.5)), waveform_model=LensedModes, **FINE,
    )  # fmt: skip
    lensed = [point | {"echo": 0.2} for point in points[:10]]
    theirs = GravitationalWaveTransient(observation.interferometers, generator)
    assert errors(ours, theirs, lensed).max() < 0.05


def passed_on(
    frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
    theta_jn, phase, **kwargs,
):  # fmt: skip
    return bilby.gw.source.lal_binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
        phi_jl, theta_jn, phase, **kwargs,
    )  # fmt: skip


def spinless_secondary(
    frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
    theta_jn, phase, **kwargs,
):  # fmt: skip
    return passed_on(
        frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, min(a_2, 0.5),
        tilt_2, phi_jl, theta_jn, phase, **kwargs,
    )  # fmt: skip


def test_a_function_that_passes_its_arguments_on_is_served(observation, points):
    ours = build(observation, observation.generator(passed_on), **FINE)
    assert errors(ours, observation.full_grid_likelihood(), points[:10]).max() < 0.02
    with pytest.raises(ValueError, match="source function spinless_secondary"):
        build(observation, observation.generator(spinless_secondary))


@pytest.mark.filterwarnings("ignore:This code is currently")
@pytest.mark.parametrize("spinning", [True, False])
def test_gwsignals_generator_is_served(observation, points, spinning):
    generator = GWSignalWaveformGenerator(
        spinning,
        duration=4,
        sampling_frequency=1024,
        waveform_arguments=observation.waveform_arguments,
    )
    ours = build(observation, generator, **FINE)
    seen = [point if spinning else point | {"a_1": 0.0, "a_2": 0.0} for point in points[:10]]
    expected = values(observation.full_grid_likelihood(), seen)
    np.testing.assert_allclose(values(ours, points[:10]), expected, atol=0.02)
    assert ours.meta_data["waveform_generator_class"] is GWSignalWaveformGenerator


class Deaf(bilby.gw.detector.Interferometer):
    def antenna_response(self, ra, dec, time, psi, mode):
        return super().antenna_response(ra, dec, time, psi, mode) * (dec < 0)


def test_a_detector_with_a_response_of_its_own_is_refused(observation):
    observation = copy.deepcopy(observation)
    observation.interferometers[1].__class__ = Deaf
    with pytest.raises(ValueError, match="L1, a Deaf, changes antenna_response"):
        build(observation)


def magnified(sample):
    nearer = {"luminosity_distance": sample["luminosity_distance"] / np.sqrt(sample["mu"])}
    return bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(sample | nearer)


def leaking(sample):
    farther = {"luminosity_distance": sample["luminosity_distance"] ** sample["mu"]}
    return bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(sample | farther)


def test_distance_is_marginalized_through_a_conversion_or_refused(observation):
    def marginalized(conversion):
        generator = observation.generator(**NO_MULTIBANDING)
        generator.parameter_conversion = conversion
        ours = build(
            observation, generator, fiducial_parameters=observation.fiducial | {"mu": 1.0},
            priors=with_prior(observation, mu=Uniform(1, 2)), distance_marginalization=True, **FINE,
        )  # fmt: skip
        return ours, GravitationalWaveTransient(observation.interferometers, generator)

    (ours, theirs), point = marginalized(magnified), observation.fiducial | {"mu": 1.5}
    distances, step = np.linspace(0.8, 1.8, 80, retstep=True)
    distances, step = (each * point["luminosity_distance"] for each in (distances, step))
    log_l = values(theirs, [point | {"luminosity_distance": each} for each in distances])
    expected = logsumexp(log_l, b=observation.priors["luminosity_distance"].prob(distances) * step)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)
    with pytest.raises(ValueError, match="distance_marginalization=False"):
        marginalized(leaking)


def test_a_final_spin_that_turns_with_the_phase_is_not_marginalized():
    nearly_aligned = BINARY | {"tilt_1": 0.01, "tilt_2": 0.01}
    observation = simulate(nearly_aligned, snr=20, PhenomXPFinalSpinMod=1)
    with pytest.raises(ValueError, match="phase_marginalization=False"):
        build(observation, phase_marginalization=True)


def test_time_is_marginalized_at_a_detector(observation, points):
    frame, priors = {"time_reference": "H1"}, observation.priors.copy()
    theirs, limits = observation.full_grid_likelihood(**frame), priors.pop("geocent_time")
    priors["H1_time"] = Uniform(limits.minimum, limits.maximum)
    ours = build(observation, priors=priors, time_marginalization=True, **frame, **FINE)
    assert priors["H1_time"].is_fixed
    point = {key: value for key, value in points[0].items() if key != "geocent_time"}
    drawn = ours.generate_posterior_sample_from_marginalized_likelihood(point)["H1_time"]
    times, step = np.linspace(drawn - 0.002, drawn + 0.002, 80, retstep=True)
    log_l = values(theirs, [point | {"H1_time": time} for time in times])
    expected = logsumexp(log_l) + np.log(step / 0.2)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)
    assert validate(ours, [point], npool=1).passed


def test_detectors_may_start_a_fraction_of_a_sample_apart(observation, points):
    observation = copy.deepcopy(observation)
    observation.interferometers[1].strain_data.start_time += 1 / 16384
    ours = build(observation, **FINE)
    assert errors(ours, observation.full_grid_likelihood(), points[:10]).max() < 0.02


def test_a_value_just_past_its_bound_counts_as_on_it():
    observation = simulate(
        STARS | {"lambda_1": 0.0}, 20, waveform_approximant="IMRPhenomD_NRTidalv2", **SHORT
    )
    row = observation.fiducial | {"lambda_1": -7e-15}
    ours = build(observation, fiducial_parameters=row, **FINE)
    expected = observation.full_grid_likelihood().log_likelihood_ratio(observation.fiducial)
    assert ours.log_likelihood_ratio(row) == pytest.approx(expected, abs=0.01)
    assert validate(ours, [row], npool=1).exact == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("approximant", "injection", "options"),
    [
        ("IMRPhenomPv2", BINARY | {"chirp_mass": 15.0}, {"maximum_frequency": 448.0}),
        ("IMRPhenomXP_NRTidalv3", STARS, SHORT | {"maximum_frequency": 448.9}),
        ("TaylorF2", STARS, SHORT | {"reference_frequency": 0.0}),
        pytest.param("IMRPhenomHM", ALIGNED, {}, marks=pytest.mark.slow),
        ("IMRPhenomP", BINARY, {}),
    ],
)
def test_each_models_habits_on_the_grid_are_followed(approximant, injection, options):
    observation = simulate(injection, snr=20, waveform_approximant=approximant, **options)
    for ifo in observation.interferometers:
        ifo.maximum_frequency = options.get("maximum_frequency", 512)
    ours = build(observation, bin_selector=spaced(400), scheme=2)
    points = posterior_points(ours, observation, count=10, steps=20)
    exact = values(observation.full_grid_likelihood(), points)
    unbinned = [ours.unbinned_log_likelihood_ratio(point) for point in points]
    np.testing.assert_allclose(unbinned, exact, atol=0.01, rtol=0)
    np.testing.assert_allclose(values(ours, points), exact, atol=0.02, rtol=0)


def test_a_joint_prior_on_the_sky_serves_where_psi_has_none(observation, points):
    sky = MultivariateGaussianDist(
        ["ra", "dec"], mus=[BINARY["ra"], BINARY["dec"]], sigmas=[0.05, 0.05]
    )
    priors = with_prior(observation, **{key: MultivariateGaussian(sky, key) for key in sky.names})
    del priors["psi"]
    ours = build(observation, priors=priors, **FINE)
    assert errors(ours, observation.full_grid_likelihood(), points[:10]).max() < 0.02


def test_the_fiducial_value_is_exact_and_missing_nodes_are_named():
    observation = simulate(BINARY, snr=20, waveform_approximant="IMRPhenomXP")
    theirs = observation.full_grid_likelihood().log_likelihood_ratio(observation.fiducial)
    ifo = observation.interferometers[0]
    ifo.calibration_model = bilby.gw.calibration.CubicSpline("recalib_H1_", 20, 512, 5)
    ours = build(observation, scheme=1)
    assert ours.log_likelihood_ratio(ours.fiducial_parameters) == pytest.approx(theirs, abs=1e-3)
    with pytest.raises(KeyError, match=r"lacks the calibration nodes \['recalib_H1_amplitude_0'"):
        ours.log_likelihood_ratio(observation.fiducial)
