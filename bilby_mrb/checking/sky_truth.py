"""The integral over six parameters, as plain sums over bilby's signal and antenna patterns.

The whole grid has some 10¹³ cells. It is entered one parameter at a time. At each, the cells whose
bound on L is small are sampled and not summed, which costs about 0.01 in ln L.
"""

import math
from typing import Any

import numpy as np
from scipy.signal import CZT
from scipy.special import logsumexp

from ..common import IndexArray, Parameters, Point, RealArray
from .truth import DISTANCE, DISTANCE_STEP, Truth

STEP = 1.8  # in widths of the likelihood's peak
FINE_STEP = 0.3  # in the same, for the arrival times, of which the nearest is taken
LEAST_SNR = 8.0  # below this, the sample may lie far from the peak that is to be resolved
FINEST_SKY = 0.004  # rad, for the memory's sake
TIMES, DIRECTIONS, PHASES, POLARIZATIONS = 60, 40_000, 40_000, 15_000  # cells that go on
# Their bounds are flattened by HEAT, and more below WEAK_SNR, where the cells that fit badly hold
# much of the integral.
HEAT, WEAK_SNR = 1.1, 13.0


class SkyTruth(Truth):
    def integrated(self, sample: Parameters) -> float:
        """``sample`` holds likely values of the marginalized parameters."""
        sample, ifos = self._plain(sample), self._standard.interferometers
        power = self._power(sample)
        snr, spectrum = max(math.sqrt(power.sum()), LEAST_SNR) + 2, power.sum(axis=0)
        mean, square = (np.average(ifos.frequency_array**n, weights=spectrum) for n in (1, 2))
        turn, spread = 2 * np.pi * snr * np.sqrt([square, square - mean**2])

        heat = HEAT * max(WEAK_SNR / snr, 1) ** 2
        angles, sky_masses, delays = self._sky(sample, snr, turn)
        prior = self._priors[str(self._time)]
        limits = np.array([prior.rescale(1e-12), prior.rescale(1 - 1e-12)]) - ifos.start_time
        fine = FINE_STEP / turn
        clock = np.arange(limits[0] + delays.min() - fine, limits[1] + delays.max() + fine, fine)
        phases, phase_masses = self._cells("phase", sample, STEP / (2.5 * snr))
        overlaps, norms = self._by_polarization(sample, phases, clock)

        # The time of arrival at the loudest detector, and the direction
        alone = np.array([_bound(*o, *n).max(axis=1) for o, n in zip(overlaps, norms, strict=True)])
        first = int(alone.max(axis=1).argmax())
        stride = max(int(min(STEP / spread, np.ptp(limits) / 16) / fine), 1)
        lags = np.rint((delays - delays[:, [first]]) / fine).astype(int)
        coarse = np.arange(0, len(clock), stride)
        reach = np.abs(lags).max(axis=0)
        ceilings = [
            sum(row[max(t - r, 0) : t + r + 1].max() for row, r in zip(alone, reach, strict=True))
            for t in coarse
        ]
        kept, log_masses = _thinned(np.array(ceilings), TIMES, 2 * heat)
        ticks = coarse[kept, None]
        times = clock[ticks] - delays[:, first] + ifos.start_time
        with np.errstate(divide="ignore"):
            log_masses = log_masses[:, None] + np.log(
                prior.prob(times) * stride * fine * sky_masses
            )
        bounds: Any = sum(
            row.take(ticks + lag, mode="clip") for row, lag in zip(alone, lags.T, strict=True)
        )
        (time, pixel), log_masses = _thin(log_masses, bounds, DIRECTIONS, heat)

        # The phase. With c = cos 2ψ and s = sin 2ψ, F₊ → c F₊ + s F× and F× → c F× − s F₊.
        patterns = self._patterns(sample, angles, pixel)
        arrivals = np.clip(ticks[time] + lags[pixel], 0, len(clock) - 1)
        terms = np.zeros((5, len(pixel), len(phases)), np.float32)  # of c, s, c², s² and cs
        for d, (plus, cross) in enumerate(patterns):
            of_plus, of_cross = overlaps[d][:, arrivals[:, d]]
            terms[0] += plus[:, None] * of_plus + cross[:, None] * of_cross
            terms[1] += cross[:, None] * of_plus - plus[:, None] * of_cross
            terms[2] += np.transpose([plus**2, cross**2, plus * cross]) @ norms[d]
            terms[3] += np.transpose([cross**2, plus**2, -plus * cross]) @ norms[d]
            mixed = [2 * plus * cross, -2 * plus * cross, cross**2 - plus**2]
            terms[4] += np.transpose(mixed) @ norms[d]
        with np.errstate(divide="ignore"):
            log_masses = log_masses[:, None] + np.log(phase_masses)
        (cell, phase), log_masses = _thin(log_masses, _bound(*terms), PHASES, heat)

        # The polarization, and the distance
        psis, psi_masses = self._cells("psi", sample, STEP / (2 * snr))
        distances, distance_masses = self._cells(DISTANCE, sample, DISTANCE_STEP / snr)
        c, s, scales = np.cos(2 * psis), np.sin(2 * psis), sample[DISTANCE] / distances
        kept_terms = terms[:, cell, phase].T
        overlap, norm = kept_terms[:, :2] @ [c, s], kept_terms[:, 2:] @ [c * c, s * s, c * s]
        best = np.clip(overlap / np.maximum(norm, 1e-30), scales.min(), scales.max())
        with np.errstate(divide="ignore"):
            log_masses = log_masses[:, None] + np.log(psi_masses)
        cells, log_masses = _thin(
            log_masses, best * (overlap - best * norm / 2), POLARIZATIONS, heat
        )
        log_l = np.outer(overlap[cells], scales) - np.outer(norm[cells], scales**2 / 2)
        return float(logsumexp(log_l + log_masses[:, None], b=distance_masses))

    def _sky(self, sample: Point, snr: float, turn: float) -> tuple[Point, RealArray, RealArray]:
        """Each pixel's angles and mass, and its delays (pixel, detector) behind the user's time."""
        ifos = self._standard.interferometers
        around, along = ("ra", "dec") if "ra" in self._priors else ("azimuth", "zenith")
        baseline = max(np.linalg.norm(a.vertex - b.vertex) for a in ifos for b in ifos) / 3e8
        step = max(STEP / max(turn * baseline / 2, 3 * snr), FINEST_SKY)
        (longitudes, columns), (polar, rows) = (
            self._cells(k, sample, step) for k in (around, along)
        )
        longitudes, polar = (each.ravel() for each in np.meshgrid(longitudes, polar))

        def latitude(angle: RealArray) -> RealArray:
            return angle if along == "dec" else np.pi / 2 - angle

        at_axes = []  # a delay is linear in the direction
        for longitude, height in zip(
            [0, np.pi / 2, 0], latitude(np.array([0, 0, np.pi / 2])), strict=True
        ):
            sky = self._standard.get_sky_frame_parameters(
                sample | {around: longitude, along: height}
            )
            lead = sky["geocent_time"] - sample[str(self._time)]
            at_axes.append([lead + ifo.time_delay_from_geocenter(*sky.values()) for ifo in ifos])
        radius, height = np.cos(latitude(polar)), np.sin(latitude(polar))
        directions = np.transpose(
            [radius * np.cos(longitudes), radius * np.sin(longitudes), height]
        )
        late_starts = np.array([ifo.strain_data.start_time - ifos.start_time for ifo in ifos])
        angles = {around: longitudes, along: polar}
        return angles, (rows[:, None] * columns).ravel(), directions @ at_axes - late_starts

    def _patterns(self, sample: Point, angles: Point, pixels: IndexArray) -> np.ndarray:
        """(detector, 2, pixel): F₊ and F× at ψ = 0."""
        distinct, places = np.unique(pixels, return_inverse=True)
        ifos, patterns = self._standard.interferometers, []
        for pixel in distinct:
            point = sample | {key: values[pixel] for key, values in angles.items()}
            ra, dec, time = self._standard.get_sky_frame_parameters(point).values()
            patterns += [
                ifo.antenna_response(ra, dec, ifo.reference_time or time, 0.0, name)
                for ifo in ifos
                for name in ("plus", "cross")
            ]
        return np.array(patterns, np.float32).reshape(-1, len(ifos), 2)[places].transpose(1, 2, 0)

    def _by_polarization(
        self, sample: Point, phases: RealArray, clock: RealArray
    ) -> tuple[np.ndarray, np.ndarray]:
        """⟨d|h⟩ (detector, 2, time, phase), and the factors (detector, 3, phase) of F₊², F×² and
        F₊F× in ⟨h|h⟩.
        """
        ifos, weights = self._standard.interferometers, self._weights()
        frequencies, calibration = ifos.frequency_array, np.ones(weights.shape, complex)
        for row, ifo in zip(calibration, ifos, strict=True):
            row[ifo.frequency_mask] = ifo.calibration_model.get_calibration_factor(
                frequencies[ifo.frequency_mask], prefix=f"recalib_{ifo.name}_", **sample
            )
        data = weights * calibration * np.conj([ifo.frequency_domain_strain for ifo in ifos])
        turn, weights = 2j * np.pi / ifos.duration, weights * np.abs(calibration) ** 2
        step, start = np.exp(-turn * (clock[1] - clock[0])), np.exp(turn * clock[0])
        at_times = CZT(len(frequencies), len(clock), step, start)
        overlaps = np.empty((len(ifos), 2, len(clock), len(phases)), np.float32)
        norms = np.empty((len(ifos), 3, len(phases)), np.float32)
        for index, strain in enumerate(self._by_phase(sample, phases)):
            plus, cross = strain["plus"], strain["cross"]
            overlaps[..., index] = at_times(data[:, None] * [plus, cross]).real
            products = [abs(plus) ** 2, abs(cross) ** 2, 2 * (plus * cross.conj()).real]
            norms[..., index] = weights @ np.transpose(products)
        return overlaps, norms


