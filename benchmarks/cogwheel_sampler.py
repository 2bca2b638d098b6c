"""cogwheel's own analysis of a case on two cores, from its trigger, to set beside posterior.py.

It has NNLO angles, and samples with nautilus over its own marginalization of the sky.
"""

from common import cases, header, parser, row  # isort: skip

import multiprocessing
import os
import sys
import time

from cogwheel.likelihood import LookupTable
from cogwheel.posterior import Posterior
from cogwheel.sampling import Nautilus
from peers import cogwheel_event

from bilby_mrb.common import effective_number

# As many samples as ours count for. nautilus's own f_live would go on to several times as many.
SETTINGS = {"n_live": 1000, "n_eff": 2250, "f_live": 0.5, "pool": 2, "seed": 1}


def run(case, arguments):
    priors, epoch = case.observation.priors, case.trigger["geocent_time"]
    masses, times = ((priors[k].minimum, priors[k].maximum) for k in ("chirp_mass", "geocent_time"))
    frequency = case.observation.waveform_arguments["reference_frequency"]
    table = LookupTable(d_luminosity_max=priors["luminosity_distance"].maximum)  # kept on disk
    start, before = time.time(), sum(os.times()[:4])
    posterior = Posterior.from_event(
        cogwheel_event(case.observation.interferometers, epoch), case.trigger["chirp_mass"],
        "IMRPhenomXPHM", "IntrinsicLVCPrior",
        prior_kwargs={"mchirp_range": masses, "q_min": priors["mass_ratio"].minimum},
        likelihood_kwargs={"coherent_score": {"lookup_table": table}},
        ref_wf_finder_kwargs={"time_range": [each - epoch for each in times], "f_ref": frequency},
    )  # fmt: skip
    sampler = Nautilus(posterior, SETTINGS)
    sampler.run(sampler.get_rundir(arguments.outdir))
    wall = time.time() - start
    for worker in multiprocessing.active_children():  # whose time counts once they have ended
        worker.terminate()
        worker.join()
    count = effective_number(sampler.load_samples()["weights"].to_numpy())
    row(
        case.name, f"{wall:.0f} s", f"{sum(os.times()[:4]) - before:.0f} s",
        f"{sampler.sampler.n_like:,}", f"{count:.0f}",
    )  # fmt: skip


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    os.register_at_fork(after_in_child=lambda: sys.setprofile(None))  # cogwheel profiles its runs
    header("Case", "Wall time", "Core time", "Calls", "Effective samples")
    for case in cases(arguments):
        run(case, arguments)
