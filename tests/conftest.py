import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

import bilby
import pytest
from helpers import BINARY, Remembering, build

from bilby_mrb.demo.simulation import posterior_points, simulate


@pytest.fixture(autouse=True)
def _seeded_and_in_a_scratch_folder(tmp_path, monkeypatch):
    bilby.core.utils.random.seed(0)
    monkeypatch.chdir(tmp_path)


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
