"""What the first run after installing waits for: a set-up with an empty cache, less a second one.

Each set-up has a process of its own, and the first of each row has an empty cache.
"""

from common import build, header, row, simulated  # isort: skip

import os
import subprocess
import sys
import tempfile
import time

from lal_comparison import OWN_ANGLES

KINDS = {
    "Plain": ({}, {}),
    "Over the sky": ({}, {"sky_marginalization": True}),
    "Over the sky, with SpinTaylor angles": (
        OWN_ANGLES["SpinTaylor"],
        {"sky_marginalization": True},
    ),
}


def set_up(kind):
    model, options = KINDS[kind]
    observation = simulated("ordinary", **model)
    build(observation, npool=2, **options).log_likelihood_ratio(observation.fiducial)


def seconds(kind, cache):
    start, environment = time.time(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, __file__, kind], env=environment, check=True)
    return time.time() - start


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(set_up(sys.argv[1]))
    header("Likelihood", "First set-up", "Second", "Compiling")
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as cache:
            first, second = seconds(kind, cache), seconds(kind, cache)
        row(kind, f"{first:.0f} s", f"{second:.0f} s", f"{first - second:.0f} s")
