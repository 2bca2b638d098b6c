"""The mixtures' densities, and their reach around a seam and to the other side of a binary."""

import numpy as np
import pytest
from bilby.core.prior import PriorDict
from scipy import stats
from scipy.special import ndtri, softmax
from toys import box

from bilby_mrb.common import effective_number
from bilby_mrb.demo.analysis import ORDINARY
from bilby_mrb.demo.simulation import priors_around
from bilby_mrb.samplers.batches import Problem
from bilby_mrb.samplers.coordinates import Coordinates
from bilby_mrb.samplers.mixture import fit
from bilby_mrb.samplers.normal import to_units
from bilby_mrb.samplers.spin_chart import SpinChart

KEYS = ["chirp_mass", "mass_ratio", "a_1", "a_2", "tilt_1", "tilt_2", "phi_jl", "theta_jn"]
MASS, PHI, THETA = map(KEYS.index, ("chirp_mass", "phi_jl", "theta_jn"))


def coordinates_at(chirp_mass):
    priors = priors_around(ORDINARY | {"chirp_mass": chirp_mass})
    return Coordinates(Problem(None, priors, KEYS, {}, True, SpinChart.suiting(priors, KEYS)))


def test_the_coordinates_keep_volumes_and_can_be_inverted():
    cube, coordinates = np.random.default_rng(0).random((20_000, 8)), coordinates_at(28)
    units = coordinates.of(cube).units
    np.testing.assert_allclose(coordinates.cube(units), cube, atol=1e-9)
    counts = np.histogram2d(units[:, 2], units[:, 4], 10, [[0, 1]] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.01
    aligned = cube[:, 2] * (1 - 2 * cube[:, 4])
    assert stats.spearmanr(aligned, units[:, 4]).statistic > 0.999999


def test_a_fitted_mixture_has_the_density_that_it_draws_from():
    rng = np.random.default_rng(0)
    coordinates = Coordinates(Problem(None, PriorDict(box()), ["x", "y"], {}, True))
    units = to_units(rng.normal(rng.choice([-1, 1], (3000, 1)), [0.3, 0.6], (3000, 2)))
    mixture = fit(units, np.zeros(3000), coordinates, rng)
    mixture = mixture.with_components_at(coordinates.of(units[:3]), coordinates)
    drawn = mixture.draw(100_000, coordinates, rng)
    inside = (np.abs(ndtri(drawn) - 1) < 0.4).all(axis=1)
    volume = (stats.norm.cdf(1.4) - stats.norm.cdf(0.6)) ** 2
    densities = np.exp(mixture.log_density(coordinates.of(drawn)))
    assert np.mean(inside / densities) == pytest.approx(volume, rel=0.02)


def sheet(cube):
    """A curved sheet of width 0.004, and a peak on the seam of phi_jl. The integral is 1."""
    q, aligned = cube[:, 1], cube[:, 2:4] * (1 - 2 * cube[:, 4:6])
    mass = 0.5 + 0.2 * (aligned[:, 0] + q * aligned[:, 1]) / (1 + q)
    logs = stats.norm.logpdf(cube[:, MASS], mass, 0.004) + stats.norm.logpdf(
        cube[:, THETA], 0.2, 0.03
    )
    return logs + stats.norm.logpdf((cube[:, PHI] + 0.5) % 1, 0.5, 0.04)


def fitted_to_sheet(coordinates, rng, least_phi=0):
    cube = rng.random((200_000, 8))
    cube[:, PHI], cube[:, THETA] = rng.normal([[0], [0.2]], [[0.04], [0.03]], (2, len(cube))) % 1
    cube = cube[cube[:, PHI] > least_phi]
    own = stats.norm.logpdf(
        [(cube[:, PHI] + 0.5) % 1, cube[:, THETA]], [[0.5], [0.2]], [[0.04], [0.03]]
    )
    return fit(cube, sheet(cube) - own.sum(axis=0), coordinates, rng)


@pytest.mark.parametrize("chirp_mass", [8, 28])
def test_a_mixture_has_the_density_that_it_draws_from(chirp_mass):
    rng, coordinates = np.random.default_rng(0), coordinates_at(chirp_mass)
    mixture = fitted_to_sheet(coordinates, rng)
    centres = coordinates.of(mixture.draw(3, coordinates, rng))
    mixture = mixture.with_components_at(centres, coordinates).with_tails(coordinates)
    drawn = mixture.draw(30_000, coordinates, rng)
    weights = np.exp(sheet(drawn) - mixture.log_density(coordinates.of(drawn)))
    assert weights.mean() == pytest.approx(1, abs=0.04)
    assert effective_number(weights) > (0.3 if chirp_mass > 15 else 0.05) * len(weights)


def test_samples_on_one_side_of_a_seam_lead_to_the_other_side_and_to_the_mirror_image():
    rng, coordinates = np.random.default_rng(0), coordinates_at(28)
    mixture = fitted_to_sheet(coordinates, rng, least_phi=0.5)
    drawn = mixture.with_tails(coordinates).draw(30_000, coordinates, rng)
    mirrored = drawn.copy()
    mirrored[:, PHI], mirrored[:, THETA] = (drawn[:, PHI] + 0.5) % 1, 1 - drawn[:, THETA]
    densities = mixture.with_tails(coordinates).log_density(coordinates.of(drawn))
    weights = softmax(np.logaddexp(sheet(drawn), sheet(mirrored)) - densities)
    assert weights[drawn[:, THETA] > 0.5].sum() == pytest.approx(0.5, abs=0.15)
    assert weights[(drawn[:, THETA] < 0.5) & (drawn[:, PHI] < 0.5)].sum() > 0.15
