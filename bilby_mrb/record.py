"""What results and bilby_pipe's data dumps keep of a set-up. Stored files name this module.

Format 1 has no ``format``, ``adaptive``, ``best_point`` or ``spread``: its calls never left the
stored edges. Formats 1 and 2 have no ``rivals``, which are then searched for, and no
``earth_rotation``.
"""

from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from .common import Record, Sample
from .options import Options, path_of
from .setup.bins import Bins
from .setup.build import Fingerprint, Setup
from .setup.model_checks import ModelError
from .setup.selectors import MeasuredError

FORMAT = 3


class FiducialParameters(dict[str, Any]):
    """A fiducial point that carries its bins, as nothing else gets from data generation to a job.

    They are taken up by a likelihood of the same ``fingerprint``, or by any if that is None.
    """

    def __init__(self, parameters: Sample, record: Record, fingerprint: Any = None):
        super().__init__(parameters)
        self.record, self.fingerprint = record, fingerprint and tuple(fingerprint)

    def __setstate__(self, state: Record) -> None:
        self.record = state["record"]
        self.fingerprint = state.get("fingerprint", state.get("purpose"))  # its name in 0.1

    def copy(self) -> "FiducialParameters":
        return FiducialParameters(self, self.record, self.fingerprint)


def record_of(setup: Setup, options: Options) -> Record:
    rivals = enumerate(setup.bins.rivals or [], start=1)
    return {
        "format": FORMAT,
        "version": version("bilby_mrb"),
        "tolerance": options.tolerance,
        "interpolation": options.interpolation,
        "eta": options.eta,
        "bin_selector": options.bin_selector and path_of(options.bin_selector),
        "waveform_model": path_of(setup.signals.modes.model),
        "seed": options.seed,
        "earth_rotation": options.earth_rotation,
        "fiducial_parameters": dict(setup.fiducial.parameters),
        **_stored(setup.bins),
        "rivals": {f"signal_{number}": _stored(bins) for number, bins in rivals},
    }


def _stored(bins: Bins) -> Record:
    varied = [key for key in bins.best if any(p[key] != bins.best[key] for p in bins.spread)]
    record: Record = {
        "scheme": bins.scheme,
        "number_of_bins": len(bins.edges) - 1,
        "bin_edges": bins.edges.copy(),
        "adaptive": bins.adaptive,
        "best_point": {key: float(value) for key, value in bins.best.items()},
        "spread": {key: np.array([p[key] for p in bins.spread]) for key in varied},
        "error": asdict(bins.error),
    }
    record |= {} if bins.second is None else {"second_edges": bins.second.copy()}
    return record if bins.model_error is None else record | {"jitter": asdict(bins.model_error)}


def carrying(record: Record, fingerprint: Fingerprint) -> Sample:
    """The fiducial point with its bins. A selector of the user's is asked anew each time."""
    point = record["fiducial_parameters"]
    return dict(point) if record["bin_selector"] else FiducialParameters(point, record, fingerprint)


def carried_by(given: Any) -> tuple[Bins | None, Fingerprint | None]:
    """The bins of the argument ``fiducial_parameters``, and what they were chosen for."""
    if not isinstance(given, FiducialParameters):
        return None, None
    record = given.record
    if record.get("format", 1) > FORMAT:
        raise ValueError(f"This was stored by bilby_mrb {record['version']}. Upgrade to read it.")
    return _read(record), Fingerprint(*given.fingerprint) if given.fingerprint else None


def _read(record: Record) -> Bins:
    best, spread = dict(record.get("best_point", {})), pd.DataFrame(record.get("spread"))
    return Bins(
        int(record["scheme"]),
        np.array(record["bin_edges"], float),
        bool(record.get("adaptive", False)),
        best,
        [best | row for row in spread.to_dict("records")],
        MeasuredError(**record["error"]),
        ModelError(**record["jitter"]) if "jitter" in record else None,
        list(map(_read, record["rivals"].values())) if "rivals" in record else None,
        np.array(record["second_edges"], float) if "second_edges" in record else None,
    )
