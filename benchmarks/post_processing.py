"""Our post-processing beside bilby's, on the posterior of a fast run. A finished run is kept."""

from common import cases, header, parser, row  # isort: skip

import time

import bilby
import numpy as np
from posterior import MODELS, likelihood_and_priors, run_label, sample

import bilby_mrb


def timed(module, table, likelihood, priors):
    bilby.core.utils.random.seed(0)
    start = time.time()
    result = module.generate_all_bbh_parameters(table, likelihood, priors.copy(), npool=2)
    return result, f"{time.time() - start:.0f} s"


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--model", choices=MODELS, default="MSA")
    arguments = command.parse_args()
    header("Case", "Model", "Samples", "bilby's", "Ours", "Error of an SNR, 99%", "Largest")
    for case in cases(arguments):
        observation = case.observation
        observation.waveform_arguments = observation.waveform_arguments | MODELS[arguments.model]
        likelihood, priors = likelihood_and_priors(
            observation, case.trigger, True, update_fiducial_parameters=True
        )
        priors.convert_floats_to_delta_functions()
        settings = {"sampler": "nautilus", "seed": 1}
        label = run_label(case, arguments.model, True, settings)
        result = sample(likelihood, priors.copy(), label, arguments.outdir, **settings)
        table = result.posterior[result.search_parameter_keys]
        ours, our_time = timed(bilby_mrb, table, likelihood, priors)
        theirs, their_time = timed(bilby.gw.conversion, table, likelihood, priors)
        errors = np.abs(ours.filter(like="_snr") - theirs.filter(like="_snr")).to_numpy()
        row(
            case.name, arguments.model, len(table), their_time, our_time,
            f"{np.percentile(errors, 99):.4f}", f"{errors.max():.3f}",
        )  # fmt: skip
