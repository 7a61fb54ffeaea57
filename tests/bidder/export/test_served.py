"""From a real server's bids and notices to the exported tables."""

import gzip
import json
import random

import polars as pl

from bidder.export.auctions import FEATURES
from tests.bidder.running import RunningServer, banner_request, filled, settings
from tests.support import bidlift, eventually

PERSON = {
    "device": {
        "ip": "203.0.113.77",
        "ipv6": "2001:db8::77",
        "ifa": "private-ifa",
        "ua": "private-agent",
        "os": "iOS",
        "devicetype": 4,
        "geo": {"country": "USA", "region": "CA", "lat": 37.123456, "zip": "private-zip"},
    },
    "user": {"id": "private-user", "buyeruid": "private-buyer"},
    "site": {"page": "https://news.example/a?email=private-mail", "publisher": {"id": "p1"}},
    "imp": [{"id": "1", "tagid": "top", "banner": {"w": 300, "h": 250, "pos": 1}}],
}
# name: (the request's other fields, the notices in order, (won, won_exchange, min_to_win) or None for no row)
FATES = {
    "billed": ({}, [("nurl", 1.25, ""), ("burl", "", ""), ("burl", "", "")], (1, 1, 1.25)),
    "billed first": ({}, [("burl", "", ""), ("nurl", 1.25, "")], (1, 1, 1.25)),
    "header": ({}, [("nurl", 0.5, "")], (0, 1, 0.5)),
    "outbid": ({}, [("lurl", 9.5, 102)], (0, 0, 9.5)),
    "silent": ({}, [], (0, 0, None)),
    "filtered": ({}, [("lurl", "", 202)], None),
    "test": ({"test": 1}, [("nurl", 1, ""), ("burl", "", "")], None),
    "second price": ({"at": 2}, [("nurl", 1, ""), ("burl", "", "")], None),
}


def play(server, name, number):
    fields, notices, _ = FATES[name]
    request = banner_request(f"{name} {number}", **PERSON, **fields, tmax=60_000)
    bid = eventually(lambda: server.bid(request))
    for url, minimum, code in notices:
        answer = server.client.get(filled(bid[url], price=bid["price"], min_to_win=minimum, loss=code))
        assert answer.status_code == 204
    return bid


def test_what_the_exchange_saw_is_exported_while_serving_and_after_a_kill(node):
    config = node.folder / "bidder.toml"
    config.write_text(settings())
    names = random.Random(0).choices(list(FATES), k=80)
    with RunningServer("--config", config) as server:
        bids = [play(server, name, number) for number, name in enumerate(names)]
        eventually(lambda: node.export("auctions") is not None and sum(node.summary["counts"].values()) == 80)
        assert node.summary["rows"] == 0
        names.append("billed")
        bids.append(play(server, "billed", 80))
        server.kill()
    table = node.export("auctions", "--include-pending")
    assert not node.warnings
    found = table.select("bid_id", "bid", "won", "won_exchange", "min_to_win").rows()
    sent = zip(bids, (FATES[name][2] for name in names), strict=True)
    assert sorted(found) == sorted((bid["id"], bid["price"], *label) for bid, label in sent if label)
    assert not table.select(pl.any_horizontal(pl.col(FEATURES) == "unknown").any()).item()

    billed = [bid for bid, name in zip(bids, names, strict=True) if name.startswith(("billed", "second"))]
    owed = sum(round(bid["price"] * 1e6) for bid in billed) / 1e9, len(billed)
    (booked,) = bidlift("status", "--config", config, "--json").json()["campaigns"]
    spend = node.export("spend")
    assert (booked["spend"], booked["impressions"]) == owed
    assert (round(spend["spend"].sum(), 9), spend["impressions"].sum()) == owed

    text = b"".join(gzip.decompress(path.read_bytes()) for path in node.log.glob("*/*")).decode()
    assert all(json.loads(line) for line in text.splitlines())
    assert not [word for word in ("private", "203.0.113", "2001:db8", "37.123456") if word in text]
