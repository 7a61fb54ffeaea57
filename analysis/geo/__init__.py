"""Paired geo experiments: Trimmed Match (Chen and Au) and its design (Chen, Longfils and Remy)."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analysis.geo.design.folder import save_design
    from analysis.geo.design.planner import design_experiment
    from analysis.geo.design.stored import load_design
    from analysis.geo.estimator import trimmed_match
    from analysis.geo.experiment import analyze_panel

__all__ = ["analyze_panel", "design_experiment", "load_design", "save_design", "trimmed_match"]

_HOMES = {
    "analyze_panel": "experiment",
    "design_experiment": "design.planner",
    "load_design": "design.stored",
    "save_design": "design.folder",
    "trimmed_match": "estimator",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `bidlift geo --help` does not wait for the compiler.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
