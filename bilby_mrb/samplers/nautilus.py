"""nautilus (Lange 2023, arXiv:2306.16923) as a sampler of bilby's."""

import datetime
import importlib.util
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from bilby.core.likelihood import Likelihood
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.core.sampler.base_sampler import NestedSampler, SamplerNotInstalledError
from bilby.core.utils import command_line_args, logger, random
from scipy.special import logsumexp, softmax

from ..common import IndexArray, RealArray, Record, effective_number
from ..engine import BinnedLikelihood
from ..validation.verdict import CONVERGENCE
from ..workers import pooled
from . import checkpoint
from .batches import LEAST_DIMENSIONS, Batches, Problem, Weighed, allowed_share
from .coordinates import Coordinates
from .importance import ImportanceSampler, State
from .node_chart import NodeChart, node_keys
from .peak_search import PeakSearch
from .seeding import seed_peaks
from .settings import ALIASES, is_drawn_by_bilby_pipe, read_settings
from .spin_chart import SpinChart
from .start import read_start, start_in_cube

RUN_KEYS = ("f_live", "n_shell", "discard_exploration")
OWN_KEYS = ("n_eff", "n_like_max", "start_from", "resume", "check_point_delta_t")
UPDATES_PER_LIVE_POINT = 2  # twice nautilus's, since the pool waits while a bound is placed
CHANGED_DEFAULTS = ("n_live", "n_update", "f_live")  # unless given, a checkpoint keeps its own
FIRST_MIXTURES = 5  # each better than the last. More of them cost as much as they save
UNSEEDED_MIXTURES = 2  # of those, after which a peak that is still missed gets draws of its own
SHELL_BATCH = 50  # the first draws from a shell. More follow if the pilots find weight there
LEAST_ACCEPTED = (1e-6, 1e-3)  # of the trials for a bound, with many dimensions and with few
LOG_INTERVAL = 30.0  # s
NEGLIGIBLE = 1e-4  # the lightest weighted samples, with this much weight in all, are not kept
VAIN_CALLS, VAIN_CALLS_PER_LIVE_POINT = 10_000, 20  # all at −∞: the larger number ends a run


def is_installed() -> bool:
    return importlib.util.find_spec("nautilus") is not None


