"""The package outside the checkout, in a fresh environment with the versions that pip picks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import bilby
import pytest
from helpers import ROOT, assert_every_verdict_passes, assert_recovered, run

from bilby_mrb.demo import INJECTION

pytestmark = pytest.mark.slow

SET_UP = """
import conftest, helpers, bilby_mrb
observation = conftest.simulate(helpers.BINARY, snr=20)
value = helpers.build(observation, npool=2).log_likelihood_ratio(observation.fiducial)
print(bilby_mrb.__file__, value.hex())
"""


def test_a_wheel_gives_the_same_bits_from_a_cold_cache_and_runs_the_demo(likelihood, observation):
    """One test, so that the kernels are compiled once."""
    installed = install_wheel()
    assert not list(installed.rglob("*.nbi"))
    Path("bilby_mrb").symlink_to(installed)  # the package alone, beside the libraries of this test
    expected = likelihood.log_likelihood_ratio(observation.fiducial).hex()
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "NUMBA_CACHE_DIR": ""}
    for _ in ("compiles", "loads"):
        printed = subprocess.check_output(
            [sys.executable, "-c", SET_UP], env=environment, text=True
        )
        assert printed.split() == [str(Path("bilby_mrb/__init__.py").absolute()), expected]
        assert list(installed.rglob("*.nbi"))
    assert_demo_runs()


def install_wheel():
    unwanted = shutil.ignore_patterns(".*", "build", "outdir*", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, "source", ignore=unwanted)
    run(sys.executable, "-m", "venv", "fresh")
    run("fresh/bin/pip", "wheel", "--no-deps", "./source")
    shutil.rmtree("source")
    run("fresh/bin/pip", "install", *Path().glob("*.whl"))
    return next(Path("fresh").glob("lib/*/site-packages/bilby_mrb"))


def assert_demo_runs():
    output = run("fresh/bin/bilby-mrb", "demo", "--outdir", "demo")
    print(output[-1000:])
    assert re.search(r"Bins: +\d+.*Time per call: +\d+ µs.*Speed-up: +\d+×.*PASS", output, re.S)
    plots = {path.stem for path in Path("demo").glob("*.png")}
    assert plots >= {f"demo_{name}" for name in ("corner", "errors", "bins", "ratios")}
    assert_every_verdict_passes(output)
    result = bilby.read_in_result("demo/demo_result.json")
    measured = ["chirp_mass", "mass_ratio", "a_1"]
    assert_recovered(result.posterior, INJECTION, result.priors, measured)
