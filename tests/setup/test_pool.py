"""Set-up in several processes."""

import sys

import numpy as np
import pytest
from bilby.gw.source import lal_binary_black_hole
from helpers import BINARY, build
from numba.core.dispatcher import Dispatcher
from sky_helpers import over_the_sky

from bilby_mrb import mode_factor
from bilby_mrb.options import Options
from bilby_mrb.setup import compiling

pytestmark = pytest.mark.usefixtures("brief_set_up", "uncached_set_up")

TRIGGER = {"chirp_mass": 24.5, "geocent_time": BINARY["geocent_time"] + 0.012}
SEARCH = {"fiducial_parameters": TRIGGER, "update_fiducial_parameters": True}


@pytest.mark.parametrize("start", [{}, pytest.param(SEARCH, marks=pytest.mark.slow)], ids=len)
def test_any_number_of_processes_gives_the_same_bits(observation, start):
    alone, pooled = (build(observation, npool=npool, **start) for npool in (1, 3))
    np.testing.assert_equal(*(each.meta_data["mode_by_mode"] for each in (alone, pooled)))


def test_bins_serve_another_number_of_processes(observation, log):
    build(observation, fiducial_parameters=build(observation).fiducial_parameters, npool=2)
    assert "Keeping the bins" in log.text


def test_a_waveform_that_does_not_pickle_is_served(observation, exact):
    source = mode_factor(lal_binary_black_hole)(lambda frequencies: 1.0)
    likelihood = build(observation, observation.generator(source), npool=2)
    expected = exact.log_likelihood_ratio(observation.fiducial)
    assert likelihood.log_likelihood_ratio(observation.fiducial) == pytest.approx(expected, abs=0.1)


def signatures():
    modules = [each for name, each in sys.modules.items() if name.startswith("bilby_mrb")]
    kernels = {k for module in modules for k in vars(module).values() if isinstance(k, Dispatcher)}
    return {(kernel, each) for kernel in kernels for each in kernel.signatures}


def test_the_toy_signal_compiles_only_what_a_real_one_needs(observation):
    build(observation)
    over_the_sky(observation)
    needed, options = signatures(), Options(0.1, "auto", "cubic", None, None, 0, 2, False)
    for step in (compiling._use_bins, compiling._use_sky):
        compiling._take(step, options)
    assert len(needed) > 25 and signatures() == needed
