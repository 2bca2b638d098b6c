"""The peaks of ln L over the whole prior, each as a Gaussian in the sampler's cube."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from bilby.core.utils import logger
from scipy.optimize import least_squares

from ..common import RealArray, SourceParameters
from ..engine import BinnedLikelihood
from ..parameters.bounds import Ranges
from ..setup import peaks
from ..setup.build import Setup
from ..setup.search import peak_near
from ..setup.settings import DAMPING
from .batches import Batches, Problem
from .coordinates import Coordinates
from .mixture import Gaussian, turns_about
from .normal import to_normal, to_units

NEGLIGIBLE = 15.0  # below the best peak's ln Z, which the Laplace approximation gives to about 5
STARTS = 200  # draws from the prior, of which the nearest leads to a peak's place in the cube
INSIDE = 1e-4  # of the cube, for a peak that lies on its edge
LOOSE = 1e-4  # of a pull that only keeps a fit from being singular

Start = tuple[Ranges, SourceParameters, np.random.Generator]  # a cell, and its template


class Laplace(NamedTuple):
    log_evidence: float  # but for a constant
    top: RealArray  # in the cube
    gaussian: Gaussian


class PeakSearch:
    """It finds each cell's template at once, and optimizes those when the pool has time."""

    def __init__(self, batches: Batches, rng: np.random.Generator):
        self._batches, self._is_possible = batches, _can_search(batches.problem)
        self._waiting = _starts(batches, rng) if self._is_possible else []
        self._fits: list[Iterable[SourceParameters | None]] = []

    def start_some(self, count: int) -> None:
        """Hands so many cells to the pool, and does not wait for them."""
        self._fits.append(self._batches.mapper(_best_fit, self._waiting[:count]))
        del self._waiting[:count]

    def peaks(self) -> list[Laplace]:
        if not self._is_possible:
            return []
        self.start_some(len(self._waiting))
        bins = _setup(self._batches.problem).bins
        points = [each.best for each in (bins, *(bins.rivals or []))]
        points += filter(None, chain(*self._fits))
        found = list(filter(None, self._batches.mapper(_laplace, points)))
        best = max((each.log_evidence for each in found), default=0)
        return [each for each in found if each.log_evidence > best - NEGLIGIBLE]


def _can_search(problem: Problem) -> bool:
    if not isinstance(problem.likelihood, BinnedLikelihood):
        return False
    if not peaks.has_templates(_setup(problem).fiducial.bounds):
        return False
    try:
        _position(problem, np.full((1, problem.dimensions), 0.5))
    except KeyError as error:  # a subclass may derive it
        logger.warning(f"The samples lack {error}, so there is no search for separate peaks.")
        return False
    return True


def _starts(batches: Batches, rng: np.random.Generator) -> list[Start]:
    logger.info("Searching the prior for separate peaks.")
    cells = peaks.cells(_setup(batches.problem).fiducial.bounds)
    streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=2 * len(cells))]
    templates = list(batches.mapper(_template, list(zip(cells, streams[::2], strict=True))))
    return [(cells[i], templates[i], streams[2 * i + 1]) for i in peaks.promising(templates)]


def _setup(problem: Problem) -> Setup:
    return problem.likelihood.engine.setup


def _template(problem: Problem, task: tuple[Ranges, np.random.Generator]) -> SourceParameters:
    setup = _setup(problem)
    return peaks.template_within(setup.signals.modes, setup.fiducial.bounds, *task)


def _best_fit(problem: Problem, task: Start) -> SourceParameters | None:
    setup, (cell, template, rng) = _setup(problem), task
    bounds = setup.fiducial.bounds.narrowed(cell)
    peak = peak_near(setup.signals.modes.for_search(), bounds, template, rng)
    return None if peak is None else bounds.point(peak.position)


def _laplace(problem: Problem, point: SourceParameters) -> Laplace | None:
    """The approximation about a best fit, in the cube, whatever parameters the user samples in."""
    setup, marginalized = _setup(problem), problem.likelihood.evaluator.spec
    bounds = setup.fiducial.bounds
    if (peak := peaks.peak_at(setup.signals.modes.for_search(), bounds, point)) is None:
        return None
    sampled = ~np.isin(bounds.keys, [*marginalized.keys, *marginalized.arrival_keys])
    # A marginalized phase follows the masses through any number of turns.
    damping = np.where(bounds.periodic & ~sampled, LOOSE * DAMPING, DAMPING)
    covariance = np.linalg.inv(peak.fisher + np.diag(damping))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(sampled, sampled)]))

    def offsets(cube: RealArray) -> RealArray:
        shares = (_position(problem, cube) - peak.position) / bounds.width
        return np.where(bounds.periodic, (shares + 0.5) % 1 - 0.5, shares)[sampled]

    def residuals(normal: RealArray) -> RealArray:
        """Their squares add up to −2 ln of the posterior."""
        cube = coordinates.cube((to_units(normal[None]) - turns) % 1)
        return np.append(whitening @ offsets(cube), normal)

    # A fit in the mixtures' coordinates could not carry a large spin through the orbital plane.
    coordinates = Coordinates(problem)
    top = _root(offsets, coordinates.periodic)
    units = coordinates.of(top).units[0]
    turns = turns_about(units, coordinates)
    found = least_squares(residuals, to_normal(units + turns))
    precision, slopes = found.jac.T @ found.jac, np.zeros((coordinates.terms(top).size, len(units)))
    log_evidence = peak.value - found.cost - np.linalg.slogdet(precision)[1] / 2
    return Laplace(log_evidence, top[0], Gaussian(found.x, np.linalg.inv(precision), turns, slopes))


def _root(offsets: Callable[[RealArray], RealArray], periodic: np.ndarray) -> RealArray:
    """The point (1, coordinate) of the cube at which they vanish. Idle ones take the middle."""

    def residuals(cube: RealArray) -> RealArray:
        return np.append(offsets(cube[None] % 1), LOOSE * (cube - 0.5))

    starts = np.random.default_rng(0).uniform(INSIDE, 1 - INSIDE, (STARTS, len(periodic)))
    start = min(starts, key=lambda each: np.linalg.norm(residuals(each)))
    reach = np.where(periodic, np.inf, 0.5 - INSIDE)
    return least_squares(residuals, start, bounds=(0.5 - reach, 0.5 + reach)).x[None] % 1


def _position(problem: Problem, cube: RealArray) -> RealArray:
    """From one point of the sampler's cube to the coordinates of the search."""
    setup, values = _setup(problem), problem.without_nodes(cube)[0][0].tolist()
    sample = problem.fixed | dict(zip(problem.cube_keys, values, strict=True))
    point = setup.signals.convert(problem.likelihood.evaluator.placeholders | sample)
    return setup.fiducial.bounds.position(point)
