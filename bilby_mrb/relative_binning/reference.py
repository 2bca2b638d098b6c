"""What each mode is divided by. This is all that the two schemes differ in."""

from dataclasses import dataclass

import numpy as np

from ..common import ComplexArray, Parameters, RealArray, SourceParameters
from ..detector.projection import Projection, Projector
from .signals import ModeSignal

TAIL = 1e-3  # of a mode's peak, with the inspiral's f^(−7/6) taken out


@dataclass(frozen=True)
class Floor:
    """The least amplitude of each reference, and its phase past the model's cut-off.

    Any smooth function serves as a reference, so lifting one loses nothing: a sample that outlasts
    the fiducial signal keeps a finite ratio.
    """

    frequencies: RealArray
    amplitude: RealArray  # (row, frequency)
    final_phase: RealArray  # (row, 1)

    @classmethod
    def under(cls, modes: ComplexArray, frequencies: RealArray, fill_dips: float) -> "Floor":
        """A dip between two peaks is filled up to ``fill_dips`` times the lower peak."""
        rows = modes.reshape(-1, len(frequencies))
        inspiral = frequencies ** (-7 / 6)
        flat = np.abs(rows) / inspiral
        before = np.maximum.accumulate(flat, axis=1)
        after = np.maximum.accumulate(flat[:, ::-1], axis=1)[:, ::-1]
        peaks = np.where(before[:, -1:] > 0, before[:, -1:], flat.max())
        level = np.maximum(TAIL * peaks, fill_dips * np.minimum(before, after))
        last = np.count_nonzero(after, axis=1, keepdims=True) - 1
        final_phase = np.angle(np.take_along_axis(rows, last, axis=1)).astype(float)
        return cls(frequencies, level * inspiral, final_phase)

    def lift(self, modes: ComplexArray, frequencies: RealArray) -> ComplexArray:
        rows = modes.reshape(-1, len(frequencies))
        floor = np.array([np.interp(frequencies, self.frequencies, row) for row in self.amplitude])
        phase = np.where(rows == 0, self.final_phase, np.angle(rows))
        return np.where(np.abs(rows) < floor, floor * np.exp(1j * phase), rows).reshape(modes.shape)


DIPS = 0.2  # an L-frame mode's amplitude can pass through zero for some spins
VANISHING = 1e-3  # a twisting coefficient below this, as face-on, is no use as a reference


class Reference:
    """The fiducial L-frame modes (Scheme 1), or those times their twisting coefficient (2)."""

    def __init__(self, mode_signal: ModeSignal, fiducial: SourceParameters, scheme: int):
        self.mode_signal = mode_signal
        self.band = mode_signal.band
        self.fiducial = fiducial
        self.scheme = scheme
        signal = mode_signal.on_grid
        self.rows = signal.model.rows
        projection, modes = self._fiducial_at(signal)
        self._floor = Floor.under(modes, signal.frequencies, DIPS)
        if scheme == 2:
            twisted = projection.twist() * projection.modes
            self._twisted_floor = Floor.under(twisted, signal.frequencies, 0.0)
            self._is_twisted = np.abs(twisted).max(axis=2) > VANISHING * np.abs(modes).max(axis=1)
        self.modes = projection.product()  # (detector, mode, frequency), of the fiducial signal
        self.on_grid = self._lifted(projection, modes)
        power = mode_signal.band.weights[:, None] * np.abs(self.on_grid) ** 2
        self._power_below = np.pad(np.cumsum(power, axis=2), ((0, 0), (0, 0), (1, 0)))

    def at(self, signal: Projector) -> ComplexArray:
        """(detector, mode, frequency), at the signal's frequencies."""
        return self._lifted(*self._fiducial_at(signal))

    def _fiducial_at(self, signal: Projector) -> tuple[Projection, ComplexArray]:
        unequal = _unequal_masses(self.fiducial)
        return signal(self.fiducial), signal.model.coprecessing_modes(unequal)

    def _lifted(self, projection: Projection, modes: ComplexArray) -> ComplexArray:
        reference = self._floor.lift(modes, projection.frequencies)
        if self.scheme == 2:
            twisted = self._twisted_floor.lift(
                projection.twist() * projection.modes, projection.frequencies
            )
            reference = np.where(self._is_twisted[..., None], twisted, reference)
        return reference * projection.time_shift()

    def power_between(self, limits: RealArray) -> RealArray:
        """(detector, mode, interval): the squared SNR of each reference."""
        below = self._power_below[..., np.searchsorted(self.band.frequencies, limits)]
        return np.maximum(np.diff(below), 0)  # a thinned grid has some negative weights

    def rms_frequency(self) -> float:
        power = np.diff(self._power_below.sum(axis=(0, 1)))
        return float(np.sqrt(np.average(self.band.frequencies**2, weights=power)))


def _unequal_masses(point: SourceParameters) -> Parameters:
    """Odd modes vanish at equal masses. Just beside, they have the right shape at a small scale."""
    if "mass_2" not in point or abs(point["mass_2"] / point["mass_1"] - 1) > 1e-4:
        return point
    return {**point, "mass_1": point["mass_1"] * 1.0001, "mass_2": point["mass_2"] / 1.0001}
