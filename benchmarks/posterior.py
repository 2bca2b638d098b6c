"""Time to a posterior: all 15 parameters on two cores with the recommended settings."""

from common import cases, parser  # isort: skip

import multiprocessing
import os
import time

import bilby
import numpy as np

from bilby_mrb import ModeByModeRelativeBinning, save_plots, validate

TALLY = multiprocessing.Array("d", 2)  # calls and their CPU seconds, shared with forked workers
EVERY = 100  # one call in so many is timed, for the clock and the lock are slow themselves


class Tallied(ModeByModeRelativeBinning):
    calls = 0

    def log_likelihood_ratio(self, parameters=None):
        Tallied.calls += 1
        if Tallied.calls % EVERY:
            return super().log_likelihood_ratio(parameters)
        start = time.process_time()
        value = super().log_likelihood_ratio(parameters)
        seconds = time.process_time() - start
        with TALLY.get_lock():
            TALLY[0] += EVERY
            TALLY[1] += EVERY * seconds
        return value


def run(case, outdir):
    observation, start, cpu_start = case.observation, time.time(), sum(os.times()[:4])
    # A plain PriorDict spares the conversions that BBHPriorDict makes for every proposal.
    priors = bilby.core.prior.PriorDict(dict(observation.priors))
    del priors["ra"], priors["dec"]
    priors["zenith"] = bilby.core.prior.Sine(name="zenith")
    priors["azimuth"] = bilby.core.prior.Uniform(0, 2 * np.pi, "azimuth", boundary="periodic")
    likelihood = Tallied(
        observation.interferometers, observation.generator(), observation.fiducial, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False, reference_frame="H1L1",
    )  # fmt: skip
    result = bilby.run_sampler(
        likelihood, priors, case.name, outdir, sampler="dynesty", npool=2, seed=1, nlive=250,
        sample="acceptance-walk", naccept=20, check_point_plot=False, print_method="interval-60",
    )  # fmt: skip
    wall, cpu = time.time() - start, sum(os.times()[:4]) - cpu_start
    print(f"{likelihood.number_of_bins} bins, {wall / 60:.1f} min, {cpu / 60:.1f} CPU min")
    print(f"{TALLY[0]:.3g} calls, {1 - TALLY[1] / cpu:.0%} of the CPU time outside the likelihood")
    print(f"ln B = {result.log_bayes_factor:.2f} ± {result.log_evidence_err:.2f}")
    print(result.posterior[["chirp_mass", "mass_ratio", "a_1"]].quantile([0.05, 0.5, 0.95]))
    validation = validate(likelihood, result)
    print(validation)
    save_plots(likelihood, validation, outdir, case.name)


if __name__ == "__main__":
    multiprocessing.set_start_method("fork", force=True)
    arguments = parser(__doc__).parse_args()
    for case in cases(arguments):
        run(case, str(arguments.outdir))  # from which a stopped run resumes
