import pickle

import bilby
import lal
import lalsimulation
import numpy as np
import pytest
from helpers import BINARY
from scipy.special import factorial

from bilby_mrb import binary_black_hole_modes
from bilby_mrb.demo.simulation import ARGUMENTS
from bilby_mrb.waveform import lal_inputs
from bilby_mrb.waveform.twisting import twisting_coefficients

KEYS = bilby.core.utils.infer_parameters_from_function(binary_black_hole_modes)
FREQUENCIES = np.linspace(20, 512, 200)


def source_parameters(sample):
    converted, _ = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(sample)
    return {key: converted[key] for key in KEYS}


def mismatch(parameters, frequencies=FREQUENCIES, **arguments):
    ours = binary_black_hole_modes(frequencies, **parameters, **ARGUMENTS, **arguments)
    theirs = bilby.gw.source.binary_black_hole_frequency_sequence(
        frequencies, **parameters, frequencies=frequencies, waveform_approximant="IMRPhenomXPHM",
        reference_frequency=20.0, **arguments,
    )  # fmt: skip
    ours, theirs = (np.array([h["plus"], h["cross"]]) for h in (ours, theirs))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def msa_fails(parameters):
    binary = lal_inputs.binary(parameters, 20.0)
    strict = lal_inputs.lean_dictionary({"PhenomXPrecVersion": 222})
    try:
        lalsimulation.SimIMRPhenomXPMSAAngles(
            lal_inputs.vector(FREQUENCIES[:2]), *binary.bodies, binary.inclination, 20.0, 2, strict
        )
    except RuntimeError:
        return True
    return False


@pytest.mark.parametrize("aligned", [False, True])
def test_twisted_modes_reproduce_lal(aligned, capfd):
    priors = bilby.gw.prior.BBHPriorDict(aligned_spin=aligned)
    priors["mass_ratio"] = bilby.core.prior.Uniform(0.05, 1)
    priors["chirp_mass"] = bilby.core.prior.LogUniform(5, 60)
    del priors["mass_1"], priors["mass_2"]
    columns = priors.sample(3000)
    draws = [source_parameters({key: columns[key][i] for key in columns}) for i in range(3000)]
    assert max(map(mismatch, draws)) < 1e-4
    assert "XLAL Error" not in capfd.readouterr().err
    assert any(map(msa_fails, draws))


@pytest.mark.parametrize(
    "arguments",
    [
        {"mode_array": [[2, 2], [3, 3]]},
        {"mode_array": [[2, 1]]},
        {"PhenomXPrecVersion": 102},
        {"PhenomXPExpansionOrder": 2},
        {"PhenomXPrecVersion": 222, "PhenomXPFinalSpinMod": 2},
        {"PhenomXHMReleaseVersion": 122019},
    ],
)
def test_waveform_arguments_act_as_in_lal(arguments):
    assert mismatch(source_parameters(BINARY), **arguments) < 1e-8


def test_equal_masses_reproduce_lals_full_grid():
    parameters, grid = source_parameters(BINARY | {"mass_ratio": 1.0}), np.arange(513.0)
    ours, theirs = (
        source(grid, **parameters, **ARGUMENTS, **lal_inputs.NO_MULTIBANDING)["plus"][:-1]
        for source in (binary_black_hole_modes, bilby.gw.source.lal_binary_black_hole)
    )
    assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)


def test_the_lighter_body_may_come_first():
    assert mismatch(source_parameters(BINARY | {"mass_ratio": 2.5})) < 1e-8


def wigner_d(ell, m, n, beta):
    total = sum(
        (-1) ** (m - n + s)
        * np.cos(beta / 2) ** (2 * ell + n - m - 2 * s)
        * np.sin(beta / 2) ** (m - n + 2 * s)
        / np.prod(factorial([ell + n - s, s, m - n + s, ell - m - s]))
        for s in range(max(0, n - m), min(ell + n, ell - m) + 1)
    )
    return total * np.sqrt(np.prod(factorial([ell + m, ell - m, ell + n, ell - n])))


@pytest.mark.parametrize(("ell", "m_prime"), lal_inputs.HIGHER_MODES)
def test_twisting_kernel_equals_the_papers_sum(ell, m_prime):
    alpha, beta, gamma, theta, zeta = 7.3, 0.8, -4.1, 2.2, 0.6

    def transfer(n):
        return sum(
            np.exp(-1j * m * alpha)
            * wigner_d(ell, m, n, beta)
            * lal.SpinWeightedSphericalHarmonic(theta, 0, -2, ell, m)
            for m in range(-ell, ell + 1)
        )

    mirrored, factor = (-1) ** ell * np.conj(transfer(m_prime)), np.exp(1j * m_prime * gamma) / 2
    plus, cross = (
        factor * (transfer(-m_prime) + mirrored),
        1j * factor * (transfer(-m_prime) - mirrored),
    )
    cos, sin = np.cos(2 * zeta), np.sin(2 * zeta)
    angles = np.array([[[alpha], [gamma], [np.cos(beta)]]])
    ours = twisting_coefficients(np.array([[ell, m_prime]]), angles, theta, zeta)
    np.testing.assert_allclose(np.ravel(ours), [cos * plus + sin * cross, cos * cross - sin * plus])


def test_frequencies_may_be_unsorted_and_out_of_band():
    parameters, frequencies = source_parameters(BINARY), np.array([100.0, 0.0, 30.0, 10.0, 100.0])
    shuffled = binary_black_hole_modes(frequencies, **parameters)
    ordered = binary_black_hole_modes(np.array([30.0, 100.0]), **parameters)
    np.testing.assert_array_equal(
        shuffled["plus"], [*ordered["plus"], 0] @ np.eye(3)[:, [1, 2, 0, 2, 1]]
    )
    assert list(shuffled.modes) == list(lal_inputs.HIGHER_MODES)
    assert shuffled.angles[3].shape == (3, 5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(shuffled))["cross"], shuffled["cross"])


def test_source_function_serves_bilbys_likelihood_and_injections(observation):
    generator, ifos = observation.generator(binary_black_hole_modes), observation.interferometers
    ours = bilby.gw.GravitationalWaveTransient(ifos, generator)
    expected = observation.full_grid_likelihood().log_likelihood_ratio(observation.fiducial)
    assert ours.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=1e-6)
    empty = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    empty.set_strain_data_from_zero_noise(ifos.sampling_frequency, ifos.duration, ifos.start_time)
    empty.inject_signal(waveform_generator=generator, parameters=observation.fiducial)
    assert np.linalg.norm([ifo.meta_data["optimal_SNR"] for ifo in empty]) == pytest.approx(20)
    assert np.isfinite(generator.time_domain_strain(observation.fiducial)["plus"]).all()


def test_source_function_refuses_other_models_and_follows_catch_waveform_errors():
    parameters = source_parameters(BINARY)
    with pytest.raises(ValueError, match="lal_binary_black_hole"):
        binary_black_hole_modes(FREQUENCIES, **parameters, waveform_approximant="IMRPhenomD")
    parameters["mass_2"] = 1e-3
    with pytest.raises(RuntimeError):
        binary_black_hole_modes(FREQUENCIES, **parameters)
    assert binary_black_hole_modes(FREQUENCIES, **parameters, catch_waveform_errors=True) is None
