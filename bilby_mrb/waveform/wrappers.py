"""What a user's wrapper of LAL's waveform does to it, read off at any frequencies.

bilby's source functions ask LAL for an even grid whose step is that of the first two frequencies.
Under other frequencies their values are meaningless, but the wrapper's over the plain function's
are still its factor. Set-up checks that on the real grid.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.conversion import identity_map_conversion
from bilby.gw.source import lal_binary_neutron_star

from ..common import Parameters, RealArray
from .changed import Change, Found
from .generators import copied
from .lal_inputs import Mode
from .model import WaveformError

# Quick models that take any spins, and the Mf up to which they are nowhere zero
BLACK_HOLES, STARS = ("IMRPhenomPv2", 0.15), ("IMRPhenomPv2_NRTidal", 0.01)
LOOKUP = "SimInspiralWaveformParamsLookup"
DEVIATIONS = {  # those that LAL's models take, each with the function that reads it
    name.removeprefix(LOOKUP): getattr(lalsimulation, name)
    for name in dir(lalsimulation)
    if name.startswith(f"{LOOKUP}NonGRD")
}


class UnreadableWrapper(Exception):
    """It needs more than the source's parameters and its own, or does not pass arguments on."""


class WrapperChange(Change):
    """``own`` is the user's generator, and ``twin`` the plain one. ``own`` may read ``keys``."""

    def __init__(self, own: WaveformGenerator, twin: WaveformGenerator, keys: Iterable[str]):
        self._own, self._keys = (
            copied(own, parameter_conversion=identity_map_conversion),
            list(keys),
        )
        self._source, self._source_keys = (
            twin.frequency_domain_source_model,
            twin.source_parameter_keys,
        )
        approximant, self._reach = STARS if self._source is lal_binary_neutron_star else BLACK_HOLES
        reference = twin.waveform_arguments.get("reference_frequency", 50.0)
        self._arguments = {"waveform_approximant": approximant, "reference_frequency": reference}

    def __call__(self, frequencies: RealArray, modes: tuple[Mode, ...], point: Parameters) -> Found:
        seconds, highest = (point["mass_1"] + point["mass_2"]) * lal.MTSUN_SI, frequencies[-1]
        step = min(min(self._reach / seconds, highest) / (len(frequencies) + 4), frequencies[0])
        grid, dictionary = np.append([0, step], frequencies), lal.CreateDict()
        arguments = self._arguments | {"minimum_frequency": step, "maximum_frequency": highest}
        own = _on_frequencies(self._own, grid)
        own.waveform_arguments = arguments | {"lal_waveform_dictionary": dictionary}
        try:
            changed = own.frequency_domain_strain({key: point[key] for key in self._keys})
        except RuntimeError:  # LAL's, at a point where it has no waveform
            raise
        except Exception as error:
            raise UnreadableWrapper(repr(error)) from error
        if changed is None:
            raise WaveformError("The source function gave no waveform.")
        non_gr = {name: value for name, read in DEVIATIONS.items() if (value := read(dictionary))}
        plain = self._source(
            grid, **{key: point[key] for key in self._source_keys}, **arguments, **non_gr
        )
        plus, cross = plain["plus"][2:], plain["cross"][2:]
        products = changed["plus"][2:] * plus.conj() + changed["cross"][2:] * cross.conj()
        return Found((products / (abs(plus) ** 2 + abs(cross) ** 2))[None], non_gr)


def _on_frequencies(generator: WaveformGenerator, frequencies: RealArray) -> WaveformGenerator:
    """A copy with an empty cache."""
    result = object.__new__(_with_any_frequencies(generator.__class__))
    state = vars(generator)
    vars(result).update(state, frequency_array=frequencies, _cache=dict.fromkeys(state["_cache"]))
    return result


@cache
def _with_any_frequencies(kind: Any) -> Any:
    """bilby's generators accept only an even grid."""
    return type(kind.__name__, (kind,), {"frequency_array": None})
