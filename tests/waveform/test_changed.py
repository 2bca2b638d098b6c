"""Changed waveforms, against bilby's standard likelihood with the same source function."""

import inspect
import os
import pickle

import lal
import lalsimulation
import numpy as np
import pytest
from bilby.core.prior import PriorDict, Uniform
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.source import lal_binary_black_hole, lal_binary_neutron_star
from helpers import ALIGNED, BINARY, FINE, STARS, build, errors, values
from sky_helpers import assert_equals_brute_force

from bilby_mrb import mode_factor, validate
from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING

pytestmark = pytest.mark.usefixtures("brief_set_up")

SPIN_TAYLOR = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
TIDAL = {"waveform_approximant": "IMRPhenomXP_NRTidalv3", "duration": 8}
TIDAL |= {"minimum_frequency": 70.0, "reference_frequency": 70.0}


@mode_factor(lal_binary_black_hole)
def louder(frequencies, ell, m, x):
    return {(3, 3): 1 + 4 * x, (3, 2): 1 + 20j * x, (2, 2): np.exp(1j * x)}.get((ell, m), 1)


@mode_factor(lal_binary_black_hole)
def two_images(frequencies, x, delay):
    return 1 - 1j * x * np.exp(-2j * np.pi * frequencies * delay)


@mode_factor(lal_binary_neutron_star)
def dephased_stars(frequencies, m, mass_1, x):
    return np.exp(1j * m * x * mass_1 * 100 / frequencies)


def wrapping(source):
    """A source function as users write one, with a parameter x. It passes the rest on by name."""

    def decorate(function):
        *plain, keywords = inspect.signature(source).parameters.values()
        own = inspect.Parameter("x", plain[0].kind)
        function.__signature__ = inspect.Signature([*plain, own, keywords])
        return function

    return decorate


def times(factor, polarizations):
    return {name: factor * strain for name, strain in polarizations.items()}


@wrapping(lal_binary_black_hole)
def dispersed(frequencies, x, **others):
    factor = np.exp(1j * x * (frequencies / 100) ** 2)
    return times(factor, lal_binary_black_hole(frequencies, **others))


@wrapping(lal_binary_neutron_star)
def dispersed_stars(frequencies, x, **others):
    factor = np.exp(1j * x * (frequencies / 100) ** 2)
    return times(factor, lal_binary_neutron_star(frequencies, **others))


@wrapping(lal_binary_black_hole)
def by_argument(frequencies, x, **others):
    return lal_binary_black_hole(frequencies, NonGRDChi3=x / 4, **others)


@wrapping(lal_binary_black_hole)
def by_dictionary(frequencies, x, **others):
    dictionary = others.pop("lal_waveform_dictionary", lal.CreateDict())
    lalsimulation.SimInspiralWaveformParamsInsertNonGRDChi3(dictionary, x / 4)
    return lal_binary_black_hole(frequencies, lal_waveform_dictionary=dictionary, **others)


@wrapping(lal_binary_neutron_star)
def stars_by_argument(frequencies, x, **others):
    return lal_binary_neutron_star(frequencies, NonGRDChi3=x / 20, **others)


@wrapping(lal_binary_black_hole)
def birefringent(frequencies, x, **others):
    plus, cross = lal_binary_black_hole(frequencies, **others).values()
    return {"plus": plus + x * cross, "cross": cross - x * plus}


@wrapping(lal_binary_black_hole)
def over_the_distance(frequencies, x, **others):
    factor = np.exp(1e-5j * x * others["luminosity_distance"] * frequencies)
    return times(factor, lal_binary_black_hole(frequencies, **others))


def changed(observation, function, x=0.0, own=None, **options):
    """Ours, and bilby's likelihood."""
    priors = PriorDict(dict(observation.priors) | {"x": Uniform(-0.3, 0.3)} | (own or {}))
    options = {"fiducial_parameters": observation.fiducial | {"x": x}} | options
    ours = build(observation, observation.generator(function), priors=priors, **options)
    exact = observation.generator(function, **NO_MULTIBANDING)
    return ours, GravitationalWaveTransient(observation.interferometers, exact)


