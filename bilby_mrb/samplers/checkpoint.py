"""nautilus's own file, with what tells whether it is from the analysis at hand.

Format 1 has no ``analysis``. It is held against what nautilus stores, and against its points.
Nor has it a ``state``, which then starts from all the samples that nautilus has.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from bilby.core.sampler.base_sampler import ResumeError
from bilby.core.utils import logger

from ..common import RealArray, Record, spread
from ..engine import BinnedLikelihood
from ..relative_binning.adaptive import allowance
from . import fingerprint
from .batches import Batches, Problem
from .importance import Samples, State
from .mixture import Gaussian, Mixture
from .node_chart import NodeChart

FORMAT = 2
NAUTILUS_SETTINGS = (
    "n_live", "n_update", "n_like_new_bound", "enlarge_per_dim", "n_points_min", "split_threshold",
    "n_networks", "n_batch",
)  # fmt: skip
OTHER_SETTINGS = ("f_live", "n_shell", "discard_exploration")
NETWORK = "neural_network_"
LISTED = 8  # differences in a message
FIRST_DRAWS = 1_000_000  # of a seed, among which one must be in the outermost shell
REMEDY = "Give this run another label, or pass resume=False to overwrite it."


def analysis_of(problem: Problem, settings: Record) -> Record:
    return {
        "format": FORMAT,
        "seed": settings["seed"],
        "settings": {key: settings[key] for key in OTHER_SETTINGS}
        | {"use_ratio": problem.use_ratio},
        "priors": fingerprint.of_priors(problem),
        "likelihood": fingerprint.of_likelihood(problem.likelihood),
        "bins": fingerprint.of_bins(problem.likelihood),
    }


def write(
    path: Path,
    sampler: Any,
    state: State | None,
    batches: Batches,
    analysis: Record,
    is_low_precision: bool,
    seconds: float,
) -> None:
    """The old file stays until the new one is whole."""
    units, values = np.concatenate(sampler.points), np.concatenate(sampler.log_l)
    best = np.argsort(values)[-NEAR:]
    probes = units[best[np.isfinite(values[best])]]
    values = batches(probes)[0] if len(probes) else np.zeros(0)
    draft = path.with_suffix(".part.hdf5")
    sampler.write(draft, overwrite=True)
    with h5py.File(draft, "r+") as file:
        file.attrs.update(probes=probes, values=values, rough=is_low_precision, seconds=seconds)
        file.attrs["keys"] = batches.problem.keys
        file["analysis"] = json.dumps(analysis)
        if (nodes := batches.problem.nodes) is not None:
            file.create_dataset("nodes", data=nodes.axes).attrs.update(
                keys=nodes.keys, measured=nodes.measured
            )
        if state is not None:
            file["state/draws"], file["state/refits"] = state.draws, state.refits
            file.create_group("state/samples").update(state.samples._asdict())
            for index, (shares, gaussians) in enumerate(state.mixtures):
                fields = Gaussian(*map(np.array, zip(*gaussians, strict=True)))._asdict()
                file.create_group(f"state/mixtures/{index}").update(fields, shares=shares)
    draft.replace(path)


def _nodes(axes: h5py.Dataset) -> NodeChart:
    return NodeChart(list(axes.attrs["keys"]), axes[()], int(axes.attrs["measured"]))


def _state(group: h5py.Group) -> State:
    def arrays(name: str) -> Record:
        return {key: each[()] for key, each in group[name].items()}

    def mixture(fields: Record) -> Mixture:
        return Mixture(fields.pop("shares"), list(map(Gaussian, *Gaussian(**fields))))

    mixtures = [mixture(arrays(f"mixtures/{i}")) for i in range(len(group.get("mixtures", [])))]
    samples = Samples(**arrays("samples"))
    return State(samples, mixtures, group["draws"][()], int(group["refits"][()]))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ResumeError(
            f"{path} cannot be read, and may be cut short or damaged: {error}. Restore it from a "
            "copy, delete it, or pass resume=False to overwrite it."
        ) from error


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    keys: list[str]
    analysis: Record  # empty in format 1
    settings: Record  # those that nautilus stores
    is_low_precision: bool
    seconds: float
    probes: RealArray
    probe_values: RealArray
    outermost: RealArray  # points that were drawn from the whole cube
    state: State | None  # once the exploration has ended
    nodes: NodeChart | None

    @classmethod
    def read(cls, path: Path) -> "Checkpoint | None":
        # HTCondor needs the file to exist, so bilby_pipe leaves an empty one.
        if not path.exists() or path.stat().st_size == 0:
            return None
        with reading(path), h5py.File(path) as file:
            stored = cls._from(path, file) if "rough" in file.attrs else None
        if stored is None:
            raise ResumeError(
                f"{path} was not written by bilby_mrb, but perhaps by nautilus itself, and does "
                f"not say which analysis it is from. {REMEDY}"
            )
        if stored.analysis.get("format", 1) > FORMAT:
            raise ResumeError(f"{path} is from a later version of bilby_mrb. Upgrade to resume it.")
        return stored

    @classmethod
    def _from(cls, path: Path, file: h5py.File) -> "Checkpoint":
        own, theirs = file.attrs, file["sampler"].attrs
        network = {k.removeprefix(NETWORK): v for k, v in theirs.items() if k.startswith(NETWORK)}
        is_whole_cube = file["bound_0"].attrs["type"] == "UnitCube"  # nautilus drops empty shells
        return cls(
            path,
            list(own["keys"]),
            json.loads(file["analysis"][()]) if "analysis" in file else {},
            _settings({key: theirs[key] for key in NAUTILUS_SETTINGS}, network),
            bool(own["rough"]),
            float(own["seconds"]),
            own["probes"],
            own["values"],
            file["sampler/points_0"][: None if is_whole_cube else 0],
            _state(file["state"]) if "state" in file else None,
            _nodes(file["nodes"]) if "nodes" in file else None,
        )

    @property
    def seed(self) -> int | None:
        return self.analysis.get("seed")

    def check(self, sampler: Any, batches: Batches, analysis: Record, own_seed: int) -> None:
        """``sampler`` has today's settings and this file's state. ``own_seed`` would start it."""
        if self.is_low_precision and not analysis["settings"]["discard_exploration"]:
            raise ResumeError(
                f"{self.path} was explored with low-precision values, which cannot be kept. Pass "
                "discard_exploration=True, or resume=False to overwrite it."
            )
        settings = self._other_settings(sampler, analysis)
        settings += self._other_seed(analysis["seed"], own_seed)
        problem = self._other_problem(sampler, batches, analysis)
        if problem or settings:
            kind = "is from another likelihood or other priors" if problem else "has other settings"
            found = [*settings, *problem]
            if len(found) > LISTED:
                found[LISTED:] = [f"and {len(found) - LISTED} more"]
            raise ResumeError(f"{self.path} {kind}: {'; '.join(found)}. {REMEDY}")
        if not self.analysis:
            logger.warning(
                f"{self.path} has no record of its data, priors, f_live or n_shell. Its points "
                "suit this analysis. If you have changed any of those since, pass resume=False."
            )

    def _other_settings(self, sampler: Any, analysis: Record) -> list[str]:
        resolved = {key: getattr(sampler, key) for key in NAUTILUS_SETTINGS}
        new = _settings(resolved, sampler.neural_network_kwargs) | analysis["settings"]
        known = {"discard_exploration": sampler.discard_exploration} if sampler.explored else {}
        old = self.settings | analysis["settings"] | known | self.analysis.get("settings", {})
        return fingerprint.differences(old, new)

    def _other_seed(self, seed: int | None, own_seed: int) -> list[str]:
        if self.seed is not None:
            return fingerprint.differences({"seed": self.seed}, {"seed": seed})
        if seed is None or not len(self.outermost):
            return []
        # No seed is on record, but the first points are the seed's first draws.
        draws = np.random.default_rng(own_seed).random(FIRST_DRAWS)
        is_its_start = np.isin(self.outermost[:, 0], draws).any()
        return [] if is_its_start else [f"it was not started with seed={seed}"]

    def _other_problem(self, sampler: Any, batches: Batches, analysis: Record) -> list[str]:
        keys = batches.problem.keys
        if self.keys != keys:
            return [f"the sampled parameters were {self.keys} and are now {keys}"]
        found = []
        for part in ("priors", "likelihood") if self.analysis else ():
            found += fingerprint.differences(self.analysis[part], analysis[part])
        if found:
            return found
        has_other_bins = self.analysis.get("bins", analysis["bins"]) != analysis["bins"]
        stored = Evaluated.by(sampler, self.is_low_precision, has_other_bins)
        return broken_constraints(batches, stored) or changed_values(
            batches, stored, self.probes, self.probe_values
        )


def _settings(settings: Record, network: Record) -> Record:
    """In Python's types, whether they come from a file or not."""
    named = settings | {f"neural_network_kwargs[{key!r}]": each for key, each in network.items()}
    return {name: np.squeeze(value).tolist() for name, value in named.items()}


