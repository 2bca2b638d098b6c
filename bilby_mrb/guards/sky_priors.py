"""The priors and options that the integral over the sky cannot honour."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, JointPrior, Prior

from ..marginalization.density import support

POLAR_RANGES = {"dec": (-np.pi / 2, np.pi / 2), "zenith": (0.0, np.pi)}
REMEDY = "or set sky_marginalization=False."


def check_sky_options(sky: Any, calibration_marginalization: bool, interpolation: str) -> None:
    if sky not in (True, False):
        raise ValueError(f"sky_marginalization must be True or False, not {sky!r}.")
    if sky and calibration_marginalization:
        raise ValueError(
            "The sky cannot be marginalized together with calibration curves. Set "
            f"calibration_marginalization=False to sample the calibration, {REMEDY}"
        )
    if sky and interpolation == "linear":
        raise ValueError(f"The sky is not marginalized on linear bins. Use 'cubic', {REMEDY}")


def check_sky_priors(priors: Mapping[str, Any] | None, angles: Iterable[str]) -> None:
    """``angles`` are those of the sky and the polarization."""
    if priors is None:
        raise ValueError(f"Cannot marginalize over the sky without priors. Pass them, {REMEDY}")
    times = [key for key in priors if key.endswith("_time")]
    integrated = {*angles, *times, "phase", "luminosity_distance"}
    for key, prior in {**dict.fromkeys(angles), **priors}.items():
        needed = integrated.intersection(getattr(prior, "required_variables", ()))
        fault: str | None
        if needed:
            fault = f"depends on {', '.join(sorted(needed))}, which is not sampled"
        elif key in angles:
            fault = _fault(key, prior) or _dependence(prior)
        elif key in ("ra", "dec", "zenith", "azimuth") and not getattr(prior, "is_fixed", True):
            fault = "does not belong to this reference_frame"
        else:
            fault = _dependence(prior) if key in integrated else None
        if fault:
            raise ValueError(
                f"Cannot marginalize over the sky: the prior on {key} {fault}. Change it, {REMEDY}"
            )


def _fault(key: str, prior: Any) -> str | None:
    if prior is None:
        return "is missing"
    if isinstance(prior, Constraint):
        return "is a constraint"
    if not isinstance(prior, Prior) or prior.is_fixed:
        return "is fixed"
    if key in POLAR_RANGES and not _dependence(prior):
        (low, high), (south, north) = support(prior), POLAR_RANGES[key]
        if low < south - 1e-4 or high > north + 1e-4:
            return "reaches past a pole"
    return None


def _dependence(prior: Any) -> str | None:
    if isinstance(prior, JointPrior):
        return "is joint with another"
    return "is conditional" if getattr(prior, "required_variables", None) else None
