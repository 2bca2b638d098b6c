from dataclasses import replace

import numpy as np
import pytest
from helpers import ALIGNED, BINARY, VIEW, build, errors, spaced
from lal_comparison import OWN_ANGLES
from scipy.special import logsumexp

from bilby_mrb import WaveformModel
from bilby_mrb.demo.simulation import ARGUMENTS, posterior_points, simulate
from bilby_mrb.waveform.catalog import choose_model
from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING
from bilby_mrb.waveform.sequence import PrecessingMultipoleModel
from bilby_mrb.waveform.xphm import PhenomXPHM

pytestmark = pytest.mark.usefixtures("brief_set_up")

HEAVY = BINARY | {"chirp_mass": 40.0}
STARS = {"chirp_mass": 1.2, "mass_ratio": 0.85, "lambda_1": 300.0, "lambda_2": 600.0}
SHORT = {
    "duration": 16,
    "sampling_frequency": 2048,
    "minimum_frequency": 55.0,
    "reference_frequency": 55.0,
}
MODELS = [
    ("IMRPhenomXP", BINARY, {}),
    ("IMRPhenomPv2", BINARY, {}),
    ("IMRPhenomXHM", ALIGNED, {}),
    ("IMRPhenomXHM", ALIGNED, {"mode_array": [[2, 2], [2, -2], [3, 3]]}),
    ("IMRPhenomXAS", ALIGNED, {}),
    ("IMRPhenomD", ALIGNED, {}),
    ("IMRPhenomXPHM", BINARY, {"PhenomXPrecVersion": 102}),
    ("IMRPhenomXPHM", BINARY, {"PhenomXPrecVersion": 104}),
    ("IMRPhenomXP_NRTidalv3", BINARY | STARS | {"a_1": 0.2, "a_2": 0.1}, SHORT),
    ("IMRPhenomD_NRTidalv2", ALIGNED | STARS | {"chi_1": 0.02, "chi_2": 0.0}, SHORT),
]
WITHOUT_ANGLES = {
    "SpinTaylor": {"PhenomXPrecVersion": 320},  # with the final spin of the evolution
    # LAL's default, but an option that the fast path does not take.
    "XO4a": {"waveform_approximant": "IMRPhenomXO4a", "PhenomXPExpansionOrder": 5},
    "XPNR": {"waveform_approximant": "IMRPhenomXPNR", "PhenomXPExpansionOrder": 5},
}


@pytest.mark.slow
@pytest.mark.parametrize(("approximant", "injection", "options"), MODELS)
def test_model_meets_the_tolerance(approximant, injection, options):
    observation = simulate(injection, snr=20, waveform_approximant=approximant, **options)
    likelihood, exact = build(observation), observation.full_grid_likelihood()
    points = posterior_points(likelihood, observation, count=60, steps=200)
    assert np.percentile(errors(likelihood, exact, points), 99) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_ANGLES)
def test_model_without_angles_meets_the_tolerance(name):
    # On 4 s, LAL's SpinTaylor angles depend so much on the grid that set-up may refuse.
    duration = 8 if name == "SpinTaylor" else 4
    observation = simulate(HEAVY, 20, duration, 512, **WITHOUT_ANGLES[name])
    scheme = "auto" if name == "XO4a" else 1  # the others' calls are too dear to try both
    likelihood, exact = build(observation, scheme=scheme), observation.full_grid_likelihood()
    on_fast_path = replace(observation, waveform_arguments=ARGUMENTS | OWN_ANGLES[name])
    quick = build(on_fast_path, bin_selector=spaced(60), scheme=1)
    points = posterior_points(quick, observation, count=60, steps=150)
    assert np.percentile(errors(likelihood, exact, points), 99) <= 0.1


