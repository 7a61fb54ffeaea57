"""What a run of the market says."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from bidlift.errors import listing
from bidlift.report import Page, Plot, Table, number
from loadtest.market.exchange import REFUSED, MarketResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAGES = {"bids": "Bids", "exchange_wins": "Won the exchange", "wins": "Won", "impressions": "Billed"}
_TROUBLE = {
    "refused": "The bidder refused {:,} notices as forged or too old.",
    "foreign": "{:,} notices were not sent, because their URLs point away from the server under test. "
    "If its public_url is not its address, give --config.",
    "undelivered": "The bidder never acknowledged {:,} notices, and may have booked more than is shown.",
}


def data(result: MarketResult) -> dict[str, Any]:
    billed = result.billed()
    counts = result.records.group_by(id="campaign").agg(
        bids=pl.len(),
        exchange_wins=pl.sum("won_exchange"),
        wins=pl.sum("won"),
        impressions=(pl.col("bill_notices") > 0).sum(),
        clicks=(pl.col("click_notices") > 0).sum(),
        conversions=(pl.col("conversion_notices") > 0).sum(),
    )
    return {
        "auctions": result.auctions,
        "bids": result.records.height,
        "wins": result.records["won"].sum(),
        "spend": round(sum(billed.values()), 9),
        "seconds": result.seconds,
        "notices": result.notices,
        "errors": result.errors,
        "campaigns": [row | {"spend": billed.get(row["id"], 0.0)} for row in counts.sort("id").to_dicts()],
    }


def page(result: MarketResult, warnings: Sequence[str] = ()) -> Page:
    figures = data(result)
    headings = ["Campaign", "Bids", "Won the exchange", "Won", "Billed", "Clicks", "Conversions", "Spend"]
    return Page(
        title="Simulated market",
        conclusion=f"In {result.auctions:,} simulated auctions the bidder bid {figures['bids']:,} times, "
        f"won {figures['wins']:,} and was billed {number(figures['spend'])} USD.",
        warnings=[*warnings, *_warnings(result)],
        plots=[Plot("From auctions to bills", partial(_draw, figures), height=2.2)],
        tables=[
            Table(
                "The market's own books",
                headings,
                [list(row.values()) for row in figures["campaigns"]],
                note="Billed, clicks, conversions and spend count acknowledged notices, each once.",
            )
        ],
    )


def _draw(figures: dict[str, Any], axes: "Axes") -> None:
    counts = [figures["auctions"], *(sum(row[stage] for row in figures["campaigns"]) for stage in _STAGES)]
    bars = axes.barh(["Auctions", *_STAGES.values()], counts)
    axes.bar_label(bars, [f"{count:,}" for count in counts], padding=3)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.3 * max(1, *counts))
    axes.set_xticks([])


def _warnings(result: MarketResult) -> list[str]:
    warnings = [text.format(result.notices[name]) for name, text in _TROUBLE.items() if result.notices[name]]
    if result.unbillable:
        warnings.append(
            f"{result.unbillable:,} impressions were bought with no way to send their bill, so no budget "
            "limits them. Set the exchange's profile, or its bill_on."
        )
    failed = [f"{n:,} {why}" for why, n in result.errors.items() if not why.startswith(REFUSED)]
    if failed:
        warnings.append(f"Bid requests failed: {listing(failed)}.")
    warnings += [
        f"The exchange refused {n:,} bids, which are not counted ({why.removeprefix(REFUSED)}). "
        "Set the exchange's profile."
        for why, n in result.errors.items()
        if why.startswith(REFUSED)
    ]
    if result.records.is_empty() and not result.errors:
        warnings.append("The bidder never bid. Its /metrics page counts the no-bids by reason.")
    return warnings
