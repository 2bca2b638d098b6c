"""The exact ln L of samples, set beside the values that the sampler was given."""

import copy
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result

from ..common import RealArray, Sample, spread
from ..detector.calibration import CURVE_INDEX
from ..engine import BinnedLikelihood
from ..marginalization.evaluator import Precision
from ..workers import Mapper, Method, cores, pooled, progress
from .reference import ReferenceLikelihood
from .rotation_reference import RotatingReferenceLikelihood
from .sky_reference import SkyReferenceLikelihood
from .verdict import Validation

SKY_SAMPLES = 100  # give the scatter to 7%
INTEGRALS = 4  # each takes some seconds
FULL_GRID_FREQUENCIES = 2**25  # of all the samples at which a thinned grid is checked: some minutes


class Call(NamedTuple):
    likelihood: BinnedLikelihood
    sample: Sample
    value: float


# While this holds a list, each call of a binned likelihood is added to it.
recording: ContextVar[list[Call] | None] = ContextVar("recording", default=None)


def recorded_calls(function: Callable[[Sample], Any], points: Iterable[Sample]) -> list[Call]:
    """What reaches the binned likelihoods, through any subclass or joint likelihood."""
    calls: list[Call] = []
    token = recording.set(calls)
    try:
        for point in points:
            function(dict(point))
    except KeyError as error:
        if isinstance(error, ValueError):
            raise
        raise ValueError(f"The samples lack the parameter {error}.") from error
    finally:
        recording.reset(token)
    return calls


