"""A box around the prior, in coordinates of our own.

Set-up so needs to know nothing of the user's parametrization. The box ignores constraints and
the prior's density: it holds more than the sampler will see, which errs on the side of accuracy.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.conversion import chirp_mass_and_mass_ratio_to_component_masses as component_masses
from bilby.gw.conversion import component_masses_to_chirp_mass

from ..common import Parameters, Point, RealArray
from ..evaluation.conversion import SKY
from ..evaluation.signal import Analysis, Signal

Bounds = dict[str, tuple[float, float]]

PERIODS = {**dict.fromkeys(["ra", "phase", "phi_12", "phi_jl"], 2 * np.pi), "psi": np.pi}
BROAD: Bounds = {
    **{key: (0.0, period) for key, period in PERIODS.items()},
    **dict.fromkeys(["theta_jn", "tilt_1", "tilt_2"], (0.0, np.pi)),
    **dict.fromkeys(["a_1", "a_2"], (0.0, 0.99)),
    **dict.fromkeys(["chi_1", "chi_2"], (-0.99, 0.99)),
    **dict.fromkeys(["lambda_1", "lambda_2"], (0.0, 5000.0)),
    "mass_ratio": (0.05, 1.0),
    "dec": (-np.pi / 2, np.pi / 2),
}
# LAL's precession angles turn to noise as the in-plane spins shrink to 1e-4.
SPIN_MARGINS = {"a_1": 0.01, "a_2": 0.01, "tilt_1": 0.03, "tilt_2": 0.03}
DRAWS = 400


@dataclass(frozen=True)
class Space:
    keys: tuple[str, ...]  # the free coordinates
    low: RealArray
    high: RealArray
    periodic: np.ndarray
    fixed: Point
    calibrations: list[Point]  # draws of the calibration parameters

    @classmethod
    def within(cls, bounds: Bounds, constants: Parameters, calibrations: list[Point]) -> "Space":
        keys = tuple(key for key, (low, high) in bounds.items() if high > low)
        low, high = np.array([bounds[key] for key in keys]).reshape(-1, 2).T
        margins = np.minimum([SPIN_MARGINS.get(key, 0) for key in keys], (high - low) / 10)
        periodic = high - low > 0.97 * np.array([PERIODS.get(key, np.inf) for key in keys])
        fixed = {**constants, **{key: bounds[key][0] for key in bounds if key not in keys}}
        return cls(keys, low + margins, high - margins, periodic, fixed, calibrations)

    @property
    def width(self) -> RealArray:
        return self.high - self.low

    def point(self, position: RealArray) -> Point:
        point = self.fixed | dict(zip(self.keys, position.tolist(), strict=True))
        if "chirp_mass" in point:
            masses = component_masses(point.pop("chirp_mass"), point.pop("mass_ratio"))
            point["mass_1"], point["mass_2"] = masses
        for body in "12":
            if f"chi_{body}" in point:
                spin = point.pop(f"chi_{body}")
                point[f"a_{body}"], point[f"tilt_{body}"] = abs(spin), np.pi * (spin < 0)
        return point

    def position(self, point: Parameters) -> RealArray:
        values = coordinates(point)
        return self.clip(np.array([values[key] for key in self.keys], float))

    def clip(self, position: RealArray) -> RealArray:
        return np.where(self.periodic, position, np.clip(position, self.low, self.high))

    def draw(self, rng: np.random.Generator) -> RealArray:
        return rng.uniform(self.low, self.high)

    def calibration(self, rng: np.random.Generator) -> Point:
        return self.calibrations[rng.integers(len(self.calibrations))]


def coordinates(point: Parameters) -> Point:
    """A converted point, with the coordinates that can stand for its masses and spins."""
    values = dict(point)
    if "mass_1" in point and "mass_2" in point:
        values["chirp_mass"] = component_masses_to_chirp_mass(point["mass_1"], point["mass_2"])
        values["mass_ratio"] = point["mass_2"] / point["mass_1"]
    for body in "12":
        if f"a_{body}" in point and f"tilt_{body}" in point:
            values[f"chi_{body}"] = point[f"a_{body}"] * np.cos(point[f"tilt_{body}"])
    return values


def prior_draws(priors: PriorDict, rng: np.random.Generator, edges: bool = False) -> list[Point]:
    """Draws that leave bilby's generator alone. With ``edges``, many lie near a limit."""
    keys, fixed = priors.non_fixed_keys, {key: float(priors[key].peak) for key in priors.fixed_keys}
    shape = (DRAWS, len(keys))
    units = np.clip(rng.beta(0.2, 0.2, shape), 1e-6, 1 - 1e-6) if edges else rng.random(shape)
    # A joint prior gives all its values with its last key.
    rows = (np.hstack([[], *priors.rescale(keys, row)]).tolist() for row in units)
    return [fixed | dict(zip(keys, row, strict=True)) for row in rows]