@pytest.mark.parametrize("options", WITHOUT_ANGLES.values(), ids=WITHOUT_ANGLES)
@pytest.mark.parametrize(
    ("change", "duration", "allowed"),
    [
        ({"mass_ratio": 0.8}, 4, 1e-3),
        ({"mass_ratio": 0.8}, 16, 1e-4),
        ({"mass_ratio": 1.0}, 16, 1e-4),
        ({"a_1": 0.0}, 16, 1e-4),
        ({"a_2": 0.0}, 16, 1e-4),
        ({"chirp_mass": 80.0}, 16, 1e-3),  # LAL's waveform depends on the grid's step at 4e-4
    ],
    ids=str,
)
def test_sparse_modes_add_up_to_the_grids_waveform(options, change, duration, allowed):
    observation = simulate(BINARY | change, duration=duration, **options)
    generator = observation.generator(**NO_MULTIBANDING)
    chosen = np.searchsorted(generator.frequency_array, np.arange(20, 500, 4.25))
    point = generator.parameter_conversion(observation.fiducial)[0]
    arguments = generator.waveform_arguments | {"maximum_frequency": 512}
    model = PrecessingMultipoleModel(generator.frequency_array[chosen], arguments)
    theirs = generator.frequency_domain_strain(point)["plus"][chosen]
    difference = model.components(point).polarizations()["plus"] - theirs
    assert np.linalg.norm(difference) < allowed * np.linalg.norm(theirs)


def test_the_highest_mode_is_served_where_the_inspiral_outlasts_half_the_band():
    spins = {"a_1": 0.710916439143489, "tilt_1": 0.06519692534701144, "a_2": 0.01000099}
    spins |= {"tilt_2": 0.17800786773533428, "phi_12": 3.8331175938820294, "phi_jl": 0.68}
    point = VIEW | spins | {"mass_1": 76.2851507782286, "mass_2": 46.66944853436076}
    observation = simulate(HEAVY, sampling_frequency=512, **WITHOUT_ANGLES["XPNR"])
    generator = observation.generator(**NO_MULTIBANDING)
    chosen = np.searchsorted(generator.frequency_array, np.arange(20, 250, 4.25))
    arguments = generator.waveform_arguments | {"maximum_frequency": 256}
    model = PrecessingMultipoleModel(generator.frequency_array[chosen], arguments)
    theirs = generator.frequency_domain_strain(point)["plus"][chosen]
    difference = model.components(point).polarizations()["plus"] - theirs
    assert np.linalg.norm(difference) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize("options", [{}, *WITHOUT_ANGLES.values()], ids=["MSA", *WITHOUT_ANGLES])
def test_a_model_that_gains_no_speed_draws_a_warning(observation, options, log):
    choose_model(observation.generator(**options), own=None)
    assert ("slow path, because" in log.text) == bool(options)


@pytest.mark.parametrize(
    ("options", "injection"),
    [({"waveform_approximant": "IMRPhenomXHM"}, ALIGNED), (WITHOUT_ANGLES["XO4a"], HEAVY)],
)
def test_phase_marginalization_serves_models_without_angles(options, injection):
    observation = simulate(injection, snr=12, **options)
    likelihood = build(observation, phase_marginalization=True, bin_selector=spaced(200), scheme=1)
    exact, point = observation.full_grid_likelihood(), observation.fiducial
    log_l = [
        exact.log_likelihood_ratio(point | {"phase": phase})
        for phase in np.arange(150) * 2 * np.pi / 150
    ]
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(
        logsumexp(log_l) - np.log(150), abs=0.01
    )


class Mirrored(WaveformModel):
    azimuthal_numbers = (2, 1, 3, 2, 4)

    def polarizations(self, parameters):
        plus, cross = PhenomXPHM(self.frequencies, self.arguments).polarizations(parameters)
        return plus, -cross


class Misnumbered(Mirrored):
    azimuthal_numbers = (1, 2, 3, 2, 4)

    def polarizations(self, parameters):
        plus, cross = super().polarizations(parameters)
        return plus, -cross


def test_a_model_that_is_not_the_generators_is_refused(observation):
    with pytest.raises(ValueError, match="Mirrored do not add up"):
        build(observation, waveform_model=Mirrored)
    with pytest.raises(ValueError, match="at another phase"):
        build(observation, waveform_model=Misnumbered, phase_marginalization=True)
