"""Two neutron stars in the Einstein Telescope and two Cosmic Explorers, on a turning Earth.

The signal is simulated. It needs the extra "nautilus". A stopped run resumes.
"""

import argparse

import bilby
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform
from bilby.gw import conversion
from bilby.gw.detector import InterferometerList, get_empty_interferometer

import bilby_mrb

TIME = 1_400_000_000.3
STARS = {
    "chirp_mass": 1.1743, "mass_ratio": 1.3 / 1.4, "chi_1": 0.02, "chi_2": -0.01,
    "lambda_1": 300.0, "lambda_2": 450.0, "theta_jn": 1.0, "phase": 1.3, "psi": 0.7, "ra": 3.4,
    "dec": 0.4, "luminosity_distance": 300.0, "geocent_time": TIME,
}  # fmt: skip
PLACE = ("latitude", "longitude", "elevation", "xarm_azimuth", "yarm_azimuth")


def detectors(lowest, duration, sampling_frequency):
    """bilby's Cosmic Explorer stands at Hanford. A second, of 20 km, goes to Livingston."""
    second, site = get_empty_interferometer("CE"), get_empty_interferometer("L1")
    second.name, second.length = "CE2", 20
    for name in PLACE:
        setattr(second, name, getattr(site, name))
    ifos = InterferometerList(["ET", "CE", second])
    for ifo in ifos:
        ifo.minimum_frequency, ifo.maximum_frequency = lowest, 0.45 * sampling_frequency
    bilby.core.utils.random.seed(1)
    start = int(TIME) + 2 - duration
    ifos.set_strain_data_from_power_spectral_densities(sampling_frequency, duration, start)
    return ifos


def generator_for(ifos):
    return bilby.gw.WaveformGenerator(
        duration=ifos.duration,
        sampling_frequency=ifos.sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
        parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS_NRTidalv3",
            "minimum_frequency": ifos[0].minimum_frequency,
            "reference_frequency": 50.0,
        },
    )


def star_priors():
    priors = {
        "chirp_mass": Uniform(1.173, 1.176),
        "mass_ratio": Uniform(0.5, 1),
        "luminosity_distance": PowerLaw(2, 50, 2000),
        "geocent_time": Uniform(TIME - 0.05, TIME + 0.05),
        "theta_jn": Sine(),
        "dec": Cosine(),
        "psi": Uniform(0, np.pi, boundary="periodic"),
        **{key: Uniform(0, 2 * np.pi, boundary="periodic") for key in ("ra", "phase")},
        **{key: Uniform(-0.05, 0.05) for key in ("chi_1", "chi_2")},
        **{key: Uniform(0, 2000) for key in ("lambda_1", "lambda_2")},
    }
    return bilby.core.prior.PriorDict(priors)


def main(outdir, lowest, duration, sampling_frequency, distance, everything, n_eff):
    ifos, injection = detectors(lowest, duration, sampling_frequency), dict(STARS)
    injection["luminosity_distance"] = distance
    generator, priors = generator_for(ifos), star_priors()
    bilby_mrb.inject_with_rotation(ifos, generator, injection)
    if not everything:
        priors.update({key: STARS[key] for key in ("chi_1", "chi_2", "lambda_1", "lambda_2")})
    trigger = {"chirp_mass": 1.175, "geocent_time": TIME + 0.005}
    likelihood = bilby_mrb.ModeByModeRelativeBinning(
        ifos, generator, trigger, update_fiducial_parameters=True, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False, earth_rotation=True, npool=2,
    )  # fmt: skip
    result = bilby.run_sampler(
        likelihood, priors, "stars", outdir, sampler="nautilus", npool=2, seed=1, n_eff=n_eff,
        injection_parameters=injection, conversion_function=bilby_mrb.generate_all_bns_parameters,
    )  # fmt: skip

    snr = np.linalg.norm([ifo.meta_data["optimal_SNR"] for ifo in ifos])
    print(f"SNR = {snr:.1f}, ln B = {result.log_bayes_factor:.2f}")
    print(result.meta_data["mode_by_mode_check"]["verdict"])
    shown = ["chirp_mass", "lambda_tilde", "luminosity_distance", "ra", "dec"]
    table = result.posterior[shown].quantile([0.05, 0.5, 0.95])
    table.loc["true"] = [result.injection_parameters[key] for key in shown]
    print(table.round(6))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", default="outdir_long_signal")
    parser.add_argument("--lowest", type=float, default=10, help="frequency, in Hz")
    parser.add_argument("--duration", type=int, default=1280, help="of the data, in s")
    parser.add_argument("--sampling-frequency", type=int, default=1024, help="in Hz")
    parser.add_argument("--distance", type=float, default=1000, help="in Mpc")
    parser.add_argument("--everything", action="store_true", help="sample the spins and tides too")
    parser.add_argument("--n-eff", type=int, default=1000, help="effective samples")
    main(**vars(parser.parse_args()))
