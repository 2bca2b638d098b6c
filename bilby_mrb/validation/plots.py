"""Figures of the error, the bins, the ratios, and the posterior."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Constraint, Prior
from bilby.core.result import Result
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from ..common import Parameters, RealArray, Sample, spread
from ..engine import BinnedLikelihood, Engine
from ..parameters.bounds import PERIODS
from ..relative_binning.reference import Reference
from ..waveform.xphm import PhenomXPHM
from .validator import completed
from .verdict import Validation

# The Okabe-Ito colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
COLUMN, PAGE = 3.5, 7.0  # inches
WIDEST = 2100  # pixels
MAX_PANELS = 15
SKY_DRAWS = 500
LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False}


def plot_errors(validation: Validation) -> Figure:
    """The cumulative distribution of the error in ln L."""
    figure = Figure((COLUMN, 2.7), layout="constrained")
    axes = figure.subplots()
    errors = np.sort(np.abs(validation.errors))
    low = max(np.percentile(errors, 2), 1e-9)
    high = 3 * max(errors[-1], validation.tolerance)
    shares = np.linspace(1 / len(errors), 1, len(errors))
    axes.step([*errors, high], [*shares, 1], COLOURS[0], where="post")
    axes.axvline(validation.tolerance, color=COLOURS[1], ls="--", lw=1, label="Tolerance")
    axes.axhline(0.99, color="0.4", ls=":", lw=1, label="99% of samples")
    axes.set(xscale="log", xlim=(min(low, high / 100), high), ylim=(0, 1.03))
    axes.set(xlabel=r"|Error in $\ln \mathcal{L}$|", ylabel="Share of samples below")
    figure.legend(loc="outside upper right", ncols=2, **LEGEND)
    return figure


def plot_bins(engine: Engine) -> Figure:
    """The bin edges over the fiducial signal's modes and the noise, in the loudest detector."""
    signals = engine.bins.mode_signal
    figure = Figure((PAGE, 3.2), layout="constrained")
    first = engine.bins.first
    row, frequencies = _loudest(engine), signals.band.frequencies
    axes, weights = figure.subplots(), signals.band.weights[row]
    spectrum = signals.network.interferometers[row].amplitude_spectral_density_array
    noise = np.where(weights, spectrum[signals.network.places], np.nan)
    modes = 2 * np.sqrt(frequencies) * abs(signals.on_grid(engine.bins.fiducial).product()[row])
    for edge in first.edges:
        axes.axvline(edge, color="0.85", lw=0.5, zorder=0)
    axes.loglog(frequencies, noise, "k", lw=0.8, label=r"Noise, $\sqrt{S_n}$")
    for mode, label, colour in zip(modes, _mode_labels(engine), COLOURS, strict=False):
        axes.loglog(frequencies, mode, colour, lw=1.2, label=label)
    typical = np.nanmedian(noise)
    axes.set_ylim(min(typical, modes.max()) / 300, 4 * max(modes.max(), 3 * typical))
    axes.set_ylabel(r"$2\sqrt{f}\,|h_{\ell m'}|$ [Hz$^{-1/2}$]")
    name = signals.network.interferometers[row].name
    title = f"{name}: {len(first.edges) - 1} bins, Scheme {first.scheme}"
    axes.set_title(title, fontsize=10)
    _frequency_axis(axes, frequencies)
    figure.legend(loc="outside right center", **LEGEND)
    return figure


