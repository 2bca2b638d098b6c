"""The integral over distance.

With x = reference distance / distance, ln L = x ⟨d|h⟩ − x² ⟨h|h⟩ / 2.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import Prior
from scipy.special import i0e, logsumexp

from ..common import RealArray, inline_kernel, inner_kernel, kernel
from .density import Density, cumulative, density_at, from_cumulative, support

MAX_DELTA = 36.0  # ln L is followed this far below its peak, past any tilt that the prior gives it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
CELLS_PER_PANEL = 256  # of the prior, for each set of those nodes
DRAWN_STEPS = 4096

# Far from the signal, every time and phase counts alike and a quadrature for each would be slow.
# A table serves there, over the matched-filter SNR and the log of the farthest source's SNR.
_TABLE_SNR, _SNR_STEP = 10.0, 0.1
_HEADROOM, _LOUDEST = 5.0, 70.0  # how far it goes past a signal's SNR, and what its rows resolve
_LOG_START, _LOG_STOP, _LOG_STEP = -9.0, 3.5, 0.0125


class Tables(NamedTuple):
    prior: Density  # over ln x
    occam: RealArray
    low: float  # the range of x
    high: float


def log_scale_density(prior: Prior) -> Density:
    """Of ln x, with the prior's median for the reference distance."""
    (near, far), reference = support(prior), float(prior.rescale(0.5))
    return from_cumulative(
        lambda log_scales: -cumulative(prior, reference * np.exp(-log_scales)),
        math.log(reference / far),
        math.log(reference / max(near, far * 1e-6)),
    )


class DistanceIntegral:
    """With an ``snr``, the table also serves a signal of that strength."""

    def __init__(self, prior: Prior, snr: float = 0.0):
        self.reference, self._prior = float(prior.rescale(0.5)), log_scale_density(prior)
        self.scales = (math.exp(self._prior.low), math.exp(self._prior.high))
        loudest = min(max(snr + _HEADROOM, _TABLE_SNR), _LOUDEST)
        occam = _tabulate(self._prior, *self.scales, loudest)
        self.tables = Tables(self._prior, occam, *self.scales)

    def log_mean(self, overlap: RealArray, norm: RealArray) -> RealArray:
        """ln of the prior's mean of L, from ⟨d|h⟩ and ⟨h|h⟩ at the reference distance."""
        return _log_means(overlap, norm, self.tables)

    def log_mean_times(
        self, factor: Callable[[RealArray], RealArray] | None, overlaps: RealArray, norm: float
    ) -> RealArray:
        """The same for L times a smooth ``factor`` of x ⟨d|h⟩, and for any size of either."""
        start, stop = np.array([_window(each, norm, *self.scales) for each in overlaps]).T
        panels = _panels(self._prior)
        half = np.maximum(stop - start, 1e-300)[:, None] / (2 * panels)
        log_scales = start[:, None] + half * np.add.outer(1 + 2 * np.arange(panels), _NODES).ravel()
        scales = np.exp(log_scales)
        masses = half * np.tile(_WEIGHTS, panels) * self._density(log_scales)
        if factor is not None:
            masses *= factor(overlaps[:, None] * scales)
        log_l = scales * (overlaps[:, None] - scales * norm / 2) + np.log(masses + 1e-300)
        return logsumexp(log_l, axis=1)

    def draw(self, overlap: float, norm: float, rng: np.random.Generator) -> float:
        limits = np.linspace(*_window(overlap, norm, *self.scales), DRAWN_STEPS + 1)
        middles = (limits[1:] + limits[:-1]) / 2
        scales = np.exp(middles)
        log_l = overlap * scales - norm * scales**2 / 2
        mass = np.cumsum(np.exp(log_l - log_l.max()) * self._density(middles))
        log_scale = np.interp(rng.uniform(0, mass[-1]), np.pad(mass, (1, 0)), limits)
        return self.reference / math.exp(log_scale)

    def _density(self, log_scales: RealArray) -> RealArray:
        low, high, values, _ = self._prior
        return np.interp(log_scales, np.linspace(low, high, len(values)), values)


@kernel
def best_scale(overlap: float, norm: float, low: float, high: float) -> float:
    return min(max(overlap / norm, low), high) if norm > 0 and low < high else low


