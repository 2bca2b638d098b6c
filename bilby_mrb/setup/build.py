"""The steps of set-up, in order. Whatever can be refused is refused before the search."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.utils import logger

from ..common import RealArray, Sample, SourceParameters
from ..marginalization.spec import MarginalizationSpec
from ..options import Options, Search, path_of
from ..parameters.bounds import SearchBounds
from ..parameters.priors import read_priors
from ..parameters.reading import read_given, read_test_points
from ..relative_binning.signals import Signals
from .bins import Bins, select_bins
from .compatibility import CompatibilityCheck
from .fiducial import Fiducial, completed_fiducial
from .long_signals import judge_rotation, on_thinned_grid
from .model_checks import check_over_priors, check_within
from .peaks import rival_bins
from .search import search_ranges, searched


class Fingerprint(NamedTuple):
    """All that bins must suit."""

    words: str
    numbers: RealArray  # which need only nearly match
    marginalized: str | None = None  # with the calibration's keys; None in 0.1's data dumps

    def serves(self, wanted: "Fingerprint") -> bool:
        return (
            self.words == wanted.words
            and self.marginalized in (None, wanted.marginalized)
            and self.numbers.shape == wanted.numbers.shape
            and np.allclose(self.numbers, wanted.numbers, rtol=1e-5, atol=1e-6)
        )


class Request(NamedTuple):
    """What the user gives set-up to start from."""

    fiducial: Any  # the argument ``fiducial_parameters``
    search: Search | None
    tests: list[Sample]
    stored: Bins | None  # that came with the fiducial point,
    fingerprint: Fingerprint | None  # and what for; None if they serve as they are


@dataclass(frozen=True)
class Setup:
    signals: Signals
    spec: MarginalizationSpec
    fiducial: Fiducial
    bins: Bins
    fingerprint: Fingerprint


def set_up(
    request: Request,
    signals: Signals,
    compatibility: CompatibilityCheck,
    priors: PriorDict,
    spec: MarginalizationSpec,
    options: Options,
) -> Setup:
    convert = signals.convert
    summary = read_priors(priors, convert, signals.modes.network.calibration_draws, options)
    given = read_given(request.fiducial, convert, summary.fixed)
    compatibility.check_priors(given, summary)
    signals = on_thinned_grid(signals, given, summary, spec)
    if request.search is not None:
        medians = {key: float(prior.rescale(0.5)) for key, prior in spec.priors.items()}
        read_test_points(convert, request.tests, summary.fixed | medians)
        ranges = search_ranges(given, summary, signals)
        bounds = SearchBounds.within(ranges, convert.neutral_calibration, [{}])
        check_within(signals, bounds)
        check_over_priors(signals, bounds, spec)
        given = searched(given, ranges, request.search, summary, signals, options)
    fiducial = completed_fiducial(given, summary, spec, signals, compatibility)
    if request.search is None:
        check_over_priors(signals, fiducial.bounds, spec)

    signals = signals.without_zero_end(fiducial.point)
    judge_rotation(signals.modes, fiducial.point, options.tolerance)
    tests = read_test_points(convert, request.tests, fiducial.defaults)
    fingerprint = _fingerprint(signals, fiducial, tests, spec, options)
    if request.stored and (not request.fingerprint or request.fingerprint.serves(fingerprint)):
        logger.info("Keeping the bins that came with the fiducial point.")
        bins = replace(request.stored, best=request.stored.best or fiducial.point)
    else:
        bins = select_bins(signals, fiducial, tests, spec, options)
    bins.report(options)
    if bins.rivals is None:
        bins = replace(bins, rivals=rival_bins(signals, fiducial, bins, spec, options))
    return Setup(signals, spec, fiducial, bins, fingerprint)


def _fingerprint(
    signals: Signals,
    fiducial: Fiducial,
    tests: list[SourceParameters],
    spec: MarginalizationSpec,
    options: Options,
) -> Fingerprint:
    modes = signals.modes
    ifos, bounds = modes.network.interferometers, fiducial.bounds
    names = [ifo.name for ifo in ifos], bounds.keys, path_of(modes.model)
    overlaps = signals.full_grid.overlaps(fiducial.point)
    positions = [bounds.low, bounds.high, *map(bounds.position, [fiducial.point, *tests])]
    origin = [ifos.start_time if key == "geocent_time" else 0 for key in bounds.keys]
    products = abs(overlaps.data.sum(axis=(1, 2))), overlaps.norm().real.ravel()
    band = modes.band.frequencies[[0, 1, -1]]
    return Fingerprint(
        repr((options, names, sorted(modes.arguments.items())))
        + "rotating" * modes.network.rotates,
        np.concatenate([np.ravel(np.subtract(positions, origin)), *products, band]),
        repr((sorted(spec.keys), sorted(bounds.calibrations[0]))),
    )
