"""Did the approximation change the posterior? The paper's appendix, on a finished run."""

import copy
import multiprocessing
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from ..common import Point, RealArray
from ..likelihood import ModeByModeRelativeBinning

PERCENTILES = (50, 90, 99, 100)


@dataclass(frozen=True)
class Validation:
    """The binned likelihood against the full grid, on posterior samples."""

    samples: pd.DataFrame
    binned: RealArray  # the log-likelihood ratio of each sample, as is the next
    exact: RealArray
    tolerance: float
    result: Result | None = None
    unbinned: RealArray | None = None  # where the model imitates LAL, its own full grid

    @property
    def errors(self) -> RealArray:
        return self.binned - self.exact

    @property
    def percentiles(self) -> dict[int, float]:
        """Of the absolute error in ln L."""
        return _percentiles(self.errors)

    @property
    def jitter(self) -> RealArray:
        """The part of ``errors`` that is due to LAL's numerics and not to the bins."""
        return np.zeros(len(self.exact)) if self.unbinned is None else self.unbinned - self.exact

    @property
    def bin_percentiles(self) -> dict[int, float]:
        return _percentiles(self.errors - self.jitter)

    @property
    def weights(self) -> RealArray:
        """The importance weights L_exact / L_binned, scaled to a largest of 1."""
        return np.exp(self.errors.min() - self.errors)

    @property
    def effective_sample_size(self) -> float:
        return float(self.weights.sum() ** 2 / np.sum(self.weights**2))

    @property
    def log_evidence_correction(self) -> float:
        """What to add to ln Z."""
        return float(logsumexp(-self.errors) - np.log(len(self.errors)))

    @property
    def passed(self) -> bool:
        return max(self.bin_percentiles[99], self.percentiles[90]) <= self.tolerance

    @property
    def verdict(self) -> str:
        measured = f"99% of the errors in ln L are within {self.percentiles[99]:.2g}"
        if self.unbinned is not None:
            measured = (
                f"99% of the bins' errors in ln L are within {self.bin_percentiles[99]:.2g}, and "
                f"with LAL's jitter 90% are within {self.percentiles[90]:.2g}"
            )
        if self.passed:
            return f"PASS: {measured}, inside the tolerance of {self.tolerance:g}."
        can_reweight = self.effective_sample_size > len(self.samples) / 2
        remedy = "Use the reweighted result" if can_reweight else "Run again with more bins"
        return f"FAIL: {measured}, outside the tolerance of {self.tolerance:g}. {remedy}."

    def summary(self) -> dict[str, Any]:
        return {
            "samples": len(self.samples),
            "tolerance": self.tolerance,
            "error_percentiles": self.percentiles,
            "bin_error_percentiles": self.bin_percentiles,
            "jitter_percentiles": _percentiles(self.jitter),
            "effective_sample_size": self.effective_sample_size,
            "log_evidence_correction": self.log_evidence_correction,
            "passed": self.passed,
        }

    def __str__(self) -> str:
        parts = {"|Error in ln L|:": self.errors}
        if self.unbinned is not None:
            parts |= {
                "  of the bins:": self.errors - self.jitter,
                "  of LAL's jitter:": self.jitter,
            }
        row = "{:24}median {:.2g}, 90% {:.2g}, 99% {:.2g}, largest {:.2g}\n"
        rows = "".join(row.format(name, *_percentiles(parts[name]).values()) for name in parts)
        size, count = self.effective_sample_size, len(self.samples)
        return (
            f"{rows}Effective sample size:  {size:.1f} of {count} ({size / count:.2%})\n"
            f"Correction to ln Z:     {self.log_evidence_correction:+.2g}\n{self.verdict}"
        )

    def reweighted(self, seed: int = 0) -> Result | pd.DataFrame:
        """The full-grid posterior, by rejection sampling: a new result, or a table for a table."""
        samples = self.samples.copy()
        if "log_likelihood" in samples:
            samples["log_likelihood"] -= self.errors
        kept = np.random.default_rng(seed).random(len(samples)) <= self.weights
        samples = samples[kept].reset_index(drop=True)
        if self.result is None:
            return samples
        result = copy.copy(self.result)
        result.label = f"{self.result.label}_reweighted"
        result.posterior = samples
        result.samples = result.nested_samples = result.log_likelihood_evaluations = None
        result.log_evidence += self.log_evidence_correction
        result.log_bayes_factor += self.log_evidence_correction
        result.meta_data = {**(result.meta_data or {}), "reweighted_using_rejection_sampling": True}
        return result


def validate(
    likelihood: ModeByModeRelativeBinning,
    samples: Result | pd.DataFrame | Any,
    npool: int | None = None,
    max_samples: int | None = None,
) -> Validation:
    """Evaluate the full grid on a posterior, and compare.

    Parameters
    ----------
    likelihood: ModeByModeRelativeBinning
        The one that was sampled.
    samples: Result or table
        Equally weighted samples: a bilby result, or what ``pandas.DataFrame`` takes.
    npool: int, optional
        The number of processes; one for each core by default.
    max_samples: int, optional
        Use at most so many, evenly spread over the table.
    """
    if not isinstance(likelihood, ModeByModeRelativeBinning):
        raise TypeError(f"validate takes a ModeByModeRelativeBinning, not a {type(likelihood)}.")
    for name, value in (("npool", npool), ("max_samples", max_samples)):
        if value is not None and value < 1:
            raise ValueError(f"{name} must be at least 1, not {value}.")
    result = samples if isinstance(samples, Result) else None
    table = pd.DataFrame(samples) if result is None else result.posterior
    if table.empty:
        raise ValueError("There are no samples to validate.")
    count = min(len(table), max_samples or len(table))
    table = table.iloc[np.linspace(0, len(table) - 1, count).round().astype(int)]
    points = sample_points(likelihood, table)
    try:
        binned = np.array([likelihood.log_likelihood_ratio(point) for point in points])
    except KeyError as error:
        raise ValueError(f"The samples lack the parameter {error}.") from error
    with multiprocessing.Pool(npool or _cores(), _adopt, (likelihood,)) as pool:
        values = pool.imap(_exact, points, chunksize=4)
        exact = np.array(list(tqdm(values, "Evaluating the full grid", len(points))))
        unbinned = np.array(pool.map(_unbinned, points)) if likelihood.imitates_lal else None
    table = table.reset_index(drop=True)
    return Validation(table, binned, exact, likelihood.tolerance, result, unbinned)


def sample_points(likelihood: ModeByModeRelativeBinning, table: pd.DataFrame) -> list[Point]:
    """The rows of a table, with the fixed parameters that it leaves out."""
    priors = likelihood.priors
    fixed = {key: priors[key].peak for key in priors.fixed_keys} if priors else {}
    return [fixed | row for row in table.to_dict("records")]


def _percentiles(errors: RealArray) -> dict[int, float]:
    return dict(zip(PERCENTILES, np.percentile(np.abs(errors), PERCENTILES).tolist(), strict=True))


def _cores() -> int:
    """A cluster job may own fewer cores than its machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_worker_likelihood: ModeByModeRelativeBinning


def _adopt(likelihood: ModeByModeRelativeBinning) -> None:
    global _worker_likelihood
    _worker_likelihood = likelihood
    threadpool_limits(1)  # the workers fill the cores already, and BLAS threads would fight them


def _exact(point: Point) -> float:
    return _worker_likelihood.full_grid_log_likelihood_ratio(point)


def _unbinned(point: Point) -> float:
    return _worker_likelihood.unbinned_log_likelihood_ratio(point)
