"""From the point that was given or found to a complete and checked fiducial point."""

from dataclasses import dataclass

from bilby.core.utils import logger

from ..common import Point
from ..evaluation.conversion import Conversion
from ..evaluation.full_grid import OwnSignal, StandardSignal
from ..guards.modes import check_at_fiducial
from ..guards.user_objects import Customs
from ..points.box import Bounds, Box, coordinates
from ..points.priors import Reach, broad_bounds
from ..points.reading import FIDUCIAL, check_in_segment, read_point
from .climbing import ALIGNED_KEYS, Climber
from .search_constants import ALIGNING_EDGES


@dataclass(frozen=True)
class Fiducial:
    parameters: Point  # as a sample, which reproduces the rest when it is passed in again
    point: Point  # converted
    box: Box
    defaults: Point  # for the parameters that are fixed or marginalized


def completed_fiducial(
    given: Point,
    reach: Reach,
    convert: Conversion,
    own: OwnSignal,
    standard: StandardSignal,
    customs: Customs,
) -> Fiducial:
    absent = _absent(given, reach.marginalized, own.detectors.interferometers.start_time)
    given = given | {key: float(reach.priors[key].rescale(0.5)) for key in absent}
    point, bounds = read_point(FIDUCIAL, convert, given), reach.bounds
    check_in_segment(own.detectors, point)
    if bounds is None:
        logger.info("The priors leave parameters open, so the bins serve broad ranges of them.")
        bounds = broad_bounds(own, convert, coordinates(point), reach.priors)
        customs.check_about(point | given, reach)
    check_at_fiducial(own, standard, point)
    if absent:
        given = _aligned(own, given, point, bounds, absent)
        point = read_point(FIDUCIAL, convert, given)
    calibration = {key: value for key, value in point.items() if key.startswith("recalib_")}
    box = Box.within(bounds, calibration, reach.calibrations)
    defaults = reach.fixed | {key: point[key] for key in reach.marginalized if key in point}
    return Fiducial(calibration | given, point, box, defaults)


def _absent(given: Point, marginalized: list[str], start_time: float) -> list[str]:
    """Scripts leave out a marginalized phase or distance, or give bilby's placeholder for time."""

    def is_given(key: str) -> bool:
        if not key.endswith("_time"):
            return key in given or key not in ALIGNED_KEYS
        return any(given.get(name, start_time) != start_time for name in (key, "geocent_time"))

    return [key for key in marginalized if not is_given(key)]


def _aligned(
    own: OwnSignal, given: Point, point: Point, bounds: Bounds, absent: list[str]
) -> Point:
    """With the best values of the absent parameters, which a conversion may scale or offset."""
    names = {"geocent_time" if key.endswith("_time") else key: key for key in absent}
    held = {key: (value, value) for key, value in coordinates(point).items() if key in bounds}
    free = Box.within(held | {key: bounds[key] for key in names}, point, [{}])
    climber = Climber.around(own.stand_in(), point, free, ALIGNING_EDGES)
    position, _ = climber.align(free.position(point))
    moved = dict(given)
    for key, value in zip(free.keys, position.tolist(), strict=True):
        if key == "luminosity_distance":
            moved[key] *= value / point[key]
        else:
            moved[names[key]] += value - point[key]
    return moved
