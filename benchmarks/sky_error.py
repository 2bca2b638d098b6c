"""The integral over the sky against plain sums over bilby's signal, at points of the posterior."""

from common import build, cases, header, parser, row  # isort: skip

import numpy as np

from bilby_mrb.checking.sky_truth import SkyTruth
from bilby_mrb.demo.timing import seconds_per_call

if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--sums", type=int, default=30, help="points; each takes some seconds")
    arguments = command.parse_args()
    header("Case", "Call", "Points", "Mean error", "Standard deviation", "Largest")
    for case in cases(arguments):
        likelihood = build(case.observation, sky_marginalization=True)
        keys, points = likelihood.marginalized_parameters, case.points
        truth = SkyTruth(likelihood, {key: likelihood.priors[key] for key in keys})
        summed = points[:: len(points) // arguments.sums][: arguments.sums]
        errors = np.array(
            [likelihood.log_likelihood_ratio(p) - truth.integrated(p) for p in summed]
        )
        call = seconds_per_call({0: likelihood.log_likelihood_ratio}, points)[0]
        row(
            case.name, f"{call * 1e3:.1f} ms", len(errors), f"{errors.mean():+.3f}",
            f"{errors.std(ddof=1):.3f}", f"{np.abs(errors).max():.2f}",
        )  # fmt: skip
