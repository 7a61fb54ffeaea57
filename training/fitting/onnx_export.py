"""From a fitted network to a bundle whose ONNX graph is shown to agree with PyTorch.

The graph is written node by node from the folded weights. Tracing the network would keep its members,
embeddings and histories apart, and onnxruntime's cost for one row goes by the number of nodes.
"""

from typing import Any

import numpy as np
import torch
from onnx import TensorProto, helper, numpy_helper

from bidder.model import Model
from bidder.model.bundle import Bundle, Market, make_bundle
from bidder.model.encoder import Inputs
from bidlift.errors import BidliftError
from training.data.rows import Rows, prices_of
from training.fitting.fit import Fit
from training.fitting.network import Folded
from training.fitting.target_encoding import SERVING

# Fixed, so that a newer onnx package does not write bundles that a server's onnxruntime cannot read.
OPSET, IR_VERSION = 17, 8
TOLERANCE = 1e-3
_CHECKED_ROWS = 2_000


def export(
    fit: Fit, market: Market, inputs: Inputs, rows: Rows, metrics: dict[str, Any]
) -> tuple[Bundle, Model]:
    """The bundle, and the model as a server would load it, after checking it on these rows."""
    folded = fit.network.folded()
    if not all(weights.isfinite().all() for weights in folded):
        raise BidliftError("Training diverged, so no model was written. Look for extreme prices in the log.")
    bundle = make_bundle(market, inputs, _graph(folded, len(inputs.sizes)), metrics)
    model, rows = Model(bundle), rows[:_CHECKED_ROWS]
    features = fit.features(rows)._replace(periods=torch.full((len(rows),), SERVING))
    with torch.no_grad():
        expected = fit.network(features).mean(dim=0).numpy()
    found = model.outputs(rows["codes"].astype(np.int32), prices_of(rows))
    if not np.allclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE):
        raise BidliftError(
            f"onnxruntime differs from PyTorch by up to {np.abs(found - expected).max():.2g}, so no model "
            "was written. Install the versions in constraints.txt."
        )
    return bundle, model


def _graph(folded: Folded, fields: int) -> bytes:
    constants = {name: weights.detach().numpy() for name, weights in folded._asdict().items()}
    constants["field_axis"] = np.array([1])
    nodes = [
        helper.make_node("Gather", ["table", "codes"], ["terms"]),
        helper.make_node("ReduceSum", ["terms", "field_axis"], ["sums"], keepdims=0),
        helper.make_node("Gemm", ["numbers", "slopes", "sums"], ["linear"]),
        helper.make_node("Max", ["linear", "lowest"], ["hidden"]),
        helper.make_node("Gemm", ["hidden", "weights", "bias"], ["outputs"]),
    ]
    inputs = [
        helper.make_tensor_value_info("codes", TensorProto.INT32, ["rows", fields]),
        helper.make_tensor_value_info("numbers", TensorProto.FLOAT, ["rows", 2]),
    ]
    outputs = [helper.make_tensor_value_info("outputs", TensorProto.FLOAT, ["rows", len(folded.bias)])]
    tensors = [numpy_helper.from_array(array, name) for name, array in constants.items()]
    graph = helper.make_graph(nodes, "bidlift", inputs, outputs, tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION)
    return bytes(model.SerializeToString(deterministic=True))
