"""A precessing signal with higher modes in Gaussian noise: plain bilby but for one line."""

import argparse

import bilby

from bilby_mrb import ModeByModeRelativeBinning, validate

INJECTION = {
    "chirp_mass": 28.0, "mass_ratio": 0.3, "a_1": 0.6, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 2.0,
    "phi_12": 1.7, "phi_jl": 0.3, "theta_jn": 1.1, "phase": 1.3, "psi": 0.7, "ra": 1.375,
    "dec": -1.21, "luminosity_distance": 1100.0, "geocent_time": 1126259642.413,
}  # fmt: skip


def main(outdir, fixed, nlive):
    bilby.core.utils.random.seed(1)
    time = INJECTION["geocent_time"]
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
    priors.update({key: bilby.core.prior.DeltaFunction(INJECTION[key]) for key in fixed})

    likelihood = ModeByModeRelativeBinning(
        interferometers, generator, fiducial_parameters=INJECTION, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False,
    )  # fmt: skip
    result = bilby.run_sampler(
        likelihood, priors, "injection", outdir, sampler="dynesty", npool=2, seed=1, nlive=nlive,
        sample="acceptance-walk", naccept=20, injection_parameters=INJECTION,
        conversion_function=bilby.gw.conversion.generate_all_bbh_parameters,
    )  # fmt: skip
    result.plot_corner(["chirp_mass", "mass_ratio", "luminosity_distance"])
    print(validate(likelihood, result))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", default="outdir_injection")
    parser.add_argument("--fixed", nargs="+", default=[], help="hold these at their true values")
    parser.add_argument("--nlive", type=int, default=500)
    main(**vars(parser.parse_args()))
