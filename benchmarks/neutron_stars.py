"""examples/neutron_stars.py with its host galaxy, against dynesty. A stopped run resumes.

dynesty samples the polarization, and so does without the integral over the sky.
"""

from common import header, row, write  # isort: skip

import argparse
import runpy
from pathlib import Path

import bilby
from agreement import divergence

from bilby_mrb import ModeByModeRelativeBinning, generate_all_bns_parameters

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "neutron_stars.py"))
DURATION, LOWEST = 128, 23
DYNESTY = {"nlive": 200, "sample": "acceptance-walk", "naccept": 20, "check_point_plot": False}
SHOWN = ("chirp_mass", "mass_ratio", "chi_eff", "lambda_tilde", "luminosity_distance", "theta_jn")


def with_nautilus(outdir):
    if not (path := outdir / "stars_host_result.json").exists():
        EXAMPLE["main"](str(outdir), True, False, DURATION, LOWEST, 500, 3200)
    return bilby.read_in_result(str(path))


def with_dynesty(outdir, fiducial):
    priors = EXAMPLE["priors_for"](EXAMPLE["STARS"], host=True)
    likelihood = ModeByModeRelativeBinning(
        *EXAMPLE["observed"](EXAMPLE["STARS"], DURATION, LOWEST), fiducial, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False,
    )  # fmt: skip
    return bilby.run_sampler(
        likelihood, priors, "stars_host_dynesty", str(outdir), npool=2, seed=1, sampler="dynesty",
        conversion_function=generate_all_bns_parameters, **DYNESTY,
    )  # fmt: skip


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", type=Path, default="outdir_benchmarks")
    outdir = parser.parse_args().outdir
    ours = with_nautilus(outdir)
    theirs = with_dynesty(
        outdir, ours.meta_data["likelihood"]["mode_by_mode"]["fiducial_parameters"]
    )
    header("Parameter", "nautilus: 5%, 50% and 95%", "dynesty", "Jensen–Shannon divergence")
    for key in SHOWN:
        columns = [each.posterior[key] for each in (ours, theirs)]
        cells = [", ".join(f"{x:.5g}" for x in c.quantile([0.05, 0.5, 0.95])) for c in columns]
        row(key, *cells, f"{divergence(*columns):.4f} bit")
    for each in (ours, theirs):
        write(
            f"\n{each.sampler}: ln B = {each.log_bayes_factor:.2f} ± {each.log_evidence_err:.2f}, "
            f"{each.num_likelihood_evaluations:,} calls, {len(each.posterior)} samples."
        )
