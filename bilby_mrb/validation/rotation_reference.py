"""bilby's waveform in detectors that turn with the Earth, projected in the time domain.

It knows nothing of modes, nor of the time at which one passes a frequency.
"""

from collections.abc import Sequence

import numpy as np
from bilby.core.utils import speed_of_light
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby_cython.geometry import get_polarization_tensor
from bilby_cython.time import greenwich_mean_sidereal_time
from scipy import fft

from ..common import ComplexArray, RealArray, Sample
from ..waveform.generators import copied
from .reference import Polarizations, ReferenceLikelihood

# The response is linear in time between knots, one of which lies at the merger. That errs by 1e-5.
KNOTS, PADDING = 4.0, 0.5  # s: between two knots, and on each side of a piece for its delay
ARM_FREQUENCIES = 257  # between which the arms' response is linear
TAPER = 0.01  # of the frequency at each end. A real signal has no sharp end, which would ring
NAMES = ("plus", "cross")


def inject_with_rotation(
    interferometers: Sequence[Interferometer],
    waveform_generator: WaveformGenerator,
    parameters: Sample,
) -> None:
    """Add a signal to the detectors' data, with the Earth's rotation and the arms' length.

    It stands in for ``InterferometerList.inject_signal``, for a likelihood with
    ``earth_rotation=True``.

    Parameters
    ----------
    interferometers : bilby.gw.detector.InterferometerList
        The detectors, which must have data already.
    waveform_generator : bilby.gw.WaveformGenerator
        Any that gives "plus" and "cross", on the grid of the data.
    parameters : dict
        The signal's, with ``ra``, ``dec``, ``psi`` and ``geocent_time``.
    """
    if missing := [key for key in ("ra", "dec", "psi", "geocent_time") if key not in parameters]:
        raise ValueError(f"The injection lacks {missing}.")
    for ifo in interferometers:
        if not np.array_equal(ifo.frequency_array, waveform_generator.frequency_array):
            raise ValueError(f"{ifo.name} and the waveform generator have different grids.")
        ifo.check_signal_duration(parameters)
    signals = projected(interferometers, waveform_generator, parameters)
    for ifo in interferometers:
        own = {ifo.name: signals.pop(ifo.name)}
        ifo.inject_signal_from_waveform_polarizations(parameters, own)


def projected(
    ifos: Sequence[Interferometer], generator: WaveformGenerator, point: Sample
) -> Polarizations:
    """By each detector's name, under which bilby adds only the merger's delay and calibration.

    The response at the merger takes the whole waveform, and its change takes each piece in time.
    """
    rate, grid = generator.sampling_frequency, generator.frequency_array
    lowest = generator.waveform_arguments.get("minimum_frequency") or grid[1]
    highest = min(generator.waveform_arguments.get("maximum_frequency") or np.inf, grid[-1])
    spectra = _spectra(generator, point, lowest)
    distances = np.minimum(grid / lowest - (1 - TAPER), 1 - grid / highest) / TAPER
    series = fft.irfft(spectra * np.sin(np.pi / 2 * np.clip(distances, 0, 1)) ** 2)
    size, step, pad = series.shape[1], round(KNOTS * rate), round(PADDING * rate)
    start = round((ifos[0].strain_data.start_time - point["geocent_time"]) * rate)
    offsets = np.arange(-step - pad, step + pad)
    hat, frequencies = np.maximum(1 - abs(offsets) / step, 0), fft.rfftfreq(len(offsets), 1 / rate)
    changes = {ifo.name: np.zeros(size) for ifo in ifos}
    at_merger = [_response(ifo, point, 0, frequencies) for ifo in ifos]
    for knot in range(start // step * step, start + size + step, step):  # samples after the merger
        places = knot + offsets
        window = hat * ((start <= places) & (places < start + size))
        piece = fft.rfft(window * series.take(places % size, axis=1))
        for ifo, last in zip(ifos, at_merger, strict=True):
            change = _response(ifo, point, knot / rate, frequencies) - last
            np.add.at(changes[ifo.name], places % size, fft.irfft(np.sum(change * piece, axis=0)))
    signals = {}
    for ifo in ifos:
        signal = np.einsum("pf,pf->f", _response(ifo, point, 0, grid), spectra)
        signal += fft.rfft(changes.pop(ifo.name))
        signals[ifo.name] = signal * ((lowest <= grid) & (grid <= highest))
    return signals


def _spectra(generator: WaveformGenerator, point: Sample, lowest: float) -> ComplexArray:
    """(2, frequency): h₊ and h×, from where the taper begins."""
    grid, generator = generator.frequency_array, copied(generator)
    if np.any((grid >= (1 - TAPER) * lowest) & (grid < lowest)):
        generator.waveform_arguments["minimum_frequency"] = (1 - TAPER) * lowest
    waveform = generator.frequency_domain_strain(dict(point))
    if waveform is None or waveform.keys() != {*NAMES}:
        raise ValueError(f"The generator gives no waveform of {NAMES} at {point}.")
    return np.array([waveform[name] for name in NAMES])


def _response(
    ifo: Interferometer, point: Sample, after: float, frequencies: RealArray
) -> ComplexArray:
    """(2, frequency): F₊ and F× so long after the merger, with the delay less the merger's."""
    ra, dec, merger = point["ra"], point["dec"], point["geocent_time"]
    time, geometry = merger + after, ifo.geometry
    longitude = ra - greenwich_mean_sidereal_time(time)
    source = [np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)]
    coarse = np.linspace(0, frequencies[-1], ARM_FREQUENCIES)
    cycles, patterns = coarse * 1e3 * geometry.length / speed_of_light, np.zeros((2, 1), complex)
    tensors = np.array([get_polarization_tensor(ra, dec, time, point["psi"], n) for n in NAMES])
    for sign, arm in ((1, geometry.x), (-1, geometry.y)):
        # The light's way out and its way back, each with the wave's phase at its middle
        ways = [(1 + s * (arm @ source), (arm @ source) - s) for s in (1, -1)]
        transfer = sum(np.sinc(cycles * a) * np.exp(1j * np.pi * cycles * b) for a, b in ways)
        patterns = patterns + sign / 4 * np.outer(tensors @ arm @ arm, transfer)
    delay = np.subtract(*(ifo.time_delay_from_geocenter(ra, dec, t) for t in (time, merger)))
    response = np.array([np.interp(frequencies, coarse, row) for row in patterns], complex)
    return response * np.exp(-2j * np.pi * delay * frequencies) if after else response


class RotatingReferenceLikelihood(ReferenceLikelihood):
    """Its waveform is that of ``projected``."""

    def at(self, sample: Sample) -> float:
        sample, total = self._plain(sample), 0.0
        sample |= self._standard.get_sky_frame_parameters(sample)
        waveform = self._waveform(sample)
        for ifo in self._standard.interferometers:
            own = {ifo.name: waveform.pop(ifo.name)}
            snrs = self._standard.calculate_snrs(own, ifo, return_array=False, parameters=sample)
            total += (snrs.d_inner_h - snrs.optimal_snr_squared / 2).real
        return float(total)

    def _waveform(self, sample: Sample) -> Polarizations:
        standard = self._standard
        point = sample | standard.get_sky_frame_parameters(sample)
        return projected(standard.interferometers, standard.waveform_generator, point)
