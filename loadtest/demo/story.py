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
from loadtest.demo.settings import (
    CLICK_RATE,
    FIRST_FACTOR,
    HOLD_SECONDS,
    RATE_EXPERIMENT,
    Advertiser,
    advertisers_in,
    bidder_toml,
)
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
    "market-3.csv": "The market's record of the third round",
    "campaigns.csv": "The table of the experiment on the model",
    "clicks.csv": "The table of the experiment on click rates",
    "geo-sales.csv": "The geo example's table",
    "households.csv": "The sales-lift example's table",
    "state": "The bidder's logs, books and models",
    SERVER_LOG: "What the bidder printed",
}
_CONFIG = "--config bidder.toml"
_RELOADED = "Reloaded the configuration"
_SCORED_AUCTIONS = 5000
# An export leaves out bids that may still get a notice, and allows the log two seconds to be written.
_SETTLE_SECONDS = HOLD_SECONDS + 2.1


class Books(NamedTuple):
    """Over all rounds, in USD."""

    impressions: int
    spend: float


class Clicks(NamedTuple):
    """What one arm of the third round bought, in USD."""

    clicks: int
    spend: float
    cost_per_click: float


@dataclass(frozen=True)
class Story:
    out: Path
    auctions: int
    """In each round."""
    trained_on: int
    model_version: str
    comparison: shading.Comparison
    clicks: dict[str, Clicks]
    """Under the "fixed" rate and the "learned" ones."""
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
            _reconfigure(folder, bidder, bidder_toml(advertisers, comparison.equal_spend_factor))
            second = _trade(folder, bidder, 2, auctions, rng)
            _export(folder, 2, second["ended"], f" --since {int(first['ended']) + 1}")
            run(folder, f"export campaigns {_CONFIG} --out campaigns.csv")
            _step(6, "The campaigns now pay by the click. Their click rates are learned, and put to a test.")
            _reconfigure(folder, bidder, bidder_toml(advertisers, by_the_click=True))
            unlearned = _learn_rates(folder, bidder, seed)
            third = _trade(folder, bidder, 3, auctions, rng)
        _step(7, "The bidder has stopped. Its books are checked, and the reports are written.")
        market_books, bidder_books = _reconcile([first, second, third], run(folder, f"status {_CONFIG}"))
        readout = _write_reports(folder)
        clicks = _clicks(folder / "clicks.csv")
    return Story(
        out=out,
        auctions=auctions,
        trained_on=exported["rows"],
        model_version=version,
        comparison=comparison,
        clicks=clicks,
        market_books=market_books,
        bidder_books=bidder_books,
        experiments=readout["experiments"],
        seconds=time.monotonic() - started,
        warnings=[*first["warnings"], *second["warnings"], *unlearned, *third["warnings"]],
    )


def _step(number: int, text: str) -> None:
    print(f"{number}/7 {text}", file=sys.stderr)


def _trade(folder: Path, bidder: Bidder, number: int, auctions: int, rng: np.random.Generator) -> Any:
    flags = f"--auctions {auctions} --seed {rng.integers(10**6)} --click-rate {CLICK_RATE}"
    return run(folder, f"market --address {bidder.http} {flags} --out market-{number}.csv") | {
        "ended": time.time()
    }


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


def _reconfigure(folder: Path, bidder: Bidder, settings: str) -> None:
    reloads = len(bidder.lines_with(_RELOADED))
    write_text(folder / "bidder.toml", settings)
    bidder.wait_until("take up the experiment", lambda: bidder.lines_with(_RELOADED)[reloads:])


def _learn_rates(folder: Path, bidder: Bidder, seed: int) -> list[str]:
    """A warning, if the first two rounds had too few clicks."""
    [outcome] = run(folder, f"retrain {_CONFIG} --only rates --seed {seed}")["rates"]
    if not outcome["published"]:
        return [f"No rate model was published: {outcome['reason']} Give more --auctions."]
    bidder.wait_until("swap to the rate model", lambda: bidder.lines_with(outcome["candidate"]))
    return []


def _clicks(table: Path) -> dict[str, Clicks]:
    totals = pl.read_csv(table).select(pl.col("^(spend|reward)_.*$").sum()).row(0, named=True)
    bought = {"fixed": "control", "learned": "test"}
    sums = {rate: (totals[f"reward_{arm}"], totals[f"spend_{arm}"]) for rate, arm in bought.items()}
    return {rate: Clicks(clicks, spend, spend / clicks) for rate, (clicks, spend) in sums.items()}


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


def _write_reports(folder: Path) -> Any:
    run(folder, f"export campaigns {_CONFIG} --experiment {RATE_EXPERIMENT} --out clicks.csv")
    readout = run(folder, "readout readout.toml --out readout")
    run(folder, "evaluate model auctions-2.csv --report model-report.html")
    return readout
