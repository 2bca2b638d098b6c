"""The integral over the sky, against sums over bilby's own signal."""

import pickle

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Gaussian, PowerLaw, Sine, TruncatedGaussian, Uniform
from helpers import BINARY, build, values
from scipy import stats
from scipy.special import logsumexp
from sky_helpers import QUICK, SIX, assert_equals_brute_force, over_the_sky, repeats, summed

from bilby_mrb import validate
from bilby_mrb.demo.simulation import simulate
from bilby_mrb.marginalization.screen import Screen
from bilby_mrb.marginalization.sky import integral, pixels, proposal
from bilby_mrb.validation.validator import Validator

pytestmark = pytest.mark.usefixtures("brief_set_up")

TIME = BINARY["geocent_time"]


@pytest.fixture(scope="module")
def sky(observation):
    return build(observation, sky_marginalization=True)


def test_equals_brute_force_over_the_posterior(sky, points):
    assert_equals_brute_force(sky, points[0])
    validation = validate(sky, points, npool=1, max_samples=100)
    assert validation.passed and validation.integral_error < 0.05
    assert 0 < validation.sky_scatter <= 0.1 and abs(validation.sky_errors.mean()) <= 0.05
    assert 0 < sky.meta_data["mode_by_mode"]["sky"]["scatter"] < 0.15


def test_the_full_grid_gives_the_same(sky, points):
    full_grid = sky.full_grid_log_likelihood_ratio(points[1])
    assert repeats(sky, points[1]).mean() == pytest.approx(full_grid, abs=0.08)


def test_coarse_bins_may_make_the_proposals_for_finer_ones(sky, points, monkeypatch):
    climbing, guided = pickle.loads(pickle.dumps(sky)), []
    rounds = integral.SkyIntegral.rounds

    def watched(self, series, guide, *others):
        guided.append(guide is not series)
        return rounds(self, series, guide, *others)

    monkeypatch.setattr(integral.SkyIntegral, "rounds", watched)
    monkeypatch.setattr("bilby_mrb.relative_binning.adaptive.MARGIN", 300)
    assert_equals_brute_force(climbing, points[2])
    assert sum(guided) >= 100


def test_a_low_precision_value_is_near_the_usual_one(sky, points):
    rough = [sky.low_precision_log_likelihood_ratio(point) for point in points[:100]]
    errors = rough - values(sky, points[:100])
    assert abs(errors.mean()) <= 0.15 and 0 < errors.std() <= 0.4


def test_a_screen_spares_rounds_or_leaves_the_usual_value(sky, points):
    def screened(uniform):
        screens = [Screen(1000.0, uniform) for _ in points[:30]]
        found = list(map(sky.screened_log_likelihood_ratio, points, screens))
        return found, np.exp([screen.log_factor for screen in screens])

    usual, (kept, factors), (rough, zeros) = values(sky, points[:30]), screened(0), screened(0.5)
    np.testing.assert_array_equal(kept, usual)
    np.testing.assert_allclose(factors, 20)
    assert not zeros.any() and (rough != usual).any()


def test_a_sample_always_gets_the_same_value(sky, observation, points):
    first = values(sky, points[:10])
    elsewhere = [point | dict.fromkeys(SIX, 1.0) for point in points[9::-1]]
    np.testing.assert_array_equal(values(sky, elsewhere)[::-1], first)
    np.testing.assert_array_equal(values(pickle.loads(pickle.dumps(sky)), points[:10]), first)
    again = build(
        observation, fiducial_parameters=sky.fiducial_parameters, sky_marginalization=True
    )
    np.testing.assert_array_equal(values(again, points[:10]), first)


def test_every_draw_from_the_prior_has_a_value(sky, observation):
    found = values(sky, [observation.priors.sample() for _ in range(300)])
    assert np.isfinite(found).all() and found.max() < sky.log_likelihood_ratio(observation.fiducial)


def test_a_survey_that_lists_no_box_leaves_the_usual_candidates(sky, points, monkeypatch):
    """As it may where the prior on the distance makes a waveform far too loud."""
    expected, survey, sizes = values(sky, points[:5]), proposal.Survey, []

    def empty(fits, cells, level, shift):
        sizes.append((found := survey(fits, cells, level + 1000, shift)).size)
        return found

    monkeypatch.setattr(proposal.tuned, "LOOSE", -np.inf)
    monkeypatch.setattr(proposal, "Survey", empty)
    np.testing.assert_allclose(values(sky, points[:5]), expected, atol=0.4)
    assert set(sizes) == {0}


