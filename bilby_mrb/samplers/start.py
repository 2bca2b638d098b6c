"""A first proposal from the posterior of another run, such as one with a faster model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result, read_in_result

from ..common import RealArray
from ..parameters.priors import rescaled
from .batches import Problem
from .fingerprint import depends_on_others
from .mixture import LEAST_SAMPLES
from .normal import EDGE

QUANTILES = 4097  # at which a prior is tabulated. Any proposal is valid, so they need not be exact


def read_start(given: Any) -> tuple[pd.DataFrame, str]:
    """The samples, and a name for the result's record."""
    if isinstance(given, pd.DataFrame):
        return given, f"a table of {len(given)} samples"
    if isinstance(given, Result):
        return given.posterior, given.label
    if not isinstance(given, str | Path):
        raise ValueError(f"start_from must be a result, its file or a table, not {given!r}.")
    try:
        return read_in_result(str(given)).posterior, str(given)
    except Exception as error:  # each format's reader has errors of its own
        raise ValueError(f"start_from={given} is not a finished bilby result ({error}).") from error


def start_in_cube(table: pd.DataFrame, problem: Problem, rng: np.random.Generator) -> RealArray:
    """The samples that lie within the priors. Coordinates that they lack come from the prior."""
    keys, priors = problem.cube_keys, problem.priors
    if missing := [key for key in keys if key not in table]:
        raise ValueError(f"The samples of start_from lack {missing}, which this run samples.")
    if joint := [key for key in keys if depends_on_others(priors[key])]:
        raise ValueError(f"start_from needs independent priors, and those on {joint} are not.")
    grid = np.linspace(EDGE, 1 - EDGE, QUANTILES)
    quantiles = rescaled(priors, keys, np.repeat(grid[:, None], len(keys), axis=1))
    pairs = zip(keys, quantiles.T, strict=True)
    units = np.column_stack([np.interp(table[key], q, grid, np.nan, np.nan) for key, q in pairs])
    units = units[np.isfinite(units).all(axis=1)]
    if len(units) < (least := LEAST_SAMPLES * problem.dimensions):
        raise ValueError(
            f"Only {len(units)} samples of start_from lie within the priors, and {least} must."
        )
    units = problem.chart.inverse(units) if problem.chart else units
    return np.hstack([units, rng.random((len(units), problem.dimensions - len(keys)))])
