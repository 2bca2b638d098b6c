"""What each mode is divided by. This is all that the two schemes differ in."""

import numpy as np

from ..binning.floor import Floor
from ..common import ComplexArray, Parameters, RealArray
from .full_grid import OwnSignal
from .signal import Factors, Signal

DIPS = 0.2  # an L-frame mode's amplitude can pass through zero for some spins
VANISHING = 1e-3  # a twisting coefficient below this, as face-on, is no use as a reference


class Reference:
    """The fiducial L-frame modes (Scheme 1), or those times their twisting coefficient (2)."""

    def __init__(self, own: OwnSignal, fiducial: Parameters, scheme: int):
        self.own, self.band, self.fiducial, self.scheme = own, own.band, fiducial, scheme
        signal = own.on_grid
        self.azimuthal_numbers = signal.model.azimuthal_numbers
        factors, modes = self._fiducial_at(signal)
        self._floor = Floor.under(modes, signal.frequencies, DIPS)
        if scheme == 2:
            twisted = factors.twist() * factors.modes
            self._twisted_floor = Floor.under(twisted, signal.frequencies, 0.0)
            self._is_twisted = np.abs(twisted).max(axis=2) > VANISHING * np.abs(modes).max(axis=1)
        self.modes = factors.product()  # (detector, mode, frequency), of the fiducial signal
        self.on_grid = self._lifted(factors, modes)
        power = own.band.weights[:, None] * np.abs(self.on_grid) ** 2
        self._power_below = np.pad(np.cumsum(power, axis=2), ((0, 0), (0, 0), (1, 0)))

    def at(self, signal: Signal) -> ComplexArray:
        """(detector, mode, frequency), at the signal's frequencies."""
        return self._lifted(*self._fiducial_at(signal))

    def _fiducial_at(self, signal: Signal) -> tuple[Factors, ComplexArray]:
        unequal = _unequal_masses(self.fiducial)
        return signal(self.fiducial), signal.model.coprecessing_modes(unequal)

    def _lifted(self, factors: Factors, modes: ComplexArray) -> ComplexArray:
        reference = self._floor.lift(modes, factors.frequencies)
        if self.scheme == 2:
            twisted = self._twisted_floor.lift(factors.twist() * factors.modes, factors.frequencies)
            reference = np.where(self._is_twisted[..., None], twisted, reference)
        return reference * factors.time_shift()

    def power_between(self, limits: RealArray) -> RealArray:
        """(detector, mode, interval): the squared SNR of each reference."""
        return np.diff(self._power_below[..., np.searchsorted(self.band.frequencies, limits)])

    def rms_frequency(self) -> float:
        power = np.diff(self._power_below.sum(axis=(0, 1)))
        return float(np.sqrt(np.average(self.band.frequencies**2, weights=power)))


def _unequal_masses(point: Parameters) -> Parameters:
    """Odd modes vanish at equal masses. Just beside, they have the right shape at a small scale."""
    if "mass_2" not in point or abs(point["mass_2"] / point["mass_1"] - 1) > 1e-4:
        return point
    return {**point, "mass_1": point["mass_1"] * 1.0001, "mass_2": point["mass_2"] / 1.0001}
