import random
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from bidder.export.period import parse_moment
from bidder.log.records import GapRecord
from tests.bidder.log.records import MONDAY, bid, notice, write_log
from tests.support import ROOT

WIN, BILL, HEADER = ("win", {"min_to_win": 1.5}), ("bill", {"cost": 2_000_000}), ("header_loss", {})


def loss(code=102, minimum=None):
    return "loss", {"loss_code": code, "min_to_win": minimum}


# The bid is 2. name: (its other fields, its notices, (won, won_exchange, min_to_win) or None for no label)
CASES = {
    "silence": ({}, [], (0, 0, None)),
    "win and bill": ({}, [WIN, BILL], (1, 1, 1.5)),
    "bill alone": ({}, [BILL], (1, 1, None)),
    "bill after a loss": ({}, [loss(102, 3.0), BILL], (1, 1, None)),
    "bill after a filter": ({}, [loss(202), BILL], (1, 1, None)),
    "bill after a header loss": ({}, [HEADER, BILL], (1, 1, None)),
    "win without a bill": ({}, [WIN], (0, 1, 1.5)),
    "win, then outbid": ({}, [WIN, loss(102, 3.0)], (0, 1, 1.5)),
    "win, then filtered": ({}, [WIN, loss(2)], None),
    "win, then the exchange's own code": ({}, [WIN, loss(1001)], (0, 1, 1.5)),
    "the exchange's own code alone": ({}, [loss(1001)], None),
    "header code": ({}, [("header_loss", {"loss_code": 1001, "min_to_win": 1.0})], (0, 1, 1.0)),
    "outbid": ({}, [loss(102, 3.0)], (0, 0, 3.0)),
    "outbid, no price": ({}, [loss()], (0, 0, None)),
    "outbid, price withheld as 0": ({}, [loss(102, 0.0)], (0, 0, None)),
    "outbid, price under the floor": ({"floor": 1.0}, [loss(102, 0.5)], (0, 0, None)),
    "outbid above the minimum": ({}, [loss(102, 1.0)], (0, 1, 1.0)),
    "no code": ({}, [loss(None, 3.0)], (0, 0, 3.0)),
    "lost tie": ({}, [loss(102, 2.0)], (0, 0, 2.000001)),
    "lost, price rounded down": ({"bid": 2.004}, [loss(102, 2.0)], (0, 0, 2.004001)),
    "won tie": ({}, [("win", {"min_to_win": 2.0}), BILL], (1, 1, 2.0)),
    "won, price rounded up": ({"bid": 1.496}, [WIN, BILL], (1, 1, 1.496)),
    "won under the minimum": ({"bid": 1.0}, [WIN, BILL], (1, 1, None)),
    "hidden floor": ({}, [loss(100, 2.5)], (0, 0, 2.5)),
    "hidden floor, stale price": ({}, [loss(101, 1.0)], (0, 0, None)),
    "deal by priority": ({}, [loss(103)], None),
    "deal by price": ({}, [loss(103, 3.0)], (0, 0, 3.0)),
    "creative filtered": ({}, [loss(205, 3.0)], None),
    "filtered by Google": ({}, [loss(-1)], None),
    "click without a bill": ({}, [("click", {})], (0, 0, None)),
    "billed on the win": ({"bill_on_win": True}, [WIN, BILL], (1, 1, 1.5)),
    "billed on the win, header code": ({"bill_on_win": True}, [WIN, BILL, HEADER], (0, 1, 1.5)),
    "would be billed on a win": ({"bill_on_win": True}, [loss(102, 3.0)], (0, 0, 3.0)),
    "test request": ({"test": True}, [WIN, BILL], None),
    "second price": ({"auction": "second"}, [WIN, BILL], None),
    "fixed price": ({"auction": "fixed"}, [], None),
}


def labels(table):
    return {row[0]: row[1:] for row in table.select("bid_id", "won", "won_exchange", "min_to_win").rows()}


