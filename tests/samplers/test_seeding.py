"""The place of a best fit in the sampler's cube."""

import numpy as np
import pytest
from helpers import build, spaced

from bilby_mrb.demo.simulation import fix_all_but
from bilby_mrb.samplers import peak_search
from bilby_mrb.samplers.batches import Problem
from bilby_mrb.samplers.spin_chart import SpinChart

KEYS = ["chirp_mass", "mass_ratio", "a_1", "tilt_1", "a_2", "tilt_2", "phi_jl", "theta_jn"]


@pytest.mark.usefixtures("brief_set_up")
def test_a_peak_is_seeded_from_its_top_on_either_side_of_the_orbital_plane(observation):
    priors = fix_all_but(observation, KEYS)
    likelihood = build(observation, priors=priors, bin_selector=spaced(150), scheme=1)
    fixed = {key: priors[key].peak for key in priors.fixed_keys}
    for chart in (None, SpinChart.suiting(priors, KEYS)):
        problem = Problem(likelihood, priors, KEYS, fixed, True, chart)
        for tilt, phi_jl in ((1.3, 0.02), (1.8, 6.26)):
            sample = observation.fiducial | {"a_1": 0.9, "tilt_1": tilt, "phi_jl": phi_jl}
            point = likelihood.engine.setup.signals.convert(sample)
            top = peak_search._laplace(problem, point).top
            found = problem.place(top[None])[0][0]
            np.testing.assert_allclose(found, [sample[key] for key in KEYS], rtol=1e-3, atol=1e-3)
