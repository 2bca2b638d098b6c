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
from bilby.gw.prior import Cosmological
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from .common import Record
from .marginalization.distance import lookup_table
from .marginalization.sky_map import map_keys
from .marginalization.spec import DISTANCE, MAY_BE_FIXED, MarginalizationSpec
from .setup.prior_checks import check_constraints, check_independent, check_shapes


class BilbyBase(GravitationalWaveTransient):
    """``given`` is the user's generator, for which ``waveform_generator`` stands in.

    bilby fixes the marginalized parameters in the priors. The caller's follow only through
    ``fix_marginalized_in``, so that a set-up that fails leaves them alone.
    """

    def __init__(
        self,
        given: WaveformGenerator,
        priors: PriorDict | None,
        spec: MarginalizationSpec,
        **arguments: Any,
    ):
        check_independent(priors, spec)
        self._given_generator, self._sampled = given, plain_copy(priors or {})
        self.sky_marginalization = spec.sky
        self.calibration_draws: Record = {}
        # bilby declines a detector's time, and for the distance it spends minutes on a table.
        is_geocentric = spec.time_key == "geocent_time"
        super().__init__(
            priors=None if priors is None else self._sampled,
            time_marginalization=spec.time and is_geocentric,
            phase_marginalization=spec.phase,
            calibration_marginalization=spec.calibration,
            **arguments | ({"jitter_time": False} if spec.sky else {}),
        )
        if spec.distance:
            self._take_distance_prior()
        names = {spec.time_key: "time"} if spec.time and not is_geocentric else {}
        names |= {DISTANCE: "distance"} if spec.distance else {}
        names |= {key: key for key in spec.angles}
        for key in names:
            may_be_fixed = spec.sky and key in MAY_BE_FIXED
            if key not in self.priors or (self.priors[key].is_fixed and not may_be_fixed):
                raise ValueError(f"Cannot marginalize over {key}: prior is fixed or missing.")
        self._spec = spec = spec.under(self.priors or {})
        for key, name in names.items():
            self._marginalize(key, name)
        if priors is not None:
            check_shapes(spec, self.interferometers)
            whole = self._independent_priors()
            if isinstance(priors, PriorDict):  # whose copies lose this
                whole.conversion_function = priors.conversion_function
            check_constraints(whole, plain_copy(self._sampled), spec)
            if "time_jitter" in self.priors.fixed_keys:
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

    @property
    def cached_lookup_table_filename(self) -> str:
        """bilby's table, built on demand: bilby_pipe stores it for use in reweighting."""
        path = Path(tempfile.mkdtemp(prefix="bilby_mrb_"), "distance_lookup.npz")
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        np.savez(path, **lookup_table(self.priors[DISTANCE], self.phase_marginalization))
        return str(path)

    def _take_distance_prior(self) -> None:
        """As in bilby, a cosmological prior on another measure of the distance will do."""
        for key in ("redshift", "comoving_distance"):
            self._sampled.pop(key, None)
            prior = self.priors.pop(key, None)
            if isinstance(prior, Cosmological) and DISTANCE not in self.priors:
                self.priors[DISTANCE] = prior.get_corresponding_prior(DISTANCE)

    def _independent_priors(self) -> PriorDict:
        """The user's, with a sky map's stand-ins."""
        priors = plain_copy(self.priors or {})
        for key in map_keys(priors) if self._spec.sky_map else ():
            priors[key] = self._spec.priors[key]
        return priors

    def _marginalize(self, key: str, name: str) -> None:
        """What bilby does for those that it marginalizes."""
        placeholder = self._spec.fixed.get(key, float(self._spec.priors[key].rescale(0.5)))
        if name == "time":
            placeholder = float(self.interferometers.start_time)
        self._sampled[key] = placeholder if key == DISTANCE else DeltaFunction(placeholder)
        self.marginalized_parameters.append(key)
        for flag in (key, name):  # by which bilby restores the result's priors
            setattr(self, f"{flag}_marginalization", True)

    def fix_marginalized_in(self, priors: PriorDict | None) -> None:
        """:meta private:"""
        if priors is not None and self.marginalized_parameters:
            for key in priors.keys() - self._sampled.keys():
                del priors[key]
            for key, prior in self._sampled.items():
                priors[key] = prior


def plain_copy(priors: Mapping[str, Any]) -> PriorDict:
    """bilby_pipe puts NumPy integers in, which bilby does not take for numbers."""
    plain = {key: float(p) if isinstance(p, np.integer) else p for key, p in priors.items()}
    return type(priors)(dictionary=plain) if isinstance(priors, PriorDict) else PriorDict(plain)
