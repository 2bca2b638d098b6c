"""A host galaxy or a sky map, against bilby's likelihood and draws from bilby's priors."""

import bilby
import healpy
import numpy as np
import pytest
from bilby.core.prior import DeltaFunction, Gaussian, PriorDict, Uniform
from bilby.gw.prior import HealPixMapPriorDist, HealPixPrior
from helpers import BINARY, assert_every_verdict_passes, build, values
from scipy import stats
from scipy.special import logsumexp
from sky_helpers import QUICK, assert_equals_brute_force, over_the_sky, repeats, summed

from bilby_mrb import generate_all_bbh_parameters, save_plots, validate
from bilby_mrb.demo.simulation import fix_all_but, simulate
from bilby_mrb.parameters.priors import rescaled

pytestmark = pytest.mark.usefixtures("brief_set_up")

DISTANCE = "luminosity_distance"


def host(observation, distance=None):
    known = {key: DeltaFunction(BINARY[key]) for key in ("ra", "dec")}
    return known | ({DISTANCE: distance(observation.fiducial[DISTANCE])} if distance else {})


def sky_map(observation, nside=32, width=0.1, distance=False):
    """Off the source, with a second spot, and with distances that change across the source."""
    directions = np.array(healpy.pix2vec(nside, np.arange(12 * nside**2))).T
    spots = [(BINARY["ra"] + width, BINARY["dec"] + width), (4.0, 0.4)]
    cosines = [directions @ healpy.ang2vec(np.pi / 2 - dec, ra) for ra, dec in spots]
    columns = [np.exp((np.array(cosines) - 1) / width**2).sum(axis=0)]
    keys, true = ["ra", "dec"], observation.fiducial[DISTANCE]
    if distance:
        means = true * (0.7 + 0.4 * np.cos(np.arccos(cosines[0]) / width))
        columns += [means, 0.15 * means, 1 / means**2]
        keys.append(DISTANCE)
    healpy.write_map("map.fits", columns, overwrite=True, dtype=float)
    dist = HealPixMapPriorDist("map.fits", names=keys, distance=distance)
    return {key: HealPixPrior(dist, key) for key in keys}


def under(observation, known):
    return over_the_sky(observation, priors=PriorDict(dict(observation.priors) | known))


KINDS = {
    "host": host,
    "host and distance": lambda o: host(o, DeltaFunction),
    "host and narrow distance": lambda o: host(o, lambda d: Gaussian(1.05 * d, 0.01 * d)),
    "distance alone": lambda o: {DISTANCE: DeltaFunction(o.fiducial[DISTANCE])},
    "coarse map": sky_map,
    "fine map": lambda o: sky_map(o, 256, 0.02),
    "map with distances": lambda o: sky_map(o, distance=True),
}


@pytest.mark.parametrize(
    "kind", [k if "and dist" in k else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_equals_brute_force(observation, kind):
    assert_equals_brute_force(under(observation, KINDS[kind](observation)), observation.fiducial)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["host and distance", "map with distances"])
def test_both_integrals_equal_a_mean_over_bilbys_draws(kind):
    """The other priors are narrow and the signal is weak, so that plain draws resolve it."""
    observation, widths = simulate(BINARY, snr=5), {"geocent_time": 3e-4, "psi": 0.1, "phase": 0.1}
    known = sky_map(observation, 128, 0.02, True) if "map" in kind else KINDS[kind](observation)
    known |= {key: Uniform(BINARY[key] - w, BINARY[key] + w) for key, w in widths.items()}
    priors = PriorDict(known)
    keys, count = priors.non_fixed_keys, 6000
    rows = rescaled(priors, keys, stats.qmc.Halton(len(keys), seed=0).random(count))
    points = [observation.fiducial | dict(zip(keys, row, strict=True)) for row in rows]
    log_l = values(build(observation, **QUICK), points)
    expected, likelihood = logsumexp(log_l) - np.log(count), under(observation, known)
    assert repeats(likelihood, observation.fiducial).mean() == pytest.approx(expected, abs=0.07)
    assert summed(likelihood, observation.fiducial) == pytest.approx(expected, abs=0.1)

    draw = likelihood.generate_posterior_sample_from_marginalized_likelihood
    draws, weights = [draw(observation.fiducial) for _ in range(300)], np.exp(log_l - expected)
    assert weights.sum() ** 2 / (weights @ weights) > 300
    for key in (DISTANCE, "dec"):
        found, truth = np.array([each[key] for each in draws]), [each[key] for each in points]
        gap = found.mean() - np.average(truth, weights=weights)
        assert abs(gap) <= 0.25 * found.std() + 1e-9, key


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["host and distance", "map with distances"])
def test_a_run_is_checked_saved_and_plotted(observation, kind, tmp_path):
    sampled = ["chirp_mass", "theta_jn", "psi", "phase", "geocent_time"]
    priors = PriorDict(dict(fix_all_but(observation, sampled)) | KINDS[kind](observation))
    likelihood = build(observation, priors=priors, sky_marginalization=True)
    result = bilby.run_sampler(
        likelihood, priors, sampler="nautilus", n_live=100, n_eff=200, seed=0, npool=2,
        conversion_function=generate_all_bbh_parameters,
    )  # fmt: skip
    assert_every_verdict_passes(result.meta_data["mode_by_mode_check"]["verdict"])
    posterior = bilby.read_in_result("outdir/label_result.json").posterior
    assert posterior["dec"].median() == pytest.approx(BINARY["dec"], abs=0.1)
    assert (posterior[DISTANCE].nunique() == 1) == (kind == "host and distance")
    assert save_plots(likelihood, validate(likelihood, result, 1, 10), tmp_path, "label")


def test_a_map_whose_distance_is_left_out_is_refused(observation):
    known = sky_map(observation, distance=True)
    del known[DISTANCE]
    with pytest.raises(ValueError, match="the prior on ra is joint with another"):
        under(observation, known)
