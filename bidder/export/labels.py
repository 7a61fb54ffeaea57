"""From a bid's notices, in any order and number, to what happened to the bid."""

import polars as pl

NOTICES = {
    "bid_id": pl.String,
    "bid_time": pl.Float64,
    "kind": pl.String,
    "price": pl.Float64,
    "min_to_win": pl.Float64,
    "mediation_price": pl.Float64,
    "loss_code": pl.Int64,
    "cost": pl.Int64,
}

_OUTBID, _LOST_TO_DEAL = 102, 103
_UNDER_FLOOR = (100, 101)
_EXCHANGES_OWN = 500  # the first of the loss codes that each exchange defines for itself
# Exchanges round the minimum to win, so it may fall this share on the wrong side of the bid.
_ROUNDING = 0.01
_TICK = 1e-6


def booked_cost() -> pl.Expr:
    """Of a bill record: its bid's cost in the books, where a readable price has replaced a guessed one."""
    cost = pl.when(pl.col("kind") == "bill").then(pl.col("cost").fill_null(0))
    readable = pl.when(pl.col("price").is_not_null()).then(cost)
    return pl.when(cost.is_not_null()).then(pl.coalesce(readable.max().over("bid_id"), cost))


def label(bids: pl.DataFrame, heard: pl.DataFrame) -> pl.DataFrame:
    """The bids with their outcomes, from what `by_bid` made of their notices.

    ``by_price`` is false for a loss that price did not decide.
    """
    bid, lost_at = pl.col("bid"), pl.col("lost_at")
    flags = ["billed", "passed_exchange", "header_loss", "outbid", "lost_to_deal", "filtered", "own_code"]
    frame = bids.lazy().join(heard.lazy(), on="bid_id", how="left")
    frame = frame.with_columns(
        pl.col(*flags).fill_null(False),
        pl.col("clicks", "conversions", "cost").fill_null(0),
        # Some exchanges write 0 for a price that they withhold.
        lost_at=pl.when((lost_at > 0) & (lost_at >= pl.col("floor"))).then(lost_at),
    )
    # The minimum covers only the exchange's own auction: whoever beat it and was outbid lost a later one.
    outbid_later = (pl.col("outbid") & (lost_at < bid * (1 - _ROUNDING))).fill_null(False)
    # A deal may win by priority. The exchange gives a minimum to win only where price decided.
    deal_by_priority = pl.col("lost_to_deal") & (lost_at >= bid).fill_null(False).not_()
    # No standard code means "lost a later auction", so after a win notice the exchange's own code says that.
    unexplained = pl.col("own_code") & ~pl.col("passed_exchange")
    not_by_price = pl.col("filtered") | deal_by_priority | unexplained
    frame = frame.with_columns(
        won_exchange=pl.col("passed_exchange") | outbid_later,
        by_price=pl.col("billed") | pl.col("header_loss") | ~not_by_price,
        reported=pl.when("passed_exchange").then(pl.coalesce("won_at", lost_at)).otherwise(lost_at),
    )
    return frame.with_columns(won=_won(), min_to_win=_min_to_win()).collect()


def by_bid(notices: pl.DataFrame) -> pl.DataFrame:
    """One row for each bid. Every aggregate is blind to order and to repeats."""
    kind = pl.col("kind")
    code = pl.col("loss_code").fill_null(_OUTBID)
    minimum = pl.col("min_to_win")
    loss = kind == "loss"
    passed = kind.is_in(["win", "bill", "header_loss"])
    marks = notices.lazy().select(
        "bid_id",
        "bid_time",
        "loss_code",
        "mediation_price",
        cost=pl.when(kind == "bill").then("cost"),
        # As `booked_cost`, without a second grouping.
        readable_cost=pl.when((kind == "bill") & pl.col("price").is_not_null()).then(
            pl.col("cost").fill_null(0)
        ),
        billed=kind == "bill",
        passed_exchange=passed,
        header_loss=kind == "header_loss",
        outbid=loss & (code == _OUTBID),
        lost_to_deal=loss & (code == _LOST_TO_DEAL),
        filtered=loss & ~code.is_in([_OUTBID, _LOST_TO_DEAL, *_UNDER_FLOOR]) & (code < _EXCHANGES_OWN),
        own_code=loss & (code >= _EXCHANGES_OWN),
        clicks=(kind == "click").cast(pl.Int8),
        conversions=(kind == "conversion").cast(pl.Int8),
        bill_price=pl.when(kind == "bill").then("price"),
        win_price=pl.when(kind == "win").then("price"),
        lost_at=pl.when(loss).then(minimum),
        won_at=pl.when(passed).then(minimum),
    )
    grouped = marks.group_by("bid_id").agg(pl.exclude("bid_id", "won_at").max(), pl.col("won_at").min())
    return grouped.with_columns(
        price=pl.coalesce("bill_price", "win_price"), cost=pl.coalesce("readable_cost", "cost"), heard=True
    ).collect()


def _won() -> pl.Expr:
    # Where the win notice is the bill, it comes before the header auction, which may still be reported lost.
    return pl.col("billed") & ~(pl.col("bill_on_win").fill_null(False) & pl.col("header_loss"))


def _min_to_win() -> pl.Expr:
    """The reported minimum, made to agree with the outcome under the rule that ties win, or else empty."""
    bid, reported = pl.col("bid"), pl.col("reported")
    on_win = pl.when(reported <= bid * (1 + _ROUNDING)).then(pl.min_horizontal(reported, bid))
    on_loss = (
        pl.when(reported > bid)
        .then(reported)
        .when(reported >= bid * (1 - _ROUNDING))
        .then((bid + _TICK).round(9))
    )
    return pl.when("won_exchange").then(on_win).otherwise(on_loss)
