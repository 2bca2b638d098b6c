"""nautilus (Lange 2023, arXiv:2306.16923) as a sampler of bilby's."""

import datetime
import importlib.util
import math
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.core.sampler.base_sampler import (
    NestedSampler,
    ResumeError,
    SamplerNotInstalledError,
    signal_wrapper,
)
from bilby.core.utils import logger, random

from ..common import Point, RealArray, effective_number
from ..workers import pooled
from .batches import Batches, Problem, Weighed
from .resampling import equally_weighted
from .spin_chart import SpinChart

RUN_KEYS = ("f_live", "n_shell", "n_eff", "discard_exploration")
OWN_KEYS = ("resume", "check_point_delta_t")
LOG_INTERVAL = 10.0  # s
NEGLIGIBLE = 1e-4  # the lightest weighted samples, with this much weight in all, are not kept
# A checkpoint has so many values that are computed again on resuming. Another CPU may change their
# last digits, and with those the draws of a marginalized sky.
RECHECKED, RECHECK_GAP = 20, 0.3
LEAST_YIELD = 0.02  # effective samples for each call after the exploration; 0.1 is usual


def is_installed() -> bool:
    return importlib.util.find_spec("nautilus") is not None


class Nautilus(NestedSampler):
    """It takes the arguments of ``nautilus.Sampler`` and of its ``run`` that are named in
    ``default_kwargs``, with defaults that suit a likelihood of about a millisecond, and:

    Parameters
    ----------
    resume: bool
        Go on from the checkpoint, if there is one.
    check_point_delta_t: float
        Seconds between checkpoints.
    """

    sampler_name = "nautilus"
    sampling_seed_key = "seed"
    default_kwargs: ClassVar[Point] = {
        "n_live": 1000,
        "n_eff": 3200,  # which the equally weighted posterior turns into at least 2000
        "n_update": None,
        "n_batch": 250,
        "n_networks": 1,
        "neural_network_kwargs": {"hidden_layer_sizes": [48, 24], "max_iter": 40},
        "enlarge_per_dim": 1.1,
        "n_points_min": None,
        "split_threshold": 100,
        "n_like_new_bound": None,
        "f_live": 0.5,  # the exploration is discarded, and need only place the bounds
        "n_shell": 1,
        "discard_exploration": True,
        "seed": None,
        "resume": True,
        "check_point_delta_t": 60,
    }
    _signal: int | None = None

    @classmethod
    def get_expected_outputs(cls, outdir: str, label: str) -> tuple[list[str], list[str]]:
        return [os.path.join(outdir, f"{label}_nautilus.hdf5")], []

    @signal_wrapper
    def run_sampler(self) -> Result:
        if self.kwargs["n_batch"] < 2:  # nautilus would squeeze the blobs of such a batch away
            raise ValueError(f"n_batch must be at least 2, not {self.kwargs['n_batch']}.")
        if self.kwargs["seed"] is not None:
            random.seed(self.kwargs["seed"])  # for what bilby draws afterwards
        keys, ratio = self.search_parameter_keys, bool(self.use_ratio)
        chart = SpinChart.suiting(self.priors, keys)
        problem = Problem(self.likelihood, self.priors, keys, self.parameters, ratio, chart)
        processes = max(self.npool or 1, 1)
        with pooled(problem, processes) as mapper, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Stochastic Optimizer: Maximum iterations")
            self._batches = Batches(problem, mapper, processes)
            self._is_rough = self.kwargs["discard_exploration"] and problem.has_rough_values
            sampler, spent = self._start()
            self._started = time.monotonic() - spent
            self._run(sampler)
        self._fill_result(sampler, problem)
        return self.result

    def write_current_state_and_exit(self, signum: int | None = None, frame: Any = None) -> None:
        """Only noted here, since the sampler may be halfway through a batch."""
        self._signal = signum or 0

    @property
    def _checkpoint(self) -> Path:
        return Path(self.get_expected_outputs(self.outdir, self.label)[0][0])

    def _verify_external_sampler(self) -> None:
        if not is_installed():
            raise SamplerNotInstalledError(
                "nautilus is not installed. Install bilby_mrb[nautilus]."
            )

    def _translate_kwargs(self, kwargs: Point) -> Point:
        super()._translate_kwargs(kwargs)
        names = {"n_live": self.npoints_equiv_kwargs, OWN_KEYS[1]: self.check_point_equiv_kwargs}
        for name, others in names.items():
            for other in kwargs.keys() & others:
                kwargs[name] = kwargs.pop(other)
        for other in kwargs.keys() & self.npool_equiv_kwargs:
            self._npool = kwargs.pop(other)
        return kwargs

    def _start(self) -> tuple[Any, float]:
        """The sampler, and the seconds that it has run before."""
        from nautilus import Sampler

        path = self._checkpoint
        # HTCondor needs the file to exist, so bilby_pipe leaves an empty one.
        resumes = self.kwargs["resume"] and path.exists() and path.stat().st_size > 0
        settings = {k: v for k, v in self.kwargs.items() if k not in (*RUN_KEYS, *OWN_KEYS)}
        settings["seed"] = random.rng.integers(2**63)
        priors = [self.priors[key] for key in self.search_parameter_keys]
        periodic = np.flatnonzero([prior.boundary == "periodic" for prior in priors])

        def values(units: RealArray) -> Weighed:
            """nautilus keeps ln L as a blob."""
            if self._is_rough and sampler.explored:
                return self._batches.screened(units, sampler.rng)
            return self._batches.rough(units) if self._is_rough else self._batches(units)

        sampler = Sampler(
            np.asarray, values, self.ndim, periodic=periodic if len(periodic) else None,
            vectorized=True, filepath=path if resumes else None, **settings,
        )  # fmt: skip
        sampler.filepath = None  # its own checkpoints come after every batch, and can be torn
        if not resumes:
            return sampler, 0.0
        with h5py.File(path) as file:
            stored = dict(file.attrs)
        if stored["rough"] and not self.kwargs["discard_exploration"]:
            raise ResumeError(
                f"{path} was explored with rough values, which cannot be kept. Pass "
                "discard_exploration=True, or resume=False to overwrite it."
            )
        is_alike = sampler.blobs is not None and list(stored["keys"]) == self.search_parameter_keys
        if not (is_alike and _reproduces(self._batches, stored["probes"], stored["values"])):
            raise ResumeError(
                f"{path} is from another likelihood or other priors, or another version. Give this "
                "run another label, or pass resume=False to overwrite it."
            )
        logger.info(f"Resuming nautilus from {path}, after {sampler.n_like} calls.")
        return sampler, float(stored["seconds"])

    def _run(self, sampler: Any) -> None:
        settings = {key: self.kwargs[key] for key in RUN_KEYS}
        saved = logged = time.monotonic()
        has_warned = False
        while not sampler.run(n_like_max=sampler.n_like + 1, **settings):
            now, has_warned = time.monotonic(), has_warned or _warns_of_poor_bounds(sampler)
            if self._signal is not None:
                self._log_interruption(self._signal)
                self._save(sampler)
                sys.exit(self.exit_code)
            if now > saved + self.kwargs["check_point_delta_t"]:
                self._save(sampler)
                saved = time.monotonic()
            if now > logged + LOG_INTERVAL:
                logger.info(_status(sampler))
                logged = now
        self._save(sampler)
        logger.info(_status(sampler))

    def _save(self, sampler: Any) -> None:
        draft = self._checkpoint.with_suffix(".part.hdf5")
        probes = _best_units(sampler)
        values = self._batches(probes)[0]
        sampler.write(draft, overwrite=True)
        with h5py.File(draft, "r+") as file:
            file.attrs.update(probes=probes, values=values, rough=self._is_rough)
            file.attrs["keys"] = self.search_parameter_keys
            file.attrs["seconds"] = time.monotonic() - self._started
        draft.replace(self._checkpoint)

    def _fill_result(self, sampler: Any, problem: Problem) -> None:
        units, log_weights, _, values = sampler.posterior(return_blobs=True)
        weights, result = np.exp(log_weights), self.result
        order = np.argsort(weights)
        kept = np.sort(order[np.cumsum(weights[order]) > NEGLIGIBLE])
        points, weights, values = problem.place(units[kept])[0], weights[kept], values[kept]
        table = pd.DataFrame(points, columns=problem.keys)
        result.nested_samples = table.assign(weights=weights, log_likelihood=values)
        rows = equally_weighted(weights, round(sampler.n_eff), sampler.rng)
        result.samples, result.log_likelihood_evaluations = points[rows], values[rows]
        # As with dynesty, the evidence is that of the prior within its constraints.
        within = self.priors.normalize_constraint_factor(tuple(problem.keys))
        result.log_evidence = float(sampler.log_z + math.log(within))
        result.log_evidence_err = 1 / math.sqrt(sampler.n_eff)
        result.information_gain = float(np.average(values, weights=weights) - result.log_evidence)
        result.num_likelihood_evaluations = int(sampler.n_like)
        result.sampling_time = datetime.timedelta(seconds=time.monotonic() - self._started)
        effective = effective_number(np.bincount(rows))
        result.meta_data["nautilus"] = {"n_eff": float(sampler.n_eff), "posterior_n_eff": effective}
        logger.info(f"The {len(rows)} samples, some of which repeat, count for {effective:.0f}.")