@kernel
def peak(overlap: float, norm: float, low: float, high: float) -> float:
    """The largest ln L for x from low to high."""
    scale = best_scale(overlap, norm, low, high)
    return scale * (overlap - scale * norm / 2)


@kernel
def _window(overlap: float, norm: float, low: float, high: float) -> tuple[float, float]:
    """The range of ln x in which ln L is within MAX_DELTA of its peak."""
    if norm > 0:
        centre = overlap / norm
        reach = math.sqrt(
            (centre - best_scale(overlap, norm, low, high)) ** 2 + 2 * MAX_DELTA / norm
        )
        low, high = max(centre - reach, low), min(centre + reach, high)
    return math.log(low), math.log(high)


@kernel
def _panels(prior: Density) -> int:
    return math.ceil(prior.cells / CELLS_PER_PANEL)


@inner_kernel
def _log_occam(overlap: float, norm: float, prior: Density, low: float, high: float) -> float:
    """ln (mean L / peak L)"""
    (start, stop), panels = _window(overlap, norm, low, high), _panels(prior)
    top, half, total = peak(overlap, norm, low, high), (stop - start) / (2 * panels), 0.0
    for panel in range(panels):
        for i in range(len(_NODES)):
            log_scale = start + half * (2 * panel + 1 + _NODES[i])
            scale = math.exp(log_scale)
            ratio = math.exp(scale * (overlap - scale * norm / 2) - top)
            total += _WEIGHTS[i] * density_at(prior, log_scale) * ratio
    return math.log(max(total * half, 1e-300))


@kernel
def _tabulate(prior: Density, low: float, high: float, loudest: float) -> RealArray:
    rows = round((_LOG_STOP - _LOG_START) / _LOG_STEP) + 1
    table = np.empty((rows, round((_TABLE_SNR + loudest) / _SNR_STEP) + 1))
    for i in range(rows):
        root = math.exp(_LOG_START + i * _LOG_STEP) / low
        for j in range(table.shape[1]):
            table[i, j] = _log_occam((j * _SNR_STEP - _TABLE_SNR) * root, root**2, prior, low, high)
    return table


@inline_kernel
def log_mean_at(overlap: float, norm: float, tables: Tables) -> float:
    prior, table, low, high = tables
    root = math.sqrt(max(norm, 1e-300))
    row = (math.log(root * low) - _LOG_START) / _LOG_STEP
    column = (overlap / root + _TABLE_SNR) / _SNR_STEP
    if 0 <= row < table.shape[0] - 1 and 0 <= column < table.shape[1] - 1:
        i, j = int(row), int(column)
        lower = table[i, j] + (column - j) * (table[i, j + 1] - table[i, j])
        upper = table[i + 1, j] + (column - j) * (table[i + 1, j + 1] - table[i + 1, j])
        occam = lower + (row - i) * (upper - lower)
    else:
        occam = _log_occam(overlap, norm, prior, low, high)
    return peak(overlap, norm, low, high) + occam


@kernel
def _log_means(overlaps: RealArray, norms: RealArray, tables: Tables) -> RealArray:
    result = np.empty(len(overlaps))
    for n in range(len(overlaps)):
        result[n] = log_mean_at(overlaps[n], norms[n], tables)
    return result


# The axes that bilby gives its table: ⟨h|h⟩, and ⟨d|h⟩ with and without a marginalized phase
NORMS = np.logspace(-5, 10, 400)
MODULI = np.logspace(-5, 10, 800)
OVERLAPS = np.concatenate([-np.logspace(3, -3, 400), np.logspace(-3, 10, 400)])
DISTANCES = 10_000  # at which it compares a stored table's prior with its own


def lookup_table(prior: Prior, phase_marginalization: bool) -> dict[str, Any]:
    """bilby's own table, which takes it minutes. bilby_pipe stores one in every run."""
    # bilby's mean over the phase is I₀(x), which is exp(x) times a slowly varying factor.
    factor, overlaps = (i0e, MODULI) if phase_marginalization else (None, OVERLAPS)
    integral = DistanceIntegral(prior)
    distances = np.linspace(prior.minimum, prior.maximum, DISTANCES)
    return {
        "distance_array": distances,
        "prior_array": prior.prob(distances),
        "lookup_table": np.array(
            [integral.log_mean_times(factor, overlaps, norm) for norm in NORMS]
        ),
        "reference_distance": integral.reference,
        "phase_marginalization": phase_marginalization,
    }
