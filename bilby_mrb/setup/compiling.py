"""The first compilation, on several cores.

numba compiles a kernel when it is first called, on one core. Other processes therefore call the
kernels of later steps on a toy signal, and leave them in numba's cache.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import Process

import numpy as np
from bilby.core.prior import Uniform
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..binning.interpolation import Cubic
from ..common import ComplexArray, Parameters, kernel
from ..detector.network import read_network
from ..marginalization.sky.evaluator import SkyEvaluator
from ..marginalization.spec import DISTANCE, MarginalizationSpec
from ..options import Options
from ..parameters.bounds import SearchBounds
from ..parameters.conversion import Conversion
from ..relative_binning.adaptive import AdaptiveBins
from ..relative_binning.reference import Reference
from ..relative_binning.signals import BilbySignal, ModeSignal, Signals
from ..waveform.model import WaveformModel
from .optimizer import GaussNewton

POINT = dict.fromkeys(["ra", "dec", "psi", "phase", "geocent_time", DISTANCE], 1.0)
RANGES = dict.fromkeys(POINT, (0.99, 1.01))
COLLECTIONS = (20_000, 20, 20)  # at Python's own thresholds, they take a sixth of numba's time


@contextmanager
def compiling(spec: MarginalizationSpec, options: Options) -> Iterator[None]:
    """Meanwhile the caller goes through set-up, which begins with the model's kernels."""
    is_wanted = options.npool > 1 and _is_first_use()
    steps = [_use_bins, _use_sky][: 1 + spec.sky] if is_wanted else []
    helpers = [Process(target=_take, args=(step, options), daemon=True) for step in steps]
    with ExitStack() as stack:
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(*COLLECTIONS)
        for helper in helpers:
            helper.start()
            stack.callback(helper.kill)
        yield
        for helper in helpers:
            helper.join()


def _is_first_use() -> bool:
    misses = _nothing.stats.cache_misses  # type: ignore[attr-defined]
    before = misses.total()
    _nothing()
    return misses.total() > before


@kernel
def _nothing() -> None:
    """If this is not in the cache, then neither are the others."""


class _Toy(WaveformModel):
    def polarizations(self, parameters: Parameters) -> tuple[ComplexArray, ComplexArray]:
        plus = 1e-21 * self.frequencies ** (-7 / 6) * np.exp(2j * parameters["phase"])
        return plus, 1j * plus


def _take(step: Callable[[Signals, AdaptiveBins, Options], None], options: Options) -> None:
    ifos = InterferometerList(["H1", "L1"])
    ifos.set_strain_data_from_zero_noise(256, 2)
    generator, network = WaveformGenerator(2, 256, 0, lambda _: None), read_network(ifos, {}, {})
    convert = Conversion(GravitationalWaveTransient(ifos, generator), [])
    modes = ModeSignal(network, _Toy, {})
    bins = AdaptiveBins(Reference(modes, POINT, 1), Cubic(np.geomspace(20, 128, 20)), None)
    step(Signals(convert, modes, BilbySignal(network, generator)), bins, options)


def _use_bins(signals: Signals, bins: AdaptiveBins, options: Options) -> None:
    bounds = SearchBounds.within(RANGES, {}, [{}])
    GaussNewton.around(signals.modes, POINT, bounds).align(bounds.low)
    bins.value(POINT)


def _use_sky(signals: Signals, bins: AdaptiveBins, options: Options) -> None:
    spec = MarginalizationSpec(True, True, True, False, True, "geocent_time", ("ra", "dec"))
    spec = spec.under({key: Uniform(*limits) for key, limits in RANGES.items()})
    SkyEvaluator(bins, signals, spec, [POINT], [], options)
