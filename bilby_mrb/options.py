"""The likelihood's options, read and checked before any work is done."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from bilby.core.utils import logger
from bilby.gw.detector import Interferometer, get_empty_interferometer
from scipy.optimize import differential_evolution

from . import parsing
from .binning.interpolation import INTERPOLATIONS
from .common import Parameters, Record


@dataclass(frozen=True)
class Options:
    """Those that this likelihood adds to bilby's."""

    tolerance: float
    scheme: int | str
    interpolation: str
    eta: float | None
    bin_selector: Callable[..., Any] | None
    seed: int
    npool: int = field(repr=False)  # which changes no result, and so is in no fingerprint
    earth_rotation: bool = field(repr=False)  # which stored fingerprints lack

    @classmethod
    def read(cls, given: Record) -> "Options":
        """From the likelihood's arguments."""
        eta = parsing.optional(given["eta"])
        options = cls(
            parsing.number("tolerance", given["tolerance"]),
            parsing.choice("scheme", given["scheme"], (1, 2, "auto")),
            parsing.choice("interpolation", given["interpolation"], INTERPOLATIONS),
            None if eta is None else parsing.number("eta", eta),
            parsing.function("bin_selector", given["bin_selector"]),
            parsing.integer("seed", given["seed"]),
            parsing.integer("npool", given["npool"], 1),
            parsing.flag("earth_rotation", given["earth_rotation"]),
        )
        if options.eta is not None and options.bin_selector is not None:
            raise ValueError("eta and bin_selector both choose the bins. Give one of them.")
        if any(parsing.optional(given[name]) is not None for name in ("chi", "epsilon")):
            logger.info(f"epsilon and chi have no effect: tolerance={options.tolerance} governs.")
        return options

    @property
    def schemes(self) -> tuple[int, ...]:
        return (1, 2) if self.scheme == "auto" else (int(self.scheme),)

    @property
    def is_adaptive(self) -> bool:
        """Edges that the user chooses are taken as they are."""
        return self.eta is None and self.bin_selector is None

    def rng(self, stage: str) -> np.random.Generator:
        """A stream for each stage, so that a restart that skips one repeats the others."""
        return np.random.default_rng([self.seed, *stage.encode()])


class Search(NamedTuple):
    """bilby's ``parameter_bounds`` and ``maximization_kwargs``, which steer the search."""

    ranges: Mapping[str, Any]
    evolution: Parameters


def read_search(given: Record) -> Search | None:
    """From the likelihood's arguments. It is None if they ask for no search."""
    is_wanted = parsing.flag("update_fiducial_parameters", given["update_fiducial_parameters"])
    is_wanted |= parsing.optional(given["fiducial_parameters"]) is None
    ranges, evolution = (_table(n, given[n]) for n in ("parameter_bounds", "maximization_kwargs"))
    if not is_wanted and (ranges or evolution):
        logger.warning(
            "parameter_bounds and maximization_kwargs need update_fiducial_parameters=True."
        )
    if not is_wanted:
        return None
    return Search(
        {key: _limits(key, value) for key, value in ranges.items()},
        {key: _evolution_setting(key, value) for key, value in evolution.items()},
    )


def _table(name: str, value: Any) -> Record:
    value = parsing.optional(value)
    if not isinstance(value, Mapping | None):
        parsing.refuse(name, value, "a dictionary")
    return dict(value or {})


def _limits(key: str, value: Any) -> tuple[float, float]:
    name = f"parameter_bounds[{key!r}]"
    if np.shape(value) != (2,):
        parsing.refuse(name, value, "a lower and an upper limit")
    low = parsing.number(name, value[0], -np.inf)
    return low, parsing.number(name, value[1], low)


def _evolution_setting(key: str, value: Any) -> Any:
    """Of the same kind as SciPy's default."""
    name, known = f"maximization_kwargs[{key!r}]", signature(differential_evolution).parameters
    if key not in known and key != "seed":
        raise ValueError(f"maximization_kwargs has {key!r}, which differential_evolution lacks.")
    if key == "seed" or known[key].default is None:
        value = parsing.as_number(parsing.optional(value))
        return parsing.integer(name, value) if isinstance(value, float) else value
    if isinstance(known[key].default, bool):
        return parsing.flag(name, value)
    if key in ("maxiter", "popsize"):
        return parsing.integer(name, value)
    return tuple(map(parsing.as_number, value)) if np.ndim(value) == 1 else parsing.as_number(value)


def read_curves(given: Record) -> Record:
    """From the likelihood's arguments, those that choose the calibration curves."""
    files, least = "calibration_lookup_table", {"number_of_response_curves": 1, "starting_index": 0}
    numbers = {name: parsing.integer(name, given[name], least[name]) for name in least}
    return {files: _table(files, given[files]) or None, **numbers}


def read_frame(frame: Any, time: Any) -> Record:
    """``reference_frame`` and ``time_reference``, as bilby takes them."""
    time = parsing.text("time_reference", time)
    time = "geocenter" if "geocent" in time.lower() else _detector("time_reference", time)
    if not isinstance(frame, list | tuple | np.ndarray):
        name = parsing.text("reference_frame", frame)
        if name.lower() == "sky":
            return {"reference_frame": "sky", "time_reference": time}
        frame = re.findall(r"GEO600|NEMO|[A-Z][A-Z\d]", name.upper())
    pair = [_detector("reference_frame", each) for each in frame]
    if len(pair) < 2:
        parsing.refuse("reference_frame", frame, "'sky' or two detectors, as in 'H1L1'")
    return {"reference_frame": pair, "time_reference": time}


def path_of(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def _detector(option: str, value: Any) -> Any:
    if isinstance(value, Interferometer):
        return value
    name = parsing.text(option, value).upper()
    try:
        get_empty_interferometer(name)
    except ValueError:
        raise ValueError(f"{option} names {value!r}, which is no detector of bilby's.") from None
    return name
