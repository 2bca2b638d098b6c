"""Injections from the prior, each from its trigger: set-up's error beside that of the posterior.

nautilus samples all 15 parameters. Each finished injection is kept in OUTDIR, so a stopped run
resumes, and several processes may share the seeds.
"""

from common import header, paper_injection, row  # isort: skip

import argparse
import json
from pathlib import Path

import bilby
import numpy as np
from nautilus import Sampler

from bilby_mrb import ModeByModeRelativeBinning, validate
from bilby_mrb.checking.run_check import SAMPLES
from bilby_mrb.simulation import priors_around, simulate

CHIRP_MASSES, SNRS = (15, 60), (10, 25)
MARGINALIZED = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
LIVE_POINTS, EFFECTIVE_SAMPLES = 500, 600


def injected(seed):
    """Mass ratio, spins and angles come from the priors that the analysis uses."""
    rng, example = np.random.default_rng(seed), paper_injection("high_q")
    priors = priors_around(example)
    signal = {key: float(priors[key].rescale(rng.random())) for key in priors}
    signal["chirp_mass"] = rng.uniform(*CHIRP_MASSES)
    return simulate(signal, rng.uniform(*SNRS), seed=seed)


def posterior(likelihood, priors, seed):
    keys, levels = priors.non_fixed_keys, np.linspace(1e-9, 1 - 1e-9, 4001)
    tables = {key: priors[key].rescale(levels) for key in keys}
    fixed = {key: priors[key].peak for key in priors.fixed_keys}

    def point(unit):
        return fixed | {
            key: np.interp(u, levels, tables[key]) for key, u in zip(keys, unit, strict=True)
        }

    sampler = Sampler(
        lambda unit: unit, lambda unit: likelihood.log_likelihood_ratio(point(unit)), len(keys),
        n_live=LIVE_POINTS, n_networks=1, seed=seed, pass_dict=False,
        periodic=np.flatnonzero([priors[key].boundary == "periodic" for key in keys]),
    )  # fmt: skip
    sampler.run(n_eff=EFFECTIVE_SAMPLES)
    units, log_weights, _ = sampler.posterior()
    weights = np.exp(log_weights - log_weights.max())
    chosen = np.random.default_rng(seed).choice(len(units), 2 * SAMPLES, p=weights / weights.sum())
    return [point(unit) for unit in units[chosen]]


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
    samples = posterior(likelihood, bilby.core.prior.PriorDict(dict(priors)), seed)
    checked = validate(likelihood, samples, npool=1)
    on_subset = np.percentile(np.abs(checked.errors[::2]), 99)  # as many as a run checks itself at
    return {
        "bins": likelihood.number_of_bins,
        "reported": likelihood.meta_data["mode_by_mode"]["error"]["percentile_99"],
        "found": checked.percentiles[99],
        "passed": checked.passed,
        "announced": bool(on_subset > likelihood.tolerance),
    }


if __name__ == "__main__":
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("seeds", nargs="*", type=int, default=range(40), help="default: 0 to 39")
    command.add_argument("--outdir", type=Path, default=Path("outdir_injections"))
    arguments = command.parse_args()
    arguments.outdir.mkdir(exist_ok=True)
    header("Seed", "Bins", "99% by set-up", "99% over the posterior", "Verdict")
    for seed in arguments.seeds:
        path = arguments.outdir / f"{seed}.json"
        if not path.exists():
            path.write_text(json.dumps(analyse(seed)))
        found = json.loads(path.read_text())
        miss = "missed, and announced" if found["announced"] else "missed in silence"
        errors = (f"{found[key]:.3f}" for key in ("reported", "found"))
        row(seed, found["bins"], *errors, "held" if found["passed"] else miss)
