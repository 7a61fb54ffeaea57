"""Holds the bidder's exported log against the market's own record, row by row."""

import csv
from collections import Counter
from decimal import Decimal


def rows_of(*paths):
    rows = []
    for path in paths:
        with path.open(newline="") as file:
            rows += csv.DictReader(file)
    return rows


def is_yes(cell):
    return {"1": True, "true": True, "0": False, "false": False}[cell]


def heard(record, *kinds):
    return any(int(record[f"{kind}_notices"]) for kind in kinds)


def assert_labels_agree(records, exported):
    """Returns how many bids were mislabelled because a notice never came, which no bidder could know."""
    assert sorted(row["bid_id"] for row in exported) == sorted(record["bid_id"] for record in records)
    by_id, misled = {row["bid_id"]: row for row in exported}, 0
    for record in records:
        row = by_id[record["bid_id"]]
        for name in ("request_id", "campaign"):
            assert row[name] == record[name]
        for name in ("bid", "floor"):
            assert Decimal(row[name]) == Decimal(record[name])
        truth = {name: is_yes(record[name]) for name in ("won_exchange", "won", "clicked", "converted")}
        told = {
            "won_exchange": truth["won_exchange"] and heard(record, "win", "bill"),
            "won": truth["won"] and heard(record, "bill"),
            "clicks": truth["clicked"] and heard(record, "click"),
            "conversions": truth["converted"] and heard(record, "conversion"),
        }
        assert {name: is_yes(row[name]) for name in told} == told
        misled += list(told.values()) != list(truth.values())
        assert Decimal(row["cost"]) == Decimal(record["bid"]) / 1000 * told["won"]
        if heard(record, "win", "loss", "bill"):
            assert row["min_to_win"], "the notice is not in the log"
            assert Decimal(row["min_to_win"]) == Decimal(record["min_to_win"])
        else:
            assert row["min_to_win"] == ""
    return misled


def assert_spend_agrees(records, status):
    spend, impressions = Counter(), Counter()
    for record in records:
        if heard(record, "bill"):
            spend[record["campaign"]] += Decimal(record["bid"]) / 1000
            impressions[record["campaign"]] += 1
    assert {one["id"]: (Decimal(str(one["spend"])), one["impressions"]) for one in status["campaigns"]} == {
        campaign: (spend[campaign], impressions[campaign]) for campaign in spend
    }
