"""The P–P test of a fast run: all 15 parameters, over injections drawn from the prior.

Injection n has the seed n, and none is left out. Each is analysed from a trigger, whose chirp mass
and time are off as a search pipeline's are. A stopped run goes on with those that are missing.
"""

from common import header, row  # isort: skip

import argparse
import json
import multiprocessing
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import bilby
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bilby_mrb import ModeByModeRelativeBinning
from bilby_mrb.demo.analysis import ORDINARY, reconstruct
from bilby_mrb.demo.simulation import priors_around, simulate

SETTINGS = {"n_live": 250, "n_batch": 125, "n_eff": 600}  # less than the defaults, to save time


class Population(NamedTuple):
    first_seed: int
    masses: list[float]  # the injections take turns among the priors between these chirp masses
    reach: float  # Mpc, at a chirp mass of 10 M☉. It grows with the mass as an inspiral's SNR does


POPULATIONS = {
    "heavy": Population(0, [25, 50], 1000),
    "light": Population(1000, [5, 6.2, 7.8, 9.7, 12, 15], 800),
}


def prior(population, seed):
    _, masses, reach = POPULATIONS[population]
    low, high = masses[seed % (len(masses) - 1) :][:2]
    farthest = reach * ((low + high) / 20) ** (5 / 6)
    priors = bilby.core.prior.PriorDict(dict(priors_around(ORDINARY)))
    priors["chirp_mass"] = bilby.gw.prior.UniformInComponentsChirpMass(low, high)
    priors["mass_ratio"] = bilby.gw.prior.UniformInComponentsMassRatio(0.2, 1)
    priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 0.3 * farthest, farthest)
    return priors


def duration(chirp_mass):
    return 4 if chirp_mass >= 12 else 8 if chirp_mass > 7.5 else 16


def trigger(injection, rng):
    mass, when = injection["chirp_mass"], injection["geocent_time"]
    return {
        "chirp_mass": mass * (1 + rng.normal(0, mass / 500)),
        "geocent_time": when + rng.normal(0, 0.01),
    }


def analyse(outdir, population, seed):
    path, start, priors = outdir / f"{seed}.json", time.process_time(), prior(population, seed)
    if path.exists():
        return json.loads(path.read_text())
    bilby.core.utils.random.seed(seed)
    injection = {key: float(value) for key, value in priors.sample().items()}
    observation = simulate(injection, duration=duration(priors["chirp_mass"].minimum), seed=seed)
    likelihood = ModeByModeRelativeBinning(
        observation.interferometers, observation.generator(),
        trigger(injection, np.random.default_rng([seed, 1])), priors=priors,
        update_fiducial_parameters=True, sky_marginalization=True,
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        result = bilby.run_sampler(
            likelihood, priors, outdir=folder, sampler="nautilus", seed=seed, save=False,
            conversion_function=reconstruct, **SETTINGS,
        )  # fmt: skip
    found = {
        "levels": {
            key: float(np.mean(result.posterior[key] < injection[key])) for key in injection
        },
        "check": result.meta_data["mode_by_mode_check"],
        "log_bayes_factor": result.log_bayes_factor,
        "seconds": time.process_time() - start,
    }
    path.write_text(json.dumps(found))
    return found


def plot(levels, p_values, path):
    figure = Figure((7.5, 5), layout="constrained")
    axes, grid, count = figure.subplots(), np.linspace(0, 1, 501), len(levels["psi"])
    for confidence in (0.68, 0.95, 0.997):
        band = np.array(stats.binom.interval(confidence, count, grid)) / count
        axes.fill_between(grid, *band, color="black", alpha=0.08, linewidth=0)
    for index, (key, values) in enumerate(levels.items()):
        shares, style = np.mean(np.less.outer(values, grid), axis=0), "-" if index < 10 else "--"
        axes.plot(grid, shares, style, linewidth=1, label=f"{key} ({p_values[key]:.2f})")
    axes.set(xlabel="Credible level", ylabel=f"Share of {count} injections below it", aspect=1)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.savefig(path, dpi=110, bbox_inches="tight")


def report(population, runs, outdir):
    levels = {key: [run["levels"][key] for run in runs] for key in runs[0]["levels"]}
    p_values = {key: stats.kstest(values, "uniform").pvalue for key, values in levels.items()}
    plot(levels, p_values, outdir / f"pp_test_{population}.png")
    least, scatters = min(p_values, key=p_values.get), [r["check"]["sky_scatter"] for r in runs]
    row(
        population, len(runs), f"{stats.combine_pvalues(list(p_values.values())).pvalue:.2f}",
        f"{p_values[least]:.3f}, {least}", sum(run["check"]["passed"] for run in runs),
        f"{min(scatters):.2f} to {max(scatters):.2f}",
    )  # fmt: skip


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=POPULATIONS)
    parser.add_argument("--count", type=int, default=50, help="of each population")
    parser.add_argument("--npool", type=int, default=2, help="injections at a time")
    parser.add_argument("--outdir", type=Path, default="outdir_benchmarks")
    arguments = parser.parse_args()
    (arguments.outdir / "pp_test").mkdir(parents=True, exist_ok=True)
    header("Masses", "Injections", "Combined p", "Least p", "Pass their check", "Sky's scatter")
    runs = {}
    with multiprocessing.Pool(arguments.npool) as pool:
        for population in arguments.populations:
            seeds = [POPULATIONS[population].first_seed + n for n in range(arguments.count)]
            task = partial(analyse, arguments.outdir / "pp_test", population)
            runs[population] = pool.map(task, seeds, 1)
    for population, found in (runs | {"all": [r for each in runs.values() for r in each]}).items():
        report(population, found, arguments.outdir)
