"""What set-up does for a long signal: it thins the grid, and judges the Earth's rotation."""

import math
from dataclasses import replace
from typing import Any

import lal
import numpy as np
from bilby.core.utils import logger

from ..binning.summary import Band
from ..binning.thinning import thinned
from ..common import EARTH_RADIUS, Sample, SourceParameters
from ..detector.network import SIDEREAL_RATE
from ..detector.rotation import Rotation
from ..marginalization.density import support
from ..marginalization.spec import MarginalizationSpec
from ..parameters.bounds import coordinates
from ..parameters.priors import PriorSummary
from ..relative_binning.signals import ModeSignal, Signals
from .search import search_ranges

# A band with more frequencies is thinned. Up to the first, a run's check can afford bilby's
# likelihood at every sample, and up to the second one that also follows the rotation.
LONG, LONG_IF_ROTATING = 2**20, 2**18
MOST_FREQUENCIES = 2**23  # that set-up works on
MARGIN = 1.0  # s, for the ringdown, the delays and a model's own time of merger


def on_thinned_grid(
    signals: Signals, given: Sample, summary: PriorSummary, spec: MarginalizationSpec
) -> Signals:
    """The same signals, unless their band is long."""
    network, keys = signals.modes.network, signals.convert.source_keys
    count, is_binary = len(network.band.frequencies), "mass_1" in keys and "mass_2" in keys
    if network.rotates and not is_binary:
        raise ValueError("earth_rotation needs a source function of mass_1 and mass_2.")
    is_long = count > (LONG_IF_ROTATING if network.rotates else LONG)
    if is_long and is_binary and not (spec.sky or signals.modes.model.is_slow):
        ranges = search_ranges(given, summary, signals)
        times = support(spec.priors[spec.time_key]) if spec.time else ranges["geocent_time"]
        band = _thinned_band(signals.modes, ranges["chirp_mass"][0], *times)
        signals = signals.in_network(replace(network, band=band, is_thinned=True))
        logger.info(f"The grid's {count} frequencies are thinned to {len(band.frequencies)}.")
    if (count := len(signals.modes.band.frequencies)) > MOST_FREQUENCIES:
        raise ValueError(
            f"The band has {count} frequencies. The limit is {MOST_FREQUENCIES}, unless it can be "
            "thinned. That takes a binary in the frequency domain, a sampled sky, and narrow "
            "priors on the chirp mass and the time."
        )
    return signals


def _thinned_band(modes: ModeSignal, lightest: float, first: float, last: float) -> Band:
    """For chirp masses from ``lightest`` on, and mergers between those times."""
    highest = max(modes.at(modes.band.frequencies[:4]).model.harmonics_of_orbit)
    chirp, slack = _chirp_time(lightest, 1 / highest), MARGIN + (last - first) / 2  # at 1 Hz
    starts = np.array([ifo.strain_data.start_time for ifo in modes.network.interferometers])
    return thinned(modes.band, (first + last) / 2 - starts, lambda f: chirp * f ** (-8 / 3) + slack)


def _chirp_time(chirp_mass: float, orbital_frequency: Any) -> Any:
    """In seconds, at leading order."""
    seconds = lal.MTSUN_SI * chirp_mass
    return 5 / 256 * seconds ** (-5 / 3) * (2 * np.pi * orbital_frequency) ** (-8 / 3)


def judge_rotation(modes: ModeSignal, point: SourceParameters, tolerance: float) -> None:
    if "mass_1" in point and "mass_2" in point:
        (_check_start if modes.network.rotates else _warn_if_it_matters)(modes, point, tolerance)


def _check_start(modes: ModeSignal, point: SourceParameters, tolerance: float) -> None:
    """bilby wraps what comes before the data round to their end, when the Earth has turned."""
    ifos, signal = modes.network.interferometers, modes.on_grid
    times = Rotation(signal.model, signal.antennas).times(point)
    is_early = times > point["geocent_time"] - ifos.start_time
    snr = modes.band.norm((signal(point).product() * is_early).sum(axis=1))
    if snr * min(2 * SIDEREAL_RATE * ifos.duration, 1) > tolerance / 2:
        raise ValueError(
            f"A part of the signal with an SNR of {snr:.2g} comes before the data begin. Its "
            f"highest mode lasts {times.max():.0f} s. Take a segment that long, or raise the "
            f"minimum frequency to {signal.frequencies[is_early.any(axis=0)].max():.3g} Hz."
        )


def _warn_if_it_matters(modes: ModeSignal, point: SourceParameters, tolerance: float) -> None:
    """A missing part δh costs ‖δh‖²/2 in ln L, and can move a parameter by ‖δh‖ of its widths."""
    band, signal, least = modes.band, modes.on_grid, math.sqrt(2 * tolerance)
    fixed, rotation = signal(point), Rotation(signal.model, signal.antennas)
    # A bound on each phase and pattern spares ordinary events the compiling.
    orbital = band.frequencies / np.array(signal.model.harmonics_of_orbit)[:, None]
    turned = SIDEREAL_RATE * _chirp_time(coordinates(point)["chirp_mass"], orbital)
    delays = EARTH_RADIUS * turned + signal.antennas.arms[:, -1].max() / 2
    amplitudes = abs(fixed.modes) * np.hypot(abs(fixed.plus), abs(fixed.cross))
    bound = amplitudes * (2 * turned + 2 * np.pi * band.frequencies * delays)
    if band.norm(np.linalg.norm(bound, axis=0)) <= least:
        return
    rotating = fixed._replace(rotating=rotation(point, fixed.plus, fixed.cross))
    size = band.norm((rotating.product() - fixed.product()).sum(axis=1))
    if size > least:
        logger.warning(
            f"The Earth's rotation and the arms' length change this signal by an SNR of "
            f"{size:.3g}. Leaving them out costs up to {size**2 / 2:.3g} in ln L, and can move a "
            f"parameter by {size:.3g} standard deviations. For real data, set earth_rotation=True."
        )
