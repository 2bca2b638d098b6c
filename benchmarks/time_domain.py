"""Models in the time domain: a call's cost and error and, with --sample, a whole run.

The run starts from the posterior of IMRPhenomXPHM. --direct adds one that explores by itself.
A stopped run resumes, and its times and counts then cover only the rest.
"""

from common import cases, header, parser, row, write  # isort: skip

import copy
import multiprocessing
import os
import time

import bilby
import numpy as np
import pandas as pd
from agreement import divergence
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from posterior import effective_samples, likelihood_and_priors, sample

from bilby_mrb import ModeByModeRelativeBinning, TimeDomainModel, validate
from bilby_mrb.demo.timing import seconds_per_call
from bilby_mrb.validation.validator import Validator

ARGUMENTS = {
    "IMRPhenomTPHM": {},
    "SEOBNRv5PHM": {"lmax_nyquist": 1, "enable_antisymmetric_modes": False},
}
WAVEFORMS = multiprocessing.Value("q", 0)  # which the forked workers share
spectra = TimeDomainModel.spectra


def counted(*arguments):
    with WAVEFORMS.get_lock():
        WAVEFORMS.value += 1
    return spectra(*arguments)


def generator_of(observation, model):
    band = {k: v for k, v in observation.waveform_arguments.items() if k.endswith("_frequency")}
    ifos, kind, source = observation.interferometers, GWSignalWaveformGenerator, None
    if model.startswith("IMR"):
        kind, source = bilby.gw.WaveformGenerator, bilby.gw.source.lal_binary_black_hole
    return kind(
        duration=ifos.duration, sampling_frequency=ifos.sampling_frequency,
        frequency_domain_source_model=source,
        parameter_conversion=convert_to_lal_binary_black_hole_parameters,
        waveform_arguments=band | ARGUMENTS[model] | {"waveform_approximant": model},
    )  # fmt: skip


def counters():
    return np.array([time.time(), sum(os.times()[:4]), WAVEFORMS.value])


def set_up(case, model):
    observation, start = case.observation, counters()
    priors = bilby.core.prior.PriorDict(dict(observation.priors))
    likelihood = ModeByModeRelativeBinning(
        observation.interferometers, generator_of(observation, model), case.trigger, priors=priors,
        update_fiducial_parameters=True, sky_marginalization=True, npool=2,
    )  # fmt: skip
    return likelihood, priors, counters() - start


def whole_samples(case, likelihood, count=60):
    """Of the case's points, which are IMRPhenomXPHM's, those that this model's posterior draws."""
    fast = likelihood_and_priors(case.observation, case.observation.fiducial, True, npool=2)[0]
    logs = [likelihood.log_likelihood_ratio(p) - fast.log_likelihood_ratio(p) for p in case.points]
    order = np.argsort(logs + np.random.default_rng(0).gumbel(size=len(logs)))
    draw = likelihood.generate_posterior_sample_from_marginalized_likelihood
    return [draw(case.points[index]) for index in order[-count:]]


def one_call(case, model):
    likelihood, _, (_, _, waveforms) = set_up(case, model)
    generator, rng = generator_of(case.observation, model), np.random.default_rng(0)
    points = whole_samples(case, likelihood)

    def anew(call):  # or else a cache would answer
        return lambda point: call(point | {"a_2": point["a_2"] * rng.uniform(0.999, 1)})

    calls = [anew(likelihood.log_likelihood_ratio), anew(generator.frequency_domain_strain)]
    ours, theirs = seconds_per_call(dict(enumerate(calls)), points, rounds=5).values()
    validator = Validator(likelihood)
    errors = [likelihood.log_likelihood_ratio(p) - validator.exact(p)[0] for p in points]
    for name in ("sky", "distance", "phase", "time"):
        setattr(likelihood, f"{name}_marginalization", False)
    plain = validate(likelihood, pd.DataFrame(points), npool=2)
    row(
        case.name, model, likelihood.number_of_bins, f"{waveforms:.0f}", f"{1e3 * ours:.0f} ms",
        f"{ours / theirs:.2f}", f"{plain.percentiles[99]:.3f}",
        *(f"{each:.3f}" for each in np.percentile(np.abs(errors), [90, 99])),
    )  # fmt: skip


def whole_run(case, model, arguments):
    fast = likelihood_and_priors(
        case.observation, case.trigger, True, update_fiducial_parameters=True, npool=2
    )
    settings, results = {"sampler": "nautilus", "seed": 1}, []
    first = sample(*fast, f"{case.name}_start", arguments.outdir, **settings)
    likelihood, priors, of_set_up = set_up(case, model)
    for start in [first, None][: 1 + arguments.direct]:
        label, before = f"{case.name}_{model}_{'from_fast' if start else 'direct'}", counters()
        result = sample(
            likelihood, copy.deepcopy(priors), label, arguments.outdir, start_from=start, **settings
        )
        wall, core, waveforms = counters() - before + of_set_up
        check = result.meta_data["mode_by_mode_check"]
        row(
            case.name, model, "IMRPhenomXPHM" if start else "The prior", f"{wall:.0f} s",
            f"{core:.0f} s", f"{waveforms:,.0f}", f"{effective_samples(result):.0f}",
            f"{result.log_bayes_factor:.2f}", f"{check['error_percentiles']['99']:.3f}",
            check["verdict"].split(":")[0],
        )  # fmt: skip
        results.append(result.posterior)
    if arguments.direct:
        bits = {key: divergence(*(each[key] for each in results)) for key in priors}
        worst = max(bits, key=bits.get)
        write(f"\nLargest Jensen–Shannon divergence: {bits[worst]:.4f} bit, in {worst}.")


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--model", choices=ARGUMENTS, default="IMRPhenomTPHM")
    command.add_argument("--sample", action="store_true")
    command.add_argument("--direct", action="store_true")
    arguments, TimeDomainModel.spectra = command.parse_args(), counted
    if arguments.sample:
        header(
            "Case", "Model", "Start", "Wall time", "Core time", "Waveforms", "Effective samples",
            "ln B", "Error, 99%", "Check",
        )  # fmt: skip
    else:
        header(
            "Case", "Model", "Bins", "Waveforms in set-up", "Call", "In waveforms", "Plain, 99%",
            "Over the sky, 90%", "Over the sky, 99%",
        )  # fmt: skip
    for case in cases(arguments):
        if arguments.sample:
            whole_run(case, arguments.model, arguments)
        else:
            one_call(case, arguments.model)
