"""Mode-by-mode relative binning (Leslie, Dai and Pratten 2021) as a bilby likelihood."""

from importlib.metadata import version

from .likelihood import ModeByModeRelativeBinning
from .post_processing import generate_all_bbh_parameters, generate_all_bns_parameters
from .validation.plots import save_plots
from .validation.rotation_reference import inject_with_rotation
from .validation.validator import validate
from .waveform.mode_factor import mode_factor
from .waveform.model import WaveformModel
from .waveform.source import binary_black_hole_modes
from .waveform.time_domain import TimeDomainModel, TimeDomainModes

__all__ = [
    "ModeByModeRelativeBinning",
    "TimeDomainModel",
    "TimeDomainModes",
    "WaveformModel",
    "binary_black_hole_modes",
    "generate_all_bbh_parameters",
    "generate_all_bns_parameters",
    "inject_with_rotation",
    "mode_factor",
    "save_plots",
    "validate",
]
__version__ = version("bilby_mrb")
