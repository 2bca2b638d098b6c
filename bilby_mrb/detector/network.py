"""bilby's interferometers as arrays, checked on the way, and their antenna patterns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.utils import logger, speed_of_light
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer, InterferometerList
from bilby_cython.time import greenwich_mean_sidereal_time

from ..binning.summary import Band
from ..common import (
    ComplexArray,
    IndexArray,
    Parameters,
    RealArray,
    Sample,
    SourceParameters,
    kernel,
)
from .calibration import resample

SIDEREAL_RATE = 7.292115855e-5  # rad/s

# The longitude at the start of the data, the declination, ψ, and the time since that start
Direction = tuple[float, float, float, float]


class Antennas:
    def __init__(self, interferometers: InterferometerList):
        self._start_time = float(interferometers.start_time)
        self._start_angle = float(greenwich_mean_sidereal_time(self._start_time))
        # One row a detector: its tensor, its light-travel vector, when its pattern is frozen, and
        # when its data start.
        self.geometry = np.array(
            [
                [
                    *ifo.geometry.detector_tensor.ravel(),
                    *ifo.geometry.vertex / speed_of_light,
                    np.nan if ifo.reference_time is None else ifo.reference_time - self._start_time,
                    ifo.strain_data.start_time - self._start_time,
                ]
                for ifo in interferometers
            ]
        )
        # The same for a detector that turns: its arms' directions, that vector and the arms' L/c.
        shapes = [ifo.geometry for ifo in interferometers]
        self.arms = np.array(
            [[*each.x, *each.y, *each.vertex, 1e3 * each.length] for each in shapes]
        )
        self.arms[:, 6:] /= speed_of_light

    def __call__(self, point: SourceParameters) -> RealArray:
        """(detector, 3): F₊, F× and the arrival time since the start of its data."""
        return response(self.geometry, *self.direction(point))

    def direction(self, point: SourceParameters) -> Direction:
        return (
            float(point["ra"]) - self._start_angle,
            float(point["dec"]),
            float(point["psi"]),
            float(point["geocent_time"]) - self._start_time,
        )

    def over_sky(self, ra: RealArray, dec: RealArray, time: float) -> RealArray:
        """(direction, detector, 3): the same at ψ = 0, with the arrival less ``time``."""
        return _responses(self.geometry, ra - self._start_angle, dec, time - self._start_time)

    def longest_baseline(self) -> float:
        """In seconds."""
        places = self.geometry[:, 9:12]
        return float(np.linalg.norm(places[:, None] - places, axis=2).max())


@kernel
def _responses(
    geometry: RealArray, longitudes: RealArray, decs: RealArray, time: float
) -> RealArray:
    result = np.empty((len(decs), len(geometry), 3))
    for i in range(len(decs)):
        rows = response(geometry, longitudes[i], decs[i], 0.0, time)
        for d in range(len(geometry)):
            result[i, d, 0], result[i, d, 1] = rows[d, 0], rows[d, 1]
            result[i, d, 2] = rows[d, 2] - time
    return result


@kernel
def response(
    geometry: RealArray, longitude: float, dec: float, psi: float, time: float
) -> RealArray:
    result = np.empty((len(geometry), 3))
    cos_dec, sin_dec = math.cos(dec), math.sin(dec)
    cos_psi, sin_psi = math.cos(2 * psi), math.sin(2 * psi)
    for d, row in enumerate(geometry):
        phi = longitude - SIDEREAL_RATE * (time if np.isnan(row[12]) else row[12])
        north = (-sin_dec * math.cos(phi), -sin_dec * math.sin(phi), cos_dec)
        west = (math.sin(phi), -math.cos(phi), 0.0)
        plus = cross = 0.0
        for i in range(3):
            for j in range(3):
                plus += row[3 * i + j] * (west[i] * west[j] - north[i] * north[j])
                cross += row[3 * i + j] * 2 * west[i] * north[j]
        phi = longitude - SIDEREAL_RATE * time
        ahead = cos_dec * (row[9] * math.cos(phi) + row[10] * math.sin(phi)) + sin_dec * row[11]
        result[d, 0] = cos_psi * plus + sin_psi * cross
        result[d, 1] = cos_psi * cross - sin_psi * plus
        result[d, 2] = time - ahead - row[13]
    return result


MAX_FREQUENCIES = 2**26  # 32,768 s up to 2048 Hz


@dataclass(frozen=True)
class DetectorNetwork:
    interferometers: InterferometerList
    band: Band
    antennas: Antennas
    calibration_draws: Mapping[str, ComplexArray]  # the curves to marginalize over, by name
    rotates: bool = False  # whether the response follows the Earth's rotation and the arms' length
    is_thinned: bool = False  # whether the band has only some of the grid's frequencies

    @property
    def places(self) -> IndexArray:
        """Of the band's frequencies, in the detectors' grid."""
        return np.searchsorted(self.interferometers.frequency_array, self.band.frequencies)

    def curves_at(self, frequencies: RealArray) -> ComplexArray:
        """(detector, frequency, curve)"""
        ifos, draws = self.interferometers, self.calibration_draws
        return np.array([resample(draws[ifo.name], ifo, frequencies).T for ifo in ifos])

    def columns(self, **by_detector: Any) -> Sample:
        """Under the names that bilby gives them, such as ``H1_optimal_snr``."""
        return {
            f"{ifo.name}_{name}": values[row]
            for row, ifo in enumerate(self.interferometers)
            for name, values in by_detector.items()
        }


def check_grids(interferometers: InterferometerList, generator: WaveformGenerator) -> None:
    """bilby would overwrite the generator's grid, and so hide a mistake in the script."""
    if len(interferometers) == 0:
        raise ValueError("There is no interferometer. Pass at least one.")
    for name in ("duration", "sampling_frequency"):
        for ifo in interferometers:
            expected = getattr(generator, name) or getattr(interferometers, name)
            if getattr(ifo.strain_data, name) is None:
                raise ValueError(f"{ifo.name} has no strain data. Set it first.")
            if not np.isclose(getattr(ifo.strain_data, name), expected, rtol=1e-12, atol=0):
                raise ValueError(
                    f"{ifo.name} has {name} {getattr(ifo.strain_data, name)}, not {expected}. "
                    "Give the detectors and the waveform generator the same value."
                )
    count = interferometers.duration * interferometers.sampling_frequency / 2
    if count > MAX_FREQUENCIES:
        raise ValueError(
            f"The grid has {count:.0f} frequencies, over the limit of {MAX_FREQUENCIES}. "
            "Lower the duration or the sampling frequency."
        )


