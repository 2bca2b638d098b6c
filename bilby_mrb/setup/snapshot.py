"""Noticing that the inputs of a likelihood have changed since it was set up."""

import copy
from itertools import chain
from operator import attrgetter, is_
from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Recalibrate

from ..waveform.generators import settings

_inputs_of = attrgetter(
    "interferometers", "waveform_generator", "reference_frame", "time_reference",
    "calibration_draws",
)  # fmt: skip


class InputSnapshot:
    """bilby reads all of this anew in every call. The summary data cannot follow.

    ``generator`` is the user's, of which the likelihood holds a copy.
    """

    def __init__(self, likelihood: GravitationalWaveTransient, generator: WaveformGenerator):
        self._generator = generator
        self._described = self._describe(likelihood)
        self._remember(likelihood)

    def __getstate__(self) -> dict[str, Any]:
        """Views do not pickle. Without them, the first call compares everything."""
        return vars(self) | {"_views": [], "_objects": [None]}

    def change(self, likelihood: GravitationalWaveTransient) -> str | None:
        """What differs. The objects are compared only if one was replaced, which is rare."""
        if all(map(is_, chain(_held(likelihood), *self._views), self._objects)):
            return None
        described = self._describe(likelihood)
        for name, value in self._described.items():
            if not _same(value, described.get(name)):
                return name
        self._remember(likelihood)
        return None

    def _remember(self, likelihood: GravitationalWaveTransient) -> None:
        generators = self._generator, likelihood.waveform_generator
        ifos = likelihood.interferometers
        tables = [vars(each) for each in (*generators, *ifos, *(ifo.strain_data for ifo in ifos))]
        tables += [generator.waveform_arguments for generator in generators]
        tables.append(likelihood.calibration_draws)
        # The views follow their tables. The last marks the end, in case one grows or shrinks.
        self._views = [ifos, *(table.values() for table in tables), [self]]
        self._objects = list(chain(_held(likelihood), *self._views))

    def _describe(self, likelihood: GravitationalWaveTransient) -> dict[str, Any]:
        frame = likelihood.reference_frame
        described = {
            "The list of detectors": [ifo.name for ifo in likelihood.interferometers],
            "The waveform generator": settings(self._generator),
            "likelihood.waveform_generator": settings(likelihood.waveform_generator),
            "reference_frame": frame if frame == "sky" else [ifo.name for ifo in frame],
            "time_reference": likelihood.time_reference,
        }
        for key in likelihood.marginalized_parameters:
            name = f"The prior on the marginalized {key.rpartition('_')[2]}"
            described[name] = copy.copy(likelihood.priors.get(key))
        for name, curves in likelihood.calibration_draws.items():
            described[f"calibration_draws[{name!r}]"] = _digest(curves.ravel())
        for ifo in likelihood.interferometers:
            described |= {f"The {part} of {ifo.name}": value for part, value in _parts(ifo).items()}
        return described


def _held(likelihood: GravitationalWaveTransient) -> tuple[Any, ...]:
    keys = likelihood.marginalized_parameters
    return *_inputs_of(likelihood), *(map(likelihood.priors.get, keys) if keys else ())


def _parts(ifo: Interferometer) -> dict[str, Any]:
    mask, model, shape = ifo.frequency_mask, ifo.calibration_model, ifo.geometry
    return {
        "band": _digest(mask),
        "strain": _digest(ifo.frequency_domain_strain[mask]),
        "PSD": _digest(1 / ifo.power_spectral_density_array[mask]),
        "timing": (ifo.strain_data.start_time, ifo.duration, ifo.reference_time),
        "geometry": _digest(np.hstack([*shape.detector_tensor, shape.vertex / 1e6, shape.length])),
        "calibration model": None if type(model) is Recalibrate else model,
    }


def _digest(values: np.ndarray) -> np.ndarray:
    """Two sums that any real change moves, and that another machine's rounding hardly does."""
    return np.array([np.sum(np.abs(values)), np.sum(values * np.cos(np.arange(len(values))))])


def _same(before: Any, now: Any) -> bool:
    if isinstance(before, np.ndarray):
        return now is not None and bool(np.all(np.abs(now - before) <= 1e-12 * abs(before[0])))
    return before is now or bool(before == now)
