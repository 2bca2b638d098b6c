"""Models in the time domain, against bilby's own generators."""

import bilby
import lal
import lalsimulation
import numpy as np
import pytest
from bilby.gw import source
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters as convert
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from helpers import ALIGNED, BINARY, build, errors, values
from scipy.special import logsumexp
from sky_helpers import repeats, summed

from bilby_mrb import TimeDomainModel, TimeDomainModes, mode_factor
from bilby_mrb.demo.simulation import posterior_points, priors_around, simulate
from bilby_mrb.parameters.bounds import PERIODS, coordinates
from bilby_mrb.validation import validator
from bilby_mrb.waveform.catalog import choose_model
from bilby_mrb.waveform.rotations import harmonics, rotation

pytestmark = pytest.mark.usefixtures("brief_set_up")

HEAVY = {"chirp_mass": 40.0, "mass_ratio": 0.4, "theta_jn": 1.4}
SYMMETRIC = {"lmax_nyquist": 1, "enable_antisymmetric_modes": False}
SEOBNR = [pytest.mark.seobnr, pytest.mark.slow]


def generator_of(name, kind=None, **arguments):
    band = {"waveform_approximant": name, "reference_frequency": 20.0, "minimum_frequency": 20.0}
    usual = {"SEOBNRv5PHM": SYMMETRIC, "SEOBNRv5HM": {"lmax_nyquist": 1}}.get(name)
    given = {"duration": 4, "sampling_frequency": 1024, "parameter_conversion": convert}
    given["waveform_arguments"] = band | (usual or {}) | arguments
    if kind == "class" or (usual and kind is None):
        return GWSignalWaveformGenerator(**given)
    function = source.gwsignal_binary_black_hole if usual else source.lal_binary_black_hole
    return bilby.gw.WaveformGenerator(frequency_domain_source_model=function, **given)


def model_of(generator):
    arguments = {"maximum_frequency": 512.0, "grid_step": 0.25} | generator.waveform_arguments
    frequencies = generator.frequency_array
    band = (frequencies >= 20) & (frequencies <= min(arguments["maximum_frequency"], 400))
    return choose_model(generator, None).model(frequencies[band], arguments), band


def mismatch(ours, theirs, frequencies):
    return np.linalg.norm((ours - theirs) * frequencies) / np.linalg.norm(theirs * frequencies)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("IMRPhenomTHM", {}),
        ("IMRPhenomTPHM", {}),
        ("IMRPhenomTPHM", {"mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}),
        ("IMRPhenomTPHM", {"maximum_frequency": 448.0, "reference_frequency": 35.0}),
        ("IMRPhenomTPHM", {"pn_amplitude_order": 1}),
        ("IMRPhenomTPHM", {"PhenomXPrecVersion": 22310, "PhenomXPFinalSpinMod": 3}),
        pytest.param("SEOBNRv5HM", {}, marks=SEOBNR),
        pytest.param("SEOBNRv5PHM", {}, marks=SEOBNR),
        pytest.param("SEOBNRv5PHM", {"kind": "function", "pn_amplitude_order": 1}, marks=SEOBNR),
        pytest.param("SEOBNRv5PHM", {"mode_array": [(2, 2), (3, 3)]}, marks=SEOBNR),
    ],
    ids=str,
)
def test_the_modes_of_one_waveform_give_bilbys_at_any_phase(name, options):
    generator = generator_of(name, **options)
    model, band = model_of(generator)
    found = []
    for point in [BINARY if model.precesses else ALIGNED] * 8:
        point = convert(priors_around(point | HEAVY).sample())[0]
        modes = np.array(model.polarizations(point))
        for advance in (0, 2):
            strain = generator.frequency_domain_strain(point | {"phase": point["phase"] + advance})
            ours = np.exp(1j * advance * np.array(model.azimuthal_numbers)) @ modes
            theirs = np.array([strain["plus"], strain["cross"]])[:, band]
            found.append(mismatch(ours, theirs, model.frequencies))
    # About one in a hundred of LAL's own waveforms is off the phase's rule by half a percent.
    assert np.median(found) <= 3e-4 and max(found[::2]) <= 2e-3 and max(found) <= 1e-2


@pytest.mark.parametrize("name", ["IMRPhenomTPHM", pytest.param("SEOBNRv5PHM", marks=SEOBNR)])
@pytest.mark.parametrize(
    "change",
    [{"mass_ratio": 1.0}, {"mass_ratio": 1.0, "a_1": 0, "a_2": 0}, {"chirp_mass": 8}],
    ids=str,
)
def test_so_they_do_for_equal_masses_no_spins_and_a_signal_longer_than_the_data(name, change):
    generator, point = generator_of(name), convert(BINARY | change)[0]
    (model, band), strain = model_of(generator), generator.frequency_domain_strain(point)
    ours = np.sum(model.polarizations(point), axis=1)
    theirs = np.array([strain["plus"], strain["cross"]])[:, band]
    assert mismatch(ours, theirs, model.frequencies) <= 2e-3


def test_the_harmonics_are_lals():
    modes = [(ell, m) for ell in range(2, 6) for m in range(-ell, ell + 1)]
    expected = [lal.SpinWeightedSphericalHarmonic(1.1, 0.4, -2, *mode) for mode in modes]
    found = list(harmonics(modes, rotation(0.4, 1.1, 0.3)))
    np.testing.assert_allclose(found, np.multiply(expected, np.exp(0.6j)), atol=1e-13)


