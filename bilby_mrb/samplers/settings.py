"""The sampler's options as a script or bilby_pipe gives them → clean ones, or an error."""

import inspect
import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from bilby.core.sampler.base_sampler import NestedSampler, Sampler
from bilby.core.utils import logger

from .. import parsing
from ..callers import pipe_job
from ..common import Record

Reader = Callable[[str, Any], Any]

ALIASES = {
    **dict.fromkeys(NestedSampler.npoints_equiv_kwargs, "n_live"),
    **dict.fromkeys(Sampler.sampling_seed_equiv_kwargs, "seed"),
    **dict.fromkeys(Sampler.check_point_equiv_kwargs, "check_point_delta_t"),
    **dict.fromkeys(Sampler.npool_equiv_kwargs, "npool"),
}
# bilby_pipe's sampler-kwargs default to these of dynesty's, whatever the sampler.
DYNESTY_PRESET = {"naccept", "sample", "print_method", "check_point_plot"}


def read_settings(given: Record, defaults: Record, dimensions: int) -> Record:
    """``defaults``, updated by the clean values, among which the base class's arguments stay."""
    given, readers = _without_preset(given), _readers(dimensions)
    known = {*defaults, *ALIASES, *inspect.signature(Sampler).parameters} - {"kwargs"}
    unknown = [name for name in given if name not in known]
    if unknown:
        raise ValueError(f"nautilus has no option {unknown}. It has {[*defaults, 'npool']}.")
    npool = given.get("npool")
    if isinstance(npool, bool) or not isinstance(npool, Integral | None):
        # run_sampler keeps its own copy for the post-processing, which would fail after the run.
        parsing.refuse("npool", npool, "an int")
    if npool in (None, 1):  # run_sampler's default, which contradicts no alias
        given.pop("npool", None)

    settings: Record = {}
    spellings: dict[str, str] = {}
    for spelling, value in given.items():
        name = ALIASES.get(spelling, spelling)
        clean = readers[name](spelling, value) if name in readers else value
        if name in settings and settings[name] != clean:
            raise ValueError(
                f"{spellings[name]}={settings[name]} and {spelling}={clean} are the same option. "
                "Give only one."
            )
        settings[name], spellings[name] = clean, spelling
    return {name: readers[name](name, value) for name, value in defaults.items()} | settings


def is_drawn_by_bilby_pipe(seed: Any) -> bool:
    """Without a ``sampling-seed`` it draws one at each start, and passes that like a given one.

    Only the job that is calling knows which it is.
    """
    job = pipe_job()
    return bool(
        job and job.inputs.known_args.sampling_seed is None and job.inputs.sampling_seed == seed
    )


def _without_preset(given: Record) -> Record:
    if not given.keys() >= DYNESTY_PRESET:
        return dict(given)
    unused = [name for name in given if name in {*DYNESTY_PRESET, "dlogz"}]
    logger.warning(f"nautilus has no use for {unused}, of bilby_pipe's settings for dynesty.")
    return {name: value for name, value in given.items() if name not in unused}


def _readers(dimensions: int) -> dict[str, Reader]:
    count = partial(parsing.integer, least=1)
    ellipsoid = partial(parsing.integer, least=dimensions + 1)  # the points that span one
    return {
        "n_live": ellipsoid,
        "n_eff": partial(_at_least, least=1),
        "n_like_max": _or_infinite(count),
        "n_update": _or_none(count),
        "n_batch": partial(parsing.integer, least=2),  # nautilus squeezes one point's blobs away
        "n_networks": parsing.integer,
        "neural_network_kwargs": _network,
        "enlarge_per_dim": partial(_at_least, least=1),
        "n_points_min": _or_none(ellipsoid),
        "split_threshold": _or_infinite(parsing.number),
        "n_like_new_bound": _or_none(_or_infinite(count)),
        "f_live": partial(parsing.number, at_most=1),
        "n_shell": count,
        "discard_exploration": parsing.flag,
        "seed": _or_none(parsing.integer),
        "start_from": lambda _, value: parsing.optional(value) if isinstance(value, str) else value,
        "resume": parsing.flag,
        "check_point_delta_t": _or_infinite(partial(_at_least, least=0)),
        "npool": _or_none(count),
        "exit_code": parsing.integer,
        "use_ratio": _or_none(parsing.flag),
        "soft_init": parsing.flag,
        "likelihood_benchmark": parsing.flag,
        "skip_import_verification": parsing.flag,
    }


def _or_none(read: Reader) -> Reader:
    return lambda name, value: None if parsing.optional(value) is None else read(name, value)


def _or_infinite(read: Reader) -> Reader:
    return lambda name, value: math.inf if str(value).lower() == "inf" else read(name, value)


def _at_least(name: str, value: Any, least: float) -> float:
    with suppress(ValueError):
        number = parsing.number(name, value, above=-math.inf)
        if number >= least:
            return int(number) if number.is_integer() else number
    parsing.refuse(name, value, f"a number of at least {least}")


def _network(name: str, value: Any) -> Record:
    """scikit-learn judges its arguments only when it trains, so it is given a trial."""
    from sklearn.neural_network import MLPRegressor

    if not isinstance(value, Mapping):
        parsing.refuse(name, value, "a dictionary")
    usual = MLPRegressor().get_params()
    del usual["random_state"]  # which nautilus sets
    unknown = [key for key in value if key not in usual]
    if unknown:
        raise ValueError(f"{name} has no option {unknown}. It has {list(usual)}.")
    clean = {key: _like(usual[key], f"{name}[{key!r}]", each) for key, each in value.items()}
    points = np.linspace(0, 1, 200).reshape(-1, 2)
    try:
        with warnings.catch_warnings(action="ignore"):
            MLPRegressor(**clean | {"max_iter": 1}, random_state=0).fit(points, points[:, 0])
    except ValueError as error:
        raise ValueError(f"{name} cannot be used. {error}") from error
    return clean


def _like(usual: Any, name: str, value: Any) -> Any:
    """The value in the type of scikit-learn's default."""
    if isinstance(usual, bool):
        return parsing.flag(name, value)
    if isinstance(usual, int):
        return parsing.integer(name, value, least=1)
    if isinstance(usual, float):
        return _at_least(name, value, 0)
    if isinstance(usual, tuple):  # the layers
        sizes = re.findall(r"[^\s,()\[\]]+", value) if isinstance(value, str) else value
        return [parsing.integer(name, size, 1) for size in np.atleast_1d(np.array(sizes, object))]
    with suppress(ValueError):
        return parsing.integer(name, value)  # batch_size is a word or a number
    return parsing.text(name, value)
