"""All 15 parameters of a simulated signal in minutes, from its trigger.

It needs the extra "nautilus". docs/tutorial.md explains each step.
"""

import argparse

import bilby

from bilby_mrb import ModeByModeRelativeBinning, generate_all_bbh_parameters, save_plots, validate

INJECTION = {
    "chirp_mass": 28.0, "mass_ratio": 0.65, "a_1": 0.4, "a_2": 0.3, "tilt_1": 1.2, "tilt_2": 0.8,
    "phi_12": 1.7, "phi_jl": 0.3, "theta_jn": 0.6, "phase": 1.3, "psi": 0.7, "ra": 1.375,
    "dec": -1.21, "luminosity_distance": 2500.0, "geocent_time": 1126259642.413,
}  # fmt: skip
TRIGGER = {"chirp_mass": 30.0, "geocent_time": 1126259642.4}


def main(outdir, n_live, n_eff):
    bilby.core.utils.random.seed(1)
    time = TRIGGER["geocent_time"]
    generator = bilby.gw.WaveformGenerator(
        duration=4,
        sampling_frequency=1024,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20},
    )
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    interferometers.set_strain_data_from_power_spectral_densities(1024, 4, start_time=time - 2)
    interferometers.inject_signal(INJECTION, waveform_generator=generator)

    priors = bilby.gw.prior.BBHPriorDict()
    priors["chirp_mass"] = bilby.gw.prior.UniformInComponentsChirpMass(20, 40, "chirp_mass")
    priors["geocent_time"] = bilby.core.prior.Uniform(time - 0.1, time + 0.1, "geocent_time")

    likelihood = ModeByModeRelativeBinning(
        interferometers, generator, TRIGGER, update_fiducial_parameters=True, priors=priors,
        sky_marginalization=True, npool=2,
    )  # fmt: skip
    result = bilby.run_sampler(
        likelihood, priors, "fast", outdir, sampler="nautilus", npool=2, seed=1, n_live=n_live,
        n_eff=n_eff, injection_parameters=INJECTION,
        conversion_function=generate_all_bbh_parameters,
    )  # fmt: skip

    print(f"ln B = {result.log_bayes_factor:.2f}")
    print(result.meta_data["mode_by_mode_check"]["verdict"])
    shown = ["chirp_mass", "mass_ratio", "luminosity_distance", "ra", "dec"]
    print(result.posterior[shown].quantile([0.05, 0.5, 0.95]).round(2))
    result.plot_corner({key: INJECTION[key] for key in shown})

    validation = validate(likelihood, result, npool=2)
    print(validation)
    save_plots(likelihood, validation, outdir, "fast")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", default="outdir_fast")
    parser.add_argument("--n-live", type=int, default=250)
    parser.add_argument("--n-eff", type=int, default=3200)
    main(**vars(parser.parse_args()))