def observed(name, point=BINARY, **options):
    """The data hold IMRPhenomXPHM's signal, as they would not hold the model's own."""
    observation, generator = simulate(point | HEAVY, snr=18), generator_of(name, **options)
    exact = bilby.gw.GravitationalWaveTransient(observation.interferometers, generator)
    return observation, generator, exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("IMRPhenomTPHM", {}),
        ("IMRPhenomTHM", {"point": ALIGNED}),
        pytest.param("SEOBNRv5HM", {"point": ALIGNED}, marks=SEOBNR),
        pytest.param("SEOBNRv5PHM", {"enable_antisymmetric_modes": True}, marks=SEOBNR),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_likelihood_is_bilbys_after_few_waveforms(name, options, monkeypatch):
    observation, generator, exact = observed(name, **options)
    waveforms, spectra = [], TimeDomainModel.spectra
    monkeypatch.setattr(TimeDomainModel, "spectra", lambda *a: waveforms.append(1) or spectra(*a))
    likelihood = build(observation, generator, update_fiducial_parameters=True)
    assert 0 < len(waveforms) <= 3000
    found = dict(likelihood.fiducial_parameters)
    found |= {key: found[key] % period for key, period in PERIODS.items()}
    observation.fiducial = {key: coordinates(found)[key] for key in observation.fiducial}
    points = posterior_points(likelihood, observation, count=20, steps=5)
    assert values(exact, points).max() > 100
    assert errors(likelihood, exact, points).max() <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [("IMRPhenomTPHM", None), pytest.param("SEOBNRv5PHM", "function", marks=SEOBNR)],
)
def test_the_integrals_over_the_phase_and_the_sky_equal_brute_force(name, kind, monkeypatch):
    observation, generator, exact = observed(name, kind=kind)
    likelihood = build(
        observation, generator, update_fiducial_parameters=True, sky_marginalization=True
    )
    point = dict(likelihood.fiducial_parameters)
    found = repeats(likelihood, point, 20).mean()
    assert found == pytest.approx(summed(likelihood, point), abs=0.07)
    monkeypatch.setattr(validator, "INTEGRALS", 0)
    validation = validator.validate(likelihood, [point], npool=1)
    assert validation.bin_percentiles[100] <= 0.05
    assert validation.jitter.any() == (name == "SEOBNRv5PHM")

    likelihood.sky_marginalization = False
    likelihood.distance_marginalization = likelihood.time_marginalization = False
    logs = values(exact, [point | {"phase": p} for p in np.linspace(0, 2 * np.pi, 150, False)])
    expected = logsumexp(logs) - np.log(len(logs))
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.05)


@pytest.mark.seobnr
@pytest.mark.slow
def test_the_antisymmetric_modes_refuse_an_integral_over_the_phase():
    observation, generator, _ = observed("SEOBNRv5PHM", enable_antisymmetric_modes=True)
    with pytest.raises(ValueError, match=r"another phase.*enable_antisymmetric_modes=False"):
        build(observation, generator, update_fiducial_parameters=True, sky_marginalization=True)


def test_seobnr_through_lals_source_function_is_refused():
    observation = simulate(BINARY, snr=18)
    with pytest.raises(ValueError, match="Use GWSignalWaveformGenerator or"):
        build(observation, observation.generator(waveform_approximant="SEOBNRv5PHM"))


def test_so_is_lals_model_through_gwsignal_which_conditions_it_otherwise():
    observation = simulate(BINARY, snr=18)
    with pytest.raises(ValueError, match="gwsignal conditions IMRPhenomTPHM"):
        build(observation, generator_of("IMRPhenomTPHM", "class"))


def test_edges_off_the_grid_are_refused():
    generator = generator_of("IMRPhenomTPHM")
    model, _ = model_of(generator)
    with pytest.raises(ValueError, match=r"multiples of 0\.25 Hz"):
        type(model)(np.array([20.0, 30.1]), model.arguments)


class Dominant(TimeDomainModel):
    """IMRPhenomT, which is not served otherwise."""

    highest_number, precesses = 2, False

    def time_series(self, binary, lowest, step):
        masses = binary["mass_1"] * lal.MSUN_SI, binary["mass_2"] * lal.MSUN_SI
        distance = binary["luminosity_distance"] * 1e6 * lal.PC_SI
        plus, cross = lalsimulation.SimIMRPhenomT(
            *masses, binary["spin_1z"], binary["spin_2z"], distance, 0.0, step, lowest,
            binary["reference_frequency"], np.pi / 2, lal.CreateDict(),
        )  # fmt: skip
        mode = (plus.data.data - 1j * cross.data.data) / np.sqrt(5 / (4 * np.pi))
        return TimeDomainModes(float(plus.epoch), {(2, 2): mode, (2, -2): mode.conj()})


def test_a_factor_is_served_unless_it_depends_on_the_mode():
    observation = simulate(ALIGNED | HEAVY, snr=18, waveform_approximant="IMRPhenomTHM")
    changed = mode_factor(source.lal_binary_black_hole)
    with pytest.raises(ValueError, match="no factor that depends on the mode"):
        build(observation, observation.generator(changed(lambda frequencies, m: 1 + m / 10)))
    generator = observation.generator(changed(lambda frequencies: np.exp(5j / frequencies)))
    exact = bilby.gw.GravitationalWaveTransient(observation.interferometers, generator)
    assert errors(build(observation, generator), exact, [observation.fiducial]) <= 0.05


def test_a_model_of_the_users_is_served():
    observation = simulate(ALIGNED | HEAVY, snr=18, waveform_approximant="IMRPhenomT")
    likelihood = build(observation, waveform_model=Dominant)
    points = posterior_points(likelihood, observation, count=20, steps=5)
    assert errors(likelihood, observation.full_grid_likelihood(), points).max() <= 0.1
