"""The options that this likelihood adds to bilby's, checked before any work is done."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any

import numpy as np
from bilby.core.utils import logger

from .binning.interpolation import INTERPOLATIONS


@dataclass(frozen=True)
class Options:
    tolerance: float
    scheme: int | str
    interpolation: str
    eta: float | None
    bin_selector: Callable[..., Any] | None
    seed: int

    def __post_init__(self) -> None:
        _require(_is_positive(self.tolerance), "tolerance", self.tolerance, "a positive number")
        is_scheme = self.scheme in (1, 2, "auto") and self.scheme is not True
        _require(is_scheme, "scheme", self.scheme, "1, 2 or 'auto'")
        is_known = self.interpolation in tuple(INTERPOLATIONS)
        _require(is_known, "interpolation", self.interpolation, "'cubic' or 'linear'")
        _require(self.eta is None or _is_positive(self.eta), "eta", self.eta, "a positive number")
        is_seed = isinstance(self.seed, Integral) and self.seed >= 0
        _require(is_seed, "seed", self.seed, "a non-negative integer")
        if self.eta is not None and self.bin_selector is not None:
            raise ValueError("eta and bin_selector both choose the bins. Give one of them.")

    @property
    def schemes(self) -> tuple[int, ...]:
        return (1, 2) if self.scheme == "auto" else (int(self.scheme),)

    @property
    def is_adaptive(self) -> bool:
        """Edges that the user chooses are taken as they are."""
        return self.eta is None and self.bin_selector is None

    def note_unused(self, chi: float | None, epsilon: float | None) -> None:
        if chi is not None or epsilon is not None:
            logger.info(
                f"epsilon and chi have no effect here: tolerance={self.tolerance} governs the bins."
            )

    def rng(self, stage: str) -> np.random.Generator:
        """A stream for each stage, so that a restart that skips one repeats the others."""
        return np.random.default_rng([self.seed, *stage.encode()])


def resolve(name: str, value: Any) -> Any:
    """A callable given as itself or, as an ini file must, by its dotted path."""
    if isinstance(value, str):
        try:
            value = resolve_name(value)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"Cannot import {name}={value!r}: {error}") from error
    _require(value is None or callable(value), name, value, "a callable or its dotted path")
    return value


def path_of(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf


def _require(holds: bool, name: str, value: Any, expected: str) -> None:
    if not holds:
        raise ValueError(f"{name} must be {expected}, not {value!r}.")
