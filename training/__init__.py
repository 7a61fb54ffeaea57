"""Auction tables to model bundles, and the scoring of those models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from training.evaluation.compare import compare_policies
    from training.evaluation.evaluate import evaluate_model
    from training.shade import shade_table
    from training.train import train_model

__all__ = ["compare_policies", "evaluate_model", "shade_table", "train_model"]

# Only training needs PyTorch, and --help should wait for none of them.
_MODULES = {
    "compare_policies": "evaluation.compare",
    "evaluate_model": "evaluation.evaluate",
    "shade_table": "shade",
    "train_model": "train",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
