"""A catalogue's configuration with the recommended settings: with spline calibration, and without.

It has SpinTaylor angles, a cosmological distance prior, and the frame and the time of detectors.
With --dynesty, a run of dynesty samples the nodes and the sky too. A stopped run resumes.
"""

from common import cases, header, parser, row, write  # isort: skip

import copy
import os
import time
from pathlib import Path

import bilby
import numpy as np
from agreement import divergence
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import CalibrationPriorDict, UniformSourceFrame
from posterior import MODELS, SAMPLERS, sample

from bilby_mrb import ModeByModeRelativeBinning

NODES = 10
AMPLITUDE, PHASE = 0.05, 0.04  # the widths at each node, where there is no envelope file


def with_splines(ifos, priors, envelopes):
    for ifo in ifos:
        nodes = ifo.minimum_frequency, ifo.maximum_frequency, NODES
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", *nodes)
        if envelopes is None:
            make, source = CalibrationPriorDict.constant_uncertainty_spline, (AMPLITUDE, PHASE)
            priors.update(make(*source, *nodes, ifo.name))
        else:
            [path] = envelopes.glob(f"{ifo.name}*")
            make = CalibrationPriorDict.from_envelope_file
            priors.update(make(path, *nodes, ifo.name, correction_type="template"))


def catalogue_priors(observation):
    priors = bilby.core.prior.PriorDict(dict(observation.priors))
    distance, when = priors["luminosity_distance"], priors.pop("geocent_time")
    del priors["ra"], priors["dec"]
    priors["zenith"] = bilby.core.prior.Sine(name="zenith")
    priors["azimuth"] = bilby.core.prior.Uniform(0, 2 * np.pi, "azimuth", boundary="periodic")
    priors["H1_time"] = bilby.core.prior.Uniform(when.minimum, when.maximum)
    limits = distance.minimum, distance.maximum
    priors["luminosity_distance"] = UniformSourceFrame(*limits, name="luminosity_distance")
    return priors


def run(case, arguments, is_calibrated, sampler):
    observation, start, cpu_start = copy.deepcopy(case.observation), time.time(), os.times()
    observation.waveform_arguments |= MODELS[arguments.model]
    ifos = [ifo for ifo in observation.interferometers if ifo.name in arguments.detectors]
    observation.interferometers = bilby.gw.detector.InterferometerList(ifos)
    priors = catalogue_priors(observation)
    if is_calibrated:
        with_splines(observation.interferometers, priors, arguments.envelopes)
    likelihood = ModeByModeRelativeBinning(
        observation.interferometers, observation.generator(), case.trigger, priors=priors,
        update_fiducial_parameters=True, reference_frame="H1L1", time_reference="H1",
        distance_marginalization=True, phase_marginalization=True, time_marginalization=True,
        jitter_time=False, sky_marginalization=sampler == "nautilus",
    )  # fmt: skip
    label = "_".join(
        [case.name, *arguments.detectors, arguments.model, sampler, str(is_calibrated)]
    )
    settings = SAMPLERS[sampler] | {"sampler": sampler, "seed": 1}
    result = sample(likelihood, priors, label, arguments.outdir, **settings)
    row(
        case.name, "yes" if is_calibrated else "no", sampler, f"{time.time() - start:.0f} s",
        f"{sum(os.times()[:4]) - sum(cpu_start[:4]):.0f} s",
        f"{result.num_likelihood_evaluations:,}",
        f"{result.log_bayes_factor:.2f} ± {result.log_evidence_err:.2f}",
        result.meta_data["mode_by_mode_check"]["verdict"].split(":")[0],
    )  # fmt: skip
    return result


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--model", choices=MODELS, default="SpinTaylor")
    command.add_argument("--envelopes", type=Path, metavar="DIR", help="files such as H1_env.txt")
    command.add_argument("--detectors", nargs="+", default=["H1", "L1", "V1"])
    command.add_argument("--dynesty", action="store_true")
    arguments = command.parse_args()
    header("Case", "Calibration", "Sampler", "Wall time", "Core time", "Calls", "ln B", "Check")
    for case in cases(arguments):
        run(case, arguments, False, "nautilus")
        ours = run(case, arguments, True, "nautilus")
        if arguments.dynesty:
            theirs = run(case, arguments, True, "dynesty")
            bits = {
                key: divergence(ours.posterior[key], theirs.posterior[key])
                for key in theirs.search_parameter_keys
            }
            worst = max(bits, key=bits.get)
            write(f"\nLargest Jensen–Shannon divergence: {bits[worst]:.4f} bit, in {worst}.")
