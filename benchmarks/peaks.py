"""Posteriors with separate peaks: a default run against runs over pieces of the prior.

Each piece holds one peak, and has a likelihood that is set up there. Every run takes one core and
is kept in a file, so a stopped benchmark goes on with those that are missing.
"""

from common import build, header, row, simulated, write  # isort: skip

import argparse
import copy
import json
import multiprocessing
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import bilby
import numpy as np
from posterior import likelihood_and_priors
from scipy.special import logsumexp, softmax

from bilby_mrb.demo.analysis import ORDINARY, reconstruct
from bilby_mrb.demo.simulation import simulate
from bilby_mrb.samplers.nautilus import Nautilus
from bilby_mrb.setup.optimizer import GaussNewton
from bilby_mrb.setup.settings import DAMPING


class Signal(NamedTuple):
    chirp_mass: float
    mass_ratio: float
    snr: float


class TwoSignals(NamedTuple):
    """The second signal's SNR is a start, from which it is moved until both peaks are alike."""

    first: Signal
    second: Signal
    detectors: tuple[str, ...] = ("H1", "L1", "V1")
    duration: float = 4


HL = ("H1", "L1")
CASES = {
    "heavy_and_light": TwoSignals(Signal(35, 0.7, 11), Signal(11, 0.6, 12), duration=8),
    "loud_pair": TwoSignals(Signal(45, 0.8, 16), Signal(18, 0.5, 16.5)),
    "two_detectors": TwoSignals(Signal(30, 0.6, 12), Signal(15, 0.8, 12.5), HL),
    "two_heavy": TwoSignals(Signal(80, 0.8, 12), Signal(35, 0.5, 12.5), HL),
    "two_light": TwoSignals(Signal(13, 0.7, 12), Signal(10, 0.5, 12), HL, duration=8),
    "extreme_heavy": TwoSignals(Signal(45, 0.8, 12), Signal(20, 0.08, 13)),
    "extreme_same_mass": TwoSignals(Signal(19, 0.8, 13), Signal(19, 0.07, 13.5)),
    "extreme_two_detectors": TwoSignals(Signal(28, 0.9, 13), Signal(16, 0.1, 14), HL),
    "weak_pair": TwoSignals(Signal(50, 0.7, 9), Signal(20, 0.7, 9.5), HL),
    "light_first": TwoSignals(Signal(16, 0.4, 14), Signal(60, 0.9, 13)),
    "extreme_first": TwoSignals(Signal(25, 0.1, 12.5), Signal(55, 0.8, 12), HL),
    "heavy_three_detectors": TwoSignals(Signal(70, 0.7, 11), Signal(28, 0.6, 11.5)),
    "unequal_first": TwoSignals(Signal(42, 0.25, 11.5), Signal(22, 0.9, 12), HL),
}
SLOPED = ("chirp_mass", "mass_ratio", "luminosity_distance")  # priors that tell the peaks apart
PIECE_LIVE_POINTS, PIECE_SAMPLES = 400, 1500
SHARED_PIECE_SAMPLES = 8000  # for two_peaks, whose seeds all share the error of one true value
# s. Signals that merge closer together have joint fits, which no cut leaves one to a piece.
DELAY, MARGIN = 0.14, 0.04
TWO_PEAKS_CUT = 0.13  # in the mass ratio


def two_signals(name, snr):
    """The observation, the parameter and the value at which to cut it, and each piece's start."""
    case, seed = CASES[name], list(CASES).index(name)
    first, second = (
        ORDINARY | {"chirp_mass": each.chirp_mass, "mass_ratio": each.mass_ratio}
        for each in case[:2]
    )
    second |= {"ra": 4.0, "dec": 0.3, "geocent_time": first["geocent_time"] + DELAY, "a_1": 0.7}
    observation = simulate(first, case.first.snr, case.duration, 1024, case.detectors, seed)
    signals = [observation.fiducial, observation.inject(second, snr)]
    masses, distances = ([s[key] for s in signals] for key in ("chirp_mass", "luminosity_distance"))
    observation.priors["chirp_mass"] = bilby.gw.prior.UniformInComponentsChirpMass(
        min(masses) / 1.3, max(masses) * 1.5
    )
    observation.priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 50, 3 * max(distances))
    start, end = first["geocent_time"] - MARGIN, second["geocent_time"] + MARGIN
    observation.priors["geocent_time"] = bilby.core.prior.Uniform(start, end)
    return observation, "geocent_time", (start + end) / 2, signals


def built(name, outdir):
    if name == "two_peaks":
        observation = simulated(name)
        return observation, "mass_ratio", TWO_PEAKS_CUT, [None, observation.fiducial]
    return two_signals(name, kept(outdir / f"{name}_snr.json", balanced_snr, name))


def balanced_snr(name):
    """By the Laplace approximation, which can leave the evidences some factors of e apart."""
    case = CASES[name]
    observation, _, _, signals = two_signals(name, case.second.snr)
    setup, logs = build(observation, tolerance=1).engine.setup, []
    for signal in signals:
        point, bounds = setup.signals.convert(signal), setup.fiducial.bounds
        optimizer = GaussNewton.around(setup.signals.modes, point, bounds)
        peak = optimizer.maximize(bounds.position(point), np.inf, 25)[-1]
        width = -np.linalg.slogdet(peak.fisher + DAMPING * np.eye(len(bounds.keys)))[1] / 2
        density = sum(observation.priors[k].ln_prob(signal[k]) for k in SLOPED)
        logs.append(peak.value + width + density)
    return np.sqrt(case.second.snr**2 + 2 * (logs[0] - logs[1]))


