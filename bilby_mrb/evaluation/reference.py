"""What each mode is divided by. This is all that the two schemes differ in."""

import numpy as np

from ..binning.references import Floor
from ..common import ComplexArray, Parameters
from .signal import Analysis, Signal

DIPS = 0.2  # an L-frame mode's amplitude can pass through zero for some spins
VANISHING = 1e-3  # a twisting coefficient below this, as face-on, is no use as a reference


class Reference:
    """The fiducial L-frame modes (Scheme 1), or those times their twisting coefficient (2)."""

    def __init__(self, analysis: Analysis, fiducial: Parameters, scheme: int):
        self.analysis, self.fiducial, self.scheme = analysis, fiducial, scheme
        signal = Signal(analysis, analysis.band.frequencies)
        self.azimuthal_numbers = signal.model.azimuthal_numbers
        factors = signal(fiducial)
        modes = signal.model.coprecessing_modes(_unequal_masses(fiducial))
        self._floor = Floor.under(modes, signal.frequencies, DIPS)
        if scheme == 2:
            twisted = factors.twist() * factors.modes
            self._twisted_floor = Floor.under(twisted, signal.frequencies, 0.0)
            self._is_twisted = np.abs(twisted).max(axis=2) > VANISHING * np.abs(modes).max(axis=1)
        self.on_grid = self.at(signal)

    def at(self, signal: Signal) -> ComplexArray:
        """(detector, mode, frequency), at the signal's frequencies."""
        factors = signal(self.fiducial)
        modes = signal.model.coprecessing_modes(_unequal_masses(self.fiducial))
        reference = self._floor.lift(modes, signal.frequencies)
        if self.scheme == 2:
            twisted = self._twisted_floor.lift(factors.twist() * factors.modes, signal.frequencies)
            reference = np.where(self._is_twisted[..., None], twisted, reference)
        return reference * factors.time_shift()


def _unequal_masses(point: Parameters) -> Parameters:
    """Odd modes vanish at equal masses. Just beside, they have the right shape at a small scale."""
    if "mass_2" not in point or abs(point["mass_2"] / point["mass_1"] - 1) > 1e-4:
        return point
    return {**point, "mass_1": point["mass_1"] * 1.0001, "mass_2": point["mass_2"] / 1.0001}
