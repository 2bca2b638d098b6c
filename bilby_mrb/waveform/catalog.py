"""Which model serves a bilby waveform generator."""

import importlib.util
from typing import Any, NamedTuple

from bilby.core.utils import logger
from bilby.gw import WaveformGenerator, source
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ..common import Parameters
from .changed import Change
from .generators import SOURCES, copied, full_grid_generator, overrides_strain, plain_twin
from .harmonics import HarmonicModel, TidalHarmonicModel
from .model import WaveformModel
from .phenom_t import PhenomTHM, PhenomTPHM
from .seobnr import SEOBNRv5HM, SEOBNRv5PHM
from .sequence import AlignedMultipoleModel, PrecessingMultipoleModel, QuadrupoleModel, TidalModel
from .source import binary_black_hole_modes
from .xo4a import PhenomXO4a
from .xphm import PhenomXPHM, PhenomXPHMSpinTaylor
from .xpnr import PhenomXPNR

BLACK_HOLE_MODELS: dict[str, type[WaveformModel]] = {
    **dict.fromkeys(["IMRPhenomXPHM", "IMRPhenomXO4a", "IMRPhenomXPNR"], PrecessingMultipoleModel),
    **dict.fromkeys(["IMRPhenomXP", "IMRPhenomXAS", "IMRPhenomPv2", "IMRPhenomD"], QuadrupoleModel),
    "IMRPhenomXHM": AlignedMultipoleModel,
    "IMRPhenomTHM": PhenomTHM,
    "IMRPhenomTPHM": PhenomTPHM,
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
GWSIGNAL_MODELS: dict[str, type[WaveformModel]] = {
    "SEOBNRv5HM": SEOBNRv5HM,
    "SEOBNRv5PHM": SEOBNRv5PHM,
}
# For the models whose precession LAL works out numerically in every call.
OWN_ANGLES: dict[str, type[PhenomXPHMSpinTaylor | PhenomXO4a]] = {
    "IMRPhenomXPHM": PhenomXPHMSpinTaylor,
    "IMRPhenomXO4a": PhenomXO4a,
    "IMRPhenomXPNR": PhenomXPNR,
}
FIRST_SPIN_TAYLOR_VERSION = 300

REMEDY = "or pass a WaveformModel of your own as waveform_model"


class Choice(NamedTuple):
    model: type[WaveformModel]
    generator: WaveformGenerator  # whose waveform on the grid the model is to give
    full_grid: WaveformGenerator  # the user's, without multibanding
    is_ours: bool
    change: Change | None = None  # that turns that waveform into the user's

    @property
    def changed_generator(self) -> WaveformGenerator:
        return self.full_grid if self.change else self.generator


def choose_model(generator: WaveformGenerator, own: Any) -> Choice:
    """The user's own model if there is one, or else ours."""
    if own is not None and not (isinstance(own, type) and issubclass(own, WaveformModel)):
        raise ValueError(f"waveform_model must be a subclass of WaveformModel, not {own!r}.")
    if _is_ours(own) and (model := _from_gwsignal(generator)):
        generator = copied(generator)
        return Choice(model, generator, generator, False)
    generator = full_grid_generator(generator, _is_ours(own))
    twin = plain_twin(generator)
    if own is not None and not (twin and _is_ours(own)):
        return Choice(own, generator, generator, _is_ours(own))
    if twin is None:
        function = generator.frequency_domain_source_model
        name = getattr(function, "__name__", function)
        culprit = f"source function {name}" if function else f"waveform of {generator}"
        raise ValueError(
            f"Cannot split the {culprit} into modes. Use one of "
            f"{[known.__name__ for known in SOURCES]}, {REMEDY}."
        )
    twin = full_grid_generator(twin)
    model = own or model_for(twin.frequency_domain_source_model, twin.waveform_arguments)
    return Choice(model, twin, generator, True)


def _from_gwsignal(generator: WaveformGenerator) -> type[WaveformModel] | None:
    """The model of a generator that takes its waveform from pyseobnr, which LAL does not know."""
    is_function = generator.frequency_domain_source_model is source.gwsignal_binary_black_hole
    name = generator.waveform_arguments.get("waveform_approximant", "SEOBNRv5PHM" * is_function)
    is_class = type(generator) is GWSignalWaveformGenerator
    if is_class and BLACK_HOLE_MODELS.get(name, WaveformModel).is_slow:
        raise ValueError(f"gwsignal conditions {name} in its own way. Use lal_binary_black_hole.")
    if name not in GWSIGNAL_MODELS:
        return None
    if is_class and (generator.eccentric or generator.tidal):
        raise ValueError(f"{name} has no eccentricity and no tides. Switch them off.")
    if not (is_class or (is_function and not overrides_strain(generator))):
        raise ValueError(
            f"Cannot serve {name} through this generator. Use GWSignalWaveformGenerator or "
            f"gwsignal_binary_black_hole as they are, {REMEDY}."
        )
    if importlib.util.find_spec("pyseobnr") is None:
        raise ValueError(f"{name} needs pyseobnr. Install bilby_mrb[seobnr].")
    return GWSIGNAL_MODELS[name]


def _is_ours(model: Any) -> bool:
    return model is None or getattr(model, "__module__", "").startswith(f"{__package__}.")


def model_for(function: Any, arguments: Parameters) -> type[WaveformModel]:
    approximant = arguments["waveform_approximant"]
    is_tidal = function is source.lal_binary_neutron_star
    if function is binary_black_hole_modes and approximant != "IMRPhenomXPHM":
        raise ValueError(
            f"Cannot serve the approximant {approximant} through {function.__name__}. "
            f"Use IMRPhenomXPHM, {REMEDY}."
        )
    models = TIDAL_MODELS if is_tidal else BLACK_HOLE_MODELS
    if approximant not in models:
        other = TidalHarmonicModel if is_tidal else HarmonicModel
        if not other.harmonics(arguments):
            raise ValueError(
                f"Cannot serve the approximant {approximant}: {other.obstacle(arguments)}. "
                f"Use one of {list(models)}, {REMEDY}."
            )
        return other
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
