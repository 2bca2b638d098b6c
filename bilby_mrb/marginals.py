"""What serves each choice of the likelihood's flags."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

from bilby.core.prior import Prior

from .bin_selection.bins import Bins
from .evaluation.calibration import CURVE_INDEX
from .evaluation.conversion import Conversion
from .evaluation.full_grid import StandardSignal
from .evaluation.ladder import Ladder
from .marginal import Marginal
from .options import Options
from .sky_marginal import SkyMarginal

AnyMarginal = Marginal | SkyMarginal

# The likelihood's flags, and how the names of their parameters end.
FLAGS = {
    "distance_marginalization": ("distance",),
    "phase_marginalization": ("phase",),
    "time_marginalization": ("time",),
    "calibration_marginalization": (CURVE_INDEX,),
    "sky_marginalization": ("ra", "dec", "zenith", "azimuth", "psi"),
}
WITH_THE_SKY = (True, True, True, False, True)


class Marginals:
    """As in bilby, a marginalization can be switched off and on."""

    def __init__(
        self,
        ladder: Ladder,
        standard: StandardSignal,
        convert: Conversion,
        options: Options,
        bins: Bins,
        priors: Mapping[str, Prior],
    ):
        self._ladder, self._standard, self._convert = ladder, standard, convert
        self._options = replace(options, bin_selector=None)  # which may not pickle
        self._priors, self._spread = priors, bins.spread
        self._fits = [dict(ladder.fiducial), bins.best]
        self._built: dict[tuple[bool, ...], AnyMarginal] = {}

    def __getitem__(self, flags: tuple[bool, ...]) -> AnyMarginal:
        if flags not in self._built:
            self._built[flags] = self._build(flags)
        return self._built[flags]

    def _build(self, flags: tuple[bool, ...]) -> AnyMarginal:
        chosen: dict[str, Prior] = {}
        for name in itertools.compress(FLAGS, flags):
            priors = {key: p for key, p in self._priors.items() if key.endswith(FLAGS[name])}
            if not priors:
                raise ValueError(f"{name} cannot be switched on later. Build a new likelihood.")
            chosen |= priors
        if "psi" not in chosen:
            return Marginal(self._ladder, self._standard, self._convert, self._fits, chosen)
        if flags != WITH_THE_SKY:
            raise ValueError(
                "The sky is marginalized only together with distance, phase and time. "
                "Set sky_marginalization = False as well."
            )
        return SkyMarginal(
            self._ladder, self._convert, self._options, self._fits, self._spread, chosen
        )