def piece(problem, side, n_eff):
    """Its evidence is that under the whole prior."""
    observation, key, cut, starts = problem
    observation, whole = copy.copy(observation), observation.priors[key]
    limits = [(whole.minimum, cut), (cut, whole.maximum)][side]
    observation.priors = dict(observation.priors) | {key: type(whole)(*limits)}
    start = starts[side] or trigger(observation)
    likelihood, priors = likelihood_and_priors(
        observation, start, True, update_fiducial_parameters=starts[side] is None
    )
    with tempfile.TemporaryDirectory() as folder:  # without the check, which the whole runs make
        result = Nautilus(
            likelihood, priors, folder, use_ratio=True, seed=0, meta_data={},
            n_live=PIECE_LIVE_POINTS, n_eff=n_eff,
        ).run_sampler()  # fmt: skip
    share = float(np.ptp(whole.cdf(np.array(limits))))
    return {"log_evidence": result.log_evidence + np.log(share), "error": result.log_evidence_err}


def trigger(observation):
    known = observation.fiducial
    return {"chirp_mass": known["chirp_mass"], "geocent_time": known["geocent_time"] + 0.01}


def whole(problem, seed):
    observation, key, cut, _ = problem
    likelihood, priors = likelihood_and_priors(
        observation, trigger(observation), True, update_fiducial_parameters=True
    )
    with tempfile.TemporaryDirectory() as folder:
        result = bilby.run_sampler(
            likelihood, priors, outdir=folder, sampler="nautilus", seed=seed, save=False,
            conversion_function=reconstruct,
        )  # fmt: skip
    return {
        "log_evidence": result.log_bayes_factor,
        "error": result.log_evidence_err,
        "weight": np.mean(result.posterior[key] < cut),
        "calls": result.num_likelihood_evaluations,
        "verdict": result.meta_data["mode_by_mode_check"]["verdict"],
    }


def kept(path, function, *arguments):
    if not path.exists():
        path.write_text(json.dumps(function(*arguments)))
    return json.loads(path.read_text())


def pieces(outdir, name):
    """Each one's ln Z, its error, and the factor on its prior in the whole run.

    For two signals, those factors give both the same weight.
    """
    problem, n_eff = built(name, outdir), PIECE_SAMPLES if name in CASES else SHARED_PIECE_SAMPLES
    found = [kept(outdir / f"{name}_piece_{i}.json", piece, problem, i, n_eff) for i in (0, 1)]
    logs, errors = np.array([(each["log_evidence"], each["error"]) for each in found]).T
    return logs, errors, 2 * softmax(-logs) if name in CASES else np.ones(2)


def truth(outdir, name):
    """ln B, its error, and the lower piece's weight."""
    logs, errors, factors = pieces(outdir, name)
    weights = softmax(logs + np.log(factors))
    return logsumexp(logs, b=factors), np.linalg.norm(weights * errors), weights[0]


def run(outdir, task):
    name, seed = task
    problem = observation, key, cut, _ = built(name, outdir)
    if name in CASES:
        times = np.linspace(observation.priors[key].minimum, observation.priors[key].maximum, 1000)
        density = np.where(times < cut, *pieces(outdir, name)[2])
        observation.priors[key] = bilby.core.prior.Interped(times, density)
    return kept(outdir / f"{name}_{seed}.json", whole, problem, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"two_peaks, {', '.join(CASES)}; default: all")
    parser.add_argument("--seeds", type=int, default=10, help="of two_peaks; the others have one")
    parser.add_argument("--npool", type=int, default=2, help="runs at a time")
    parser.add_argument("--outdir", type=Path, default="outdir_benchmarks")
    arguments = parser.parse_args()
    names, outdir = arguments.names or [*CASES, "two_peaks"], arguments.outdir / "peaks"
    outdir.mkdir(parents=True, exist_ok=True)
    tasks = [(n, 1 + i) for n in names for i in range(arguments.seeds if n == "two_peaks" else 1)]
    header("Case", "Seed", "Weight", "True", "ln B", "True", "In errors", "Calls", "Check")
    deviations = []
    with multiprocessing.Pool(arguments.npool) as pool:
        truths = dict(zip(names, pool.map(partial(truth, outdir), names, 1), strict=True))
        for (name, seed), found in zip(tasks, pool.imap(partial(run, outdir), tasks), strict=True):
            log_evidence, error, weight = truths[name]
            gap = found["log_evidence"] - log_evidence
            deviations.append(gap / np.hypot(found["error"], error))  # the truth has one too
            row(
                name, seed, f"{found['weight']:.3f}", f"{weight:.3f}",
                f"{found['log_evidence']:.3f} ± {found['error']:.3f}",
                f"{log_evidence:.3f} ± {error:.3f}", f"{deviations[-1]:+.1f}",
                f"{found['calls']:,}", found["verdict"].split(":")[0],
            )  # fmt: skip
    write(f"\nRoot mean square of the deviations: {np.sqrt(np.mean(np.square(deviations))):.2f}")