def test_a_source_nearly_below_the_band_has_the_noises_likelihood(sky, observation):
    silent = observation.fiducial | {"chirp_mass": 900.0}
    assert sky.log_likelihood_ratio(silent) == pytest.approx(0, abs=1)


def test_post_processing_gives_every_column(sky, likelihood, observation, points):
    priors = observation.priors.copy()
    fast = build(
        observation, fiducial_parameters=sky.fiducial_parameters, priors=priors,
        sky_marginalization=True,
    )  # fmt: skip
    priors.convert_floats_to_delta_functions()  # as run_sampler does
    assert set(priors.fixed_keys) == SIX and len(priors.non_fixed_keys) == 9
    convert, table = bilby.gw.conversion.generate_all_bbh_parameters, pd.DataFrame(points[:20])
    posterior = convert(table[priors.non_fixed_keys], fast, priors)
    assert set(posterior) == set(convert(table, likelihood, observation.priors))
    assert not priors.fixed_keys
    fits = values(observation.full_grid_likelihood(), posterior.to_dict("records"))
    assert np.median(fits) == pytest.approx(np.median(values(likelihood, points[:20])), abs=3)


def test_it_can_be_switched_off_but_not_in_part(sky, exact, points):
    flags = [f"{name}_marginalization" for name in ("distance", "phase", "time", "sky")]
    changed = pickle.loads(pickle.dumps(sky))
    changed.distance_marginalization = False
    with pytest.raises(ValueError, match="only together with distance"):
        changed.log_likelihood_ratio(points[0])
    vars(changed).update(dict.fromkeys(flags, False))
    np.testing.assert_allclose(values(changed, points[:5]), values(exact, points[:5]), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("bug", ["antenna patterns", "weights", "too few draws"])
def test_a_planted_bug_fails_validation(sky, points, monkeypatch, bug):
    view, by_delays = pixels.Frame.response, proposal.by_delays

    def heavier(*arguments):
        *proposed, weights, variance = by_delays(*arguments)
        return *proposed, 1.4 * weights, variance

    if bug == "antenna patterns":
        monkeypatch.setattr(pixels.Frame, "response", lambda *args: view(*args) * [1.1, 1.1, 1])
    elif bug == "weights":
        monkeypatch.setattr(proposal, "by_delays", heavier)
    else:
        monkeypatch.setattr(sky.evaluator, "scatter", 0.5)
    monkeypatch.setattr("bilby_mrb.validation.validator.INTEGRALS", 1)
    validation = validate(sky, points[:30], npool=1)
    cause = "scatters" if bug == "too few draws" else "misses the brute-force integral"
    assert not validation.passed and cause in validation.verdict


@pytest.mark.slow
def test_a_narrow_patch_equals_a_mean_over_it_and_is_drawn_from_rightly():
    """The mean is over a likelihood that knows nothing of the sky's integral."""
    observation = simulate(BINARY, snr=12, seed=3)
    patch = {
        "ra": Gaussian(BINARY["ra"] + 0.1, 0.1),
        "dec": Uniform(BINARY["dec"] - 0.03, BINARY["dec"] + 0.1),
        "psi": PowerLaw(1, 0.3, 1.4),
    }
    observation.priors.update(patch)
    ours = over_the_sky(observation)
    flags = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
    other, point = build(observation, **flags | QUICK), observation.fiducial
    units = stats.qmc.Sobol(3, rng=0).random(8192).T  # which count for some 200
    table = pd.DataFrame({key: patch[key].rescale(u) for key, u in zip(patch, units, strict=True)})
    logs = values(other, [point | row for row in table.to_dict("records")])
    expected = logsumexp(logs) - np.log(len(logs))
    assert repeats(ours, point).mean() == pytest.approx(expected, abs=0.04)
    assert summed(ours, point) == pytest.approx(expected, abs=0.03)

    draw = ours.generate_posterior_sample_from_marginalized_likelihood
    drawn = pd.DataFrame([draw(point) for _ in range(500)])
    for key in patch:
        order = np.argsort(table[key].to_numpy())
        shares = np.exp(logs[order] - logsumexp(logs))
        levels = np.cumsum(shares) - shares / 2
        found = np.interp(drawn[key], table[key].to_numpy()[order], levels)
        assert stats.kstest(found, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_a_patch_that_set_up_never_saw_is_found():
    first = simulate(BINARY | {"chirp_mass": 26.0}, snr=16)
    elsewhere = {"chirp_mass": 18.0, "ra": 4.5, "dec": 0.6, "geocent_time": TIME + 0.06}
    second = simulate(BINARY | elsewhere, snr=18)
    first.priors["chirp_mass"] = Uniform(25, 27)
    ifos = first.interferometers
    ifos.inject_signal(second.fiducial, waveform_generator=second.generator())
    assert_equals_brute_force(over_the_sky(first, bin_selector=None), second.fiducial)


def about_a_baseline(observation):
    priors = observation.priors
    del priors["ra"], priors["dec"]
    priors.update(zenith=Sine(), azimuth=Uniform(0, 2 * np.pi), L1_time=priors.pop("geocent_time"))
    return {"reference_frame": "H1L1", "time_reference": "L1"}


def uneven_priors(observation):
    distance = observation.fiducial["luminosity_distance"]
    observation.priors.update(
        geocent_time=TruncatedGaussian(TIME, 0.002, TIME - 0.001, TIME + 0.006),
        phase=PowerLaw(1, 0.5, 4),
        luminosity_distance=Gaussian(distance, distance / 10),
    )
    return {}


def calibrated(observation):
    for ifo in observation.interferometers:
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", 20, 512, 4)
    nodes = [
        f"recalib_{ifo}_{kind}" for ifo in ("H1", "L1", "V1") for kind in ("amplitude", "phase")
    ]
    rng = np.random.default_rng(0)
    observation.fiducial |= {f"{node}_{i}": rng.normal(0, 0.15) for node in nodes for i in range(4)}
    return {}


SPIN_TAYLOR = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
KINDS = {
    "one detector": ({"detectors": ("L1",)}, None),
    "two detectors, in their frame": ({"detectors": ("H1", "L1")}, about_a_baseline),
    "four detectors": ({"detectors": ("H1", "L1", "V1", "K1")}, None),
    "weak": ({"snr": 6}, None),
    "loud": ({"snr": 40}, None),
    "uneven priors": ({}, uneven_priors),
    "sampled calibration": ({}, calibrated),
    "SpinTaylor": (SPIN_TAYLOR, None),
    "XO4a": ({"waveform_approximant": "IMRPhenomXO4a"}, None),
    "XPNR": ({"waveform_approximant": "IMRPhenomXPNR"}, None),
    "no higher modes": ({"waveform_approximant": "IMRPhenomXP"}, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_equals_brute_force(kind):
    settings, prepare = KINDS[kind]
    observation = simulate(BINARY, **{"snr": 14} | settings)
    ours = over_the_sky(observation, **(prepare(observation) if prepare else {}))
    assert_equals_brute_force(ours, observation.fiducial)
    value, best, at_best = ours.evaluator.best_fit(observation.fiducial)
    assert value == pytest.approx(ours.log_likelihood_ratio(observation.fiducial), abs=0.1)
    assert at_best == pytest.approx(
        Validator(ours).reference.at(observation.fiducial | best), abs=0.3
    )


def joint():
    gaussian = bilby.core.prior.MultivariateGaussianDist(["ra", "dec"], mus=[1, 0], sigmas=[1, 1])
    return {key: bilby.core.prior.MultivariateGaussian(gaussian, key) for key in ("ra", "dec")}


def following_dec():
    def limits(reference, dec):
        return reference

    return bilby.core.prior.ConditionalUniform(limits, minimum=0, maximum=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"psi": 1.0}, "psi is fixed"),
        ({"psi": None}, "psi is missing"),
        ({"dec": bilby.core.prior.Constraint(0, 1)}, "dec is a constraint"),
        ({"dec": Gaussian(1.4, 0.3)}, "dec reaches past a pole"),
        (joint(), "ra is joint"),
        ({"psi": following_dec()}, "psi depends on dec"),
        ({"a_1": following_dec()}, "a_1 depends on dec"),
        ({"zenith": Sine()}, "zenith does not belong"),
    ],
)
def test_a_prior_that_cannot_be_honoured_is_refused_by_name(observation, changes, message):
    priors = {key: p for key, p in (dict(observation.priors) | changes).items() if p is not None}
    given = bilby.core.prior.ConditionalPriorDict(priors)
    with pytest.raises(ValueError, match=message):
        over_the_sky(observation, priors=given)
    assert given.keys() == priors.keys() and not given["phase"].is_fixed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sky_marginalization": "maybe"}, "True or False"),
        ({"priors": None}, "without priors"),
        ({"interpolation": "linear"}, "linear bins"),
        ({"fiducial_parameters": {k: v for k, v in BINARY.items() if k != "ra"}}, r"\['ra'\]"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(observation, options, message):
    with pytest.raises(ValueError, match=message):
        over_the_sky(observation, **options)
