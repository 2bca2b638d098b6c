import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

import copy
import gc
import pickle
from types import SimpleNamespace

import bilby
import pytest
from helpers import BINARY, BRIEF_EFFORTS, Remembering, build

from bilby_mrb.demo.simulation import posterior_points, simulate
from bilby_mrb.setup import bins, settings
from bilby_mrb.setup.optimizer import GaussNewton

gc.set_threshold(20_000, 20, 20)  # at the default, collections take a sixth of numba's time

# What each of the two workers starts on, so that the run ends on short tests. Among the quick
# tests, one so compiles the precession's kernels while the other compiles the rest.
FIRST = (
    ["test_installation.py", "test_precession.py", "test_restarts.py"],
    ["test_examples.py", "test_bilby_pipe.py", "test_hard_integrals.py", "test_sky_integral.py"],
)


@pytest.hookimpl(trylast=True)  # after -m has deselected
def pytest_collection_modifyitems(items):
    """xdist deals each worker one half, and an idle one steals from the other's end."""
    first, second = (
        [item for name in names for item in items if item.path.name == name] for names in FIRST
    )
    rest = [item for item in items if item not in first and item not in second]
    middle = max(len(items) // 2 - len(first), 0)
    items[:] = [*first, *rest[:middle], *second, *rest[middle:]]
    gc.freeze()  # what has been imported stays


def pytest_runtest_setup(item):
    if item.get_closest_marker("seobnr"):
        pytest.importorskip("pyseobnr")


@pytest.fixture(scope="session", autouse=True)
def _each_posterior_explored_once():
    """Set-ups that differ only in their bins or marginalizations would repeat it bit for bit.

    That they do is tested in other processes: see test_installation.py and test_restarts.py.
    """
    explore, surveys, cache = bins.explore, {}, SimpleNamespace(is_on=True)

    def remembered(optimizers, starts, effort, rng):
        if not cache.is_on:
            return explore(optimizers, starts, effort, rng)
        box, probe = optimizers.bounds, copy.copy(optimizers)  # which counts its calls apart
        fits = probe.map(GaussNewton.value, [*starts, box.low + 0.4 * box.width])
        places = [each.tolist() for each in (box.low, box.high, *starts)]
        key = repr((fits, places, box.fixed, box.calibrations, effort, rng.bit_generator.state))
        if key not in surveys:
            surveys[key] = pickle.dumps(explore(optimizers, starts, effort, rng))
        return pickle.loads(surveys[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bins, "explore", remembered)
        yield cache


@pytest.fixture
def uncached_set_up(_each_posterior_explored_once, monkeypatch):
    """For tests of what set-up does besides its result, which the cache would skip."""
    monkeypatch.setattr(_each_posterior_explored_once, "is_on", False)


@pytest.fixture(autouse=True)
def _seeded_and_in_a_scratch_folder(tmp_path, monkeypatch):
    bilby.core.utils.random.seed(0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def brief_set_up(monkeypatch):
    """For tests of inputs and options: the same steps, from fewer test points.

    Those of the selector, the search and the shared ``likelihood`` have the usual effort.
    """
    for name, effort in BRIEF_EFFORTS.items():
        monkeypatch.setattr(settings, name, effort)


@pytest.fixture
def log(caplog):
    """bilby's logger does not propagate to pytest's."""
    caplog.set_level("INFO", "bilby")
    bilby.core.utils.logger.addHandler(caplog.handler)
    yield caplog
    bilby.core.utils.logger.removeHandler(caplog.handler)


@pytest.fixture(scope="session")
def observation():
    return simulate(BINARY, snr=20)


@pytest.fixture(scope="session")
def exact(observation):
    return Remembering(observation.full_grid_likelihood())


@pytest.fixture(scope="session")
def likelihood(observation):
    return build(observation)


@pytest.fixture(scope="session")
def points(likelihood, observation):
    return posterior_points(likelihood, observation, count=200)