def prior_bounds(analysis: Analysis, priors: PriorDict, rng: np.random.Generator) -> Bounds | None:
    """The range of each coordinate, or None if the priors leave a parameter undetermined."""
    samples = prior_draws(priors, rng, edges=True)
    try:
        draws = [coordinates(analysis.convert(sample)) for sample in samples]
        aligned = [
            body
            for body in "12"
            if f"chi_{body}" in draws[0]
            and all(abs(draw[f"chi_{body}"]) == draw[f"a_{body}"] for draw in draws)
        ]
        columns = {key: [draw[key] for draw in draws] for key in _keys(analysis, aligned)}
    except KeyError:
        return None
    return {key: _range(key, np.array(values)) for key, values in columns.items()}


def broad_bounds(analysis: Analysis, guess: Parameters, priors: PriorDict) -> Bounds:
    """Wide ranges about a guess at the coordinates, narrowed by such priors as there are."""
    bounds = dict(BROAD)
    if "chirp_mass" in guess:
        bounds["chirp_mass"] = guess["chirp_mass"] / 2, guess["chirp_mass"] * 2
    if "geocent_time" in guess:
        bounds["geocent_time"] = guess["geocent_time"] - 0.1, guess["geocent_time"] + 0.1
    distance = guess.get("luminosity_distance", 1000.0)
    bounds["luminosity_distance"] = distance / 100, distance * 20
    draws = prior_draws(priors, np.random.default_rng(0), edges=True)
    bounds |= {key: _range(key, np.array([draw[key] for draw in draws])) for key in draws[0]}
    bounds = {key: (value, value) for key, value in guess.items()} | bounds
    aligned = [] if _can_precess(analysis, bounds) else ["1", "2"]
    missing = [key for key in _keys(analysis, aligned) if key not in bounds]
    if missing:
        raise ValueError(f"Nothing gives {missing}. Add them to fiducial_parameters or priors.")
    return {key: bounds[key] for key in _keys(analysis, aligned)}


def _keys(analysis: Analysis, aligned: list[str]) -> list[str]:
    names: Mapping[str, str | None] = {
        "mass_1": "chirp_mass",
        "mass_2": "mass_ratio",
        **{f"a_{body}": f"chi_{body}" for body in aligned},
        **{f"tilt_{body}": None for body in aligned},
    }
    renamed = (names.get(key, key) for key in (*analysis.convert.source_keys, *SKY))
    return [key for key in renamed if key]


def _range(key: str, values: RealArray) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    is_rounding = key != "geocent_time" and high - low <= 1e-12 * abs(high)
    return (low, low) if is_rounding else (low, high)


def _can_precess(analysis: Analysis, bounds: Bounds) -> bool:
    keys = _keys(analysis, [])
    if not bounds.keys() >= set(keys):
        return True
    space = Space.within({key: bounds[key] for key in keys}, {}, [])
    model = Signal(analysis, analysis.band.frequencies[:4]).model
    try:
        model.components(space.point(space.low + 0.3 * space.width))
    except RuntimeError:
        return False
    return True