def _bound(a: RealArray, b: RealArray, aa: RealArray, bb: RealArray, ab: RealArray) -> RealArray:
    """About the largest x a + y b − (x² aa + y² bb + x y ab) / 2."""
    size = aa + bb + 1e-30
    aa, bb, ab = aa / size + 1e-4, bb / size + 1e-4, ab / size
    return (a * a * bb + b * b * aa - a * b * ab) / (2 * aa * bb - ab * ab / 2) / size


def _thin(
    log_masses: RealArray, bounds: RealArray, count: int, heat: float
) -> tuple[tuple[IndexArray, ...], RealArray]:
    """The indices of the cells that are kept, and their masses with those of the others added."""
    kept, gains = _thinned((log_masses + bounds).ravel(), count, heat)
    return np.unravel_index(kept, bounds.shape), log_masses.ravel()[kept] + gains


def _thinned(logs: RealArray, count: int, heat: float) -> tuple[IndexArray, RealArray]:
    """At most ``count`` indices, and ln of one over the chance that each had."""
    chances = np.exp((logs - logs.max()) / heat, dtype=float)
    chances = np.minimum(chances * (count / chances.sum()), 1)
    passed = np.floor(np.cumsum(chances) + np.random.default_rng(count).random())
    kept = np.flatnonzero(np.diff(passed, prepend=0) > 0)
    return kept, -np.log(chances[kept])
