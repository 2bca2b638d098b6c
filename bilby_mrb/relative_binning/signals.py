"""Overlaps at every frequency: from our modes, or from bilby's waveform and detector response."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.conversion import identity_map_conversion
from bilby.gw.detector.calibration import Precomputed

from ..binning.overlaps import Overlaps, sum_by_number
from ..binning.summary import Band, mode_pairs
from ..common import ComplexArray, Parameters, RealArray, SourceParameters
from ..detector.calibration import CURVE_INDEX, resample
from ..detector.network import DetectorNetwork
from ..detector.projection import Projector
from ..parameters.conversion import Conversion
from ..waveform.catalog import Choice
from ..waveform.changed import Change, ChangedModel
from ..waveform.generators import copied
from ..waveform.lal_inputs import BY_MODE, GRID_STEP
from ..waveform.model import WaveformError, WaveformModel

REACH = 20_000  # M☉ Hz: every model goes on to this total mass times frequency


class GridOverlaps(Overlaps):
    def __init__(self, band: Band, signal: ComplexArray, numbers: tuple[int, ...]):
        """signal: (detector, mode, frequency)"""
        self.frequencies = band.frequencies
        weighted = band.weights[:, None] * signal
        strain = np.repeat(band.strain[:, None].conj(), len(numbers), axis=1)
        self.data = sum_by_number(strain, weighted, np.array(numbers))
        self._density = np.zeros_like(self.data)
        for k, other, difference in mode_pairs(numbers):
            term = weighted[:, k] * signal[:, other].conj()
            self._density[:, difference] += term if k == other else 2 * term

    def norm(self, delay: float = 0.0) -> ComplexArray:
        return self._density.sum(axis=2)

    def norm_density(self, delay: float = 0.0) -> ComplexArray:
        return self._density


@dataclass(frozen=True)
class ModeSignal:
    """The modes that the bins interpolate, in the detectors."""

    network: DetectorNetwork
    model: type[WaveformModel]
    arguments: Parameters
    change: Change | None = None

    @property
    def band(self) -> Band:
        return self.network.band

    @property
    def twists_apart(self) -> bool:
        """Whether a refined call may keep its modes, and compute only C again."""
        return self.model.twists_apart and not self.network.rotates

    @cached_property
    def on_grid(self) -> Projector:
        return self.at(self.band.frequencies)

    def at(self, frequencies: RealArray, sparse: bool = False) -> Projector:
        model = self.model(frequencies, self.arguments, sparse)
        return Projector(ChangedModel(model, self.change) if self.change else model, self.network)

    def overlaps(self, point: SourceParameters) -> GridOverlaps:
        return GridOverlaps(self.band, self.on_grid(point).product(), self.on_grid.model.rows)

    def value(self, point: SourceParameters) -> float:
        return self.overlaps(point).log_likelihood_ratio()

    def without(self, signal: ComplexArray) -> "ModeSignal":
        """In the data less a signal, (detector, frequency)."""
        band = replace(self.band, strain=self.band.strain - signal)
        return replace(self, network=replace(self.network, band=band))

    def stand_in(self) -> "ModeSignal":
        return self._under(*self.model.stand_in(self.arguments))

    def for_search(self) -> "ModeSignal":
        return self._under(*self.model.for_search(self.arguments))

    def _under(self, model: type[WaveformModel], arguments: Parameters) -> "ModeSignal":
        return self if model is self.model else replace(self, model=model, arguments=arguments)


@dataclass(frozen=True)
class BilbySignal:
    """The signal as bilby's standard likelihood has it, and so without the Earth's rotation."""

    network: DetectorNetwork
    generator: WaveformGenerator

    def __call__(self, point: SourceParameters) -> ComplexArray:
        """(detector, frequency)"""
        ifos, draws = self.network.interferometers, self.network.calibration_draws
        try:
            polarizations = self.generator.frequency_domain_strain(dict(point))
        except (RuntimeError, ValueError) as error:
            if isinstance(error, ValueError) and "Input domain error" not in str(error):
                raise  # pyseobnr words its refusals as LAL does
            raise WaveformError(f"The waveform failed at {dict(point)}: {error}") from error
        if polarizations is None:
            raise WaveformError(f"The waveform failed at {dict(point)}")
        places, frequencies, rows = self.network.places, self.network.band.frequencies, []
        for ifo in ifos:
            if self.network.is_thinned and not isinstance(ifo.calibration_model, Precomputed):
                few = {name: values[places] for name, values in polarizations.items()}
                rows.append(ifo.get_detector_response(few, point, frequencies))
            else:
                rows.append(ifo.get_detector_response(polarizations, point)[places])
            if draws and CURVE_INDEX in point:
                rows[-1] *= resample(draws[ifo.name][int(point[CURVE_INDEX])], ifo, frequencies)
        return np.array(rows)

    def overlaps(self, point: SourceParameters) -> GridOverlaps:
        """The phase cannot be changed afterwards."""
        return GridOverlaps(self.network.band, self(point)[:, None], (0,))

    def overlaps_by_number(self, point: SourceParameters, highest: int) -> GridOverlaps:
        """Split by m′, as a Fourier series in the phase. It costs a call for each."""
        numbers = np.arange(1, highest + 1)
        advances = 2 * np.pi * (numbers - 1) / highest
        signals = np.stack([self({**point, "phase": point["phase"] + a}) for a in advances], axis=1)
        weights = np.exp(-1j * np.outer(numbers, advances)) / highest
        return GridOverlaps(self.network.band, weights @ signals, tuple(numbers))


class Signals(NamedTuple):
    """A sample's signal in both ways, after ``convert``."""

    convert: Conversion
    modes: ModeSignal
    bilby: BilbySignal

    @classmethod
    def of(cls, choice: Choice, network: DetectorNetwork, convert: Conversion) -> "Signals":
        ifos, grid = network.interferometers, choice.full_grid
        generator = copied(
            choice.changed_generator, grid, parameter_conversion=identity_map_conversion
        )
        arguments = {"maximum_frequency": ifos.frequency_array[-1]}
        arguments |= choice.generator.waveform_arguments
        if choice.model.follows_grid:
            arguments[GRID_STEP] = 1 / ifos.duration
        if choice.change and choice.change.is_by_mode:
            arguments[BY_MODE] = True
        modes = ModeSignal(network, choice.model, arguments, choice.change)
        return cls(convert, modes, BilbySignal(network, generator))

    @property
    def full_grid(self) -> ModeSignal | BilbySignal:
        """bilby's, unless it lacks the rotation or takes seconds."""
        network = self.modes.network
        return self.modes if network.rotates or network.is_thinned else self.bilby

    def without_zero_end(self, fiducial: SourceParameters) -> "Signals":
        """Some models leave the last frequency of their grid at zero, but not of a sequence."""
        band, probes = self.modes.band, [fiducial]
        if "mass_1" in fiducial:  # and a binary light enough to reach the end
            scale = min(REACH / band.frequencies[-1] / (fiducial["mass_1"] + fiducial["mass_2"]), 1)
            probes.append(fiducial | {key: scale * fiducial[key] for key in ("mass_1", "mass_2")})
        for probe in probes:
            with suppress(WaveformError):
                before, last = np.abs(self.bilby(probe)).max(axis=0)[-2:]
                if before:
                    band = band if last else band[:-1]
                    break
        return self.in_network(replace(self.modes.network, band=band))

    def in_network(self, network: DetectorNetwork) -> "Signals":
        return Signals(
            self.convert, replace(self.modes, network=network), replace(self.bilby, network=network)
        )
