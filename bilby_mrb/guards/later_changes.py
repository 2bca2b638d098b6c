"""Noticing that the inputs of a likelihood have changed since it was set up."""

import copy
from operator import is_
from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Recalibrate

from ..waveform.generators import settings


class Watch:
    """bilby reads all of this anew in every call. The summary data cannot follow.

    ``generator`` is the user's, of which the likelihood holds a copy.
    """

    def __init__(self, likelihood: GravitationalWaveTransient, generator: WaveformGenerator):
        self._generator = generator
        self._described = self._describe(likelihood)
        self._objects = self._list(likelihood)

    def change(self, likelihood: GravitationalWaveTransient) -> str | None:
        """What differs. The objects are compared only if one was replaced, which is rare."""
        objects = self._list(likelihood)
        if len(objects) == len(self._objects) and all(map(is_, objects, self._objects)):
            return None
        described = self._describe(likelihood)
        for name, value in self._described.items():
            if not _same(value, described.get(name)):
                return name
        self._objects = objects
        return None

    def _list(self, likelihood: GravitationalWaveTransient) -> list[Any]:
        objects = [likelihood.reference_frame, likelihood.time_reference, _time_prior(likelihood)]
        objects += getattr(likelihood, "calibration_draws", {}).values()
        for generator in (self._generator, likelihood.waveform_generator):
            objects += vars(generator).values()
            objects += generator.waveform_arguments.values()
        for ifo in likelihood.interferometers:
            objects += vars(ifo).values()
            objects += vars(ifo.strain_data).values()
        return objects

    def _describe(self, likelihood: GravitationalWaveTransient) -> dict[str, Any]:
        frame = likelihood.reference_frame
        described = {
            "The list of detectors": [ifo.name for ifo in likelihood.interferometers],
            "The waveform generator": settings(self._generator),
            "likelihood.waveform_generator": settings(likelihood.waveform_generator),
            "reference_frame": frame if frame == "sky" else [ifo.name for ifo in frame],
            "time_reference": likelihood.time_reference,
            "The prior on the marginalized time": copy.copy(_time_prior(likelihood)),
        }
        for name, curves in getattr(likelihood, "calibration_draws", {}).items():
            described[f"calibration_draws[{name!r}]"] = _digest(curves.ravel())
        for ifo in likelihood.interferometers:
            described |= {f"The {part} of {ifo.name}": value for part, value in _parts(ifo).items()}
        return described


def _parts(ifo: Interferometer) -> dict[str, Any]:
    mask, model = ifo.frequency_mask, ifo.calibration_model
    return {
        "band": _digest(mask),
        "strain": _digest(ifo.frequency_domain_strain[mask]),
        "PSD": _digest(1 / ifo.power_spectral_density_array[mask]),
        "timing": (ifo.strain_data.start_time, ifo.duration, ifo.reference_time),
        "geometry": _digest(np.append(ifo.geometry.detector_tensor, ifo.geometry.vertex / 1e6)),
        "calibration model": None if type(model) is Recalibrate else model,
    }


def _time_prior(likelihood: GravitationalWaveTransient) -> Any:
    keys = [key for key in likelihood.marginalized_parameters if key.endswith("_time")]
    return likelihood.priors.get(keys[0]) if keys else None


def _digest(values: np.ndarray) -> np.ndarray:
    """Two sums that any real change moves, and that another machine's rounding hardly does."""
    return np.array([np.sum(np.abs(values)), np.sum(values * np.cos(np.arange(len(values))))])


def _same(before: Any, now: Any) -> bool:
    if isinstance(before, np.ndarray):
        return now is not None and bool(np.all(np.abs(now - before) <= 1e-12 * abs(before[0])))
    return before is now or bool(before == now)
