"""The time and memory of set-up, and the time per call, as one signal's segment grows."""

from common import SNR, build, header, paper_injection, row  # isort: skip

import multiprocessing
import resource
import time

import numpy as np

from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.demo.timing import seconds_per_call

DURATIONS, SAMPLING_FREQUENCY = (16, 256), 2048
EDGES = np.geomspace(20, 1024, 81)


def measure(duration):
    observation = simulate(paper_injection("gw151226_like"), SNR, duration, SAMPLING_FREQUENCY)
    start = time.perf_counter()
    likelihood = build(observation)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux gives KiB
    points = posterior_points(likelihood, observation, steps=30)
    exact = {"exact": observation.full_grid_likelihood().log_likelihood_ratio}
    calls = seconds / seconds_per_call(exact, points, rounds=1)["exact"]
    cells = likelihood.number_of_bins, f"{seconds:.0f} s", f"{calls:.0f}", f"{gigabytes:.2f} GB"
    return cells, build(observation, bin_selector=lambda _: EDGES, scheme=1), points


if __name__ == "__main__":
    build(simulate(paper_injection("high_q"), SNR))  # fills numba's cache
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(measure, DURATIONS, chunksize=1)
    calls = {index: result[1].log_likelihood_ratio for index, result in enumerate(results)}
    times = seconds_per_call(calls, results[0][2], rounds=200, turn=0.01).values()
    header("Segment", "Bins", "Set-up", "In full-grid calls", "Peak memory", "Call at 80 bins")
    for duration, (cells, _, _), seconds in zip(DURATIONS, results, times, strict=True):
        row(f"{duration} s", *cells, f"{1e6 * seconds:.0f} µs")
