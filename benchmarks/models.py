"""Bins, error and time per call of each waveform model, on a signal of its own."""

from common import SNR, build, header, paper_injection, row  # isort: skip

import argparse
import time

import numpy as np
import peers

from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.demo.timing import seconds_per_call

PRECESSING = paper_injection("gw151226_like")
SPINS = ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")
ALIGNED = {key: PRECESSING[key] for key in PRECESSING if key not in SPINS} | {
    "chi_1": 0.5,
    "chi_2": 0.0,
}
STARS = {"chirp_mass": 1.4, "mass_ratio": 0.85, "a_1": 0.2, "a_2": 0.1, "tilt_2": 1.0}
STARS |= {"lambda_1": 200.0, "lambda_2": 400.0}
LONG = {"duration": 128, "sampling_frequency": 2048}
MODELS = {
    "IMRPhenomXPHM": (PRECESSING, {}),
    "IMRPhenomXP": (PRECESSING, {}),
    "IMRPhenomXHM": (ALIGNED, {}),
    "IMRPhenomXAS": (ALIGNED, {}),
    "IMRPhenomXP_NRTidalv3": (PRECESSING | STARS, LONG),
}


def measure(name):
    injection, options = MODELS[name]
    options = {"duration": 16, "waveform_approximant": name} | options
    observation, start = simulate(injection, SNR, **options), time.perf_counter()
    likelihood = build(observation)
    set_up = time.perf_counter() - start
    peer = peers.standard(observation)
    points = posterior_points(likelihood, observation, count=100)
    exact = observation.full_grid_likelihood()
    errors = [likelihood.log_likelihood_ratio(p) - exact.log_likelihood_ratio(p) for p in points]
    calls = {"ours": likelihood.log_likelihood_ratio, "standard": peer.log_likelihood_ratio}
    ours, standard = seconds_per_call(calls, points).values()
    row(
        name, f"{options['duration']} s", likelihood.scheme, likelihood.number_of_bins,
        f"{np.percentile(np.abs(errors), 99):.3f}", f"{1e3 * ours:.3g} ms",
        f"{1e3 * standard:.3g} ms", f"{standard / ours:.1f}×", f"{set_up:.0f} s",
    )  # fmt: skip


if __name__ == "__main__":
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("names", nargs="*", help=f"default: {', '.join(MODELS)}")
    names = command.parse_args().names or MODELS
    header("Model", "Segment", "Scheme", "Bins", "Error", "Call", "Standard", "Speed-up", "Set-up")
    for name in names:
        measure(name)