def plot_ratios(engine: Engine, sample: Sample) -> Figure:
    """The real part of what each method interpolates, for one sample in the loudest detector."""
    signals = engine.bins.mode_signal
    fiducial = engine.bins.fiducial
    row, signal = _loudest(engine), signals.on_grid
    point = engine.setup.signals.convert(sample)
    projection, reference = signal(point), signal(fiducial).product()[row].sum(axis=0)
    modes = projection.product()[row]
    coprecessing = signal.model.coprecessing_modes(point) * projection.time_shift()[row]
    first, second = (Reference(signals, fiducial, scheme).on_grid[row] for scheme in (1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        panels = {
            r"Original relative binning: $h / h^0$": [modes.sum(axis=0) / reference],
            r"Scheme 2: $h_{\ell m'} / h^0_{\ell m'}$": modes / second,
            r"Scheme 1: $\hat h_{\ell m'} / \hat h^0_{\ell m'}$": coprecessing / first,
            r"Scheme 1: $C_{\ell m'}$": modes / coprecessing,
        }
    figure = Figure((PAGE, 4.6), layout="constrained")
    for axes, (title, curves) in zip(
        figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True
    ):
        is_whole = title.startswith("Original")
        for curve, label, colour in zip(curves, _mode_labels(engine), COLOURS, strict=False):
            axes.plot(
                signal.frequencies, curve.real, "k" if is_whole else colour, lw=0.8, label=label
            )
        # Spikes where a reference nearly vanishes would flatten all else.
        low, high = np.nanpercentile(np.real(curves)[np.isfinite(curves)], [1, 99])
        room = 0.3 * (high - low) + 1e-3
        axes.set(ylim=(low - room, high + room), ylabel="Real part")
        axes.set_title(title, fontsize=10)
        _frequency_axis(axes, signal.frequencies)
        axes.set_xlabel("" if axes.get_subplotspec().is_first_row() else axes.get_xlabel())
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, **LEGEND)
    return figure


def plot_reweighting(likelihood: BinnedLikelihood, validation: Validation) -> Figure:
    """Each sampled parameter's posterior, before and after reweighting to the full grid."""
    samples, priors = validation.samples, likelihood.priors or {}
    keys = _varied(samples, priors)[:MAX_PANELS]
    columns = min(max(len(keys), 1), 3 if len(keys) <= 9 else 5)
    rows = max(-(-len(keys) // columns), 1)
    figure = Figure((PAGE, 1.5 * rows + 0.4), layout="constrained")
    for index, key in enumerate(keys):
        axes, values = figure.add_subplot(rows, columns, index + 1), samples[key].to_numpy()
        label = _label(key, priors.get(key))
        if key in ("geocent_time", likelihood.engine.setup.spec.time_key):
            origin = round(values.mean(), 2)
            values, label = 1e3 * (values - origin), f"$t$ − {origin} s [ms]"
        style: dict[str, Any] = {"bins": np.histogram_bin_edges(values, 25), "density": True}
        axes.hist(values, color=COLOURS[5], alpha=0.6, label="Binned", **style)
        style |= {"histtype": "step", "color": "k", "label": "Reweighted to the full grid"}
        axes.hist(values, weights=validation.weights, **style)
        axes.set_xlabel(label, fontsize=8)
        axes.set_yticks([])
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.tick_params(labelsize=8)
        if index == 0:
            figure.legend(loc="outside upper center", ncols=2, **LEGEND)
    return figure


def plot_corner(likelihood: BinnedLikelihood, posterior: pd.DataFrame) -> Figure:
    """bilby's, without the azimuths, the sky and the time, unless nothing else varies."""
    priors = likelihood.priors or {}
    varied, spec = _varied(posterior, priors), likelihood.engine.setup.spec
    left_out = {*PERIODS, *spec.sky_keys, spec.time_key}
    keys = [key for key in varied if key not in left_out] or varied
    labels = [_label(key, priors.get(key)) for key in keys]
    result = Result(posterior=posterior, search_parameter_keys=keys)
    figure: Figure = result.plot_corner(keys, labels=labels, titles=False, save=False, quiet=True)
    pyplot.close(figure)
    return figure


def plot_sky_map(likelihood: BinnedLikelihood, posterior: pd.DataFrame) -> Figure:
    """The samples' directions. bilby's map needs ligo.skymap, and takes minutes."""
    if not {"ra", "dec"} <= set(_varied(posterior, {})):  # marginalized, or in another frame
        rng, evaluator = np.random.default_rng(0), likelihood.evaluator
        samples = completed(posterior.iloc[spread(len(posterior), SKY_DRAWS)], likelihood.priors)
        drawn = (each | evaluator.draw(each, rng) for each in samples)
        posterior = pd.DataFrame(map(likelihood.engine.setup.signals.convert, drawn))
    figure = Figure((PAGE, 3.8), layout="constrained")
    axes = figure.add_subplot(projection="mollweide")
    # The right ascension grows to the left, from 0 at the right edge.
    axes.scatter(np.pi - posterior["ra"] % (2 * np.pi), posterior["dec"], 3, COLOURS[0], lw=0)
    hours = np.arange(3, 24, 3)
    axes.set_xticks(np.pi * (1 - hours / 12), [f"{hour}h" for hour in hours])
    axes.set(xlabel="Right ascension", ylabel="Declination")
    axes.grid(color="0.85")
    return figure


def save_plots(
    likelihood: BinnedLikelihood, validation: Validation, outdir: str | Path, label: str
) -> list[Path]:
    """Write the diagnostic plots, a corner plot and a sky map, as ``outdir/label_NAME.png``.

    Parameters
    ----------
    likelihood : ModeByModeRelativeBinning
        The one that was validated.
    validation : Validation
        What ``validate`` returned.
    outdir : str or pathlib.Path
        The folder, which is made if it is missing.
    label : str
        The start of each file's name.

    Returns
    -------
    list of pathlib.Path
        The plots of the errors, the bins, the ratios and the reweighting, the sky map and, if
        any parameter varies, the corner plot.
    """
    middle = len(validation.samples) // 2
    [sample] = completed(validation.samples.iloc[[middle]], likelihood.priors)
    sample |= likelihood.evaluator.draw(sample, np.random.default_rng(0))
    posterior = validation.samples if validation.result is None else validation.result.posterior
    figures = {
        "errors": plot_errors(validation),
        "bins": plot_bins(likelihood.engine),
        "ratios": plot_ratios(likelihood.engine, sample),
        "reweighting": plot_reweighting(likelihood, validation),
        "sky_map": plot_sky_map(likelihood, posterior),
    }
    if _varied(posterior, likelihood.priors or {}):
        figures["main_corner"] = plot_corner(likelihood, posterior)  # bilby's own is "corner"
    Path(outdir).mkdir(parents=True, exist_ok=True)
    paths = [Path(outdir, f"{label}_{name}.png") for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        figure.savefig(path, dpi=min(300, WIDEST / figure.get_figwidth()))
    return paths


def _varied(samples: pd.DataFrame, priors: Parameters) -> list[str]:
    """Of the priors' parameters, or of all columns if there are no priors."""
    samples = samples.select_dtypes("float")
    keys = [key for key in priors or samples if not isinstance(priors.get(key), Constraint)]
    keys = [key for key in keys if key in samples and samples[key].nunique() > 1]
    return [key for key in keys if not key.startswith(("recalib_", "time_jitter"))]


def _loudest(engine: Engine) -> int:
    signals = engine.bins.mode_signal
    fiducial = engine.bins.fiducial
    signal = signals.on_grid(fiducial).product().sum(axis=1)
    return int(np.sum(signals.band.weights * np.abs(signal) ** 2, axis=1).argmax())


def _mode_labels(engine: Engine) -> list[str]:
    model = engine.bins.mode_signal.on_grid.model
    if isinstance(model, PhenomXPHM):
        return [f"$({ell}, {m})$" for ell, m in model.modes]
    return [f"$m' = {m}$" for m in model.azimuthal_numbers]


def _label(key: str, prior: Any) -> str:
    """A prior without a name has no label, but bilby may know one for its key."""
    labelled = prior if getattr(prior, "latex_label", None) else Prior(name=key)
    return str(labelled.latex_label_with_unit)


def _frequency_axis(axes: Axes, frequencies: RealArray) -> None:
    axes.set(xscale="log", xlim=frequencies[[0, -1]], xlabel="Frequency [Hz]")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