def test_labels_whatever_the_order_repeats_delay_and_node(node, small_slices):
    rng = random.Random(0)
    bids, notices, expected = [], [], {}
    for copy in range(30):
        for name, (fields, sent, outcome) in CASES.items():
            bids.append(one := bid(f"{name} {copy}", round(MONDAY + rng.uniform(0, 9000), 3), **fields))
            for kind, told in sent:
                notices += [
                    notice(one, kind, rng.expovariate(1e-4), **told) for _ in range(rng.randint(1, 3))
                ]
            if outcome:
                expected[one.bid_id] = outcome
    rng.shuffle(notices)
    for index, folder in enumerate([node.log, node.folder / "b", node.folder / "c"]):
        records = sorted(bids[index::3] + notices[index::3], key=lambda record: record.time)
        write_log(folder, *(records[start : start + 7] for start in range(0, len(records), 7)))
    table = node.export(
        "auctions", "--logs", node.folder / "b", "--logs", node.folder / "c", "--logs", node.log
    )
    assert labels(table) == expected
    assert table.height == len(expected) == node.summary["rows"]
    assert table["time"].is_sorted()
    assert sum(node.summary["counts"].values()) == len(bids)
    assert "90 rows min_to_win contradicts" in node.warnings
    assert not list(node.folder.glob(".*"))

    node.export("auctions")
    assert "notices but no record" in node.warnings


def test_a_row_holds_the_bid_and_its_money(node):
    one = bid("b1", MONDAY + 0.125, request_id="r1", creative="c1", model_version="factor-0.7", floor=0.5)
    kinds = [("win", {"price": 2.0, "min_to_win": 1.0}), ("bill", {"price": 1.9, "cost": 1_900_000})]
    write_log(node.log, [one], [notice(one, kind, **told) for kind, told in [*kinds, ("click", {})] * 2])
    unknown = "publisher placement format size position device_type os country region hour weekday"
    assert node.export("auctions").row(0, named=True) == {
        "time": datetime(2026, 3, 2, 0, 0, 0, 125_000, UTC),
        **{"exchange": "demo", "domain": "news.example"} | dict.fromkeys(unknown.split(), "unknown"),
        **{"value": 4.0, "floor": 0.5, "bid": 2.0, "won": 1, "won_exchange": 1, "min_to_win": 1.0},
        **{"bid_id": "b1", "request_id": "r1", "campaign": "shoes", "creative": "c1"},
        **{"deal": None, "experiment": None, "arm": None, "model_version": "factor-0.7"},
        **{"price": 1.9, "cost": 0.0019, "loss_code": None, "clicks": 1, "conversions": 0, "pending": 0},
        **{"google_query_id": None, "mediation_price": None, "rate": None, "rate_version": None},
    }
    assert set(node.summary) == {"out", "rows", "counts", "warnings"}
    assert list(node.summary["counts"]) == [
        *("won", "lost_header", "lost_exchange"),
        *("test", "not_first_price", "pending", "notices_lost", "not_by_price"),
    ]


def test_recent_bids_are_cut_by_their_own_hold_and_never_by_outcome(node):
    made = round(time.time() - 1000)
    bids = [bid(f"{name} {hold}", made, hold=hold) for hold in (300, 5000) for name in ("billed", "silent")]
    write_log(node.log, bids, [notice(one, "bill") for one in bids[::2]])
    assert node.export("auctions")["bid_id"].to_list() == ["billed 300", "silent 300"]
    table = node.export("auctions", "--include-pending")
    assert table.select("won", "pending").rows() == [(1, 0), (1, 1), (0, 0), (0, 1)]


def test_bids_whose_notices_may_have_been_dropped_are_no_labels(node):
    bids = [bid(offset, MONDAY + offset) for offset in (0, 800, 1050, 1200)]
    gap = GapRecord(start=MONDAY + 1000, time=MONDAY + 1100, stream="notices", records=9)
    write_log(node.log, bids, [notice(bids[1], "bill"), gap])
    assert node.export("auctions")["bid_id"].to_list() == ["0", "1200"]
    assert "could not log 9 notices" in node.warnings


