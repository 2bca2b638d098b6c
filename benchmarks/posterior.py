"""Time to a posterior: all 15 parameters on two cores, from a trigger to a written result.

A stopped run resumes, and its times then cover only the rest.
"""

from common import cases, header, parser, row  # isort: skip

import os
import time

import bilby
import numpy as np
from lal_comparison import OWN_ANGLES

from bilby_mrb import ModeByModeRelativeBinning, generate_all_bbh_parameters
from bilby_mrb.common import effective_number
from bilby_mrb.demo.timing import seconds_per_call

MODELS = {"MSA": {}, **OWN_ANGLES}
SAMPLERS = {
    "nautilus": {},
    "dynesty": {
        "nlive": 250,
        "sample": "acceptance-walk",
        "naccept": 20,
        "check_point_plot": False,
    },
    "nessai": {"nlive": 1000, "nessai_plot": False},
}


def likelihood_and_priors(observation, start, sky, **options):
    # A plain PriorDict spares the conversions that BBHPriorDict makes for every proposal.
    priors = bilby.core.prior.PriorDict(dict(observation.priors))
    if not sky:
        del priors["ra"], priors["dec"]
        priors["zenith"] = bilby.core.prior.Sine(name="zenith")
        priors["azimuth"] = bilby.core.prior.Uniform(0, 2 * np.pi, "azimuth", boundary="periodic")
    likelihood = ModeByModeRelativeBinning(
        observation.interferometers, observation.generator(), start, priors=priors,
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False, sky_marginalization=sky, reference_frame="sky" if sky else "H1L1",
        **options,
    )  # fmt: skip
    return likelihood, priors


def run_label(case, model, sky, settings):
    return "_".join(map(str, [case.name, model, sky, *settings.values()]))


def sample(likelihood, priors, label, outdir, npool=2, **settings):
    return bilby.run_sampler(
        likelihood, priors, label, str(outdir), npool=npool, save="hdf5",
        conversion_function=generate_all_bbh_parameters, **settings,
    )  # fmt: skip


def effective_samples(result):
    """Of the written posterior, in which a sample may repeat."""
    return effective_number(result.posterior.value_counts(result.search_parameter_keys).to_numpy())


def sampling_seconds(result):
    """A number in a new result, and a timedelta in one that was read."""
    spent = result.sampling_time
    return spent.total_seconds() if hasattr(spent, "total_seconds") else spent


def run(case, arguments):
    observation, sampler, sky = case.observation, arguments.sampler, not arguments.sample_sky
    observation.waveform_arguments = observation.waveform_arguments | MODELS[arguments.model]
    standard = bilby.gw.GravitationalWaveTransient(
        observation.interferometers, observation.generator()
    )
    call = seconds_per_call({0: standard.log_likelihood_ratio}, case.points)[0]
    start, before = time.time(), np.array(os.times()[:4])
    likelihood, priors = likelihood_and_priors(
        observation, case.trigger, sky, update_fiducial_parameters=True, npool=arguments.npool
    )
    set_up = time.time() - start
    chosen = {"sampler": sampler, "seed": arguments.seed}
    chosen |= {"npool": arguments.npool} if arguments.npool != 2 else {}  # which keeps runs apart
    chosen |= {"nlive": arguments.nlive} if arguments.nlive else {}
    label = run_label(case, arguments.model, sky, chosen)
    result = sample(likelihood, priors, label, arguments.outdir, **SAMPLERS[sampler] | chosen)
    wall, spent = time.time() - start, np.array(os.times()[:4]) - before
    cpu, serial = spent.sum(), spent[:2].sum()  # the second is the main process's
    count, check = effective_samples(result), result.meta_data["mode_by_mode_check"]
    calls = result.num_likelihood_evaluations
    row(
        case.name, arguments.model, sampler, f"{wall:.0f} s", f"{set_up:.0f} s",
        f"{sampling_seconds(result):.0f} s", f"{serial:.0f} s", f"{cpu / call:,.0f}", f"{calls:,}",
        f"{count:.0f}", f"{cpu / count:.2f} s", f"{result.log_bayes_factor:.2f}",
        f"{check['sky_scatter']:.3f}", check["verdict"].split(":")[0],
    )  # fmt: skip


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--model", choices=MODELS, default="MSA")
    command.add_argument("--sampler", choices=SAMPLERS, default="nautilus")
    command.add_argument("--seed", type=int, default=1)
    command.add_argument("--npool", type=int, default=2)
    command.add_argument("--nlive", type=int, help="in place of the usual number")
    command.add_argument("--sample-sky", action="store_true", help="do not marginalize over it")
    arguments = command.parse_args()
    header(
        "Case", "Model", "Sampler", "Wall time", "Set-up", "Sampling", "On one core",
        "In standard calls", "Calls", "Effective samples", "Core time for each", "ln B",
        "Scatter from the sky", "Check",
    )  # fmt: skip
    for case in cases(arguments):
        run(case, arguments)