class Nautilus(NestedSampler):
    """The nautilus sampler, which ``bilby.run_sampler`` builds for ``sampler="nautilus"``.

    Parameters
    ----------
    likelihood : bilby.core.likelihood.Likelihood
        Any likelihood.
    priors : bilby.core.prior.PriorDict or dict
        At least one of them must not be fixed.
    outdir : str
        The folder of the checkpoint.
    label : str
        The start of the checkpoint's name.
    **kwargs
        The options in ``default_kwargs``, whose defaults suit a likelihood of about a millisecond.
        ``resume`` goes on from the checkpoint, and ``check_point_delta_t`` gives the seconds
        between checkpoints. A run ends when it has converged with ``n_eff`` effective samples, or
        else after ``n_like_max`` calls. ``start_from`` takes a finished result, its file or a table
        of samples, which then stand in for the exploration. The others are those of
        ``nautilus.Sampler`` and of its ``run``.
    """

    sampler_name = "nautilus"
    sampling_seed_key = "seed"
    default_kwargs: ClassVar[Record] = {
        "n_live": 250,
        "n_eff": 3200,  # which the equally weighted posterior turns into at least 2000
        "n_like_max": 1_000_000,  # thirty times what an ordinary event takes
        "n_update": None,
        "n_batch": 250,
        "n_networks": 1,
        "neural_network_kwargs": {"hidden_layer_sizes": [48, 24], "max_iter": 40},
        "enlarge_per_dim": 1.1,
        "n_points_min": None,
        "split_threshold": 100,
        "n_like_new_bound": None,
        "f_live": 0.95,  # the bounds need only enclose the posterior, where the mixtures take over
        "n_shell": 1,
        "discard_exploration": True,
        "seed": None,
        "start_from": None,
        "resume": True,
        "check_point_delta_t": 60,
    }

    def __init__(
        self,
        likelihood: Likelihood,
        priors: PriorDict | Record,
        outdir: str = "outdir",
        label: str = "label",
        **kwargs: Any,
    ):
        """Whatever can be refused is refused here, since the base class calls the likelihood."""
        if not is_installed():
            raise SamplerNotInstalledError(
                "nautilus is not installed. Install bilby_mrb[nautilus]."
            )
        priors = priors if isinstance(priors, PriorDict) else PriorDict(priors)
        if not priors.non_fixed_keys:
            raise ValueError("Every prior is fixed, so there is nothing to sample.")
        dimensions = max(len(priors.non_fixed_keys), LEAST_DIMENSIONS)
        settings = read_settings(kwargs, self.default_kwargs, dimensions)
        given = {ALIASES.get(name, name) for name in kwargs}
        self._left_open = [k for k in CHANGED_DEFAULTS if k not in given or settings[k] is None]
        settings["n_update"] = settings["n_update"] or UPDATES_PER_LIVE_POINT * settings["n_live"]
        seed = settings["seed"]
        self._takes_any_seed = seed is None or is_drawn_by_bilby_pipe(seed)
        self._share, self._given_start = allowed_share(priors), None
        if settings["start_from"] is not None:
            self._given_start, settings["start_from"] = read_start(settings["start_from"])
        settings["skip_import_verification"] = True  # which goes by the class's name
        super().__init__(likelihood, priors, outdir, label, **settings)
        # bilby would return an earlier result whatever its priors and settings. The checkpoint
        # gives that result again, if it is from this analysis.
        if not command_line_args.use_cached:
            self.cached_result = None

    @classmethod
    def get_expected_outputs(cls, outdir: str, label: str) -> tuple[list[str], list[str]]:
        """:meta private:"""
        return [os.path.join(outdir, f"{label}_nautilus.hdf5")], []

    def run_sampler(self) -> Result:
        """:meta private:"""
        stored = checkpoint.Checkpoint.read(self._path) if self.kwargs["resume"] else None
        if stored is not None and self._takes_any_seed:
            self.kwargs["seed"] = stored.seed
        if stored is not None:
            own = stored.settings | stored.analysis.get("settings", {})
            self.kwargs.update({key: own[key] for key in self._left_open if key in own})
        if self.kwargs["seed"] is not None:
            random.seed(self.kwargs["seed"])  # for what bilby draws afterwards
        own_seed = int(random.rng.integers(2**63))
        problem = self._problem(stored)
        self._analysis = checkpoint.analysis_of(problem, self.kwargs)
        self._is_low_precision = self.kwargs["discard_exploration"] and problem.has_low_precision
        self._signal: int | None = None
        processes = self.npool or 1
        with (
            _handling_signals(self.write_current_state_and_exit),
            pooled(problem, processes) as mapper,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Stochastic Optimizer: Maximum iterations")
            self._batches = Batches(problem, mapper, processes)
            sampler = self._start(stored, own_seed)
            self._was_low_precision = self._is_low_precision or (
                stored is not None and stored.is_low_precision
            )
            self._started = time.monotonic() - (stored.seconds if stored else 0.0)
            importance = self._run(sampler, stored.state if stored else None, own_seed)
        self._fill_result(sampler, importance)
        return self.result

    def write_current_state_and_exit(self, signum: int | None = None, frame: Any = None) -> None:
        """Only noted here, since the sampler may be halfway through a batch.

        :meta private:
        """
        self._signal = signum or 0

    @property
    def _path(self) -> Path:
        return Path(self.get_expected_outputs(self.outdir, self.label)[0][0])

    def _problem(self, stored: checkpoint.Checkpoint | None) -> Problem:
        """A checkpoint's points mean nothing without its own chart of the nodes."""
        likelihood, priors, keys = self.likelihood, self.priors, self.search_parameter_keys
        nodes = stored.nodes if stored and stored.keys == keys else None
        if not stored and isinstance(likelihood, BinnedLikelihood) and node_keys(priors, keys):
            spec = likelihood.evaluator.spec
            nodes = NodeChart.at_best_fit(
                likelihood.engine.setup, priors, node_keys(priors, keys),
                [*spec.keys, *spec.arrival_keys],
            )  # fmt: skip
            logger.info(f"The data measure {nodes.measured} sums of the calibration's nodes.")
        problem = Problem(
            likelihood, priors, keys, self.parameters, bool(self.use_ratio), None, nodes
        )
        return replace(problem, chart=SpinChart.suiting(priors, problem.cube_keys))

    def _start(self, stored: checkpoint.Checkpoint | None, own_seed: int) -> Any:
        from nautilus import Sampler

        settings = {k: v for k, v in self.kwargs.items() if k not in (*RUN_KEYS, *OWN_KEYS)}
        settings["seed"] = own_seed
        periodic = np.flatnonzero(Coordinates(self._batches.problem).periodic)

        def values(units: RealArray) -> Weighed:
            """nautilus keeps ln L as a blob."""
            is_steering = self._is_low_precision and not sampler.explored
            return self._batches.at_low_precision(units) if is_steering else self._batches(units)

        with checkpoint.reading(self._path) if stored else nullcontext():
            sampler = Sampler(
                np.asarray, values, self._batches.problem.dimensions, vectorized=True,
                periodic=periodic if len(periodic) else None,
                filepath=self._path if stored else None, **settings,
            )  # fmt: skip
        sampler.filepath = None  # its own checkpoints come after every batch, and can be torn
        if stored is not None:
            stored.check(sampler, self._batches, self._analysis, own_seed)
            logger.info(f"Resuming nautilus from {self._path}, after {sampler.n_like} calls.")
        return sampler

    def _run(self, sampler: Any, state: State | None, own_seed: int) -> ImportanceSampler:
        self._saved = self._logged = time.monotonic()
        table, problem = self._given_start if state is None else None, self._batches.problem
        rng = np.random.default_rng(0)  # not the sampler's, whose first draws a checkpoint tests
        given = None if table is None else start_in_cube(table, problem, rng)
        # With a stream of its own, the search is the same wherever a run resumes.
        search = cache(partial(PeakSearch, self._batches, np.random.default_rng([own_seed, 1])))
        if state is None:
            self._explore(sampler, self.kwargs["f_live"] if given is None else math.inf, search())
        start = state or State.after_exploration(sampler)
        importance = ImportanceSampler(sampler, self._batches, self._is_low_precision, start)
        if given is not None:
            logger.info(f"Starting from {len(given)} samples of {self.kwargs['start_from']}.")
            importance.start(given)
        while importance.refits < FIRST_MIXTURES:
            self._after_step(sampler, importance.state, "fitting the first proposals")
            if importance.refits == UNSEEDED_MIXTURES:
                seed_peaks(importance, search().peaks())
            importance.adapt(to_heaviest=False)
        while True:
            convergence = importance.convergence(self.kwargs["n_eff"])
            is_last = not convergence.faults or sampler.n_like >= self.kwargs["n_like_max"]
            log_z = self._log_evidence(importance.posterior()[1])
            status = f"ln Z {log_z:.2f}, {convergence.n_eff:.0f} effective samples"
            if convergence.has_heavy_sample and not is_last:  # the result stands still meanwhile
                status = "fitting the proposals to a heavy sample"
            self._after_step(sampler, importance.state, status, is_last)
            if is_last:
                return importance
            if convergence.has_heavy_sample:
                importance.adapt(to_heaviest=True)
            else:
                importance.sample()

    def _explore(self, sampler: Any, f_live: float, search: PeakSearch) -> None:
        """And draw once from each shell. Half of the calls are left for the sampling."""
        settings = {key: self.kwargs[key] for key in RUN_KEYS} | {"f_live": f_live}
        while not _step(sampler, settings):
            self._after_step(sampler, None, f"exploring, {len(sampler.bounds)} bounds")
            _check_some_point_is_possible(sampler, self._share)
            if sampler.n_like >= self.kwargs["n_like_max"] / 2 or _has_stalled(sampler):
                settings["f_live"] = math.inf
            if not sampler.explored and sampler.n_update_iter >= sampler.n_update:
                search.start_some(self._batches.processes - 1)  # the next bound takes one core

    def _after_step(
        self, sampler: Any, state: State | None, status: str, is_last: bool = False
    ) -> None:
        now, is_last = time.monotonic(), is_last or self._signal is not None
        if is_last or now > self._saved + self.kwargs["check_point_delta_t"]:
            checkpoint.write(
                self._path, sampler, state, self._batches, self._analysis,
                self._was_low_precision, now - self._started,
            )  # fmt: skip
            self._saved = time.monotonic()
        if is_last or now > self._logged + LOG_INTERVAL:
            logger.info(f"nautilus: {sampler.n_like} calls, {status}")
            self._logged = now
        if self._signal is not None:
            logger.info(f"Run interrupted by signal {self._signal}: exit on {self.exit_code}.")
            sys.exit(self.exit_code)

    def _log_evidence(self, log_weights: RealArray) -> float:
        """As with dynesty, that of the prior within its constraints."""
        return float(logsumexp(log_weights) - math.log(self._share))

    def _fill_result(self, sampler: Any, importance: ImportanceSampler) -> None:
        samples, log_weights = importance.posterior()
        problem, convergence = self._batches.problem, importance.convergence(self.kwargs["n_eff"])
        weights, result = softmax(log_weights), self.result
        order = np.argsort(weights)
        kept = np.sort(order[np.cumsum(weights[order]) > NEGLIGIBLE])
        points, weights = problem.place(samples.units[kept])[0], weights[kept]
        values, table = samples.values[kept], pd.DataFrame(points, columns=problem.keys)
        result.nested_samples = table.assign(weights=weights, log_likelihood=values)
        rows = equally_weighted(weights, round(convergence.n_eff), sampler.rng)
        result.samples, result.log_likelihood_evaluations = points[rows], values[rows]
        result.log_evidence = self._log_evidence(log_weights)
        result.log_evidence_err = convergence.log_evidence_error
        result.information_gain = float(np.average(values, weights=weights) - result.log_evidence)
        result.num_likelihood_evaluations = int(sampler.n_like)
        result.sampling_time = datetime.timedelta(seconds=time.monotonic() - self._started)
        summary = convergence.summary(sampler.n_like)
        effective = effective_number(np.bincount(rows))
        result.meta_data[CONVERGENCE] = summary | {"posterior_n_eff": effective}
        (logger.info if summary["passed"] else logger.warning)(summary["verdict"])
        logger.info(f"The {len(rows)} samples, some of which repeat, count for {effective:.0f}.")


@contextmanager
def _handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    """bilby's ``signal_wrapper`` leaves its handlers in place after an exception."""
    is_main = threading.current_thread() is threading.main_thread()  # no other may set one
    numbers = (signal.SIGTERM, signal.SIGINT, signal.SIGALRM) if is_main else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


def _step(sampler: Any, settings: Record) -> bool:
    """One batch of calls. True once the exploration has ended, and each shell has its draws."""
    usual = sampler.n_batch
    sampler.n_batch = min(usual, SHELL_BATCH) if sampler.explored else usual
    is_done = sampler.run(n_like_max=sampler.n_like + 1, n_eff=0, **settings)
    sampler.n_batch = usual
    return bool(is_done)


def _has_stalled(sampler: Any) -> bool:
    """On a rugged likelihood, drawing a point within a bound can take far longer than its call."""
    if not hasattr(bound := sampler.bounds[-1], "outer_bound"):  # the whole cube
        return False
    accepted = math.prod(1 - each.n_reject / each.n_sample for each in (bound, bound.outer_bound))
    return accepted < np.clip(10 ** (-sampler.n_dim / 3), *LEAST_ACCEPTED)


def _check_some_point_is_possible(sampler: Any, share: float) -> None:
    """``share`` of the points meet the constraints, and so cost a call."""
    limit = max(VAIN_CALLS, VAIN_CALLS_PER_LIVE_POINT * sampler.n_live)
    if sampler.n_like * share >= limit and all(np.isneginf(each).all() for each in sampler.log_l):
        raise ValueError(
            f"The likelihood is -inf at all {sampler.n_like} points that were drawn from the "
            "priors. Check it, and the priors. If it is finite in only a tiny part of them, narrow "
            "them or raise n_live."
        )


LEAST_SHARE = 5 / 8  # of the weighted samples' effective number; two thirds is usual
GROWTH = 1.1


def equally_weighted(weights: RealArray, count: int, rng: np.random.Generator) -> IndexArray:
    """By systematic resampling, in a random order. Rejection would keep a small part of them.

    There are ``count`` rows, or more where a few heavy samples would fill too many of those.
    """
    sums, offset = np.cumsum(weights), rng.random()
    least = LEAST_SHARE * effective_number(weights)
    while True:
        rows = np.searchsorted(sums, (np.arange(count) + offset) * (sums[-1] / count))
        if effective_number(np.bincount(rows)) >= least:
            return rng.permutation(rows)
        count = math.ceil(GROWTH * count)
