"""The search for the fiducial point, from a trigger with a wrong mass, ratio and time."""

from common import cases, header, parser, row  # isort: skip

import time

import numpy as np

from bilby_mrb import ModeByModeRelativeBinning

if __name__ == "__main__":
    header("Case", "Set-up", "ln L over the posterior's best point", "Bins", "Error, 99%")
    for case in cases(parser(__doc__).parse_args()):
        observation, start = case.observation, time.perf_counter()
        known = observation.fiducial
        trigger = {
            "chirp_mass": known["chirp_mass"] * (1 + known["chirp_mass"] / 500),
            "mass_ratio": min(1.4 * known["mass_ratio"], 1),
            "geocent_time": known["geocent_time"] + 0.01,
        }
        likelihood = ModeByModeRelativeBinning(
            observation.interferometers, observation.generator(), trigger,
            update_fiducial_parameters=True, priors=observation.priors.copy(), npool=2,
        )  # fmt: skip
        seconds = time.perf_counter() - start
        best = likelihood.full_grid_log_likelihood_ratio(likelihood.fiducial_parameters)
        error = np.percentile(case.errors(likelihood.log_likelihood_ratio), 99)
        gain, bins = best - case.exact.max(), likelihood.number_of_bins
        row(case.name, f"{seconds:.0f} s", f"{gain:+.1f}", bins, f"{error:.3f}")
