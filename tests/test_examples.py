import runpy
import sys

import bilby
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from helpers import BINARY, ROOT, SPINS, assert_every_verdict_passes, assert_recovered, forked, run

from bilby_mrb.demo.simulation import simulate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_set_up")]


def run_example(name, *arguments):
    path = str(ROOT / "examples" / name)

    def main():
        runpy.run_path(path, run_name="__main__")

    forked(main, path, *arguments)


def test_injection_example_recovers_its_signal(capfd):
    fixed = [*SPINS, "theta_jn", "psi", "ra", "dec"]
    run_example("injection.py", "--nlive=25", "--fixed", *fixed)
    assert_every_verdict_passes(capfd.readouterr().out)
    result = bilby.read_in_result("outdir_injection/injection_result.json")
    assert result.meta_data["mode_by_mode_check"]["passed"]
    measured = ["chirp_mass", "mass_ratio", "luminosity_distance"]
    assert_recovered(result.posterior, result.injection_parameters, result.priors, measured)


def test_fast_example_recovers_all_its_parameters():
    """The one analysis of all 15."""
    output = run(sys.executable, ROOT / "examples/fast.py", "--n-live=150", "--n-eff=150")
    assert_every_verdict_passes(output)
    result = bilby.read_in_result("outdir_fast/fast_result.json")
    assert len(result.search_parameter_keys) == 9
    measured = ["chirp_mass", "mass_ratio", "geocent_time", "ra", "dec"]
    assert_recovered(result.posterior, result.injection_parameters, result.priors, measured, BINARY)


def test_neutron_star_example_measures_the_chirp_mass_from_a_short_band(capfd):
    options = ["--host", "--duration=4", "--lowest=100", "--n-live=100", "--n-eff=100"]
    run_example("neutron_stars.py", *options)
    assert_every_verdict_passes(capfd.readouterr().out)
    result = bilby.read_in_result("outdir_neutron_stars/stars_host_result.json")
    truth = result.injection_parameters
    assert_recovered(result.posterior, truth, result.priors, ["chirp_mass"], ["lambda_tilde"])


def test_long_signal_example_locates_its_source_from_a_short_band(capfd):
    options = ["--duration=8", "--lowest=70", "--sampling-frequency=512", "--n-eff=100"]
    run_example("long_signal.py", *options, "--distance=400")
    assert_every_verdict_passes(capfd.readouterr().out)
    result = bilby.read_in_result("outdir_long_signal/stars_result.json")
    assert_recovered(result.posterior, result.injection_parameters, result.priors, ["ra", "dec"])


def test_gw190814_example_goes_from_strain_files_to_a_posterior(capfd):
    source = {"chirp_mass": 6.41, "mass_ratio": 0.11, "a_1": 0.05, "geocent_time": 1249852256.99}
    # The simulated strain is periodic, and a roll puts the merger well before the files' end.
    observation = simulate(BINARY | source, 22, 256, 2048, detectors=("H1", "L1"))
    for ifo in observation.interferometers:
        strain = bilby.core.utils.infft(ifo.frequency_domain_strain, 2048)
        series = TimeSeries(
            np.roll(strain, -16 * 2048), t0=ifo.start_time + 16, sample_rate=2048, name=ifo.name
        )
        series.write(f"{ifo.name}.hdf5")
    run_example("gw190814.py", "--strain", "H1=H1.hdf5", "L1=L1.hdf5", "--nlive=30", "--naccept=3")
    output = capfd.readouterr().out
    assert "Effective sample size" in output
    assert_every_verdict_passes(output)
    result = bilby.read_in_result("outdir_gw190814/gw190814_result.json")
    assert result.meta_data["mode_by_mode_check"]["passed"]
    assert_recovered(result.posterior, source, result.priors, ["chirp_mass", "geocent_time"])
    fiducial = result.meta_data["likelihood"]["mode_by_mode"]["fiducial_parameters"]
    assert fiducial["chirp_mass"] == pytest.approx(6.41, abs=0.1)
    assert result.posterior["geocent_time"].median() == pytest.approx(1249852256.99, abs=0.05)
    snrs = result.posterior[["H1_optimal_snr", "L1_optimal_snr"]].median()
    assert np.linalg.norm(snrs) == pytest.approx(22, rel=0.25)
