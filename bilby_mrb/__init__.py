"""Mode-by-mode relative binning (Leslie, Dai and Pratten 2021) as a bilby likelihood."""

from importlib.metadata import version

from .likelihood import ModeByModeRelativeBinning
from .waveform.model import WaveformModel
from .waveform.source import binary_black_hole_modes

__all__ = ["ModeByModeRelativeBinning", "WaveformModel", "binary_black_hole_modes"]
__version__ = version("bilby_mrb")
