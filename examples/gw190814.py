"""GW190814, from the strain to a validated posterior.

The strain comes from GWOSC, or from files that gwpy reads, such as GWOSC's own:

    python examples/gw190814.py --strain H1=H.hdf5 L1=L.hdf5 V1=V.hdf5 --format hdf5.gwosc
"""

import argparse
from pathlib import Path

import bilby
from gwpy.timeseries import TimeSeries
from numpy import pi

from bilby_mrb import ModeByModeRelativeBinning, save_plots, validate

TIME = 1249852257
DURATION, PSD_DURATION, RATE = 16, 128, 1024
START = TIME + 2 - DURATION
SPAN = {"start": START - PSD_DURATION - 2, "end": START + DURATION + 2}  # 2 s for the resampling
TRIGGER = {"chirp_mass": 6.4, "mass_ratio": 0.15, "geocent_time": TIME}
MODEL = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 100}


def interferometer(name, strain):
    ifo = bilby.gw.detector.get_empty_interferometer(name)
    strain = strain.resample(RATE)
    ifo.set_strain_data_from_gwpy_timeseries(strain.crop(START, START + DURATION))
    psd = strain.crop(START - PSD_DURATION, START).psd(
        DURATION, DURATION / 2, window=("tukey", ifo.strain_data.alpha), method="median"
    )
    ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        frequency_array=psd.frequencies.value, psd_array=psd.value
    )
    ifo.minimum_frequency, ifo.maximum_frequency = 20, 448  # below the resampling filter's edge
    return ifo


def read_priors():
    priors = bilby.core.prior.PriorDict(str(Path(__file__).parent / "../configs/gw190814.prior"))
    priors["geocent_time"] = bilby.core.prior.Uniform(TIME - 0.1, TIME + 0.1, "geocent_time")
    return priors


def add_strain_options(parser):
    parser.add_argument("--strain", nargs="+", metavar="DETECTOR=FILE", help="two or more")
    parser.add_argument("--format", help="gwpy's name of the files' format, if it cannot tell")
    parser.add_argument("--channel", help="for frame files: the channel, without the detector")


def read_strains(arguments):
    if not arguments.strain:
        return {name: TimeSeries.fetch_open_data(name, **SPAN) for name in ("H1", "L1", "V1")}
    strains = {}
    for name, _, path in (item.partition("=") for item in arguments.strain):
        channel = [f"{name}:{arguments.channel}"] if arguments.channel else []
        strains[name] = TimeSeries.read(path, *channel, format=arguments.format, **SPAN)
    return strains


def main(arguments):
    bilby.core.utils.random.seed(1)
    interferometers = [interferometer(*pair) for pair in read_strains(arguments).items()]
    generator = bilby.gw.WaveformGenerator(
        duration=DURATION,
        sampling_frequency=RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=MODEL,
    )
    priors = read_priors()
    # About the baseline of two detectors, their ring on the sky lies along one coordinate.
    del priors["ra"], priors["dec"]
    priors["zenith"] = bilby.core.prior.Sine(name="zenith")
    priors["azimuth"] = bilby.core.prior.Uniform(0, 2 * pi, "azimuth", boundary="periodic")

    likelihood = ModeByModeRelativeBinning(
        interferometers, generator, TRIGGER, update_fiducial_parameters=True, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False, reference_frame=[ifo.name for ifo in interferometers[:2]],
    )  # fmt: skip
    result = bilby.run_sampler(
        likelihood, priors, "gw190814", arguments.outdir, sampler="dynesty", npool=2, seed=1,
        nlive=arguments.nlive, sample="acceptance-walk", naccept=arguments.naccept,
        conversion_function=bilby.gw.conversion.generate_all_bbh_parameters,
    )  # fmt: skip
    result.plot_corner(["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"])
    validation = validate(likelihood, result)
    save_plots(likelihood, validation, arguments.outdir, "gw190814")
    print(validation)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_strain_options(parser)
    parser.add_argument("--outdir", default="outdir_gw190814")
    parser.add_argument("--nlive", type=int, default=250)
    parser.add_argument("--naccept", type=int, default=20)
    main(parser.parse_args())
