"""Detectors that turn with the Earth, against projections in the time domain."""

import copy
import runpy
from itertools import product

import bilby
import numpy as np
import pandas as pd
import pytest
from helpers import BINARY, FINE, ROOT, build
from lal_projection import lal_signals

import bilby_mrb
from bilby_mrb.demo.simulation import Observation, posterior_points, priors_around, simulate
from bilby_mrb.detector import rotation
from bilby_mrb.setup import long_signals
from bilby_mrb.validation import validator
from bilby_mrb.validation.rotation_reference import projected
from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING

pytestmark = pytest.mark.usefixtures("brief_set_up")

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "long_signal.py"))
STARS = EXAMPLE["STARS"] | {"luminosity_distance": 170.0}
PRECESSING = BINARY | {"chirp_mass": 2.72, "mass_ratio": 0.175, "geocent_time": EXAMPLE["TIME"]}
PRECESSING |= {"luminosity_distance": 300.0}


def observed(point, model, lowest, duration):
    ifos = EXAMPLE["detectors"](lowest, duration, 512)
    arguments = {"waveform_approximant": model, "minimum_frequency": lowest, **NO_MULTIBANDING}
    priors = bilby.core.prior.PriorDict(dict(priors_around(point)))
    priors["chirp_mass"] = bilby.core.prior.Uniform(*point["chirp_mass"] * np.array([0.999, 1.001]))
    observation = Observation(ifos, arguments | {"reference_frequency": 50}, point, priors)
    bilby_mrb.inject_with_rotation(ifos, observation.generator(), point)
    return observation


@pytest.fixture(scope="module")
def stars():
    return observed(STARS, "IMRPhenomXAS_NRTidalv3", 20, 256)


@pytest.fixture(scope="module")
def precessing():
    return observed(PRECESSING, "IMRPhenomXPHM", 25, 192)


@pytest.fixture
def thinning(monkeypatch):
    """Of grids that are short enough for a quick test."""
    monkeypatch.setattr(long_signals, "LONG", 2**12)
    monkeypatch.setattr(long_signals, "LONG_IF_ROTATING", 2**12)
    monkeypatch.setattr(validator, "FULL_GRID_FREQUENCIES", 2**18)


def norm(ifos, signals):
    pairs = zip(ifos, signals, strict=True)
    return np.sqrt(sum(ifo.optimal_snr_squared(signal).real for ifo, signal in pairs))


def in_time(observation, point):
    ifos = observation.interferometers
    waveform = projected(ifos, observation.generator(), point)
    return np.array([ifo.get_detector_response(waveform, point) for ifo in ifos])


def value_in_time(observation, point):
    ifos, signals = observation.interferometers, in_time(observation, point)
    overlap = sum(ifo.inner_product(h).real for ifo, h in zip(ifos, signals, strict=True))
    return overlap - norm(ifos, signals) ** 2 / 2


@pytest.mark.parametrize("name", ["stars", "precessing"])
def test_an_injection_is_lals_projection(name, request):
    observation = request.getfixturevalue(name)
    ifos, point, generator = (
        observation.interferometers,
        observation.fiducial,
        observation.generator(),
    )
    lals = np.array(list(lal_signals(ifos, generator, point, 8192)))
    empty = copy.deepcopy(ifos)
    empty.set_strain_data_from_zero_noise(512, ifos.duration, ifos.start_time)
    bilby_mrb.inject_with_rotation(empty, generator, point)
    static = [
        ifo.get_detector_response(generator.frequency_domain_strain(point), point) for ifo in ifos
    ]
    assert norm(ifos, lals) > 250
    assert norm(ifos, lals - [ifo.frequency_domain_strain for ifo in empty]) < 0.1
    assert norm(ifos, lals - static) > 1


@pytest.mark.parametrize("name", ["stars", "precessing"])
def test_the_tolerance_holds_on_a_thinned_grid(name, request, thinning):
    observation = request.getfixturevalue(name)
    likelihood = build(observation, earth_rotation=True)
    assert len(likelihood.engine.setup.signals.modes.band.frequencies) < 25_000
    points = posterior_points(likelihood, observation, count=8, steps=100)
    exact = [value_in_time(observation, point) for point in points]
    assert [likelihood.log_likelihood_ratio(p) for p in points] == pytest.approx(exact, abs=0.05)
    validation = bilby_mrb.validate(likelihood, points, npool=1)
    assert validation.passed
    assert len(validation.grid_errors) == {"stars": 4, "precessing": 5}[name]
    assert likelihood.meta_data["mode_by_mode"]["earth_rotation"]


