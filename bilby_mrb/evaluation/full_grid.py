"""Overlaps at every frequency: from our modes, or from bilby's waveform and detector response."""

import numpy as np

from ..binning.overlaps import Overlaps, sum_by_number
from ..binning.summary import Band, mode_pairs
from ..common import ComplexArray, Parameters
from ..waveform.model import WaveformError
from .calibration import CURVE_INDEX
from .signal import Analysis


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


def own_overlaps(analysis: Analysis, point: Parameters) -> GridOverlaps:
    """From the modes that the bins interpolate."""
    signal = analysis.grid_signal
    return GridOverlaps(analysis.band, signal(point).product(), signal.model.azimuthal_numbers)


def standard_signal(analysis: Analysis, point: Parameters) -> ComplexArray:
    """(detector, frequency), as bilby's standard likelihood has it. The point is converted."""
    ifos = analysis.standard.interferometers
    try:
        polarizations = analysis.generator.frequency_domain_strain(dict(point))
    except RuntimeError as error:
        raise WaveformError(f"The waveform failed at {dict(point)}: {error}") from error
    if polarizations is None:
        raise WaveformError(f"The waveform failed at {dict(point)}")
    signal = np.array([ifo.get_detector_response(polarizations, point) for ifo in ifos])
    if analysis.calibration_draws and CURVE_INDEX in point:
        for row, ifo in zip(signal, ifos, strict=True):
            row[ifo.frequency_mask] *= analysis.calibration_draws[ifo.name][int(point[CURVE_INDEX])]
    first = np.searchsorted(ifos.frequency_array, analysis.band.frequencies[0])
    return signal[:, first : first + len(analysis.band.frequencies)]


def standard_overlaps(analysis: Analysis, point: Parameters) -> GridOverlaps:
    """The phase cannot be changed afterwards."""
    return GridOverlaps(analysis.band, standard_signal(analysis, point)[:, None], (0,))


def standard_overlaps_by_number(analysis: Analysis, point: Parameters) -> GridOverlaps:
    """bilby's signal split by m′, as a Fourier series in the phase. It costs a call for each."""
    numbers = np.arange(1, max(analysis.grid_signal.model.azimuthal_numbers) + 1)
    advances = 2 * np.pi * (numbers - 1) / len(numbers)
    signals = [
        standard_signal(analysis, {**point, "phase": point["phase"] + advance})
        for advance in advances
    ]
    weights = np.exp(-1j * np.outer(numbers, advances)) / len(numbers)
    return GridOverlaps(analysis.band, weights @ np.stack(signals, axis=1), tuple(numbers))
