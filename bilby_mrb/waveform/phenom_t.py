"""IMRPhenomTHM and IMRPhenomTPHM (Estellés et al., arXiv:2012.11923 and 2105.05872), from LAL.

Learned from LALSuite: the sample whose angles define the source frame, and the spin in the plane
below which the precessing model becomes the aligned one.
"""

import math
from functools import cached_property
from typing import Any

import lalsimulation
import numpy as np
from bilby.core.utils import parsec, solar_mass

from ..common import ComplexArray, Parameters, RealArray
from . import lal_inputs
from .lal_inputs import Mode
from .time_domain import SPINS, TimeDomainModel, TimeDomainModes

LEAST_IN_PLANE = 1e-8
LATEST = 8  # samples before the peak, which stand in for a reference frequency past it
LONG_STEP = 0.01  # s
EVOLVED = 300  # the default ``PhenomXPrecVersion``


class PhenomTHM(TimeDomainModel):
    precesses = False

    def __init__(self, frequencies: RealArray, arguments: Parameters, sparse: bool = False):
        super().__init__(frequencies, arguments, sparse)
        self._dictionary = lal_inputs.full_dictionary(arguments, arguments.get("mode_array"))

    def time_series(self, binary: Parameters, lowest: float, step: float) -> TimeDomainModes:
        series = lalsimulation.SimIMRPhenomTHM_Modes(
            *_masses(binary), binary["spin_1z"], binary["spin_2z"], _distance(binary), step, lowest,
            binary["reference_frequency"], binary["phase"], self._dictionary,
        )  # fmt: skip
        return TimeDomainModes(float(series.mode.epoch), _modes(series))


class PhenomTPHM(PhenomTHM):
    precesses = True

    @cached_property
    def _without_modes(self) -> Any:
        return lal_inputs.full_dictionary(self.arguments, None)

    def time_series(self, binary: Parameters, lowest: float, step: float) -> TimeDomainModes:
        spins, reference = [binary[key] for key in SPINS], binary["reference_frequency"]
        is_evolved = self.arguments.get("PhenomXPrecVersion", EVOLVED) == EVOLVED
        if is_evolved and math.hypot(spins[0] + spins[3], spins[1] + spins[4]) < LEAST_IN_PLANE:
            return super().time_series(binary, lowest, step)
        series, *angles, _ = lalsimulation.SimIMRPhenomTPHM_CoprecModes(
            *_masses(binary), *spins, _distance(binary), binary["iota"], step, lowest, reference,
            binary["phase"], self._dictionary, 0,
        )  # fmt: skip
        modes, (alpha, cos_beta, gamma) = _modes(series), (each.data.data for each in angles)
        beta, start = np.arccos(np.clip(cos_beta, -1, 1)), float(series.mode.epoch)
        time = self._time_at(binary, reference)
        at = max(math.floor(((time if time < 0 else -LATEST * step) - start) / step), 0)
        return TimeDomainModes(
            start, modes, [(-gamma[at], -beta[at], -alpha[at]), (alpha, beta, gamma)]
        )

    def _time_at(self, binary: Parameters, frequency: float) -> float:
        """Of the aligned model, which starts there. A long step spares most of its samples."""
        plus, _ = lalsimulation.SimIMRPhenomT(
            *_masses(binary), binary["spin_1z"], binary["spin_2z"], 1.0, 0.0, LONG_STEP, frequency,
            frequency, 0.0, self._without_modes,
        )  # fmt: skip
        return float(plus.epoch)


def _masses(binary: Parameters) -> tuple[float, float]:
    return binary["mass_1"] * solar_mass, binary["mass_2"] * solar_mass


def _distance(binary: Parameters) -> float:
    return binary["luminosity_distance"] * 1e6 * parsec


def _modes(series: Any) -> dict[Mode, ComplexArray]:
    """From LAL's linked list, which has zeros for the modes that the model lacks."""
    modes = {}
    while series is not None:
        if (strain := series.mode.data.data).any():
            modes[series.l, series.m] = strain.copy()
        series = series.next
    return modes
