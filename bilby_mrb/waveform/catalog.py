"""Which model serves a bilby waveform generator."""

import copy
from collections.abc import Mapping
from typing import Any

from bilby.core.utils import logger
from bilby.gw import WaveformGenerator, source

from .lal_inputs import NO_MULTIBANDING
from .model import WaveformModel
from .sequence import AlignedMultipoleModel, PrecessingMultipoleModel, QuadrupoleModel, TidalModel
from .source import DEFAULT_ARGUMENTS, binary_black_hole_modes
from .xo4a import PhenomXO4a
from .xphm import PhenomXPHM, PhenomXPHMSpinTaylor
from .xpnr import PhenomXPNR

BLACK_HOLE_MODELS: dict[str, type[WaveformModel]] = {
    **dict.fromkeys(["IMRPhenomXPHM", "IMRPhenomXO4a", "IMRPhenomXPNR"], PrecessingMultipoleModel),
    **dict.fromkeys(["IMRPhenomXP", "IMRPhenomXAS", "IMRPhenomPv2", "IMRPhenomD"], QuadrupoleModel),
    "IMRPhenomXHM": AlignedMultipoleModel,
}
TIDAL_MODELS: dict[str, type[WaveformModel]] = dict.fromkeys(
    [
        *(f"IMRPhenom{base}_NRTidal{tides}" for base in ("XP", "XAS") for tides in ("v2", "v3")),
        *(f"IMRPhenom{base}_NRTidal{tides}" for base in ("Pv2", "D") for tides in ("", "v2")),
        "IMRPhenomNSBH",
        "TaylorF2",
    ],
    TidalModel,
)
# For the models whose precession LAL works out numerically in every call.
OWN_ANGLES: dict[str, type[PhenomXPHMSpinTaylor | PhenomXO4a]] = {
    "IMRPhenomXPHM": PhenomXPHMSpinTaylor,
    "IMRPhenomXO4a": PhenomXO4a,
    "IMRPhenomXPNR": PhenomXPNR,
}
FIRST_SPIN_TAYLOR_VERSION = 300

# Each source function's default approximant, and the models that it can run.
_SOURCES: dict[Any, tuple[str, Mapping[str, type[WaveformModel]]]] = {
    source.lal_binary_black_hole: ("IMRPhenomPv2", BLACK_HOLE_MODELS),
    source.lal_binary_neutron_star: ("IMRPhenomPv2_NRTidal", TIDAL_MODELS),
    binary_black_hole_modes: ("IMRPhenomXPHM", {"IMRPhenomXPHM": PrecessingMultipoleModel}),
}
# bilby_pipe puts these in, and they work only under bilby's own relative binning.
_PLAIN_SOURCES = {
    source.lal_binary_black_hole_relative_binning: source.lal_binary_black_hole,
    source.lal_binary_neutron_star_relative_binning: source.lal_binary_neutron_star,
}


def full_grid_generator(generator: WaveformGenerator) -> WaveformGenerator:
    """A copy that gives the exact waveform on the full grid, with its defaults spelt out."""
    exact = copy.copy(generator)
    exact._times_and_frequencies = copy.deepcopy(generator._times_and_frequencies)
    exact._cache = dict.fromkeys(generator._cache)
    function = generator.frequency_domain_source_model
    function = exact.frequency_domain_source_model = _PLAIN_SOURCES.get(function, function)
    arguments: dict[str, Any] = dict(generator.waveform_arguments)
    if function in _SOURCES:
        if any(arguments.get(name) for name in NO_MULTIBANDING):
            logger.warning("LAL's multibanding cannot apply to bin edges and is switched off.")
        defaults = {**DEFAULT_ARGUMENTS, "waveform_approximant": _SOURCES[function][0]}
        arguments = {**defaults, **arguments, **NO_MULTIBANDING}
        for left_by_relative_binning in ("fiducial", "frequency_bin_edges"):
            arguments.pop(left_by_relative_binning, None)
    exact.waveform_arguments = arguments
    return exact


def model_for(generator: WaveformGenerator, own: Any) -> type[WaveformModel]:
    """The user's own model if there is one, or else ours for the generator."""
    if own is not None:
        if not (isinstance(own, type) and issubclass(own, WaveformModel)):
            raise ValueError(f"waveform_model must be a subclass of WaveformModel, not {own!r}.")
        return own
    function, arguments = generator.frequency_domain_source_model, generator.waveform_arguments
    remedy = "or pass a WaveformModel of your own as waveform_model"
    if function not in _SOURCES:
        raise ValueError(
            f"Cannot split the source function {getattr(function, '__name__', function)} into "
            f"modes. Use one of {[known.__name__ for known in _SOURCES]}, {remedy}."
        )
    approximant, models = arguments["waveform_approximant"], _SOURCES[function][1]
    if approximant not in models:
        raise ValueError(
            f"Cannot serve the approximant {approximant} through {function.__name__}. "
            f"Use one of {list(models)}, {remedy}."
        )
    is_spin_taylor = (arguments.get("PhenomXPrecVersion") or 0) >= FIRST_SPIN_TAYLOR_VERSION
    if approximant in OWN_ANGLES and (is_spin_taylor or approximant != "IMRPhenomXPHM"):
        obstacle = OWN_ANGLES[approximant].obstacle(arguments)
        if obstacle is None:
            logger.info(
                f"{approximant} takes the fast path: LAL's modes, with precession angles computed "
                "at the bin edges alone."
            )
            return OWN_ANGLES[approximant]
        logger.warning(
            f"{approximant} takes the slow path, because {obstacle}. LAL then works out the "
            "precession in every call: expect no gain in speed over bilby's standard likelihood."
        )
    return PhenomXPHM if PhenomXPHM.serves(arguments) else models[approximant]
