"""Likelihoods over the sky, and the sums to compare them with."""

from helpers import build, spaced, values

from bilby_mrb.validation.sky_reference import SkyReferenceLikelihood

SIX = {"ra", "dec", "psi", "phase", "geocent_time", "luminosity_distance"}
QUICK = {"bin_selector": spaced(150), "scheme": 1}


def over_the_sky(observation, **options):
    return build(observation, **{"sky_marginalization": True} | QUICK | options)


def summed(likelihood, point):
    priors = {key: likelihood.priors[key] for key in likelihood.evaluator.spec.priors}
    drawn = likelihood.generate_posterior_sample_from_marginalized_likelihood(point)
    return SkyReferenceLikelihood(likelihood, priors).integrated(drawn)


def repeats(likelihood, point, count=100):
    """Values of waveforms that are alike to far within the tolerance, but have their own draws."""
    nudged = [point | {"theta_jn": point["theta_jn"] + 1e-6 * n} for n in range(count)]
    return values(likelihood, nudged)


def assert_equals_brute_force(likelihood, point):
    errors = repeats(likelihood, point) - summed(likelihood, point)
    print(f"bias {errors.mean():.3f}, scatter {errors.std():.3f}")
    assert abs(errors.mean()) <= 0.05
    assert errors.std() <= 0.1
