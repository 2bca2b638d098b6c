"""Signals, and ways to compare likelihoods, that the tests share."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import CalibrationPriorDict

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.setup.settings import Effort

ROOT = Path(__file__).parent.parent

VIEW = {
    "theta_jn": 1.1, "phase": 1.3, "psi": 0.7, "ra": 1.375, "dec": -1.21,
    "luminosity_distance": 500.0, "geocent_time": 1126259642.413,
}  # fmt: skip
SPINS = {"a_1": 0.6, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 2.0, "phi_12": 1.7, "phi_jl": 0.3}
BINARY = {"chirp_mass": 22.0, "mass_ratio": 0.3, **SPINS, **VIEW}
ALIGNED = {"chirp_mass": 22.0, "mass_ratio": 0.5, "chi_1": 0.3, "chi_2": -0.2, **VIEW}
STARS = ALIGNED | {"chirp_mass": 1.2, "mass_ratio": 0.85, "chi_1": 0.02, "chi_2": 0.0}
STARS |= {"lambda_1": 300.0, "lambda_2": 600.0}

BRIEF_EFFORTS = {
    "USUAL": Effort(calls=1500, tests=50, held_out=80, compared=10),
    "COSTLY_MODEL": Effort(calls=600, tests=30, held_out=60, compared=10),
    "SLOW_MODEL": Effort(calls=600, tests=15, held_out=30, compared=4),
    "GIVEN_EDGES": Effort(calls=600, tests=200, held_out=20, compared=5),
}


def build(observation, generator=None, **options):
    defaults = {"fiducial_parameters": observation.fiducial, "priors": observation.priors.copy()}
    return ModeByModeRelativeBinning(
        observation.interferometers, generator or observation.generator(), **defaults | options
    )


def with_uncertain_calibration(nodes):
    observation = simulate(BINARY, snr=20)
    for ifo in observation.interferometers:
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", 20, 512, nodes)
        observation.priors.update(
            CalibrationPriorDict.constant_uncertainty_spline(0.1, 0.1, 20, 512, nodes, ifo.name)
        )
    return observation


class Remembering:
    """A likelihood that computes each point's value once."""

    def __init__(self, likelihood):
        self._likelihood, self._values = likelihood, {}

    def log_likelihood_ratio(self, point):
        key = tuple(sorted(point.items()))
        if key not in self._values:
            self._values[key] = self._likelihood.log_likelihood_ratio(point)
        return self._values[key]


def spaced(count):
    """A bin selector that spares a test the default one's time."""
    return lambda problem: np.geomspace(*problem.frequencies[[0, -1]], count)


FINE = {"bin_selector": spaced(300), "scheme": 1}  # for a test that is not about the bins


def coarse_edges(problem):
    return np.linspace(problem.frequencies[0], problem.frequencies[-1], 7)


def without(key):
    return {name: value for name, value in BINARY.items() if name != key}


def values(likelihood, points):
    return np.array([likelihood.log_likelihood_ratio(dict(point)) for point in points])


def errors(likelihood, exact, points):
    return np.abs(values(likelihood, points) - values(exact, points))


def assert_meets_tolerance(likelihood, observation, exact=None, points=None, **chain):
    points = points or posterior_points(likelihood, observation, **chain)
    error = errors(likelihood, exact or observation.full_grid_likelihood(), points)
    assert np.percentile(error, 99) <= 0.1
    assert error.max() <= 0.3
    return points


def assert_recovered(posterior, truth, priors, measured, others=()):
    """The truth lies within the posterior, which is far narrower than the prior in ``measured``."""
    for key in (*measured, *others):
        samples = posterior[key]
        assert 0 < abs(samples.median() - truth[key]) < 4 * samples.std(), key
    for key in measured:
        width = np.std(priors[key].cdf(posterior[key].to_numpy())) * np.sqrt(12)  # the prior's is 1
        assert 0 < width < 0.5, (key, width)


def assert_every_verdict_passes(output):
    assert set(re.findall(r"\b(PASS|FAIL|NOT CHECKED)\b", output)) == {"PASS"}, output[-2000:]


def run(*command, **options):
    """The output of a command that must succeed."""
    finished = subprocess.run(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert finished.returncode == 0, finished.stdout[-5000:]
    return finished.stdout


def forked(main, *argv):
    """A script in a fork of this process, which spares it seconds of imports."""

    def as_a_script():
        sys.argv = list(map(str, argv))
        sys.exit(main())

    process = multiprocessing.get_context("fork").Process(target=as_a_script)
    process.start()
    process.join()
    assert process.exitcode == 0


def kill_midway(command, progress, warning=True):
    """Stop a command once it prints a match of ``progress``.

    With a warning it gets SIGTERM and may checkpoint. Without, it and its workers die at once.
    """
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        env=os.environ | {"PYTHONUNBUFFERED": "1"}, start_new_session=True,
    )  # fmt: skip
    with process:
        seen = []
        for line in process.stdout:
            seen.append(line)
            if re.search(progress, line):
                break
        if warning:
            # Just after printing, a sampler is updating its state and would save half of it.
            time.sleep(0.5)
            process.terminate()
        else:
            os.killpg(process.pid, signal.SIGKILL)
        seen.append(process.communicate(timeout=300)[0])
    assert process.returncode != 0, "".join(seen)[-5000:]
