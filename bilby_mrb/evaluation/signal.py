"""What each detector sees of each mode: the paper's Eqs. (5) to (11)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.conversion import identity_map_conversion

from ..binning.summary import Band
from ..common import (
    ComplexArray,
    Parameters,
    RealArray,
    kernel,
    phasor,
    scaled,
)
from ..waveform.catalog import Choice
from ..waveform.generators import copied
from ..waveform.lal_inputs import GRID_STEP
from ..waveform.model import WaveformError, WaveformModel
from .antenna import Antennas
from .band import read_band
from .calibration import Calibration
from .conversion import Conversion


@dataclass(frozen=True)
class Analysis:
    """The data and the signal model, before any choice of fiducial point or bins."""

    standard: GravitationalWaveTransient  # bilby's own: full grid, nothing marginalized
    generator: WaveformGenerator  # whose waveform the model gives; it takes converted points
    model: type[WaveformModel]
    arguments: Parameters
    band: Band
    convert: Conversion
    antennas: Antennas
    calibration_draws: Mapping[str, ComplexArray]

    @classmethod
    def of(
        cls,
        standard: GravitationalWaveTransient,
        choice: Choice,
        calibration_draws: Mapping[str, ComplexArray],
        extra_keys: Iterable[str] = (),
    ) -> "Analysis":
        """``extra_keys`` name parameters that the model takes besides its source function's."""
        ifos, (model, generator) = standard.interferometers, choice
        arguments = {"maximum_frequency": ifos.frequency_array[-1], **generator.waveform_arguments}
        if model.follows_grid:
            arguments[GRID_STEP] = 1 / ifos.duration
        convert = Conversion(standard, {*generator.source_parameter_keys, *extra_keys})
        generator = copied(
            generator,
            parameter_conversion=identity_map_conversion,
            _times_and_frequencies=standard.waveform_generator._times_and_frequencies,
        )
        band, antennas = read_band(ifos, arguments), Antennas(ifos)
        return cls(
            standard, generator, model, arguments, band, convert, antennas, calibration_draws
        )

    @cached_property
    def grid_signal(self) -> "Signal":
        return Signal(self, self.band.frequencies)

    def with_stand_in(self) -> "Analysis":
        model, arguments = self.model.stand_in(self.arguments)
        return self if model is self.model else replace(self, model=model, arguments=arguments)


class Factors(NamedTuple):
    """The signal is Σ_mode (F₊ plus + F× cross) · modes · calibration · exp(−2πift)."""

    modes: ComplexArray  # (mode, frequency), as are plus and cross
    plus: ComplexArray
    cross: ComplexArray
    response: RealArray  # (detector, 3): F₊, F× and t
    calibration: ComplexArray  # (detector, frequency)
    frequencies: RealArray

    def twist(self) -> ComplexArray:
        """C, (detector, mode, frequency)"""
        plus, cross, _ = self.response.T[..., None, None]
        return plus * self.plus + cross * self.cross

    def time_shift(self) -> ComplexArray:
        """exp(−2πift), (detector, 1, frequency)"""
        return np.exp(-2j * np.pi * self.response[:, 2, None, None] * self.frequencies)

    def product(self, scale: ComplexArray | None = None) -> ComplexArray:
        """Each term of the sum, times ``scale``: (detector, mode, frequency)."""
        if scale is None:
            scale = np.ones((len(self.response), *self.modes.shape), complex)
        return _product(*self, scale)


class Signal:
    """The detectors' signal at fixed frequencies. It takes converted parameters."""

    def __init__(self, analysis: Analysis, frequencies: RealArray, sparse: bool = False):
        self.frequencies = frequencies
        self.model = analysis.model(frequencies, analysis.arguments, sparse)
        self._antennas = analysis.antennas
        self._calibration = Calibration(
            analysis.standard.interferometers, analysis.calibration_draws, frequencies
        )

    def __call__(self, point: Parameters) -> Factors:
        try:
            components = self.model.components(point)
        except RuntimeError as error:
            raise WaveformError(f"The waveform failed at {dict(point)}: {error}") from error
        return Factors(
            *components, self._antennas(point), self._calibration(point), self.frequencies
        )


@kernel
def _product(
    modes: ComplexArray,
    plus: ComplexArray,
    cross: ComplexArray,
    response: RealArray,
    calibration: ComplexArray,
    frequencies: RealArray,
    scale: ComplexArray,
) -> ComplexArray:
    result = np.empty_like(scale)
    shift = np.empty(len(frequencies), np.complex128)
    for d in range(len(response)):
        f_plus, f_cross, time = response[d]
        for j in range(len(frequencies)):
            shift[j] = calibration[d, j] * phasor(-2 * np.pi * time * frequencies[j])
        for k in range(len(modes)):
            for j in range(len(frequencies)):
                twist = scaled(plus[k, j], f_plus) + scaled(cross[k, j], f_cross)
                result[d, k, j] = twist * modes[k, j] * shift[j] * scale[d, k, j]
    return result