PLACED = 20_000  # points that are held against the constraints
NEAR, FAR, EXCLUDED = 20, 100, 20  # computed again: of the best tenth, of all, and at −∞
# Another CPU may change last digits, and with those the draws of a Monte Carlo ln L.
ROUNDING, SCATTER_GAP = 1e-3, 0.3  # in ln L
BULK, OUTLIER = 5.0, 10.0  # no point so far below the best may change by so many gaps
NUDGES = (2e-6, 4e-6, 6e-6)  # which show in single precision, by which the sky's draws are seeded


@dataclass(frozen=True)
class Evaluated:
    """Points of the unit cube."""

    units: RealArray
    values: RealArray  # ln L
    is_usual: np.ndarray  # and not a low-precision value
    is_screened: np.ndarray  # as in format 1, where −∞ may only mean that it was dropped
    is_exploring: bool
    has_other_bins: bool  # than today's likelihood, for certain

    @classmethod
    def by(cls, sampler: Any, is_low_precision: bool, has_other_bins: bool) -> "Evaluated":
        counts = [len(points) for points in sampler.points]
        ends = sampler.shell_end_exp if sampler.explored else counts
        is_late = np.concatenate([np.arange(n) >= end for n, end in zip(counts, ends, strict=True)])
        units, values = np.concatenate(sampler.points), np.concatenate(sampler.blobs)
        is_usual, is_screened = is_late | (not is_low_precision), is_late & is_low_precision
        return cls(units, values, is_usual, is_screened, not sampler.explored, has_other_bins)