def _best_units(sampler: Any) -> RealArray:
    units, values = np.concatenate(sampler.points), np.concatenate(sampler.log_l)
    best = np.argsort(values)[-RECHECKED:]
    return units[best[np.isfinite(values[best])]]


def _reproduces(batches: Batches, units: RealArray, values: RealArray) -> bool:
    return not len(units) or bool(np.median(abs(batches(units)[0] - values)) <= RECHECK_GAP)


def _status(sampler: Any) -> str:
    stage = "sampling" if sampler.explored else f"exploring, {sampler.f_live:.1%} of Z live"
    log_z = math.nan if sampler.log_z is None else sampler.log_z
    return (
        f"nautilus: {sampler.n_like} calls, {len(sampler.bounds)} bounds, {stage}, "
        f"ln Z {log_z:.2f}, {sampler.n_eff:.0f} effective samples"
    )


def _warns_of_poor_bounds(sampler: Any) -> bool:
    """A peak outside the inner bounds shows only as a few heavy samples."""
    exploring = sampler.shell_end_exp.sum()
    sampling = sampler.n_like - exploring
    is_poor = sampler.explored and sampling > exploring and sampler.n_eff < LEAST_YIELD * sampling
    if is_poor:
        logger.warning(
            f"nautilus has only {sampler.n_eff:.0f} effective samples from {sampling} calls since "
            "its exploration, which may have missed a narrow peak. The run may take very long, and "
            f"give that peak too little weight. Start anew with n_live={3 * sampler.n_live}."
        )
    return bool(is_poor)
