"""The models whose angles are computed here: speed and error, or the difference from LAL."""

from common import (  # isort: skip
    SIMULATED, SNR, build, cases, header, paper_injection, parser, row, simulated,
)  # fmt: skip

import time
from argparse import Namespace
from dataclasses import replace

import numpy as np
import peers
from lal_comparison import OWN_ANGLES, lal_mismatch, prior_draw

from bilby_mrb import validate
from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.demo.timing import seconds_per_call

# Total mass, mass ratio, and where the waveform and its reference frequency lie.
HEAVY = [(60, 0.8, 20.0), (60, 0.5, 10.0), (100, 0.6, 10.0), (150, 0.7, 10.0)]
HEAVY_SNR = 0.7 * SNR
# Total masses, segment, and the same frequency.
POPULATIONS = [((60, 150), 4, 10.0), ((35, 100), 4, 20.0), ((15, 35), 16, 20.0)]


def heavy_events(model):
    for mass, ratio, start in HEAVY:
        masses = {"chirp_mass": mass * ratio**0.6 / (1 + ratio) ** 1.2, "mass_ratio": ratio}
        low = {"reference_frequency": start, "minimum_frequency": start}
        signal = paper_injection("high_q") | masses
        yield f"{mass} M☉ from {start:.0f} Hz", simulate(signal, HEAVY_SNR, **model, **low)


def long_events(model, arguments):
    """Data that were not simulated with the model get a fiducial point that fits under it."""
    for name in arguments.names or SIMULATED:
        if name in SIMULATED and not arguments.cases:
            yield name, simulated(name, **model)
            continue
        [case] = cases(Namespace(**vars(arguments) | {"names": [name]}))
        observation = case.observation
        observation.waveform_arguments = observation.waveform_arguments | model
        found = build(observation, update_fiducial_parameters=True).fiducial_parameters
        yield name, replace(observation, fiducial=dict(found))


def measure(model, name, observation, count):
    start = time.process_time()
    likelihood = build(observation)
    set_up = time.process_time() - start
    points = posterior_points(likelihood, observation, count)
    calls = {"ours": likelihood, "standard": peers.standard(observation)}
    calls = {key: call.log_likelihood_ratio for key, call in calls.items()}
    ours, standard = seconds_per_call(calls, points, rounds=15).values()
    checked = validate(likelihood, points, npool=1)
    row(
        model, name, f"{observation.interferometers.duration:.0f} s", likelihood.number_of_bins,
        f"{1e3 * ours:.2f} ms", f"{standard / ours:.1f}×", f"{set_up / standard:.0f}",
        f"{checked.bin_percentiles[99]:.3f}", f"{checked.percentiles[90]:.3f}",
        f"{checked.percentiles[99]:.3f}", f"{checked.effective_sample_size / count:.2%}",
    )  # fmt: skip


def speed(arguments):
    header(
        "Model", "Signal", "Segment", "Bins", "Call", "Speed-up", "Set-up", "Bins, 99%",
        "Total, 90%", "Total, 99%", "Samples kept",
    )  # fmt: skip
    for model in arguments.models:
        options = OWN_ANGLES[model]
        events = [] if arguments.names else list(heavy_events(options))
        events += long_events(options, arguments)
        build(events[0][1], eta=1.0, scheme=1)  # loads the compiled kernels
        for name, observation in events:
            measure(model, name, observation, arguments.points)


def difference(arguments):
    header("Model", "Total mass (M☉)", "From", "Median", "90%", "99%", "Largest")
    for model in arguments.models:
        for masses, duration, start in POPULATIONS:
            rng = np.random.default_rng(0)
            options = OWN_ANGLES[model] | {"reference_frequency": start, "minimum_frequency": start}
            draws = [prior_draw(rng, masses) for _ in range(arguments.points)]
            values = [lal_mismatch(draw, options, duration) for draw in draws]
            cells = (f"{value:.0e}" for value in np.percentile(values, [50, 90, 99, 100]))
            row(model, f"{masses[0]}–{masses[1]}", f"{start:.0f} Hz", *cells)


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--models", nargs="+", choices=OWN_ANGLES, default=list(OWN_ANGLES))
    command.add_argument("--prior", action="store_true", help="compare waveforms over the prior")
    chosen = command.parse_args()
    (difference if chosen.prior else speed)(chosen)
