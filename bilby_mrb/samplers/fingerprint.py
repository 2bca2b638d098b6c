"""What a checkpoint records of the priors and the likelihood, as plain values under their names.

Priors are known by where they take fixed points of the unit cube. Their reprs hold addresses, and
leave out what a condition or a conversion computes.
"""

import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from bilby.core.likelihood import JointLikelihood, Likelihood
from bilby.core.prior import JointPrior, Prior

from ..common import RealArray, Record
from ..engine import BinnedLikelihood
from ..parameters.priors import rescaled
from .batches import Problem, allowed, columns_of, gaussian_bounds

PROBES, EDGE_PROBES, EDGE = 80, 16, 1e-6
NOISE, NOISE_GAP = "the noise's ln L", 0.01
# Of ``meta_data``: what another machine may change in the same analysis.
UNSTABLE = {"lal_version", "lalsimulation_version"}
# Of its "mode_by_mode": the options. The rest was searched for or measured.
BINNING = ("tolerance", "interpolation", "eta", "bin_selector", "waveform_model", "seed")


def of_priors(problem: Problem) -> Record:
    priors, keys = problem.priors, problem.keys
    points = rescaled(priors, keys, _probes(len(keys)))
    found: Record = {}
    for key, column in zip(keys, points.T, strict=True):
        found[f"the prior on {key}"] = column.tolist()
        found[f"whether {key} is periodic"] = priors[key].boundary == "periodic"
    for key, value in problem.fixed.items():
        found |= _leaves(f"the fixed value of {key}", value)
    limits = {key: (priors[key].minimum, priors[key].maximum) for key in priors.constraint_keys}
    for key, (low, high) in (gaussian_bounds(priors) | limits).items():
        found[f"the lower constraint on {key}"] = float(low)
        found[f"the upper constraint on {key}"] = float(high)
    if limits:
        converted = priors.conversion_function(columns_of(keys, points, problem.fixed))
        for key in (key for key in limits if key in converted):
            column = np.broadcast_to(converted[key], PROBES).astype(float)
            found[f"the conversion function's {key}"] = column.tolist()
    is_allowed = allowed(priors, keys, points, problem.fixed)
    return found | {"the region that the constraints allow": is_allowed.astype(float).tolist()}


def of_likelihood(likelihood: Likelihood) -> Record:
    found: Record = {NOISE: float(likelihood.noise_log_likelihood())}
    parts = members(likelihood)
    for index, member in enumerate(parts):
        owner = "the likelihood's" if len(parts) == 1 else f"likelihood {index}'s"
        found |= _leaves(f"{owner} meta_data", member.meta_data or {})
        for key in getattr(member, "marginalized_parameters", []):
            prior = (getattr(member, "priors", None) or {}).get(key)
            if isinstance(prior, Prior) and not depends_on_others(prior):
                column = [float(prior.rescale(unit)) for unit in _probes(1).ravel()]
                found[f"{owner} marginalized prior on {key}"] = column
    return found


def of_bins(likelihood: Likelihood) -> list[int]:
    """These may differ within one analysis, and then explain some change in ln L."""
    return [
        zlib.crc32(part.engine.bins.first.edges.tobytes() + repr(part.fiducial_parameters).encode())
        for part in members(likelihood)
        if isinstance(part, BinnedLikelihood)
    ]


def members(likelihood: Likelihood) -> list[Likelihood]:
    if isinstance(likelihood, JointLikelihood):
        return [member for part in likelihood.likelihoods for member in members(part)]
    return [likelihood]


def differences(old: Record, new: Record) -> list[str]:
    found = []
    for name in old | new:
        before, now = old.get(name, "absent"), new.get(name, "absent")
        if not _is_same(name, before, now):
            is_long = any(isinstance(each, list) and len(each) >= PROBES for each in (before, now))
            found.append(f"{name} differs" if is_long else f"{name} was {before} and is now {now}")
    return found


def _is_same(name: str, old: Any, new: Any) -> bool:
    """But for the last digits. A time is large beside its range, so no gap is simply relative."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) == PROBES:
        low, middle, high = np.percentile(np.nan_to_num(old), [25, 50, 75])
        gap = 1e-7 * (abs(np.subtract(old, middle)) + high - low)
    elif isinstance(old, float) and isinstance(new, float):
        gap = NOISE_GAP if name == NOISE else min(1e-9 * abs(old), 1e-6)
    else:
        return bool(old == new)
    gap = np.nan_to_num(gap + 4 * np.spacing(np.abs(old)), posinf=0)
    return bool(np.isclose(old, new, rtol=0, atol=gap, equal_nan=True).all())


def _probes(dimensions: int) -> RealArray:
    """(probe, key). Each column comes close to both of its limits."""
    units = np.random.default_rng(0).random((PROBES, dimensions))
    columns = np.arange(dimensions)
    rows = 2 * columns % EDGE_PROBES
    units[rows, columns], units[rows + 1, columns] = EDGE, 1 - EDGE
    return units


def depends_on_others(prior: Prior) -> bool:
    return isinstance(prior, JointPrior) or hasattr(prior, "condition_func")


def _leaves(name: str, value: Any) -> Record:
    """Numbers, words and the names of functions. Arrays can be a likelihood's working memory."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Mapping | list | tuple):
        parts = (_leaves(f"{name}[{key!r}]", each) for key, each in _stable_items(value))
        return {label: leaf for part in parts for label, leaf in part.items()}
    if isinstance(value, str):  # a job's folder changes from one start to the next
        return {} if " at 0x" in value else {name: value.rstrip(os.sep).rpartition(os.sep)[2]}
    if value is None or isinstance(value, bool):
        return {name: value}
    if isinstance(value, int | float):
        return {name: float(value) if abs(value) < 2**53 else str(value)}
    return {name: value.__qualname__} if hasattr(value, "__qualname__") else {}


def _stable_items(values: Mapping[Any, Any] | list[Any] | tuple[Any, ...]) -> Iterator[Any]:
    for key, value in values.items() if isinstance(values, Mapping) else enumerate(values):
        if key == "mode_by_mode":
            yield key, {option: value.get(option) for option in BINNING}
        elif key == "interferometers" and isinstance(value, Mapping):
            yield key, ", ".join(value)  # an injection's record has last digits of its own
        elif key not in UNSTABLE:
            yield key, value
