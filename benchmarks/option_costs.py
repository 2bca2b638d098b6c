"""The cost of marginalization and of calibration, relative to a plain call."""

from common import build, cases, header, parser, row  # isort: skip

import copy

import bilby

from bilby_mrb.demo.timing import seconds_per_call

MARGINALIZED = [["distance"], ["distance", "phase"], ["distance", "phase", "time"]]
NODES, UNCERTAINTY = 10, 0.05


def with_calibration(observation):
    observation = copy.deepcopy(observation)
    for ifo in observation.interferometers:
        band = (ifo.minimum_frequency, ifo.maximum_frequency, NODES)
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", *band)
        observation.priors.update(
            bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(
                UNCERTAINTY, UNCERTAINTY, *band, ifo.name
            )
        )
    return observation


def costs(case):
    plain, calibrated = build(case.observation), with_calibration(case.observation)
    # All take the same bins, so that only the integrals differ.
    same_bins = {"bin_selector": lambda _: plain.bin_edges, "scheme": plain.scheme}
    others = [
        build(case.observation, **same_bins, **{f"{name}_marginalization": True for name in names})
        for names in MARGINALIZED
    ]
    nodes = [key for key in calibrated.priors if key.startswith("recalib_")]
    pairs = [(point, point | calibrated.priors.sample_subset(nodes)) for point in case.points]
    calls = {
        each: lambda pair, each=each: each.log_likelihood_ratio(pair[0])
        for each in (plain, *others)
    }
    sampled = build(calibrated)
    calls[sampled] = lambda pair: sampled.log_likelihood_ratio(pair[1])
    return list(seconds_per_call(calls, pairs, rounds=200, turn=0.01).values())


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    header("Case", "Plain", *map(", ".join, MARGINALIZED), "sampled calibration")
    for case in cases(arguments):
        base, *rest = costs(case)
        row(case.name, f"{1e6 * base:.0f} µs", *(f"{seconds / base:.2f}×" for seconds in rest))
