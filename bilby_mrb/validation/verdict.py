"""Did the approximation change the posterior? The paper's appendix, on a finished run."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from scipy.special import logsumexp

from ..common import RealArray, effective_number

PERCENTILES = (50, 90, 99, 100)
CONVERGENCE = "nautilus"  # the key of a result's metadata under which the sampler judges its run


@dataclass(frozen=True)
class Validation:
    """The binned likelihood against the full grid, on posterior samples. Print it for a report.

    Attributes
    ----------
    samples : pandas.DataFrame
        Those that were validated.
    binned, exact : numpy.ndarray
        Each sample's log-likelihood ratio, from the bins and from bilby's full grid.
    tolerance : float
        The likelihood's.
    result : bilby.core.result.Result or None
        The one that the samples came from.
    unbinned : numpy.ndarray or None
        Where there is a model error, the ratio from our own modes on the full grid.
    integral_errors : numpy.ndarray
        At a few samples, a marginalized ``exact`` less a brute-force integral of bilby's.
    change : str or None
        The name of an input of the likelihood that is not as it was at set-up.
    sky_errors : numpy.ndarray
        The integral over the sky less one of far more draws. It averages out of a posterior, so
        ``errors`` and the weights leave it out.
    grid_errors : numpy.ndarray
        For a long signal, ``exact`` is from a thinned grid. At a few samples, this has ln L from
        that grid less ln L from bilby's waveform on the full one.
    """

    samples: pd.DataFrame
    binned: RealArray
    exact: RealArray
    tolerance: float
    result: Result | None = None
    unbinned: RealArray | None = None
    integral_errors: RealArray = field(default_factory=lambda: np.zeros(0))
    change: str | None = None
    sky_errors: RealArray = field(default_factory=lambda: np.zeros(0))
    grid_errors: RealArray = field(default_factory=lambda: np.zeros(0))

    @property
    def errors(self) -> RealArray:
        """The binned ln L less the exact one, for each sample."""
        return self.binned - self.exact

    @property
    def percentiles(self) -> dict[int, float]:
        """The percentiles 50, 90, 99 and 100 of the size of ``errors``."""
        return _percentiles(self.errors)

    @property
    def jitter(self) -> RealArray:
        """The model error: the part of ``errors`` by which our modes differ from LAL's."""
        return np.zeros(len(self.exact)) if self.unbinned is None else self.unbinned - self.exact

    @property
    def bin_percentiles(self) -> dict[int, float]:
        """The same as ``percentiles``, for the error of the bins alone."""
        return _percentiles(self.errors - self.jitter)

    @property
    def weights(self) -> RealArray:
        """The importance weights L_exact / L_binned, scaled to a largest of 1."""
        return np.exp(self.errors.min() - self.errors)

    @property
    def effective_sample_size(self) -> float:
        """(Σw)² / Σw², of the ``weights``."""
        return effective_number(self.weights)

    @property
    def log_evidence_correction(self) -> float:
        """What to add to ln Z."""
        return float(logsumexp(-self.errors) - np.log(len(self.errors)))

    @property
    def passed(self) -> bool:
        """Whether the tolerance held, the inputs are those of set-up, and the run converged."""
        errors = (
            self.bin_percentiles[99],
            self.percentiles[90],
            self.integral_error,
            self.grid_error,
        )
        is_within = all(error <= self.tolerance for error in errors)
        return self.change is None and is_within and not self._scatters and self.has_converged

    @property
    def convergence(self) -> dict[str, Any]:
        """What the sampler found of its own run. It is empty for any sampler but nautilus."""
        return dict(((self.result and self.result.meta_data) or {}).get(CONVERGENCE, {}))

    @property
    def has_converged(self) -> bool:
        """False if the sampler says that it has not."""
        return bool(self.convergence.get("passed", True))

    @property
    def sky_scatter(self) -> float:
        """The root mean square of ``sky_errors``."""
        return float(np.sqrt(np.mean(self.sky_errors**2))) if len(self.sky_errors) else 0.0

    @property
    def _scatters(self) -> bool:
        """By more than the tolerance, and two standard errors of so many samples."""
        margin = 1 + np.sqrt(2 / max(len(self.sky_errors), 1))
        return not self.sky_scatter <= margin * self.tolerance

    @property
    def integral_error(self) -> float:
        """The median size of ``integral_errors``."""
        return float(np.median(np.abs(self.integral_errors))) if len(self.integral_errors) else 0.0

    @property
    def grid_error(self) -> float:
        """The 90th percentile of the size of ``grid_errors``."""
        return _percentiles(self.grid_errors)[90] if len(self.grid_errors) else 0.0

    @property
    def verdict(self) -> str:
        """A sentence that starts with PASS or FAIL, and says what to do about a failure."""
        if self.change is not None:
            return f"FAIL: {self.change} has changed since set-up. Build a new likelihood."
        if not self.has_converged:
            return str(self.convergence["verdict"])
        if self._scatters:
            return (
                f"FAIL: the integral over the sky scatters by {self.sky_scatter:.2g}, outside the "
                f"tolerance of {self.tolerance:g}. Run again with sky_marginalization=False."
            )
        if not self.integral_error <= self.tolerance:
            return (
                "FAIL: the marginalized ln L misses the brute-force integral by "
                f"{self.integral_error:.2g}. Reweighting cannot mend that. Run again without "
                "marginalization."
            )
        if not self.grid_error <= self.tolerance:
            return (
                f"FAIL: ln L misses that of bilby's waveform on the full grid by "
                f"{self.grid_error:.2g}. The model's modes do not pass each frequency when a "
                "binary's would. Raise the minimum frequency, and take a shorter segment."
            )
        measured = f"99% of the errors in ln L are within {self.percentiles[99]:.2g}"
        if self.unbinned is not None:
            measured = (
                f"99% of the bins' errors in ln L are within {self.bin_percentiles[99]:.2g}, and "
                f"with the model error 90% are within {self.percentiles[90]:.2g}"
            )
        if self.passed:
            return f"PASS: {measured}, inside the tolerance of {self.tolerance:g}."
        can_reweight = self.effective_sample_size > len(self.samples) / 2
        remedy = "Use the reweighted result" if can_reweight else "Run again with a lower tolerance"
        return f"FAIL: {measured}, outside the tolerance of {self.tolerance:g}. {remedy}."

    def summary(self) -> dict[str, Any]:
        """Collect the figures and the verdict.

        Returns
        -------
        dict
            What a run stores as ``mode_by_mode_check``.
        """
        return {
            "samples": len(self.samples),
            "tolerance": self.tolerance,
            "error_percentiles": self.percentiles,
            "bin_error_percentiles": self.bin_percentiles,
            "jitter_percentiles": _percentiles(self.jitter),
            "effective_sample_size": self.effective_sample_size,
            "log_evidence_correction": self.log_evidence_correction,
            "integral_error": self.integral_error,
            "grid_error": self.grid_error,
            "sky_scatter": self.sky_scatter,
            "convergence": self.convergence,
            "passed": self.passed,
            "verdict": self.verdict,
        }

    def __str__(self) -> str:
        parts = {"|Error in ln L|:": self.errors}
        if self.unbinned is not None:
            parts["  of the bins:"] = self.errors - self.jitter
            parts["  of the model:"] = self.jitter
        row = "{:24}median {:.2g}, 90% {:.2g}, 99% {:.2g}, largest {:.2g}\n"
        rows = "".join(row.format(name, *_percentiles(parts[name]).values()) for name in parts)
        if len(self.integral_errors):
            rows += f"Against brute force:    {self.integral_error:.2g}\n"
        if few := len(self.grid_errors):
            rows += f"Against the full grid:  {self.grid_error:.2g} at {few} samples\n"
        if len(self.sky_errors):
            rows += f"Scatter from the sky:   {self.sky_scatter:.2g}\n"
        size, count = self.effective_sample_size, len(self.samples)
        return (
            f"{rows}Effective sample size:  {size:.1f} of {count} ({size / count:.2%})\n"
            f"Correction to ln Z:     {self.log_evidence_correction:+.2g}\n{self.verdict}"
        )

    def reweighted(self, seed: int = 0) -> Result | pd.DataFrame:
        """Reweight the samples to the full grid, by rejection sampling.

        Parameters
        ----------
        seed : int
            Seeds the rejection.

        Returns
        -------
        bilby.core.result.Result or pandas.DataFrame
            A new result with the corrected evidence, or a table if a table was validated.
        """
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


def _percentiles(errors: RealArray) -> dict[int, float]:
    return dict(zip(PERCENTILES, np.percentile(np.abs(errors), PERCENTILES).tolist(), strict=True))