def test_a_period_selects_bids_and_keeps_their_later_notices(node):
    node.configure(server='timezone = "America/New_York"')
    bids = [bid(hour, MONDAY + 3600 * hour) for hour in (4, 5, 28, 29)]
    write_log(node.log, *([one] for one in bids), *([notice(one, "bill", 50_000)] for one in bids))
    table = node.export("auctions", "--since", "2026-03-02", "--until", "2026-03-02")
    assert table.select("bid_id", "won").rows() == [("5", 1), ("28", 1)]


@pytest.mark.parametrize(
    ("text", "flag", "seconds"),
    [
        ("7d", "--since", -604_800),
        ("1.5h", "--until", -5400),
        ("2026-03-02", "--since", -3600),
        ("2026-03-02", "--until", 82_800),
        ("2026-03-29", "--until", 28 * 86_400 - 7200),
        ("2026-03-02 09:30", "--since", 30_600),
        ("2026-03-02T09:30:00Z", "--until", 34_200),
        ("1772409601", "--since", 1),
    ],
)
def test_moments(text, flag, seconds):
    assert parse_moment(text, flag, ZoneInfo("Europe/Paris"), MONDAY) == MONDAY + seconds


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--since", "last week"], "--since takes a date"),
        (["--until", "9999-12-31"], "--until takes a date"),
        (["--since", "1d", "--until", "2d"], "earlier than --until"),
        (["--logs", "nowhere"], "--logs nowhere holds no log files"),
    ],
)
def test_bad_flags_are_refused_and_write_nothing(node, flags, message):
    outcome = node.run("auctions", *flags)
    assert outcome.code == 2
    assert message in outcome.err
    assert not (node.folder / "out.parquet").exists()


def test_nothing_to_export_is_an_empty_table_and_a_reason(node):
    assert "min_to_win" in node.export("auctions").columns
    assert "no logs" in node.warnings
    write_log(node.log, [bid(1, time.time())])
    assert node.export("auctions").is_empty()
    assert "--include-pending" in node.warnings
    node.export("auctions", "--include-pending")
    assert "public_url" in node.warnings


def test_damage_is_stepped_over_and_named(node):
    write_log(node.log, [bid(1)], [bid(2)])
    (path,) = node.log.glob("*/*")
    path.write_bytes(bytes(9) + path.read_bytes()[9:])
    assert node.export("auctions")["bid_id"].to_list() == ["2"]
    assert path.name in node.warnings


def test_text_from_a_request_is_no_formula_in_a_spreadsheet(node):
    write_log(node.log, [bid(1, features={"domain": "=1+1"})])
    assert node.run("auctions", out="out.csv").code == 0
    domain = pl.read_csv(node.folder / "out.csv")["domain"].item()
    assert domain.endswith("=1+1")
    assert not domain.startswith("=")


def test_logs_of_format_1_open(node):
    logs = ("--logs", ROOT / "tests/fixtures/log-v1")
    assert labels(node.export("auctions", *logs)) == {
        "billed": (1, 1, 1.5),
        "header": (0, 1, 1.0),
        "outbid": (0, 0, 3.0),
        "silent": (0, 0, None),
    }
    assert node.summary["counts"]["notices_lost"] == 1
    assert node.export("campaigns", *logs)[:, :11].rows() == [
        ("shoes", "cpm", "trial", "shared", 0.002, 0.0, 1, 0, 3, 2, 0.5)
    ]


def test_an_old_copy_of_another_nodes_logs_is_named(node):
    write_log(node.log, [bid("early"), bid("late", MONDAY + 3000)])
    write_log(node.folder / "other", [notice(bid("early"), "bill")])
    node.export("auctions", "--logs", node.folder / "other")
    assert "other end at 2026-03-02T00:00:00Z" in node.warnings
    node.export("auctions", "--logs", node.folder / "other", "--until", "2026-03-02T00:01")
    assert not node.warnings
