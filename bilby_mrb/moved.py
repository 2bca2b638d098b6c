"""Modules that an earlier manual named stay importable under those names."""

import sys
from importlib import import_module
from types import ModuleType

MOVED = {
    "simulation": "demo.simulation",
    "timing": "demo.timing",
    "binning.references": "binning.floor",
    "tuning.search": "fiducial.search",
    "tuning.refinement": "bin_selection.default_selector",
    "tuning.bisection": "bin_selection.paper_selector",
}


def keep_old_paths() -> None:
    modules = {old: import_module(f".{new}", __package__) for old, new in MOVED.items()}
    for old, module in ({"tuning": ModuleType(f"{__package__}.tuning")} | modules).items():
        path = f"{__package__}.{old}"
        parent, _, name = path.rpartition(".")
        sys.modules[path] = module
        setattr(sys.modules[parent], name, module)
