import json

import pytest

from tests.bidder.legality import plain, violations
from tests.bidder.openrtb.bidding import GOLDEN, RATES, as_message, golden_bidder

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(GOLDEN.glob("*.json"))}


@pytest.mark.parametrize("name", CASES)
def test_json(name):
    case = CASES[name]
    assert golden_bidder().json(case["request"]) == case.get("response", case.get("no_bid")), case["about"]
    assert violations(case["request"], case.get("response"), RATES) == []


# Protobuf has no field for a pmp outside the impression.
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "pmp" not in case["request"]])
def test_protobuf_gets_the_same_answer(name):
    case = CASES[name]
    answer = golden_bidder().protobuf(as_message(case["request"]).SerializeToString())
    assert (answer if isinstance(answer, str) else plain(answer)) == case.get("response", case.get("no_bid"))
