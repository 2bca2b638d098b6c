"""The demo, and the simulations and timing that it shares with the tests and the benchmarks."""

from .analysis import INJECTION, run

__all__ = ["INJECTION", "run"]