def model(function, injection=BINARY, slow=False, **arguments):
    name = "-".join([function.__name__, *map(str, arguments.values())])
    return pytest.param(function, injection, arguments, id=name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(
    ("function", "injection", "arguments"),
    [
        model(louder),
        model(louder, ALIGNED, waveform_approximant="IMRPhenomXHM"),
        model(louder, slow=True, mode_array=[[2, 2], [3, 3]]),
        model(louder, slow=True, waveform_approximant="IMRPhenomXP"),
        model(louder, slow=True, PhenomXPConvention=0),
        model(louder, slow=True, **SPIN_TAYLOR),
        model(louder, slow=True, waveform_approximant="IMRPhenomXO4a"),
        model(louder, slow=True, waveform_approximant="IMRPhenomXPNR"),
        model(dephased_stars, STARS, slow=True, **TIDAL),
        model(dispersed),
        model(dispersed, slow=True, **SPIN_TAYLOR),
        model(dispersed_stars, STARS, slow=True, **TIDAL),
        model(by_dictionary),
        model(by_argument, waveform_approximant="IMRPhenomXP"),
        model(by_argument, slow=True, **SPIN_TAYLOR),
        model(stars_by_argument, STARS, slow=True, **TIDAL),
    ],
)
def test_it_equals_bilbys_likelihood(function, injection, arguments):
    observation = simulate(injection, snr=20, **arguments)
    ours, theirs = changed(observation, function, **FINE)
    points = [observation.fiducial | {"x": x} for x in (0.0, 0.15, -0.3)]
    expected = values(theirs, points)
    assert np.abs(expected[1:] - expected[0]).max() > 0.5
    np.testing.assert_allclose(values(ours, points), expected, atol=0.05)
    assert values(pickle.loads(pickle.dumps(ours)), points) == pytest.approx(values(ours, points))


def test_the_source_function_changes_the_mode_that_is_named(observation):
    def strain(function, **arguments):
        generator = observation.generator(function, **NO_MULTIBANDING, **arguments)
        return generator.frequency_domain_strain(observation.fiducial | {"x": 0.25})["plus"]

    factors = {(2, 2): np.exp(0.25j), (2, 1): 1, (3, 3): 2, (3, 2): 1 + 5j, (4, 4): 1}
    expected = sum(factor * strain(None, mode_array=[mode]) for mode, factor in factors.items())
    np.testing.assert_allclose(strain(louder), expected, atol=1e-10 * abs(expected).max())


def lensed_observation():
    observation = simulate(BINARY, snr=1e-6)
    truth = BINARY | {"luminosity_distance": 900.0, "x": 0.7, "delay": 0.06}
    generator = observation.generator(two_images, **NO_MULTIBANDING)
    observation.interferometers.inject_signal(truth, waveform_generator=generator)
    observation.fiducial = truth
    observation.priors.update(
        x=Uniform(0, 1), delay=Uniform(0.01, 0.1), luminosity_distance=Uniform(200, 3000)
    )
    return observation


@pytest.mark.slow
def test_a_lens_gets_the_bins_that_it_needs():
    observation = lensed_observation()
    ours = build(observation, observation.generator(two_images))
    exact = observation.generator(two_images, **NO_MULTIBANDING)
    theirs = GravitationalWaveTransient(observation.interferometers, exact)
    points = posterior_points(ours, observation, count=100)
    assert np.percentile(errors(ours, theirs, points), 99) < 0.1
    assert validate(ours, points[:20], npool=1).passed


@pytest.mark.slow
def test_a_lens_is_marginalized_over_the_sky():
    observation = lensed_observation()
    ours = build(observation, observation.generator(two_images), sky_marginalization=True)
    assert_equals_brute_force(ours, observation.fiducial | {"x": 0.65, "delay": 0.0601})


def test_a_wrapper_that_mixes_the_polarizations_is_refused(observation):
    with pytest.raises(ValueError, match=r"source function birefringent.*mode_factor"):
        changed(observation, birefringent)


def test_a_deviation_that_lal_ignores_at_bin_edges_is_refused():
    observation = simulate(BINARY, snr=20, waveform_approximant="IMRPhenomPv2")
    with pytest.raises(ValueError, match="changed modes of IMRPhenomPv2 miss"):
        changed(observation, by_argument, **FINE)


def test_a_factor_that_follows_the_distance_is_not_marginalized_over_it(observation):
    with pytest.raises(ValueError, match="distance_marginalization=False"):
        changed(observation, over_the_distance, distance_marginalization=True)


class FollowsTheSky(WaveformGenerator):
    def frequency_domain_strain(self, parameters=None):
        return times(1 + parameters["ra"], super().frequency_domain_strain(parameters))


def test_a_factor_that_follows_the_sky_is_refused(observation):
    generator = observation.generator()
    generator.__class__ = FollowsTheSky
    with pytest.raises(ValueError, match="generator FollowsTheSky"):
        build(observation, generator)


def test_modes_that_are_not_known_by_name_are_refused():
    observation = simulate(ALIGNED, snr=20, waveform_approximant="IMRPhenomHM")
    with pytest.raises(ValueError, match="Leave ell and m out of the arguments of louder"):
        changed(observation, louder)


def test_only_bilbys_two_source_functions_take_a_factor():
    with pytest.raises(ValueError, match="lal_binary_neutron_star, not <function dispersed"):
        mode_factor(dispersed)


@pytest.mark.parametrize(
    ("approximant", "cause"),
    [
        ("SEOBNRv4_ROM", "its data files are missing from LAL_DATA_PATH"),
        ("SEOBNRv4PHM", "it is a time-domain model"),
        ("IMRPhenomC", "LAL does not evaluate it on a frequency sequence"),
        ("Phenom", "LAL does not know that name"),
    ],
)
def test_an_unserved_approximant_is_refused_with_its_cause(observation, approximant, cause):
    if approximant.endswith("ROM") and os.environ.get("LAL_DATA_PATH"):
        pytest.skip("The files may be there.")
    with pytest.raises(ValueError, match=f"{approximant}: {cause}"):
        build(observation, observation.generator(waveform_approximant=approximant))
