"""bilby's likelihood class, with what it does differently here."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction, PriorDict
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from .guards.sky_priors import check_sky_priors
from .marginalization.bilby_table import lookup_table


class BilbyBase(GravitationalWaveTransient):
    """``given`` is the user's generator, for which ``waveform_generator`` stands in.

    bilby fixes the marginalized parameters in the priors. The caller's follow only through
    ``_hand_back``, so that a set-up that fails leaves them alone.
    """

    def __init__(self, given: WaveformGenerator, priors: PriorDict | None, **arguments: Any):
        self._given_generator, self._curves = given, {}
        self._sampled = None if priors is None else plain_copy(priors)
        self.sky_marginalization = arguments.pop("sky_marginalization")
        is_celestial = arguments["reference_frame"] == "sky"
        angles = ["ra", "dec", "psi"] if is_celestial else ["zenith", "azimuth", "psi"]
        if self.sky_marginalization:
            check_sky_priors(self._sampled, angles)
            arguments |= {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
            arguments["jitter_time"] = False
        is_geocentric = "geocent" in arguments["time_reference"]
        at_detector = arguments["time_marginalization"] and not is_geocentric
        if at_detector:
            arguments["time_marginalization"] = False
        if arguments["calibration_marginalization"]:
            names = "calibration_lookup_table", "number_of_response_curves", "starting_index"
            self._curves = {"calibration": {name: arguments[name] for name in names}}
        super().__init__(priors=self._sampled, **arguments)
        if at_detector:
            self._marginalize_detector_time(f"{self.time_reference}_time")
        for key in angles if self.sky_marginalization else []:
            self._marginalize(key, float(self.priors[key].rescale(0.5)))
        if self._sampled and "time_jitter" in self.priors.fixed_keys:
            self._sampled["time_jitter"] = self.priors["time_jitter"]

    @property
    def meta_data(self) -> dict[str, Any]:
        given = self._given_generator
        if not isinstance(given, GWSignalWaveformGenerator):
            return super().meta_data
        return super().meta_data | {
            "waveform_generator_class": type(given),
            "waveform_generator_meta_data": given.meta_data,
            "waveform_arguments": given.waveform_arguments,
            "parameter_conversion": given.parameter_conversion,
        }

    def _one_at_a_time(self, *args: Any, **kwargs: Any) -> float:
        raise NotImplementedError(
            "The marginalized parameters are drawn together. "
            "Call generate_posterior_sample_from_marginalized_likelihood."
        )

    # bilby's versions hold for the m′ = 2 modes alone.
    generate_calibration_sample_from_marginalized_likelihood = _one_at_a_time
    generate_distance_sample_from_marginalized_likelihood = _one_at_a_time
    generate_phase_sample_from_marginalized_likelihood = _one_at_a_time
    generate_time_sample_from_marginalized_likelihood = _one_at_a_time

    def _setup_distance_marginalization(self, lookup_table: Any = None) -> None:
        """bilby's table takes minutes to build and assumes one m′, so it is not used."""

    @property
    def cached_lookup_table_filename(self) -> str:
        """bilby's table, built on demand: bilby_pipe stores it for use in reweighting."""
        path = Path(tempfile.mkdtemp(prefix="bilby_mrb_"), "distance_lookup.npz")
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        np.savez(path, **lookup_table(self))
        return str(path)

    def _marginalize_detector_time(self, key: str) -> None:
        """What bilby does for the geocentric time, and declines for a detector's."""
        if self._sampled is None or key not in self._sampled.non_fixed_keys:
            raise ValueError(f"Cannot marginalize over {key}: give it a prior that is not fixed.")
        self._marginalize(key, float(self.interferometers.start_time))
        self.time_marginalization = True

    def _marginalize(self, key: str, placeholder: float) -> None:
        assert self._sampled is not None
        self._sampled[key] = DeltaFunction(placeholder)
        self._marginalized_parameters.append(key)
        setattr(self, f"{key}_marginalization", True)  # by which bilby restores the result's prior

    def _hand_back(self, priors: PriorDict | None) -> None:
        if priors is not None and self._sampled is not None:
            for key in priors.keys() - self._sampled.keys():
                del priors[key]
            for key in self.marginalized_parameters and self._sampled:
                priors[key] = self._sampled[key]


def plain_copy(priors: Mapping[str, Any]) -> PriorDict:
    """bilby_pipe puts NumPy integers in, which bilby does not take for numbers."""
    plain = {key: float(p) if isinstance(p, np.integer) else p for key, p in priors.items()}
    return type(priors)(dictionary=plain) if isinstance(priors, PriorDict) else PriorDict(plain)
