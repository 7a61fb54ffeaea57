"""The steps of the demo."""

import sys
import time
from collections import Counter
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bidlift.errors import BidliftError, listing
from bidlift.files import write_text
from loadtest.demo import shading
from loadtest.demo.examples import write_examples
from loadtest.demo.folder import workspace
from loadtest.demo.processes import SERVER_LOG, Bidder, run, serving
from loadtest.demo.settings import FIRST_FACTOR, HOLD_SECONDS, Advertiser, advertisers_in, bidder_toml
from loadtest.limits import require_within
from loadtest.market.world import Market

FILES = {
    "readout": "The readout: open readout.html",
    "model-report.html": "The model, scored on the second round",
    "bidder.toml": "The bidder's settings",
    "readout.toml": "The readout's settings",
    "model": "The published model",
    "auctions-1.csv": "The bidder's log of the first round",
    "auctions-2.csv": "The bidder's log of the second round",
    "market-1.csv": "The market's record of the first round",
    "market-2.csv": "The market's record of the second round",
    "campaigns.csv": "The budget experiment's table",
    "geo-sales.csv": "The geo example's table",
    "households.csv": "The sales-lift example's table",
    "state": "The bidder's logs, books and models",
    SERVER_LOG: "What the bidder printed",
}
_CONFIG = "--config bidder.toml"
_SCORED_AUCTIONS = 5000
# An export leaves out bids that may still get a notice, and allows the log two seconds to be written.
_SETTLE_SECONDS = HOLD_SECONDS + 2.1


class Books(NamedTuple):
    """Over both rounds, in USD."""

    impressions: int
    spend: float


@dataclass(frozen=True)
class Story:
    out: Path
    auctions: int
    """In each round."""
    trained_on: int
    model_version: str
    comparison: shading.Comparison
    market_books: Books
    bidder_books: Books
    experiments: list[dict[str, Any]]
    """As `bidlift readout --json` gives them."""
    seconds: float
    warnings: list[str]


def run_demo(out: Path, *, auctions: int, seed: int) -> Story:
    """Run the story in a folder of its own, and move the results into ``out`` once all has worked."""
    require_within("The number of auctions", auctions, 3000, 200_000)
    for package in ("torch", "onnx"):
        if find_spec(package) is None:
            import_module(package)  # Fails now with the usual advice, not after the first round.
    started = time.monotonic()
    rng = np.random.default_rng(seed)
    market = Market()
    advertisers = advertisers_in(market)
    with workspace(out, FILES) as folder:
        write_text(folder / "bidder.toml", bidder_toml(advertisers))
        _step(1, f"A bidder with no model starts. It bids {FIRST_FACTOR} of what an impression is worth.")
        with serving(folder, "bidder.toml") as bidder:
            _step(2, "It meets a simulated market, and logs its bids and the notices.")
            first = _trade(folder, bidder, 1, auctions, rng)
            write_examples(folder, rng)
            exported = _export(folder, 1, first["ended"], "")
            _step(3, "A model is trained on that log and published. The running bidder swaps to it.")
            version = _retrain(folder, bidder, seed)
            _step(4, "The bidder is asked for bids over gRPC, which are scored against the market's truth.")
            comparison = _score(bidder, market, advertisers, rng)
            _step(5, f"An experiment sets the model against a factor of {comparison.equal_spend_factor}.")
            write_text(folder / "bidder.toml", bidder_toml(advertisers, comparison.equal_spend_factor))
            bidder.wait_until(
                "take up the experiment", lambda: bidder.line_with("Reloaded the configuration")
            )
            second = _trade(folder, bidder, 2, auctions, rng)
        _step(6, "The bidder has stopped. Its books are checked, and the reports are written.")
        market_books, bidder_books = _reconcile([first, second], run(folder, f"status {_CONFIG}"))
        readout = _write_reports(folder, int(first["ended"]) + 1, second["ended"])
    return Story(
        out=out,
        auctions=auctions,
        trained_on=exported["rows"],
        model_version=version,
        comparison=comparison,
        market_books=market_books,
        bidder_books=bidder_books,
        experiments=readout["experiments"],
        seconds=time.monotonic() - started,
        warnings=[*first["warnings"], *second["warnings"]],
    )


def _step(number: int, text: str) -> None:
    print(f"{number}/6 {text}", file=sys.stderr)


def _trade(folder: Path, bidder: Bidder, number: int, auctions: int, rng: np.random.Generator) -> Any:
    flags = f"--auctions {auctions} --seed {rng.integers(10**6)} --out market-{number}.csv"
    return run(folder, f"market --address {bidder.http} {flags}") | {"ended": time.time()}


def _export(folder: Path, number: int, last_bid: float, flags: str) -> Any:
    time.sleep(max(0, last_bid + _SETTLE_SECONDS - time.time()))
    return run(folder, f"export auctions {_CONFIG} --out auctions-{number}.csv{flags}")


def _retrain(folder: Path, bidder: Bidder, seed: int) -> str:
    outcome = run(folder, f"retrain {_CONFIG} --seed {seed}")
    if not outcome["published"]:
        raise BidliftError(f"No model was published: {outcome['reason']} Give more --auctions.")
    version: str = run(folder, f"models fetch {_CONFIG} --out model")["version"]
    bidder.wait_until("swap to the model", lambda: shading.serving_version(bidder.grpc) == version)
    return version


def _score(
    bidder: Bidder, market: Market, advertisers: list[Advertiser], rng: np.random.Generator
) -> shading.Comparison:
    auctions = market.auctions(_SCORED_AUCTIONS, rng=rng)
    worth = {domain: one.value for one in advertisers for domain in one.domains}
    values = auctions["domain"].replace_strict(worth, return_dtype=pl.Float64).to_numpy()
    return shading.compare(bidder.grpc, auctions, values, FIRST_FACTOR)


def _reconcile(rounds: list[Any], status: Any) -> tuple[Books, Books]:
    """The market's books and the bidder's, which must agree for every campaign to a billionth."""
    billed = _ledger([campaign for one in rounds for campaign in one["campaigns"]])
    booked = _ledger(status["campaigns"])
    if apart := sorted({campaign for campaign, _ in (billed - booked) + (booked - billed)}):
        raise BidliftError(f"The bidder's books differ from the market's for {listing(apart)}.")
    return _totals(billed), _totals(booked)


def _ledger(campaigns: list[Any]) -> Counter[tuple[str, str]]:
    ledger: Counter[tuple[str, str]] = Counter()
    for campaign in campaigns:
        ledger[campaign["id"], "impressions"] += campaign["impressions"]
        ledger[campaign["id"], "nanos"] += round(campaign["spend"] * 1e9)
    return ledger


def _totals(ledger: Counter[tuple[str, str]]) -> Books:
    impressions, nanos = (
        sum(amount for (_, unit), amount in ledger.items() if unit == name)
        for name in ("impressions", "nanos")
    )
    return Books(impressions, nanos / 1e9)


def _write_reports(folder: Path, since: int, last_bid: float) -> Any:
    run(folder, f"export campaigns {_CONFIG} --out campaigns.csv")
    readout = run(folder, "readout readout.toml --out readout")
    _export(folder, 2, last_bid, f" --since {since}")
    run(folder, "evaluate model auctions-2.csv --report model-report.html")
    return readout
