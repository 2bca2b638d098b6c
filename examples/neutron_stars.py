"""Two neutron stars like GW170817, or one with a black hole, from a trigger to a checked posterior.

The signal is simulated. It needs the extra "nautilus". A stopped run resumes.
"""

import argparse

import bilby
import numpy as np
from bilby.core.prior import Uniform
from bilby.gw import conversion, prior

from bilby_mrb import ModeByModeRelativeBinning, generate_all_bns_parameters

TIME = 1187008882.43
COMMON = {
    "a_2": 0.02, "tilt_1": 1.0, "tilt_2": 2.0, "phi_12": 1.7, "phi_jl": 0.3, "lambda_2": 450.0,
    "theta_jn": 2.6, "phase": 1.3, "psi": 0.7, "ra": 3.44616, "dec": -0.408084,
    "geocent_time": TIME,
}  # fmt: skip
STARS = COMMON | {"chirp_mass": 1.1976, "mass_ratio": 0.87, "a_1": 0.03, "lambda_1": 250.0}
STARS |= {"luminosity_distance": 102.0}
BLACK_HOLE = COMMON | {"chirp_mass": 2.78, "mass_ratio": 0.25, "a_1": 0.3, "lambda_1": 0.0}
BLACK_HOLE |= {"luminosity_distance": 400.0}


def observed(injection, duration, lowest):
    arguments = {"waveform_approximant": "IMRPhenomXP_NRTidalv3", "minimum_frequency": lowest}
    generator = bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=4096,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
        parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters,
        waveform_arguments=arguments | {"reference_frequency": 100.0},
    )
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    for ifo in interferometers:
        ifo.minimum_frequency = lowest
    bilby.core.utils.random.seed(1)
    start = int(TIME) + 2 - duration
    interferometers.set_strain_data_from_power_spectral_densities(4096, duration, start)
    interferometers.inject_signal(injection, waveform_generator=generator)
    return interferometers, generator


def priors_for(injection, host):
    mass, has_black_hole = injection["chirp_mass"], not injection["lambda_1"]
    priors = prior.BBHPriorDict()
    del priors["mass_1"], priors["mass_2"]
    priors["chirp_mass"] = prior.UniformInComponentsChirpMass(0.99 * mass, 1.01 * mass)
    ratios = (0.1, 0.6) if has_black_hole else (0.4, 1)
    priors["mass_ratio"] = prior.UniformInComponentsMassRatio(*ratios)
    priors["a_1"], priors["a_2"] = Uniform(0, 0.8 if has_black_hole else 0.05), Uniform(0, 0.05)
    priors["lambda_1"] = 0.0 if has_black_hole else Uniform(0, 5000)
    priors["lambda_2"] = Uniform(0, 5000)
    priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 10, 1000)
    priors["geocent_time"] = Uniform(TIME - 0.1, TIME + 0.1)
    if host:
        priors["ra"], priors["dec"] = injection["ra"], injection["dec"]
    return bilby.core.prior.PriorDict(dict(priors))


def main(outdir, host, black_hole, duration, lowest, n_live, n_eff):
    injection = BLACK_HOLE if black_hole else STARS
    interferometers, generator = observed(injection, duration, lowest)
    priors = priors_for(injection, host)
    trigger = {"chirp_mass": 1.0003 * injection["chirp_mass"], "geocent_time": TIME + 0.005}
    likelihood = ModeByModeRelativeBinning(
        interferometers, generator, trigger, update_fiducial_parameters=True, priors=priors,
        sky_marginalization=True, npool=2,
    )  # fmt: skip
    label = ("black_hole" if black_hole else "stars") + "_host" * host
    result = bilby.run_sampler(
        likelihood, priors, label, outdir, sampler="nautilus", npool=2, seed=1, n_live=n_live,
        n_eff=n_eff, injection_parameters=injection,
        conversion_function=generate_all_bns_parameters,
    )  # fmt: skip

    snr = np.linalg.norm([ifo.meta_data["optimal_SNR"] for ifo in interferometers])
    print(f"SNR = {snr:.1f}, ln B = {result.log_bayes_factor:.2f}")
    print(result.meta_data["mode_by_mode_check"]["verdict"])
    shown = ["chirp_mass", "mass_ratio", "lambda_tilde", "luminosity_distance"]
    table = result.posterior[shown].quantile([0.05, 0.5, 0.95])
    table.loc["true"] = [result.injection_parameters[key] for key in shown]
    print(table.round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", default="outdir_neutron_stars")
    parser.add_argument("--host", action="store_true", help="fix the sky position")
    parser.add_argument("--black-hole", action="store_true", help="in place of the heavier star")
    parser.add_argument("--duration", type=int, default=128, help="of the data, in s")
    parser.add_argument("--lowest", type=float, default=23, help="frequency, in Hz")
    parser.add_argument("--n-live", type=int, default=250)
    parser.add_argument("--n-eff", type=int, default=3200)
    main(**vars(parser.parse_args()))
