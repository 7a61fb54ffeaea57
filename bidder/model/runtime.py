"""The one door to onnxruntime."""

import os
from types import ModuleType
from typing import Any


def load_runtime() -> ModuleType:
    """Import onnxruntime, with its reports to its makers turned off unless the user has chosen otherwise."""
    # The library reads this once, as it starts.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    module: ModuleType = onnxruntime
    return module


def open_session(graph: bytes) -> Any:
    """A single-threaded session, as suits batches of a few rows."""
    onnxruntime = load_runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    # The graph is folded already, and a plan kept for every batch size would be an unbounded cache.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.enable_mem_pattern = False
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