def broken_constraints(batches: Batches, stored: Evaluated) -> list[str]:
    units = _thinned(stored.units[np.isfinite(stored.values)], PLACED)
    count = np.isinf(batches.problem.place(units)[1]).sum() if len(units) else 0
    return [f"{count} of {len(units)} stored points now break a constraint"] if count else []


def changed_values(
    batches: Batches, stored: Evaluated, probes: RealArray, probe_values: RealArray
) -> list[str]:
    """The probes serve where stored values are of low precision. Theirs include a Jacobian."""
    excluded = _thinned(stored.units[np.isinf(stored.values) & ~stored.is_screened], PLACED)
    if len(excluded):
        excluded = _thinned(excluded[np.isfinite(batches.problem.place(excluded)[1])], EXCLUDED)
    if len(excluded) and np.isfinite(batches(excluded)[1]).any():
        return ["points that a constraint or the likelihood ruled out are now allowed"]

    kept = np.flatnonzero(np.isfinite(stored.values) & stored.is_usual)
    if len(kept) >= NEAR:
        # The very best would be those whose Monte Carlo errors happened to be largest.
        kept, best = kept[np.argsort(stored.values[kept])], max(NEAR, len(kept) // 10)
        kept = np.append(_thinned(kept[:-best], FAR), _thinned(kept[-best:], NEAR))
        units, old = stored.units[kept], stored.values[kept]
    elif len(probes):
        units, old = probes, probe_values - batches.problem.place(probes)[1]
    else:
        return []
    change = _change(batches, stored, units, old)
    return [f"ln L at the stored points has changed by up to {change:.2g}"] if change else []


def _change(batches: Batches, stored: Evaluated, units: RealArray, old: RealArray) -> float:
    """The largest, or zero if rounding, Monte Carlo scatter or other bins explain it."""
    new = batches(units)[1]
    changes, rounding = abs(new - old), ROUNDING + 1e-7 * abs(old)
    suspects = changes > rounding
    if not suspects.any():
        return 0.0
    suspects[-NEAR:] = True
    scatters = np.array([_scatter(batches, units[suspects], new[suspects], h) for h in NUDGES])
    gap = _binning_gap(batches.problem, stored, units[-NEAR:])
    if (scatter := np.median(scatters[:, -NEAR:])) > ROUNDING:
        gap = max(gap, SCATTER_GAP, 4 * float(scatter))
    if gap:  # which holds near the peak only
        largest = changes[old >= old.max() - BULK].max()
        is_changed = np.median(changes[-NEAR:]) > gap or largest > OUTLIER * gap
    else:
        is_changed = (changes[suspects] > rounding[suspects] + 100 * scatters.max(axis=0)).any()
    return float(changes.max()) if is_changed else 0.0


def _scatter(batches: Batches, units: RealArray, values: RealArray, nudge: float) -> RealArray:
    """Between two draws at each point, from a second difference, in which the slope cancels."""
    step = nudge * units * (1 - units)
    sides = units - step, units + step
    low, high, points = (batches.problem.place(each)[0] for each in (*sides, units))
    gap = 1e-6 * np.ptp(points, axis=0) + 8 * np.spacing(abs(points))
    is_smooth = (abs(low + high - 2 * points) <= gap).all(axis=1)  # a prior that draws is not
    with np.errstate(invalid="ignore"):
        bend = abs(batches(sides[0])[1] + batches(sides[1])[1] - 2 * values)
    return np.where(is_smooth & np.isfinite(bend), bend / np.sqrt(3), 0)


def _binning_gap(problem: Problem, stored: Evaluated, units: RealArray) -> float:
    """Another CPU may choose other bins.

    They may err by much far below the peak, where only an exploration can have its best points.
    """
    gap, points = 0.0, problem.place(units)[0]
    for part in fingerprint.members(problem.likelihood):
        if isinstance(part, BinnedLikelihood):
            least = SCATTER_GAP if part.evaluator.spec.sky or stored.is_exploring else 0.0
            gap += max(part.engine.tolerance, least)
            if stored.is_exploring and stored.has_other_bins:
                gap += allowance(
                    part.engine.tolerance,
                    _below_fiducial(replace(problem, likelihood=part), points),
                )
    return gap


def _below_fiducial(problem: Problem, points: RealArray) -> float:
    """Of the best of ``points``, in ln L below the fiducial point."""
    likelihood, sample = problem.likelihood, next(problem.samples(points))
    peak = likelihood.log_likelihood_ratio(sample | likelihood.fiducial_parameters)
    return float(peak - max(replace(problem, use_ratio=True).values(points)))


def _thinned(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[spread(len(rows), count)]
