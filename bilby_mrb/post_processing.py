"""bilby's columns for a posterior, in one pass over its samples.

bilby makes three passes, two of them in blocks that leave a pool half idle, and the third with a
waveform on the full grid for each sample.
"""

from collections import defaultdict
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.utils import logger, random
from bilby.gw import conversion
from scipy.interpolate import CubicSpline

from .common import RealArray, Sample
from .likelihood import ModeByModeRelativeBinning
from .workers import pooled, progress

SETTINGS = ("reference_frequency", "waveform_approximant", "minimum_frequency")
MASSES = ("mass_1", "mass_2", "chirp_mass", "total_mass")
REDSHIFTS = 200  # at which the distance is tabulated; a spline then beats bilby's root finder


def generate_all_bbh_parameters(
    sample: Any, likelihood: Any = None, priors: PriorDict | None = None, npool: int = 1
) -> Any:
    """Add bilby's derived parameters to a posterior of black holes, sooner than bilby does.

    It stands in for ``bilby.gw.conversion.generate_all_bbh_parameters``, as the
    ``conversion_function`` of a run. A single sample, and a posterior with any other likelihood,
    go to that function.

    Parameters
    ----------
    sample : pandas.DataFrame or dict
        The posterior.
    likelihood : ModeByModeRelativeBinning, optional
        The one that was sampled.
    priors : bilby.core.prior.PriorDict, optional
        The run's. As in bilby, the marginalized parameters get their priors back.
    npool : int
        The number of processes.

    Returns
    -------
    pandas.DataFrame or dict
        The samples, with the marginalized parameters drawn and with all of bilby's columns.
    """
    return _generated(_BLACK_HOLES, sample, likelihood, priors, npool)


def generate_all_bns_parameters(
    sample: Any, likelihood: Any = None, priors: PriorDict | None = None, npool: int = 1
) -> Any:
    """Add bilby's derived parameters to a posterior of neutron stars, sooner than bilby does.

    It stands in for ``bilby.gw.conversion.generate_all_bns_parameters``, as the
    ``conversion_function`` of a run. A single sample, and a posterior with any other likelihood,
    go to that function.

    Parameters
    ----------
    sample : pandas.DataFrame or dict
        The posterior.
    likelihood : ModeByModeRelativeBinning, optional
        The one that was sampled.
    priors : bilby.core.prior.PriorDict, optional
        The run's. As in bilby, the marginalized parameters get their priors back.
    npool : int
        The number of processes.

    Returns
    -------
    pandas.DataFrame or dict
        The samples, with the marginalized parameters drawn and with all of bilby's columns.
    """
    return _generated(_NEUTRON_STARS, sample, likelihood, priors, npool)


def _with_source_frame(table: pd.DataFrame) -> pd.DataFrame:
    redshift = _redshifts(table["luminosity_distance"].to_numpy(float))
    masses = {f"{key}_source": table[key] / (1 + redshift) for key in MASSES if key in table}
    distance = conversion.redshift_to_comoving_distance(redshift)
    return table.assign(redshift=redshift, comoving_distance=distance, **masses)


def _redshifts(distances: RealArray) -> RealArray:
    low, high = conversion.luminosity_distance_to_redshift(np.percentile(distances, [0, 100]))
    grid = np.geomspace(low / 1.01, high * 1.01, REDSHIFTS)
    spline = CubicSpline(np.log(conversion.redshift_to_luminosity_distance(grid)), np.log(grid))
    return np.exp(spline(np.log(distances)))


class _Kind(NamedTuple):
    bilbys: Callable[..., Any]
    convert: Callable[[pd.DataFrame], tuple[pd.DataFrame, list[str]]]
    additions: tuple[Callable[[pd.DataFrame], pd.DataFrame], ...]


_BLACK_HOLES = _Kind(
    conversion.generate_all_bbh_parameters,
    conversion.convert_to_lal_binary_black_hole_parameters,
    (conversion.generate_mass_parameters, conversion.generate_spin_parameters, _with_source_frame),
)
_NEUTRON_STARS = _Kind(
    conversion.generate_all_bns_parameters,
    conversion.convert_to_lal_binary_neutron_star_parameters,
    (*_BLACK_HOLES.additions, conversion.generate_tidal_parameters),
)


def _generated(
    kind: _Kind, sample: Any, likelihood: Any, priors: PriorDict | None, npool: int
) -> Any:
    if isinstance(sample, dict):
        sample = _without_derived_tides(sample)
    if likelihood is None or not isinstance(sample, pd.DataFrame):
        return kind.bilbys(sample, likelihood, priors, npool)
    if type(likelihood) is not ModeByModeRelativeBinning:  # a subclass may have its own signal
        logger.info(f"Post-processing for a {type(likelihood).__name__} is left to bilby.")
        return kind.bilbys(sample, likelihood, priors, npool)
    table = conversion.fill_from_fixed_priors(sample, priors)
    # This names the waveform's settings, and gives the marginalized parameters their priors back.
    first = _generated(kind, table.iloc[:1].to_dict("records")[0], likelihood, priors, 1)
    table = kind.convert(table.assign(**{key: first[key] for key in SETTINGS}))[0]
    table = table.assign(**_from_likelihood(table, likelihood, npool))
    for addition in kind.additions:
        try:
            table = addition(table)
        except KeyError as error:
            logger.info(f"Some derived parameters are left out, for want of {error}.")
    return table


def _without_derived_tides(sample: Sample) -> Sample:
    """bilby would take a black hole's Λ of zero from these, and LAL refuses its rounding."""
    tides = [sample.get(key) for key in ("lambda_1", "lambda_2")]
    if not (all(isinstance(each, Real) for each in tides) and 0 in tides):
        return sample
    return {key: value for key, value in sample.items() if not key.endswith("lambda_tilde")}


def _from_likelihood(
    table: pd.DataFrame, likelihood: ModeByModeRelativeBinning, npool: int
) -> pd.DataFrame:
    """Each row gets the seed that bilby would give it. The repeats of a sample share a task."""
    rows, seeds = table.to_dict("records"), random.generate_seeds(len(table))
    places = defaultdict(list)
    for index, row in enumerate(rows):
        places[tuple(row.values())].append(index)
    groups = places.values()
    tasks = [(rows[group[0]], [seeds[index] for index in group]) for group in groups]
    found: dict[int, Sample] = {}
    with pooled(likelihood, npool) as mapper, progress("Post-processing", len(table)) as bar:
        for group, repeats in zip(groups, mapper(_completed, tasks), strict=True):
            found.update(zip(group, repeats, strict=True))
            bar.update(len(group))
    return pd.DataFrame([found[index] for index in range(len(table))], table.index)


def _completed(
    likelihood: ModeByModeRelativeBinning, task: tuple[Sample, list[Any]]
) -> list[Sample]:
    """All that bilby's post-processing asks of a likelihood, once for each seed."""
    (sample, seeds), columns = task, likelihood.engine.setup.signals.modes.network.columns
    rngs = list(map(np.random.default_rng, seeds))
    per_detector, draws = likelihood.checked_evaluator(sample).describe(sample, rngs)
    rows = []
    for drawn in draws:
        row = columns(log_likelihood=per_detector) | drawn
        row |= likelihood.get_sky_frame_parameters(sample | row)
        matched, optimal = likelihood.engine.snrs(sample | row)
        rows.append(row | columns(matched_filter_snr=matched, optimal_snr=optimal))
    return rows
