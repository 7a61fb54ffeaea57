import itertools
import json
from collections import Counter
from urllib.parse import parse_qs, urlsplit

import numpy as np
import polars as pl
import pytest

from loadtest import Faults, Market, Target, run_market
from loadtest.market.requests import SHOWN, shade_features
from loadtest.market.rules import decide
from loadtest.market.world import best_surplus, expected_surplus, win_probability
from tests.loadtest.servers import http_server
from tests.support import bidlift

MACROS = "?price=${AUCTION_PRICE}&min=${AUCTION_MIN_TO_WIN}&loss=${AUCTION_LOSS}"


class FixedBidder:
    """Bids one price on everything, and remembers the notices that it acknowledged."""

    def __init__(self, price, busy_every=None):
        self.price, self.busy_every = price, busy_every
        self.base, self.requests, self.notices, self._turn = "", [], [], itertools.count(1)

    def __call__(self, path, body):
        if not body:
            if self.busy_every and next(self._turn) % self.busy_every == 0:
                return 503, b""
            _, _, kind, bid = urlsplit(path).path.split("/")
            self.notices.append((kind, bid, parse_qs(urlsplit(path).query)))
            return 204, b""
        self.requests.append(request := json.loads(body))
        url = f"http://{self.base}/notice/{{}}/{request['id']}".format
        bid = {"id": request["id"], "price": self.price, "cid": "shoes"}
        bid |= {"nurl": url("win") + MACROS, "lurl": url("loss") + MACROS, "burl": url("bill") + MACROS}
        bid["adm"] = f"<a href='{url('click')}?a=1&amp;b=2' data-sale=\"{url('conversion')}\">"
        return 200, json.dumps({"seatbid": [{"bid": [bid]}]}).encode()


@pytest.mark.parametrize("price", [0.5, 1.0, 1.25, 3.0])
def test_the_stated_truth_is_what_the_auctions_do(price):
    auctions = Market().auctions(30_000, rng=1)
    won = np.array(
        [
            decide(row, price).won
            for row in auctions.select("rival", "floor", "header", "clicks", "converts").to_dicts()
        ]
    )
    chance = win_probability(auctions, np.full(len(won), price))

    for part in (auctions["spike_share"] > 0, auctions["header_median"] > 0, auctions["floor"] > 0):
        for rows in (part.to_numpy(), ~part.to_numpy()):
            spread = np.sqrt(np.sum(chance[rows] * (1 - chance[rows])))
            assert abs(won[rows].sum() - chance[rows].sum()) < 4 * spread


def test_prices_pile_up_and_no_constant_factor_is_best():
    auctions = Market().auctions(5000, rng=1)
    values = np.full(5000, 3.0)
    best = best_surplus(auctions, values)

    assert 0.03 < (auctions["rival"] == auctions["spike"]).mean() < 0.3
    for factor in (0.3, 0.5, 0.7):
        constant = expected_surplus(auctions, values, factor * values)
        assert np.all(constant <= best + 1e-12)
        assert constant.sum() < 0.95 * best.sum()


def test_the_bidder_reads_the_features_that_set_the_prices():
    for row in Market().auctions(30, rng=2).to_dicts():
        features = shade_features(row, "demo", now=0)
        for name in set(SHOWN) - {"metro"}:
            assert features[name].casefold() == row[name].casefold()


def test_the_records_hold_exactly_the_notices_that_the_bidder_took():
    bidder = FixedBidder(1.5, busy_every=20)
    auctions = Market().auctions(500, rng=3).with_columns(clicks=True, converts=pl.col("size") == "728x90")
    with http_server(bidder) as bidder.base:
        faults = Faults(late=0.2, repeated=0.2, missing=0.1, delay=0.05)
        result = run_market(Target(bidder.base), auctions, faults=faults)

    taken = Counter((kind, bid) for kind, bid, _ in bidder.notices)
    records = {row["bid_id"]: row for row in result.records.to_dicts()}
    for row in records.values():
        due = {"win": row["won_exchange"], "loss": not row["won_exchange"], "bill": row["won"]}
        for kind, is_due in (due | {"click": row["clicked"], "conversion": row["converted"]}).items():
            assert row[f"{kind}_notices"] == taken[kind, row["bid_id"]] <= 2 * is_due
    for kind, bid, query in bidder.notices:
        if kind in ("win", "loss"):
            assert float(query["min"][0]) == records[bid]["min_to_win"]
            assert query.get("price") == (["1.500000"] if kind == "win" else None)
            assert query["loss"] == [
                "0" if kind == "win" else "100" if records[bid]["floor"] > 1.5 else "102"
            ]
        if kind == "click":
            assert query == {"a": ["1"], "b": ["2"]}
    assert set(result.records.filter("won")["bill_notices"]) == {0, 1, 2}
    assert result.records.filter("won_exchange", ~pl.col("won")).height > 20
    assert result.records["conversion_notices"].sum() > 10
    assert result.billed() == {"shoes": pytest.approx(0.0015 * sum(kind == "bill" for kind, _ in taken))}


