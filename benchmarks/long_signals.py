"""Signals of hours at an SNR of 300, in ET and two CEs on a turning Earth: error, time and memory.

LAL projects the injection in the time domain. It needs Linux, and about 12 GB.
"""

from common import header, row  # isort: skip

import argparse
import re
import runpy
import time
from pathlib import Path

import numpy as np
from bilby.core.prior import Sine, Uniform
from bilby.gw import WaveformGenerator, source
from lal_projection import lal_signals

from bilby_mrb import ModeByModeRelativeBinning, inject_with_rotation, validate
from bilby_mrb.demo.simulation import Observation, posterior_points
from bilby_mrb.demo.timing import seconds_per_call
from bilby_mrb.waveform.lal_inputs import NO_MULTIBANDING

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "long_signal.py"))
SNR, LAL_RATE = 300, 8192  # at this many samples a second, LAL's own error is some hundredths
CASES = {  # the lowest frequency, the duration and the sampling frequency
    "shorter_stars": (8.5, 2048, 4096),
    "stars": (5, 8192, 4096),
    "precessing": (5, 16384, 1024),
}
PRECESSING = {
    "chirp_mass": 2.722, "mass_ratio": 0.175, "a_1": 0.6, "a_2": 0.02, "tilt_1": 1.1,
    "tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 0.3,
}  # fmt: skip


def model(name, ifos):
    """The generator, the injection and the priors."""
    generator, point, priors = (
        EXAMPLE["generator_for"](ifos),
        EXAMPLE["STARS"],
        EXAMPLE["star_priors"](),
    )
    generator.waveform_arguments |= NO_MULTIBANDING
    if name != "precessing":
        return generator, dict(point), priors
    for key in ("chi_1", "chi_2", "lambda_1", "lambda_2"):
        del priors[key]
    point = {key: point[key] for key in priors} | PRECESSING
    priors.update(chirp_mass=Uniform(2.715, 2.73), mass_ratio=Uniform(0.1, 0.4))
    priors.update(a_1=Uniform(0, 0.9), a_2=Uniform(0, 0.05), tilt_1=Sine(), tilt_2=Sine())
    priors.update({key: Uniform(0, 2 * np.pi, boundary="periodic") for key in ("phi_12", "phi_jl")})
    arguments = generator.waveform_arguments | {"waveform_approximant": "IMRPhenomXPHM"}
    grid = ifos.duration, ifos.sampling_frequency, 0
    return (
        WaveformGenerator(*grid, source.lal_binary_black_hole, waveform_arguments=arguments),
        point,
        priors,
    )


def by_us(ifos, generator, point):
    """At about the same SNR."""
    point = point | {"luminosity_distance": 225.0 if "lambda_1" in point else 440.0}
    inject_with_rotation(ifos, generator, point)
    return point, None


def by_lal(ifos, generator, point):
    """The point at the distance that gives the SNR, and ln L of LAL's signal there."""
    signals = list(lal_signals(ifos, generator, point, LAL_RATE))
    pairs = list(zip(ifos, signals, strict=True))
    scale = SNR / np.sqrt(sum(ifo.optimal_snr_squared(signal).real for ifo, signal in pairs))
    for ifo, signal in pairs:
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + scale * signal
    value = sum(scale * ifo.inner_product(signal).real for ifo, signal in pairs) - SNR**2 / 2
    return point | {"luminosity_distance": point["luminosity_distance"] / scale}, value


def gigabytes(name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-9


def set_up(name, inject):
    """Then come its processor time, the most memory that it adds, and that of the detectors."""
    empty = gigabytes("VmRSS")
    ifos = EXAMPLE["detectors"](*CASES[name])
    assert all(len(ifo.power_spectral_density_array) for ifo in ifos)  # which they then keep
    held = gigabytes("VmRSS") - empty
    generator, point, priors = model(name, ifos)
    point, value = inject(ifos, generator, point)
    before, start = gigabytes("VmRSS"), time.process_time()
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    likelihood = ModeByModeRelativeBinning(
        ifos, generator, point, priors=priors, earth_rotation=True
    )
    costs = time.process_time() - start, gigabytes("VmHWM") - before, held
    return likelihood, Observation(ifos, {}, point, priors), value, costs


def errors(name):
    likelihood, observation, of_lal, _ = set_up(name, by_lal)
    points = posterior_points(likelihood, observation, 200, steps=900)
    call = seconds_per_call({0: likelihood.log_likelihood_ratio}, points)[0]
    validation = validate(likelihood, points, npool=2)
    row(
        name, likelihood.number_of_bins, f"{1e3 * call:.2f} ms",
        f"{validation.percentiles[99]:.3f}", f"{abs(validation.grid_errors).max():.3f}",
        f"{abs(likelihood.log_likelihood_ratio(observation.fiducial) - of_lal):.3f}",
    )  # fmt: skip


def costs(name):
    seconds, added, held = set_up(name, by_us)[-1]
    row(name, f"{seconds:.0f} s", f"{added:.2f} GB", f"{held:.2f} GB")


if __name__ == "__main__":
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("names", nargs="*", help=f"by default {', '.join(CASES)}")
    command.add_argument("--set-up", action="store_true", help="give its time and memory instead")
    arguments = command.parse_args()
    if arguments.set_up:
        header("Case", "Set-up", "Its memory", "The detectors'")
    else:
        header("Case", "Bins", "Call", "Bins, 99%", "Against the full grid", "Against LAL")
    for name in arguments.names or CASES:
        (costs if arguments.set_up else errors)(name)
