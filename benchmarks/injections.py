"""Injections from the prior, each from its trigger: set-up's error beside that of the posterior.

A short run of dynesty covers all 15 parameters. Each finished injection is kept in OUTDIR, so a
stopped benchmark resumes, and several processes may share the seeds.
"""

from common import header, paper_injection, row  # isort: skip

import argparse
import json
import tempfile
from pathlib import Path

import bilby
import numpy as np

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.demo.simulation import priors_around, simulate

CHIRP_MASSES, SNRS = (15, 60), (10, 25)
MARGINALIZED = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
SAMPLER = {"nlive": 100, "sample": "acceptance-walk", "naccept": 5, "maxmcmc": 30, "dlogz": 0.5}
QUIET = {"save": False, "check_point": False, "check_point_plot": False, "print_progress": False}


def injected(seed):
    """Mass ratio, spins and angles come from the priors that the analysis uses."""
    rng, example = np.random.default_rng(seed), paper_injection("high_q")
    priors = priors_around(example)
    signal = {key: float(priors[key].rescale(rng.random())) for key in priors}
    signal["chirp_mass"] = rng.uniform(*CHIRP_MASSES)
    return simulate(signal, rng.uniform(*SNRS), seed=seed)


def analyse(seed):
    observation = injected(seed)
    signal, priors = observation.fiducial, bilby.core.prior.PriorDict(dict(observation.priors))
    trigger = {
        "chirp_mass": 1.05 * signal["chirp_mass"],
        "geocent_time": signal["geocent_time"] + 0.01,
    }
    likelihood = ModeByModeRelativeBinning(
        observation.interferometers, observation.generator(), trigger, priors=priors,
        update_fiducial_parameters=True, jitter_time=False, **MARGINALIZED,
    )  # fmt: skip
    bilby.core.utils.random.seed(seed)
    with tempfile.TemporaryDirectory() as outdir:
        result = bilby.run_sampler(likelihood, priors, outdir=outdir, seed=seed, **SAMPLER, **QUIET)
    samples = result.posterior.to_dict("records")
    binned = np.array([likelihood.log_likelihood_ratio(sample) for sample in samples])
    exact = [likelihood.full_grid_log_likelihood_ratio(sample) for sample in samples]
    error = np.percentile(np.abs(binned - exact), 99)
    return {
        "bins": likelihood.number_of_bins,
        "samples": len(samples),
        "above_injection": binned.max() - likelihood.log_likelihood_ratio(signal),
        "reported": likelihood.meta_data["mode_by_mode"]["error"]["percentile_99"],
        "found": error,
        "passed": bool(error <= likelihood.tolerance),
        "announced": not result.meta_data["mode_by_mode_check"]["passed"],
    }


if __name__ == "__main__":
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("seeds", nargs="*", type=int, default=range(40), help="default: 0 to 39")
    command.add_argument("--outdir", type=Path, default="outdir_benchmarks/injections")
    arguments = command.parse_args()
    arguments.outdir.mkdir(parents=True, exist_ok=True)
    header("Seed", "Bins", "Samples", "Best − injected", "99% by set-up", "99% found", "Verdict")
    for seed in arguments.seeds:
        path = arguments.outdir / f"{seed}.json"
        if not path.exists():
            path.write_text(json.dumps(analyse(seed)))
        found = json.loads(path.read_text())
        miss = "missed, and announced" if found["announced"] else "missed in silence"
        errors = (f"{found[key]:.3f}" for key in ("reported", "found"))
        run = found["bins"], found["samples"], f"{found['above_injection']:.1f}"
        row(seed, *run, *errors, "held" if found["passed"] else miss)
