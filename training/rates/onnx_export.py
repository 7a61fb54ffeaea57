"""From fitted terms to a bundle whose ONNX graph is shown to agree with them."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from scipy.special import expit, logit

from bidder.model.rate_bundle import CampaignTerm, Event, RateBundle, RateInputs, make_rate_bundle
from bidder.model.rates import RateModel
from bidlift.errors import BidliftError
from training.data.rows import Floats
from training.fitting.onnx_export import IR_VERSION, OPSET, TOLERANCE
from training.rates.fit import CAMPAIGN_PENALTY, Terms
from training.rates.sample import Sample

_CHECKED_ROWS = 2_000


def export(
    event: Event, sample: Sample, terms: Terms, constant: Terms, metrics: dict[str, Any]
) -> RateBundle:
    rows = sample.rows
    by_campaign, by_code = terms.precisions(rows)
    columns = (terms.campaigns - terms.centre, 1 / by_campaign, expit(constant.campaigns))
    overall = sample.events / sample.impressions
    inputs = RateInputs(
        event=event,
        features=sample.features,
        campaigns={
            name: CampaignTerm(*map(float, own))
            for name, *own in zip(sample.campaigns, *columns, strict=True)
        },
        pooled=CampaignTerm(float(logit(overall)) - terms.centre, 1 / CAMPAIGN_PENALTY, overall),
        highest_shift=float(terms.shifts(rows).max()),
    )
    graph = sum_graph(np.column_stack([terms.values, 1 / by_code]), len(sample.features))
    bundle = make_rate_bundle(inputs, graph, metrics)
    checked = rows[np.arange(len(rows.event)) < _CHECKED_ROWS]
    found = RateModel(bundle).log_odds(
        [sample.campaigns[number] for number in checked.campaign], checked.codes
    )
    if not np.allclose(found, terms.log_odds(checked), atol=TOLERANCE):
        raise BidliftError(
            "onnxruntime differs from PyTorch, so no model was written. "
            "Install the versions in constraints.txt."
        )
    return bundle


def sum_graph(table: Floats, fields: int) -> bytes:
    """For each row of codes: the sum of their terms, and of those terms' variances."""
    constants = {"table": table.astype(np.float32), "field_axis": np.array([1])}
    graph = helper.make_graph(
        [
            helper.make_node("Gather", ["table", "codes"], ["terms"]),
            helper.make_node("ReduceSum", ["terms", "field_axis"], ["outputs"], keepdims=0),
        ],
        "bidlift-rates",
        [helper.make_tensor_value_info("codes", TensorProto.INT32, ["rows", fields])],
        [helper.make_tensor_value_info("outputs", TensorProto.FLOAT, ["rows", 2])],
        [numpy_helper.from_array(array, name) for name, array in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION)
    return bytes(model.SerializeToString(deterministic=True))