def test_notice_urls_that_point_elsewhere_are_never_called():
    bidder, bystander = FixedBidder(1.5), FixedBidder(1.5)
    with http_server(bidder) as address, http_server(bystander) as bidder.base:
        result = bidlift("market", "--address", address, "--auctions", 30, "--delay", 0, "--json").json()

    assert bidder.notices == bystander.notices == []
    assert result["notices"]["foreign"] >= 25
    assert "point away" in result["warnings"][0]


def test_the_command_replays_a_table(tmp_path):
    rows = [
        "Domain,size,floor,Min to win",
        "a.example,728x90,,70",
        "b.example,,5,",
        "007,big,80,20",
        "c,,0,70.5",
    ]
    (tmp_path / "prices.csv").write_text("\n".join(rows))
    bidder = FixedBidder(70.0)
    with http_server(bidder) as bidder.base:
        flags = ["--address", bidder.base, "--replay", tmp_path / "prices.csv", "--missing", 0, "--delay", 0]
        outputs = ["--out", tmp_path / "records.csv", "--report", tmp_path / "market.html"]
        result = bidlift("market", *flags, *outputs, "--json").json()

    assert "<svg" in (tmp_path / "market.html").read_text()
    assert result.keys() == {
        *("auctions", "bids", "wins", "spend", "seconds", "notices", "errors", "campaigns", "warnings")
    }
    assert result["campaigns"][0].keys() == {
        *("id", "bids", "exchange_wins", "wins", "impressions", "clicks", "conversions", "spend")
    }
    assert (result["auctions"], result["wins"], result["spend"]) == (3, 1, 0.07)
    assert "have no min_to_win" in result["warnings"][0]
    shown = {one["site"]["domain"]: one["imp"][0]["banner"]["w"] for one in bidder.requests}
    assert shown == {"a.example": 728, "007": 300, "c": 300}
    records = pl.read_csv(tmp_path / "records.csv", schema_overrides={"request_id": str, "bid_id": str})
    assert sorted(records.select("min_to_win", "won").rows()) == [(70, True), (70.5, False), (80, False)]


def test_the_time_limit_ends_a_run():
    with http_server(lambda path, body: (204, b"")) as address:
        result = bidlift("market", "--address", address, "--rate", 10, "--seconds", 0.5, "--json").json()
    assert result["auctions"] <= 5
    assert "Time ran out" in result["warnings"][0]


@pytest.mark.parametrize(
    ("status", "code", "named"), [(404, 2, "exchange's name"), (500, 1, "HTTP 500, 200 times in a row")]
)
def test_a_server_that_only_fails_ends_the_run(tmp_path, status, code, named):
    (tmp_path / "records.csv").write_text("earlier")
    with http_server(lambda path, body: (status, b"")) as address:
        outcome = bidlift("market", "--address", address, "--out", tmp_path / "records.csv")

    assert outcome.code == code
    assert named in outcome.err
    assert (tmp_path / "records.csv").read_text() == "earlier"


def test_the_record_outlives_a_server_that_breaks_down(tmp_path):
    bidder, turn = FixedBidder(1.5), itertools.count()

    def answer(path, body):
        return (None, b"") if body and next(turn) >= 50 else bidder(path, body)

    with http_server(answer) as bidder.base:
        outcome = bidlift("market", "--address", bidder.base, "--delay", 0, "--out", tmp_path / "records.csv")

    records = pl.read_csv(tmp_path / "records.csv", schema_overrides={"request_id": str, "bid_id": str})
    assert (outcome.code, records.height) == (1, 50)
    assert records["bill_notices"].sum() == sum(kind == "bill" for kind, _, _ in bidder.notices) > 0
    assert "has the 50 bids" in outcome.err