def test_validation_notices_modes_at_the_wrong_times(stars, thinning, monkeypatch):
    times = rotation.Rotation.times
    monkeypatch.setattr(rotation.Rotation, "times", lambda *given: 0.5 * times(*given))
    validation = bilby_mrb.validate(build(stars, earth_rotation=True, **FINE), [STARS], npool=1)
    assert validation.percentiles[100] < 0.01
    assert not validation.passed
    assert validation.verdict.startswith("FAIL: ln L misses that of bilby's waveform")


def test_a_thinned_grid_gives_bilbys_likelihood_with_notches_and_far_from_the_peak(thinning):
    observation = simulate(PRECESSING, 100, 64, 1024, minimum_frequency=35)
    first, second, _ = observation.interferometers
    first.strain_data.notch_list, second.maximum_frequency = [(59.5, 60.5), (300, 330)], 400
    likelihood, exact = build(observation, **FINE), observation.full_grid_likelihood()
    assert len(likelihood.engine.setup.signals.modes.band.frequencies) < 15_000
    for point in [{}, *(observation.priors.sample() for _ in range(4))]:
        point = observation.fiducial | point
        found = likelihood.unbinned_log_likelihood_ratio(point)
        assert found == pytest.approx(exact.log_likelihood_ratio(point), abs=0.02)


@pytest.mark.slow
def test_the_search_finds_the_signal_on_a_thinned_grid(stars, thinning):
    trigger = {"chirp_mass": 1.175, "geocent_time": STARS["geocent_time"] + 0.01}
    priors = stars.priors.copy()
    priors.update({key: STARS[key] for key in ("chi_1", "chi_2", "lambda_1", "lambda_2")})
    likelihood = build(
        stars, fiducial_parameters=trigger, update_fiducial_parameters=True, priors=priors,
        earth_rotation="True",
    )  # fmt: skip
    found = likelihood.log_likelihood_ratio(likelihood.fiducial_parameters)
    assert found > value_in_time(stars, STARS) - 1


def test_distance_phase_and_time_are_marginalized_as_brute_force_has_it():
    """A short signal, for which the arms' length matters."""
    point = BINARY | {"geocent_time": EXAMPLE["TIME"], "luminosity_distance": 9000.0}
    observation = observed(point, "IMRPhenomXPHM", 20, 8)
    flags = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
    likelihood = build(observation, earth_rotation=True, **flags, **FINE)
    validation = bilby_mrb.validate(likelihood, [point], npool=1)
    assert 0 < abs(validation.integral_errors[0]) < 0.02
    assert validation.percentiles[100] < 0.02


def test_both_post_processings_give_the_snrs_of_the_turning_detectors(stars, thinning):
    likelihood, signals = build(stars, earth_rotation=True, **FINE), in_time(stars, STARS)
    pairs = list(zip(stars.interferometers, signals, strict=True))
    for module, (ifo, signal) in product((bilby_mrb, bilby.gw.conversion), pairs[-2:]):
        row = module.generate_all_bns_parameters(pd.DataFrame([STARS]), likelihood).iloc[0]
        found = row[f"{ifo.name}_matched_filter_snr"]
        assert found == pytest.approx(ifo.matched_filter_snr(signal), abs=0.01)


def test_set_up_says_how_much_a_rotation_that_is_off_matters(stars, observation, log):
    build(observation, **FINE)
    assert "rotation" not in log.text
    build(stars, **FINE)
    ifos, waveform = stars.interferometers, stars.generator().frequency_domain_strain(STARS)
    static = [ifo.get_detector_response(waveform, STARS) for ifo in ifos]
    size = norm(ifos, in_time(stars, STARS) - static)
    said = float(log.text.partition("change this signal by an SNR of ")[2].split(". ")[0])
    assert said == pytest.approx(size, rel=0.01)


def test_a_band_that_cannot_be_thinned_enough_is_refused(stars, thinning, monkeypatch):
    monkeypatch.setattr(long_signals, "MOST_FREQUENCIES", 30_000)
    with pytest.raises(ValueError, match="The limit is 30000, unless it can be thinned"):
        build(stars, sky_marginalization=True)


def test_what_cannot_follow_the_rotation_is_refused(stars):
    with pytest.raises(ValueError, match="sky cannot be marginalized with earth_rotation"):
        build(stars, earth_rotation=True, sky_marginalization=True)
    with pytest.raises(ValueError, match=r"before the data begin. Its highest mode lasts 2\d\d s"):
        build(observed(PRECESSING, "IMRPhenomXPHM", 20, 64), earth_rotation=True)
    with pytest.raises(ValueError, match=r"The injection lacks \['psi'\]"):
        incomplete = {key: value for key, value in STARS.items() if key != "psi"}
        bilby_mrb.inject_with_rotation(stars.interferometers, stars.generator(), incomplete)
