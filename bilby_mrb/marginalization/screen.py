"""Rejection control: most light samples get no more than a rough ln L.

One that is kept weighs as much more as its chance was small, so the mean weight stays exact.
"""

import math

LEAST_CHANCE = 0.05  # so that a rough value which is far too low cannot hide a heavy sample


class Screen:
    """For one sample, which is light if its ln L is below ``level``. ``uniform`` is its draw."""

    def __init__(self, level: float, uniform: float):
        self._level, self._uniform = level, uniform
        self._chance: float | None = None

    def rejects(self, rough: float) -> bool:
        """Only the first rough value counts."""
        if self._chance is None:
            self._chance = max(math.exp(min(rough - self._level, 0.0)), LEAST_CHANCE)
        return self._uniform >= self._chance

    @property
    def log_factor(self) -> float:
        """On the sample's weight."""
        chance = self._chance or 1.0
        return -math.log(chance) if self._uniform < chance else -math.inf
