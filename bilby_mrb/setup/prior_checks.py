"""The priors and options that a marginalization cannot honour."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from bilby.core.prior import Constraint, JointPrior, PriorDict
from bilby.gw.detector import InterferometerList

from .. import parsing
from ..common import Record
from ..marginalization.density import MAX_CELLS, support, tabulate
from ..marginalization.distance import log_scale_density
from ..marginalization.sky_map import map_keys
from ..marginalization.spec import DISTANCE, FLAGS, MAY_BE_FIXED, MarginalizationSpec
from ..options import Options
from ..parameters.priors import prior_draws
from ..parameters.reading import check_times

SKY_ANGLES = ("ra", "dec", "zenith", "azimuth")
POLAR_RANGES = {"dec": (-np.pi / 2, np.pi / 2), "zenith": (0.0, np.pi)}
MOST_TURNS = 8  # of a prior on an angle. A Gaussian's far tails reach round more than once.
LONGEST_TIME = 10.0  # s, of a prior that is marginalized with the sky
REMEDY = "or set sky_marginalization=False."


def read_marginalizations(given: Record, options: Options) -> MarginalizationSpec:
    """From the likelihood's arguments, with the frame as bilby takes it."""
    distance, phase, time, calibration, sky = (parsing.flag(flag, given[flag]) for flag in FLAGS)
    if sky and options.interpolation == "linear":
        raise ValueError(f"The sky is not marginalized on linear bins. Use 'cubic', {REMEDY}")
    if sky and options.earth_rotation:
        raise ValueError(
            "The sky cannot be marginalized with earth_rotation, since the antenna patterns then "
            "change over the signal. Set sky_marginalization=False, and marginalize over the "
            "distance, the phase and the time."
        )
    place = "geocent" if given["time_reference"] == "geocenter" else given["time_reference"]
    sky_keys = ("ra", "dec") if given["reference_frame"] == "sky" else ("zenith", "azimuth")
    return MarginalizationSpec(
        distance or sky, phase or sky, time or sky, calibration, sky, f"{place}_time", sky_keys
    )


def check_independent(priors: Mapping[str, Any] | None, spec: MarginalizationSpec) -> None:
    """Each marginalized parameter is integrated over alone, under a prior of its own."""
    names = {key: name for key, name in spec.keys.items() if name != "calibration"}
    if priors is None:
        if names:
            raise ValueError(f"Cannot marginalize over {list(names)} without priors. Pass priors=.")
        return
    for key in (*SKY_ANGLES, "psi") if spec.sky else ():
        is_sampled = not getattr(priors.get(key), "is_fixed", True)
        is_known = key in priors and (key in MAY_BE_FIXED or isinstance(priors[key], Constraint))
        if key in names and not is_sampled and not is_known:
            _refuse(key, "is fixed" if key in priors else "is missing", "sky")
        if key not in names and is_sampled:
            _refuse(key, "does not belong to this reference_frame", "sky")
    mapped = map_keys(priors) if spec.sky else ()
    for key, prior in priors.items():
        required = getattr(prior, "required_variables", ())
        for needed in (name for name in required if name in names):
            _refuse(key, f"depends on {needed}, which is not sampled", names[needed])
        if key in names and required:
            _refuse(key, "is conditional", names[key])
        if key in names and key not in mapped and isinstance(prior, JointPrior | Constraint):
            fault = "is a constraint" if isinstance(prior, Constraint) else "is joint with another"
            _refuse(key, fault, names[key])


def check_shapes(spec: MarginalizationSpec, ifos: InterferometerList) -> None:
    for key, prior in spec.priors.items():
        (low, high), is_time, name = support(prior), key == spec.time_key, spec.keys[key]
        south, north = POLAR_RANGES.get(key, (-np.inf, np.inf))
        if not -np.inf < low < high < np.inf:
            _refuse(key, "does not rescale the unit interval to increasing values", name)
        if low < south - 1e-4 or high > north + 1e-4:
            _refuse(key, "reaches past a pole", name)
        if is_time:
            check_times(ifos, low, high)
        if is_time and spec.sky and high - low > LONGEST_TIME:
            _refuse(key, f"is {high - low:.3g} s wide, over the limit of {LONGEST_TIME:g} s", name)
        if not is_time and key != DISTANCE and high - low > MOST_TURNS * 2 * np.pi:
            _refuse(key, f"spans more than {MOST_TURNS} turns", name)
        if key in SKY_ANGLES:  # the pixels follow any shape
            continue
        origin = ifos.start_time if is_time else 0.0
        density = log_scale_density(prior) if key == DISTANCE else tabulate(prior, origin)
        if density.cells > MAX_CELLS:
            _refuse(key, f"has features narrower than 1/{MAX_CELLS} of its range", name)


def check_constraints(priors: PriorDict, sampled: PriorDict, spec: MarginalizationSpec) -> None:
    """The sampler tests a constraint with the marginalized parameters fixed as in ``sampled``."""
    constraints = {key: p for key, p in priors.items() if isinstance(p, Constraint)}
    names = {key: name for key, name in spec.keys.items() if name != "calibration"}
    if not (constraints and names):
        return
    draws = pd.DataFrame(prior_draws(priors, np.random.default_rng(0), edges=True))

    def verdicts(table: pd.DataFrame) -> dict[str, list[float]]:
        derived = priors.conversion_function({key: table[key].to_numpy() for key in table})
        return {key: p.prob(derived[key]) for key, p in constraints.items() if key in derived}

    drawn = verdicts(draws)
    for key, name in names.items():
        held = verdicts(draws.assign(**{key: sampled[key].peak}))
        for bound in (each for each in drawn if not np.array_equal(drawn[each], held[each])):
            _refuse(bound, f"is a constraint that depends on {key}, which is not sampled", name)


def _refuse(key: str, fault: str, name: str) -> NoReturn:
    raise ValueError(
        f"Cannot marginalize over the {name}: the prior on {key} {fault}. "
        f"Change it, or set {name}_marginalization=False."
    )