def read_network(
    interferometers: InterferometerList,
    arguments: Parameters,
    draws: Mapping[str, ComplexArray],
    rotates: bool = False,
) -> DetectorNetwork:
    """The band is where a detector has weight and the waveform is not cut to zero."""
    frequencies = interferometers.frequency_array
    lowest = arguments.get("minimum_frequency") or 0.0
    highest = arguments.get("maximum_frequency") or frequencies[-1]
    weights = np.array([_weights(ifo) for ifo in interferometers])
    in_band = (frequencies > 0) & (frequencies >= lowest) & (frequencies <= highest)
    used = in_band & weights.any(axis=0)
    if used.sum() < 4:
        raise ValueError(
            f"The band is empty: the waveform's, {lowest} to {highest} Hz, has {used.sum()} "
            "frequencies in common with the detectors'. Check each minimum_frequency and "
            "maximum_frequency."
        )
    part = slice(int(used.argmax()), len(used) - int(used[::-1].argmax()))
    # One at a time, since bilby makes a copy of each.
    rows = (ifo.frequency_domain_strain[part] for ifo in interferometers)
    strain = np.fromiter(rows, (complex, part.stop - part.start), len(interferometers))
    band = Band(frequencies[part], strain, weights[:, part])
    if rotates and any(ifo.reference_time is not None for ifo in interferometers):
        logger.info("With earth_rotation, no antenna pattern is held at its reference_time.")
    return DetectorNetwork(interferometers, band, Antennas(interferometers), draws, rotates)


def _weights(ifo: Interferometer) -> RealArray:
    mask, psd = ifo.frequency_mask, ifo.power_spectral_density_array
    if not np.isfinite(ifo.frequency_domain_strain).all():
        raise ValueError(f"The strain of {ifo.name} holds NaN or inf. Pick or repair the data.")
    invalid = ifo.frequency_array[mask & ~(psd > 0)]
    if len(invalid):
        raise ValueError(
            f"The PSD of {ifo.name} is zero, negative or NaN inside the band, first at "
            f"{invalid[0]} Hz. Repair it, or notch or narrow the band."
        )
    weights = np.divide(4 / ifo.duration, psd, out=np.zeros(len(psd)), where=mask)
    if not weights.any():
        raise ValueError(
            f"The band of {ifo.name}, {ifo.minimum_frequency} to {ifo.maximum_frequency} Hz, is "
            "empty or has an infinite PSD throughout. Widen it, or leave the detector out."
        )
    return weights
