"""The CPU time of decoding, matching and encoding one banner request, by the number of campaigns.

python -m benchmarks.matching_speed
"""

import json
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks.measure import table
from bidder.config import Config
from bidder.generated import openrtb_pb2
from bidder.matching import Matcher
from bidder.openrtb import Bid, Urls, decode_json, decode_protobuf, encode_json, encode_protobuf

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "request.json"
COUNTS = (10, 1000, 10_000)
REQUESTS = 200
ROUNDS = 40
SIZES = ((300, 250), (728, 90), (320, 50), (160, 600))
COUNTRIES = ("USA", "CAN", "GBR", "DEU", "FRA")
URLS = Urls(*(f"https://bidder.example/notice/{kind}/{'x' * 200}" for kind in Urls.__struct_fields__))


def campaign(number: int, rng: random.Random) -> dict[str, Any]:
    """The first is the cheapest and takes anything, so that every request is bid on after a real search."""
    targeting = {
        "countries": rng.sample(COUNTRIES, 2),
        "device_types": rng.sample((2, 4, 5), 2),
        "domains": [f"site-{rng.randrange(50)}.example" for _ in range(20 * (number % 2))],
    }
    creatives = [
        {
            "id": f"{width}x{height}",
            "format": "banner",
            "width": width,
            "height": height,
            "domains": [f"brand-{number}.example"],
            "categories": [f"IAB{rng.randint(1, 23)}"],
            "landing_url": f"https://brand-{number}.example",
            "markup": "<a href='{click_url}'><img src='https://cdn.example/banner.png'></a>",
        }
        for width, height in (rng.sample(SIZES, 2) if number else SIZES)
    ]
    chosen = {"value_cpm": rng.uniform(2, 9), "targeting": targeting} if number else {"value_cpm": 1}
    return {"id": f"c{number}", "budget": 100, "creatives": creatives, **chosen}


def request(rng: random.Random) -> dict[str, Any]:
    varied: dict[str, Any] = json.loads(EXAMPLE.read_text())
    banner = varied["imp"][0]["banner"]
    banner["w"], banner["h"] = rng.choice(SIZES)
    banner["format"][0] = {"w": banner["w"], "h": banner["h"]}
    varied["id"] = f"{rng.getrandbits(128):x}"
    varied["site"]["domain"] = f"site-{rng.randrange(50)}.example"
    varied["device"]["geo"]["country"] = rng.choice(COUNTRIES)
    return varied


def bidder(count: int, wire: str) -> Callable[[bytes], bytes]:
    rng = random.Random(0)
    settings = {
        "server": {"public_url": "https://bidder.example"},
        "exchanges": {"demo": {}},
        "campaigns": [campaign(number, rng) for number in range(count)],
    }
    config = msgspec.convert(settings, Config)
    matcher, values = Matcher(config), np.array([one.value for one in config.campaigns])
    binary = wire == "protobuf"

    def answer(body: bytes) -> bytes:
        decoded = decode_protobuf(body) if binary else decode_json(body)
        matches = matcher.match(decoded, "demo", values, 1.8e9)
        assert not isinstance(matches, str), matches
        bids = [Bid(matches[0], "bid-id", 0.9, 300, URLS)]
        return encode_protobuf(decoded, bids) if binary else encode_json(decoded, bids)

    return answer


def bodies(wire: str) -> list[bytes]:
    rng = random.Random(1)
    requests = [request(rng) for _ in range(REQUESTS)]
    if wire == "protobuf":
        return [openrtb_pb2.BidRequest(**one).SerializeToString() for one in requests]
    if wire == "bent JSON":
        for one in requests:
            one["imp"][0] |= {"secure": True, "bidfloor": "0.4", "pmp": None}
    return [msgspec.json.encode(one) for one in requests]


def row(wire: str) -> list[str]:
    """The counts take turns, so that a slow moment of the machine falls on all of them."""
    answers, inputs = [bidder(count, wire) for count in COUNTS], bodies(wire)
    best = [float("inf")] * len(COUNTS)
    for _ in range(ROUNDS):
        for position, answer in enumerate(answers):
            started = time.thread_time()
            for body in inputs:
                answer(body)
            best[position] = min(best[position], (time.thread_time() - started) / REQUESTS * 1e6)
    return [wire, *(f"{micros:.1f} µs" for micros in best), f"{best[1] / best[0]:.2f}"]


if __name__ == "__main__":
    headings = ["Request", *(f"{count:,} campaigns" for count in COUNTS), "1,000 against 10"]
    table(headings, map(row, ("JSON", "bent JSON", "protobuf")))
