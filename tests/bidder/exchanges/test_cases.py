"""Golden cases: a request at one exchange, through the whole engine, and what follows from the bid.

A case has `about`, `exchange`, `request`, and `response` or the reason for `no_bid`. It may have:

- `edits`: pairs of texts, the first of which is replaced in bidder.toml;
- `warning`: words that a warning at start must have;
- `then`: steps, each a later `request`, or a `call` of nurl, lurl, burl or the markup's bill with `macros`;
- `books`: the `spend`, `impressions` and `held` of all campaigns after the steps;
- `exported`: for each row of `export auctions`, some of its cells.
"""

import html
import json
import re
from pathlib import Path

import polars as pl
import pytest

from bidder.config import load_config
from bidder.export import export_auctions, export_spend
from bidder.openrtb import encode_json
from tests.support import bidlift, eventually

FOLDER = Path(__file__).parent / "cases"
CASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
_VARYING = {
    r"(?<=/notice/)(\w+)/[\w-]+": r"\1/TICKET",
    r"(?<=%2Fnotice%2F)(\w+)%2F[\w-]+": r"\1%2FTICKET",
    r'(?<="id":")[0-9a-f]{22}': "BID",
    r'(?<="payload":")[\w-]{1,64}(?=")': "TOKEN",
}


def settings_of(case):
    text = (FOLDER / "bidder.toml").read_text()
    for old, new in case.get("edits", ()):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def answer(bidder, case):
    """The case's outcome with the random parts named, and the first bid as it is."""
    auction = bidder.auction(case["request"], exchange=case["exchange"])
    if not auction.bids:
        return {"no_bid": auction.reason}, None
    body = steady = encode_json(auction.request, auction.bids).decode()
    for pattern, name in _VARYING.items():
        steady = re.sub(pattern, name, steady)
    return {"response": json.loads(steady)}, json.loads(body)["seatbid"][0]["bid"][0]


def follow(bidder, case, step, bid):
    if "request" in step:
        token = bid.get("ext", {}).get("event_notification_token", {}).get("payload", "")
        later = json.loads(json.dumps(step["request"]).replace("TOKEN", token))
        bidder.auction(later, exchange=case["exchange"])
        return
    if step["call"] == "markup":
        [url] = map(html.unescape, re.findall(r"""https://[^"'\]]+/notice/bill/[^"'\]]+""", bid["adm"]))
    else:
        url = bid[step["call"]]
    for macro, value in step.get("macros", {}).items():
        assert macro in url
        url = url.replace(macro, value)
    assert bidder.notify(url).result.value == "taken"


def books(bidder):
    campaigns = bidlift("status", "--config", bidder.path, "--json").json()["campaigns"]
    return {key: sum(one[key] for one in campaigns) for key in ("spend", "impressions", "held")}


@pytest.mark.parametrize("name", CASES)
def test_case(open_bidder, tmp_path, name):
    case = CASES[name]
    bidder = open_bidder(settings_of(case))
    outcome, bid = answer(bidder, case)

    assert outcome == {key: case[key] for key in ("response", "no_bid") if key in case}, case["about"]
    if "warning" in case:
        assert [text for text in bidder.service.warnings if case["warning"] in text], bidder.service.warnings
    if "books" in case:
        eventually(lambda: books(bidder)["held"])
    for step in case.get("then", ()):
        follow(bidder, case, step, bid)
    bidder.resources.close()
    config = load_config(bidder.path)
    if "books" in case:
        assert books(bidder) == case["books"]
        export_spend(config, tmp_path / "spend.parquet")
        assert pl.read_parquet(tmp_path / "spend.parquet")["spend"].sum() == case["books"]["spend"]
    if "exported" in case:
        export_auctions(config, tmp_path / "auctions.parquet", include_pending=True)
        rows = pl.read_parquet(tmp_path / "auctions.parquet").sort("request_id")
        assert rows.select(*case["exported"][0]).to_dicts() == case["exported"]
