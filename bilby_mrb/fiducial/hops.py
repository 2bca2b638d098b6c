"""Where a climb starts, if it is to find another part of the posterior."""

import numpy as np

from ..common import RealArray
from ..points.box import coordinates
from . import search_constants as tuned
from .climbing import Climber, Step

ORIENTATION = ("theta_jn", "phi_jl", "psi", "ra", "dec")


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
    """The best of many redraws of some angles and of the in-plane spins."""
    box, point = climber.box, coordinates(climber.box.point(origin.position))
    turned = [key for key in (*ORIENTATION, "phi_12") if rng.random() < tuned.TURNED_ANGLES]
    respin, views = rng.random() < 0.5, []
    for _ in range(tuned.REDRAWS):
        drawn = box.point(box.draw(rng))
        view = point | {key: drawn[key] for key in turned if key in drawn}
        for body in "12" if respin and "a_1" in point else "":
            spin = max(drawn[f"a_{body}"], abs(point[f"chi_{body}"]), 1e-3)
            view[f"a_{body}"], view[f"tilt_{body}"] = spin, np.arccos(point[f"chi_{body}"] / spin)
        views.append(climber.align(box.position(view)))
    return max(views, key=lambda pair: pair[1])[0]
