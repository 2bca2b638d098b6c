"""The package outside the checkout, in a fresh environment with the versions that pip picks."""

import re
import shutil
import sys
from pathlib import Path

import bilby
import pytest
from helpers import ROOT, run

from bilby_mrb.demo import INJECTION

pytestmark = pytest.mark.slow


def test_the_demo_runs_from_a_wheel():
    unwanted = shutil.ignore_patterns(".*", "build", "outdir*", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, "source", ignore=unwanted)
    run(sys.executable, "-m", "venv", "fresh")
    run("fresh/bin/pip", "wheel", "--no-deps", "./source")
    shutil.rmtree("source")
    run("fresh/bin/pip", "install", *Path().glob("*.whl"))

    output = run("fresh/bin/bilby-mrb", "demo", "--outdir", "demo")
    print(output[-1000:])
    assert re.search(r"Bins: +\d+.*Time per call: +\d+ µs.*Speed-up: +\d+×.*PASS", output, re.S)
    plots = {path.stem for path in Path("demo").glob("*.png")}
    assert plots >= {f"demo_{name}" for name in ("corner", "errors", "bins", "ratios")}
    posterior = bilby.read_in_result("demo/demo_result.json").posterior
    for key in ("chirp_mass", "mass_ratio", "a_1"):
        assert abs(posterior[key].median() - INJECTION[key]) < 4 * posterior[key].std()
