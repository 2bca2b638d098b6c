"""A factor of the user's on each mode, and the source function that bilby gets for it."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bilby.gw.source import lal_binary_black_hole, lal_binary_neutron_star

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .catalog import BLACK_HOLE_MODELS, TIDAL_MODELS
from .changed import Change, Found
from .generators import SOURCES
from .lal_inputs import HIGHER_MODES, Mode
from .sequence import AlignedMultipoleModel, QuadrupoleModel

MODE_NAMES = ("ell", "m")


def mode_factor(source: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a factor on each mode, and so make it a source function for bilby.

    The factor's first argument is an array of positive frequencies in Hz. The others go by their
    names. ``ell`` and ``m`` are the mode's ℓ and m′ > 0, a name of the source's gets that
    parameter, and any other name is a parameter of your own. It returns a number, or one for each
    frequency.

    Parameters
    ----------
    source : callable
        bilby's ``lal_binary_black_hole`` or ``lal_binary_neutron_star``.

    Returns
    -------
    callable
        The decorator. Its result keeps the factor's name, and takes the source's arguments and
        your own.
    """
    if source not in (lal_binary_black_hole, lal_binary_neutron_star):
        raise ValueError(
            "mode_factor takes bilby's lal_binary_black_hole or lal_binary_neutron_star, "
            f"not {source!r}."
        )
    *plain, keywords = inspect.signature(source).parameters.values()

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        factor = ModeFactor(function, source)
        own = [inspect.Parameter(key, plain[0].kind) for key in factor.own_keys]
        signature = inspect.Signature([*plain, *own, keywords])

        @wraps(function)
        def changed(*args: Any, **kwargs: Any) -> dict[str, ComplexArray] | None:
            given = signature.bind(*args, **kwargs).arguments
            frequencies, arguments = given.pop(plain[0].name), given.pop(keywords.name, {})
            return factor.polarizations(frequencies, given, arguments)

        vars(changed).update(__signature__=signature, mode_factor=factor)
        factor.source_function = changed
        return changed

    return decorate


class ModeFactor(Change):
    source_function: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], source: Callable[..., Any]):
        names = inspect.getfullargspec(function).args[1:]
        self._function, self._source = function, source
        self._keys = [name for name in names if name not in MODE_NAMES]
        self._mode_names = [name for name in names if name in MODE_NAMES]
        self.own_keys = [
            key for key in self._keys if key not in inspect.getfullargspec(source).args
        ]
        self.is_by_mode = bool(self._mode_names)

    def __reduce__(self) -> tuple[Any, ...]:
        # The factor's name in its module belongs to the source function.
        return getattr, (self.source_function, "mode_factor")

    def __call__(self, frequencies: RealArray, modes: tuple[Mode, ...], point: Parameters) -> Found:
        modes = modes if self.is_by_mode else modes[:1]
        factors = np.empty((len(modes), len(frequencies)), complex)
        given = {key: point[key] for key in self._keys}
        for row, mode in zip(factors, modes, strict=True):
            named = dict(zip(MODE_NAMES, mode, strict=True))
            row[:] = self._function(frequencies, **given, **{n: named[n] for n in self._mode_names})
        return Found(factors, {})

    def polarizations(
        self, frequencies: RealArray, point: Parameters, arguments: Parameters
    ) -> dict[str, ComplexArray] | None:
        """From LAL alone: one call, and one more for each mode whose factor is not the first's."""
        plain = {key: value for key, value in point.items() if key not in self.own_keys}
        whole = self._source(frequencies, **plain, **arguments)
        if whole is None:
            return None
        groups, inside = self._groups(arguments), (whole["plus"] != 0) | (whole["cross"] != 0)
        found = self(frequencies[inside], tuple(groups), point).factors
        factors = np.zeros((len(found), len(frequencies)), complex)
        factors[:, inside] = found
        result = {name: factors[0] * strain for name, strain in whole.items()}
        for modes, excess in zip(groups.values(), factors - factors[0], strict=False):
            if excess.any():
                part = self._source(frequencies, **plain, **{**arguments, "mode_array": modes})
                result = {name: result[name] + excess * part[name] for name in result}
        return result

    def _groups(self, arguments: Parameters) -> dict[Mode, list[Mode]]:
        """Each (ℓ, m′), with the ``mode_array`` for which LAL gives it."""
        approximant = arguments.get("waveform_approximant", SOURCES[self._source])
        model = (BLACK_HOLE_MODELS | TIDAL_MODELS).get(approximant)
        if not self.is_by_mode or (model and issubclass(model, QuadrupoleModel)):
            return {(2, 2): []}
        if model is None:
            raise ValueError(
                f"The modes of {approximant} are not known by ℓ and m′. Leave ell and m out of the "
                f"arguments of {self._function.__name__}, or choose another approximant."
            )
        mirrored = lal_inputs.MIRRORED_MODES if model is AlignedMultipoleModel else ()
        return lal_inputs.mode_groups(arguments, HIGHER_MODES + mirrored, True)
