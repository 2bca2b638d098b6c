"""A matched filter over the masses and a common aligned spin."""

import lal
import lalsimulation
import numpy as np
from bilby.gw.conversion import chirp_mass_and_mass_ratio_to_component_masses as component_masses
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.optimize import differential_evolution

from ..common import Parameters, RealArray, SourceParameters
from ..detector.network import DetectorNetwork
from ..parameters.bounds import Ranges
from ..waveform import lal_inputs
from ..workers import pooled, progress
from . import settings as tuned

LIGHT_TRAVEL = 0.03  # s; the detectors' peaks may lie this far from a common time


class MatchedFilter:
    """Σ SNR² of an IMRPhenomXAS template, each detector at its own best phase and time."""

    def __init__(self, network: DetectorNetwork, times: tuple[float, float]):
        band = network.band
        start_times = [ifo.strain_data.start_time for ifo in network.interferometers]
        start_time, lags = start_times[0], np.subtract(start_times, start_times[0])
        power = np.cumsum(band.weights.sum(axis=0) * band.frequencies ** (-7 / 3))
        lowest = min(tuned.LOWEST_FREQUENCY, band.frequencies[-1] / 4) * network.is_thinned
        start = np.searchsorted(band.frequencies, lowest)
        self.band = band[
            start : max(np.searchsorted(power, tuned.KEPT_POWER * power[-1]), start + 4)
        ]
        frequencies, limits = self.band.frequencies, times + np.array([-1, 1]) * LIGHT_TRAVEL
        self._vector = lal_inputs.vector(frequencies)
        # Neighbouring frequencies turn alike over so short a time, and are summed before the FFT.
        spacing = max(1 / network.interferometers.duration, 1 / (tuned.PERIODS * np.ptp(limits)))
        places = np.round((frequencies - frequencies[0]) / spacing).astype(int)
        self._places, self._starts = np.unique(places, return_index=True)
        self._size = fft.next_fast_len(2 * (places[-1] + 1))
        step = 1 / (self._size * spacing)
        first, last = (limits - start_time) / step
        self._window = np.arange(int(first), int(last) + 1)
        self._times = start_time + step * self._window
        self._coincidence = 2 * int(LIGHT_TRAVEL / step / 2) + 1
        self._data = self.band.weights * self.band.strain
        self._data *= np.exp(-2j * np.pi * np.outer(lags, frequencies))
        self._data *= np.exp(1j * np.pi * (first + last) * step * (frequencies - spacing * places))

    def __call__(self, template: RealArray) -> tuple[float, float]:
        """The statistic and its time, for a chirp mass, a mass ratio and a common aligned spin."""
        masses = np.array(component_masses(*template[:2])) * lal.MSUN_SI
        try:
            strain = lalsimulation.SimIMRPhenomXASFrequencySequence(
                self._vector, *masses, template[2], template[2], 1e24, 0.0, 0.0, None
            ).data.data
        except RuntimeError:
            return 0.0, self._times[0]
        sums = np.zeros((len(self._data), self._size), complex)
        sums[:, self._places] = np.add.reduceat(self._data * strain.conj(), self._starts, axis=1)
        series = fft.ifft(sums, norm="forward", overwrite_x=True)
        norms = self.band.weights @ np.abs(strain) ** 2 + 1e-300
        squares = np.abs(series.take(self._window, axis=1, mode="wrap")) ** 2 / norms[:, None]
        loudest = squares.max(axis=1).argmax()
        nearby = maximum_filter1d(squares, self._coincidence)
        total = nearby.sum(axis=0) - nearby[loudest] + squares[loudest]
        return float(total.max()), float(self._times[total.argmax()])


def best_template(
    matched: MatchedFilter,
    ranges: Ranges,
    trigger: Parameters,
    rng: np.random.Generator,
    evolution: Parameters,
    effort: float = 1.0,
    processes: int = 1,
) -> SourceParameters:
    """A random bank, then ``differential_evolution`` with the options in ``evolution``.

    The template comes with its time and its ``statistic``. A lower ``effort`` shrinks both stages.
    """
    spin = max(map(abs, ranges.get("chi_1") or ranges.get("a_1", (0, 0))))
    limits = np.array([ranges["chirp_mass"], ranges["mass_ratio"], (-spin, spin)])
    limits[1] = np.clip(limits[1], tuned.LEAST_RATIO, 1)
    limits[2] = np.clip(limits[2], -tuned.MOST_SPIN, tuned.MOST_SPIN)
    banks = [_bank(limits, matched.band.frequencies[0], effort, rng)]
    if "chirp_mass" in trigger:
        near, spread = limits.copy(), 1 + tuned.TRIGGER_SPREAD * trigger["chirp_mass"]
        near[0] = np.clip(trigger["chirp_mass"] * np.array([1 / spread, spread]), *limits[0])
        reported = [trigger["chirp_mass"], trigger.get("mass_ratio", 1), trigger.get("chi_1", 0)]
        banks.append(_bank(near, matched.band.frequencies[0], effort, rng))
        banks.append(np.clip([reported], *limits.T))
    bank = np.concatenate(banks)
    with pooled(matched, processes) as mapper:
        fits = mapper(MatchedFilter.__call__, list(bank))
        scores = [score for score, _ in progress("Filtering with templates", len(bank), fits)]
    settings = {"init": bank[np.argsort(scores)[-tuned.POPULATION :]], **tuned.EVOLUTION}
    settings["maxiter"] = round(effort * tuned.GENERATIONS)
    if "seed" not in evolution:
        settings["rng"] = rng
    best = differential_evolution(_loss, limits, (matched,), **{**settings, **evolution}).x
    keys = "chirp_mass", "mass_ratio", "spin", "statistic", "geocent_time"
    return dict(zip(keys, [*best.tolist(), *matched(best)], strict=True))


def _loss(template: RealArray, matched: MatchedFilter) -> float:
    return -matched(template)[0]


def _bank(
    limits: RealArray, lowest_frequency: float, effort: float, rng: np.random.Generator
) -> RealArray:
    """Templates uniform in the Newtonian chirp time, which is proportional to Mc^(−5/3)."""
    powers = limits[0] ** (-5 / 3)
    lowest = max(lowest_frequency, tuned.LOWEST_FREQUENCY)
    seconds = 5 / 256 * (np.pi * lowest) ** (-8 / 3) * lal.MTSUN_SI ** (-5 / 3)
    sizes = effort * np.array(tuned.BANK_SIZES)
    count = np.clip(tuned.TEMPLATES_PER_SECOND * seconds * np.ptp(powers), *sizes)
    bank = rng.uniform(limits[:, 0], limits[:, 1], (int(count), 3))
    bank[:, 0] = np.clip(rng.uniform(powers[1], powers[0], len(bank)) ** (-3 / 5), *limits[0])
    return bank
