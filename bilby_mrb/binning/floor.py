"""Fiducial modes made fit to divide by, wherever they fade or vanish."""

from dataclasses import dataclass

import numpy as np

from ..common import ComplexArray, RealArray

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
