"""Where a climb starts, if it is to find another part of the posterior."""

import numpy as np

from ..common import Point, RealArray
from ..points.box import coordinates
from . import search_constants as tuned
from .climbing import Climber, Step

ORIENTATION = ("theta_jn", "phi_jl", "psi", "ra", "dec")
PRECESSION = ("theta_jn", "phi_jl", "psi", "phi_12")  # what new spins in the plane need anew


def hop(
    climber: Climber, origin: Step, target: RealArray, floor: float, rng: np.random.Generator
) -> RealArray:
    """Where a trip starts: towards ``target``, but near enough for ln L to exceed ``floor``."""
    box = climber.box
    shift = target - origin.position
    shift = np.where(box.periodic, (shift + box.width / 2) % box.width - box.width / 2, shift)
    if rng.random() < tuned.TURNED_HOPS:
        turned = np.isin(box.keys, ORIENTATION) & (rng.random(len(shift)) < tuned.TURNED_ANGLES)
        return climber.align(origin.position + shift * turned)[0]
    stretch, heat = rng.uniform(*tuned.STRETCHES), rng.uniform(*tuned.HEATS)
    move = climber.jump(origin, shift * stretch, heat, rng)
    for _ in range(tuned.HALVINGS):
        position, value = climber.align(origin.position + move)
        if value > floor:
            break
        move /= 2
    return position


def best_view(climber: Climber, origin: Step, rng: np.random.Generator) -> RealArray:
    """The best of many redraws of some angles, half of the time for new spins in the plane.

    Those are drawn once: the best of many would have the least, and lead back to aligned spins.
    """
    box, point = climber.box, coordinates(climber.box.point(origin.position))
    if "a_1" in point and rng.random() < 0.5:
        turned = list(PRECESSION)
        for body in "12":
            point |= tilted(body, point[f"chi_{body}"], rng.random())
    else:
        turned = [key for key in (*ORIENTATION, "phi_12") if rng.random() < tuned.TURNED_ANGLES]
    start, redrawn = box.position(point), np.isin(box.keys, turned)
    views = (climber.align(np.where(redrawn, box.draw(rng), start)) for _ in range(tuned.REDRAWS))
    return max(views, key=lambda pair: pair[1])[0]


def tilted(body: str, aligned: float, share: float) -> Point:
    """A spin with this component along the orbit, and a ``share`` of the most in the plane."""
    in_plane = share * np.sqrt(1 - aligned**2)
    magnitude, tilt = np.hypot(aligned, in_plane), np.arctan2(in_plane, aligned)
    return {f"chi_{body}": aligned, f"a_{body}": magnitude, f"tilt_{body}": tilt}
