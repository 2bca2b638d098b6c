"""How far a model that imitates LAL lies from LAL itself: a guard, and a figure for the log."""

from dataclasses import dataclass

import numpy as np
from bilby.core.utils import logger

from ..common import Point
from ..evaluation.full_grid import GridOverlaps, standard_signal
from ..evaluation.signal import Analysis
from .progress import progress

# LAL's jumps strike single points, and a changed model all of them. The median tells them apart.
LARGEST_MEDIAN_MISMATCH = 5e-3
REMEDY = (
    "To take the waveform from LAL alone, at no gain in speed, pass "
    "waveform_model='bilby_mrb.waveform.sequence.PrecessingMultipoleModel'."
)


@dataclass(frozen=True)
class Jitter:
    """|ln L of the model − ln L of LAL's waveform|, both on the full grid."""

    median: float
    percentile_90: float
    maximum: float
    points: int

    def report(self, tolerance: float) -> None:
        logger.info(
            f"Apart from the bins, LAL's jitter moves ln L at {self.points} points by: median "
            f"{self.median:.2g}, 90th percentile {self.percentile_90:.2g}, largest "
            f"{self.maximum:.2g}."
        )
        if self.percentile_90 > tolerance:
            logger.warning(
                f"LAL's jitter exceeds tolerance={tolerance}. Validate the run, and use the "
                f"reweighted result. {REMEDY}"
            )


def compare_with_lal(analysis: Analysis, points: list[Point]) -> Jitter:
    band, mismatches, errors = analysis.band, [], []
    with progress("Comparing with LAL's waveform", len(points)) as bar:
        for point in points:
            theirs = standard_signal(analysis, point)
            ours = analysis.grid_signal(point).product().sum(axis=1)
            mismatches.append(band.norm(ours - theirs) / band.norm(theirs))
            values = [
                GridOverlaps(band, h[:, None], (0,)).log_likelihood_ratio() for h in (ours, theirs)
            ]
            errors.append(abs(values[0] - values[1]))
            bar.update()
    if not np.median(mismatches) <= LARGEST_MEDIAN_MISMATCH:
        raise ValueError(
            f"The modes of {analysis.model.__name__} do not add up to bilby's signal: they "
            f"differ by a median of {np.median(mismatches):.2g} at {len(points)} test points. "
            "This LALSuite may have changed the model, or the generator or the detectors alter "
            f"it. {REMEDY}"
        )
    median, percentile_90, maximum = np.percentile(errors, [50, 90, 100]).tolist()
    return Jitter(median, percentile_90, maximum, len(points))
