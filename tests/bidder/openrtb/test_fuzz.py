"""Damaged requests get a refusal, a no-bid or a legal bid, and never another exception."""

import copy
import json
import math
import os
import random
from collections import Counter

from bidder.generated import artf_pb2, openrtb_pb2
from bidder.model import ConstantFactor
from bidder.openrtb import MalformedRequest
from bidder.openrtb.artf import shade_bids
from tests.bidder.legality import violations
from tests.bidder.matching import worlds
from tests.bidder.openrtb.bidding import RATES, Bidder, as_message, config_of

ROUNDS = int(os.environ.get("BIDLIFT_FUZZ_ROUNDS", 2500))
BIDDER = Bidder(config_of(worlds.campaigns(random.Random(0), 60)))
ODDITIES = [
    *(None, True, False, 0, 1, -1, 2, 3, 0.5, 1e308, -1e308, 1e-320, 2**31, 10**30),
    *(
        "",
        " ",
        "1",
        "0",
        "true",
        "NaN",
        "inf",
        "1e999",
        "2,3",
        "usd",
        "a.example",
        "IAB1",
        "\ud800",
        "\0",
        "é" * 300,
    ),
    *("<script>", "]]>", "{}", '{"assets": 1}', [], {}, [[]], [None], [{}], [""], [0], {"id": None}),
]


def outcome(answer_to, body, parse=bytes):
    try:
        answer = answer_to(body, lowest=True)
    except MalformedRequest:
        return "refused"
    if isinstance(answer, str):
        return "no bid"
    assert violations(parse(body), answer, RATES) == [], body
    return "bid"


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def bend(request, rng):
    node, key = rng.choice(list(places(request)))
    value, way = node[key], rng.randrange(6)
    if key == "request" and isinstance(value, str) and value.startswith('{"assets": [{'):
        inner = json.loads(value)
        bend(inner, rng)
        node[key] = inner if way == 0 else json.dumps(inner)
    elif way == 0:
        del node[key]
    elif way == 1:
        node[key] = value[0] if isinstance(value, list) and value else [value]
    elif way == 2:
        node[key] = json.dumps(value)
    else:
        node[key] = copy.deepcopy(rng.choice(ODDITIES))


def damaged(body, rng):
    at = rng.randrange(len(body))
    return body[:at] + rng.randbytes(rng.choice([0, 1, 1, 1, 8])) + body[at + rng.choice([0, 1, 1, 1, 8]) :]


def test_json_with_odd_values():
    rng, outcomes = random.Random(1), Counter()
    for _ in range(ROUNDS):
        request = worlds.request(rng)
        for _ in range(rng.randint(1, 3)):
            bend(request, rng)
        outcomes[outcome(BIDDER.json, json.dumps(request).encode())] += 1
    assert min(outcomes[kind] for kind in ("refused", "no bid", "bid")) > 50


def test_json_with_damaged_bytes():
    rng = random.Random(2)
    bodies = (damaged(json.dumps(worlds.request(rng)).encode(), rng) for _ in range(ROUNDS))
    outcomes = Counter(outcome(BIDDER.json, body) for body in bodies)
    assert min(outcomes[kind] for kind in ("refused", "no bid", "bid")) > 50


def test_protobuf_with_damaged_bytes():
    rng = random.Random(3)
    bodies = (damaged(as_message(worlds.request(rng)).SerializeToString(), rng) for _ in range(ROUNDS))
    outcomes = Counter(outcome(BIDDER.protobuf, body, openrtb_pb2.BidRequest.FromString) for body in bodies)
    assert min(outcomes[kind] for kind in ("refused", "no bid", "bid")) > 50


def test_artf_only_ever_lowers_a_bid_to_a_legal_price():
    rng, policy, shaded = random.Random(4), ConstantFactor(0.1), 0
    for _ in range(ROUNDS // 2):
        request = as_message(worlds.request(rng))
        if isinstance(response := BIDDER.protobuf(request.SerializeToString()), str):
            continue
        bids = {f"/seatbid/seat-1/bid/{bid.id}": bid for bid in response.seatbid[0].bid}
        odd = rng.choice(list(bids.values()))
        honest, odd.price = odd.price, rng.choice([odd.price, math.nan, math.inf, -1, 0, 1e308, 1e-320])
        call = artf_pb2.RTBRequest(bid_request=request, bid_response=response)
        mutations = shade_bids(call, policy, "USD", RATES, 0.0).mutations
        assert all(one.adjust_bid.price < bids[one.path].price for one in mutations)
        odd.price = honest
        for mutation in mutations:
            bids[mutation.path].price = mutation.adjust_bid.price
        assert violations(request, response, RATES) == []
        shaded += len(mutations)
    assert shaded > 50