class Validator:
    """A likelihood's evaluator beside the reference. It goes to the workers of a pool."""

    def __init__(self, likelihood: BinnedLikelihood):
        self.evaluator, self._spec = likelihood.evaluator, likelihood.evaluator.spec
        network = likelihood.engine.setup.signals.modes.network
        plain = RotatingReferenceLikelihood if network.rotates else ReferenceLikelihood
        kind = SkyReferenceLikelihood if self._spec.sky else plain
        affordable = max(FULL_GRID_FREQUENCIES // int(network.places[-1]), 2)
        self._on_full_grid = affordable if network.is_thinned else 0
        self.reference = kind(
            likelihood, {key: (likelihood.priors or {}).get(key) for key in self._spec.keys}
        )
        model = likelihood.engine.setup.signals.modes.model
        self._has_model_error = model.imitates_lal or (model.has_phase_noise and self._spec.phase)
        self._tolerance = likelihood.engine.tolerance
        self._one_curve: Validator | None = (
            None  # no brute force can sum over the sky and all curves too
        )
        if self._spec.sky and self._spec.calibration:
            one_curve = copy.copy(self)
            one_curve.evaluator = likelihood.engine.evaluator((True, True, True, False, True))
            self._one_curve = one_curve

    def exact(self, sample: Sample) -> tuple[float, float]:
        """ln L from bilby's signal and, if it is needed, from our modes on the full grid.

        A marginalized value is ours, moved by what bilby's differs from it where the integrand
        peaks. ``integral_error`` checks the rest. On a thinned grid the value is ours alone, and
        ``grid_error`` checks that.
        """
        if self._on_full_grid:
            return (self.evaluator.log_likelihood(sample, Precision.UNBINNED),) * 2
        if not (self._spec.keys or self._has_model_error):
            return self.reference.at(sample), np.nan
        unbinned, best, at_best = self.evaluator.best_fit(sample)
        return unbinned - at_best + self.reference.at(sample | best), unbinned

    def integral_error(self, sample: Sample) -> float:
        best = self.evaluator.best_fit(sample).parameters
        if self._one_curve is not None:
            return self._one_curve.integral_error(sample | {CURVE_INDEX: best[CURVE_INDEX]})
        ours = self.exact(sample)[0] - self.sky_error(sample)
        return ours - self.reference.integrated(sample | best)

    def grid_error(self, sample: Sample) -> float:
        _, best, at_best = self.evaluator.best_fit(sample)
        return at_best - self.reference.at(sample | best)

    def sky_error(self, sample: Sample) -> float:
        """What the draws over the sky add to a value."""
        value = self.evaluator.log_likelihood
        return value(sample, Precision.USUAL) - value(sample, Precision.HIGH)

    def compare(
        self,
        table: pd.DataFrame,
        points: list[Sample],
        values: RealArray,
        integrals: int,
        mapper: Mapper,
    ) -> Validation:
        """``values`` are the binned ones. So many ``integrals`` are checked by brute force.

        ``mapper`` applies a method of ours.
        """

        def at_some(method: Method, count: int) -> Iterable[float]:
            return mapper(method, [points[i] for i in spread(len(points), count)])

        # A pool starts on each at once. The few long sums go first, so that no worker idles.
        has_integrals = bool(self._spec.keys) and not self._on_full_grid
        integral_errors = at_some(Validator.integral_error, integrals * has_integrals)
        grid_errors = at_some(Validator.grid_error, self._on_full_grid)
        exact_values = mapper(Validator.exact, points)
        sky_errors = at_some(Validator.sky_error, SKY_SAMPLES * self._spec.sky)
        exact, unbinned = np.array(list(progress("Validating", len(points), exact_values))).T
        return Validation(
            table.reset_index(drop=True), values, exact, self._tolerance,
            unbinned=unbinned if self._has_model_error else None,
            integral_errors=np.array(list(integral_errors)), sky_errors=np.array(list(sky_errors)),
            grid_errors=np.array(list(grid_errors)),
        )  # fmt: skip


def completed(table: pd.DataFrame, priors: PriorDict | None) -> list[Sample]:
    """The rows of a table, with the fixed parameters that it leaves out."""
    fixed = {key: priors[key].peak for key in priors.fixed_keys} if priors else {}
    return [fixed | row for row in table.to_dict("records")]


def validate(
    likelihood: BinnedLikelihood,
    samples: Result | pd.DataFrame | Any,
    npool: int | None = None,
    max_samples: int | None = None,
) -> Validation:
    """Evaluate the full grid on a posterior, and compare.

    Parameters
    ----------
    likelihood : ModeByModeRelativeBinning
        The one that was sampled.
    samples : bilby.core.result.Result or table
        Equally weighted samples: a bilby result, or what ``pandas.DataFrame`` takes.
    npool : int, optional
        The number of processes; one for each core by default.
    max_samples : int, optional
        Use at most so many, evenly spread over the table.

    Returns
    -------
    Validation
        The errors and the verdict. Print it for a report.
    """
    if not isinstance(likelihood, BinnedLikelihood):
        raise TypeError(f"validate takes a ModeByModeRelativeBinning, not a {type(likelihood)}.")
    for name, value in (("npool", npool), ("max_samples", max_samples)):
        if value is not None and value < 1:
            raise ValueError(f"{name} must be at least 1, not {value}.")
    result = samples if isinstance(samples, Result) else None
    table = pd.DataFrame(samples) if result is None else result.posterior
    if table.empty:
        raise ValueError("There are no samples to validate.")
    table = table.iloc[spread(len(table), max_samples or len(table))]
    validator, change = Validator(likelihood), likelihood.changed_input()
    points = completed(table, likelihood.priors)
    if change:  # it refuses to be called, so what it was set up for is judged
        values = [validator.evaluator.log_likelihood(point, Precision.USUAL) for point in points]
    else:  # a subclass may change the sample, or add a term that is not ours to judge
        calls = recorded_calls(likelihood.log_likelihood_ratio, points)
        if len(calls) != len(points):
            raise ValueError(
                f"{type(likelihood).__name__} does not call the binned likelihood once a sample."
            )
        points, values = [call.sample for call in calls], [call.value for call in calls]
    with pooled(validator, npool or cores()) as mapper:
        validation = validator.compare(table, points, np.array(values), INTEGRALS, mapper)
    return replace(validation, result=result, change=change)
