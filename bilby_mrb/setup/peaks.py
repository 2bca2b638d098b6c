"""Separate peaks of ln L over the whole prior: other signals in the data and other fits of one."""

import itertools
import math
from dataclasses import replace

import numpy as np
from bilby.core.utils import logger

from ..common import SourceParameters
from ..marginalization.spec import MarginalizationSpec
from ..options import Options
from ..parameters.bounds import Ranges, SearchBounds, coordinates
from ..parameters.reading import times_in_segment
from ..relative_binning.adaptive import TAIL
from ..relative_binning.signals import ModeSignal, Signals
from . import settings as tuned
from .bins import Bins, select_bins
from .fiducial import Fiducial
from .optimizer import GaussNewton, Step
from .search import find_fiducial
from .templates import MatchedFilter, best_template


def rival_bins(
    signals: Signals, fiducial: Fiducial, bins: Bins, spec: MarginalizationSpec, options: Options
) -> list[Bins]:
    """Bins for each other signal that fits nearly as well as the fiducial one, or better.

    On the fiducial signal's bins its ratio would wind so fast that it looked like noise.
    """
    if not (bins.adaptive and has_templates(fiducial.bounds)):
        return []
    found = []
    for rival in _rivals(signals.modes, fiducial.bounds, bins.best, options):
        mass, time = coordinates(rival)["chirp_mass"], rival["geocent_time"]
        logger.info(f"Another signal fits at chirp_mass {mass:.3f}, geocent_time {time:.3f}.")
        own = select_bins(signals, replace(fiducial, point=rival), [], spec, options)
        own.report(options)
        found.append(replace(own, best=rival))
    return found


def _rivals(
    modes: ModeSignal, bounds: SearchBounds, best: SourceParameters, options: Options
) -> list[SourceParameters]:
    """Each is the loudest signal in what the earlier ones leave of the data."""
    rivals: list[SourceParameters] = []
    last, top, residual, rng = best, modes.value(best), modes, options.rng("rivals")
    for _ in range(tuned.MOST_RIVALS):
        residual = residual.without(modes.on_grid(last).product().sum(axis=1))
        template = template_within(residual, bounds, {}, rng)
        if template["statistic"] < max(tuned.NOISE_STATISTIC, _least_statistic(top)):
            break
        trigger, ranges = {"chirp_mass": template["chirp_mass"]}, _ranges(modes, bounds)
        last = find_fiducial(residual, ranges, bounds, trigger, rng, {}, options.npool)
        value = min(modes.value(last), residual.value(last))  # or it only mends an earlier fit
        if value > top - TAIL:
            rivals, top = [*rivals, last], max(top, value)
    return rivals


def _least_statistic(top: float) -> float:
    """Of a template whose signal may come within the tails of an ln L of ``top``."""
    return 2 * tuned.RECOVERED * (top - TAIL)


def has_templates(bounds: SearchBounds) -> bool:
    """Whether the source is a binary, with something left to search for."""
    return "chirp_mass" in bounds.ranges and not {*tuned.CELL_RATIOS}.isdisjoint(bounds.keys)


def template_within(
    modes: ModeSignal, bounds: SearchBounds, cell: Ranges, rng: np.random.Generator
) -> SourceParameters:
    ranges = _ranges(modes, bounds) | cell
    matched = MatchedFilter(modes.network, ranges["geocent_time"])
    return best_template(matched, ranges, {}, rng, {}, tuned.BRIEF)


def _ranges(modes: ModeSignal, bounds: SearchBounds) -> Ranges:
    times = times_in_segment(modes.network.interferometers, bounds.ranges["geocent_time"])
    return bounds.ranges | {"geocent_time": times}


def cells(bounds: SearchBounds) -> list[Ranges]:
    """The masses' ranges in parts. A search within each finds what a global one would pass by."""
    parts = {}
    for key, ratio in tuned.CELL_RATIOS.items():
        low, high = bounds.ranges[key]
        low = max(low, min(tuned.LEAST_RATIO, high))
        count = max(math.ceil(math.log(high / low, ratio)), 1)
        parts[key] = itertools.pairwise(np.geomspace(low, high, count + 1).tolist())
    return [dict(zip(parts, cell, strict=True)) for cell in itertools.product(*parts.values())]


def promising(templates: list[SourceParameters]) -> list[int]:
    """The indices of those that are worth a search, the best first."""
    statistics = np.array([template["statistic"] for template in templates])
    best = np.argsort(-statistics)[: tuned.MOST_CELLS].tolist()
    return [index for index in best if statistics[index] >= _least_statistic(statistics.max() / 2)]


def peak_at(modes: ModeSignal, bounds: SearchBounds, point: SourceParameters) -> Step | None:
    """With its Fisher matrix. None if the waveform fails there."""
    steps = GaussNewton.around(modes, point, bounds).maximize(bounds.position(point), -np.inf, 1)
    return steps[0] if steps else None
