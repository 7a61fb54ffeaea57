"""The simulated market: sites, the rivals who bid on them, and the true chance of winning."""

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from loadtest.limits import require_within

Floats = NDArray[np.float64]
Seed = int | np.random.Generator | None

MOST_AUCTIONS = 1_000_000
CLICK_RATE = 0.02
"""Far above real banners', so that a short run has clicks to count."""
CONVERSION_RATE = 0.2
SIZES = ("300x250", "728x90", "320x50")

# Each choice has its share of the traffic, and what it adds to the log of the competing prices.
_CHOICES: list[tuple[tuple[str, ...], list[tuple[tuple[str, ...], float, float]]]] = [
    (("size",), [((SIZES[0],), 0.5, 0.15), ((SIZES[1],), 0.3, 0.0), ((SIZES[2],), 0.2, -0.4)]),
    (("position",), [(("1",), 0.6, 0.15), (("3",), 0.4, -0.2)]),
    (
        ("device_type", "os"),
        [(("2", "windows"), 0.35, 0.0), (("4", "ios"), 0.3, 0.25), (("4", "android"), 0.35, -0.2)],
    ),
    (
        ("country", "region", "metro"),
        [
            (("USA", "NY", "501"), 0.3, 0.15),
            (("USA", "CA", "803"), 0.3, 0.1),
            (("USA", "IL", "602"), 0.2, -0.1),
            (("USA", "TX", "623"), 0.2, -0.2),
        ],
    ),
]
_HEADER_SHAPE = 3.0
# What some of those choices multiply the chance of a click by. Each set averages 1 over the traffic.
_CLICK_FACTORS = {
    "size": {SIZES[0]: 1.3, SIZES[1]: 0.7, SIZES[2]: 0.7},
    "position": {"1": 1.4, "3": 0.4},
    "os": {"windows": 0.6, "ios": 1.0, "android": 1.4},
}
_CLICK_SPREAD = 0.7
"""The standard deviation of the log of the sites' click rates."""


class Market:
    """Sites with their own prices, numbered from the cheapest. The same seed gives the same market.

    The best rival bid in the exchange is lognormal. On some sites a buyer with one fixed price often takes
    part too, which makes a spike. Some sites set a floor. Some pass the exchange's winner on to a header
    auction, whose best other bid is loglogistic. The chance of a click averages about ``click_rate``, and
    varies with the site, the size, the position and the operating system.
    """

    def __init__(self, *, sites: int = 120, rng: Seed = 0, click_rate: float = CLICK_RATE) -> None:
        require_within("The number of sites", sites, 1, 100_000)
        require_within("The click rate", click_rate, 0, 0.2)
        draw = np.random.default_rng(rng)
        level = np.sort(draw.normal(np.log(1.2), 0.55, sites))
        median = np.exp(level)

        def on_some(share: float, values: Floats) -> Floats:
            return np.where(draw.random(sites) < share, values, 0.0)

        self.domains = [f"site-{number}.example" for number in range(sites)]
        traffic = draw.lognormal(0, 0.5, sites)
        self._traffic = traffic / traffic.sum()
        self._sites = pl.DataFrame(
            {
                "publisher": [f"publisher-{number // 4}" for number in range(sites)],
                "domain": self.domains,
                "floor": on_some(0.5, median * draw.uniform(0.3, 0.8, sites)).round(2),
                "mu": level,
                "sigma": draw.uniform(0.3, 0.6, sites),
                "spike": (median * draw.uniform(0.8, 1.4, sites) * 4).round().clip(1) / 4,
                "spike_share": on_some(0.3, draw.uniform(0.2, 0.6, sites)),
                "header_ratio": on_some(0.6, draw.uniform(0.6, 1.3, sites)),
                "click_rate": click_rate * draw.lognormal(-(_CLICK_SPREAD**2) / 2, _CLICK_SPREAD, sites),
            }
        )

    def auctions(self, count: int, *, rng: Seed = None) -> pl.DataFrame:
        """One row an auction: what the request shows, the bids that it hides, and their distributions."""
        require_within("The number of auctions", count, 1, MOST_AUCTIONS)
        draw = np.random.default_rng(rng)
        rows = self._sites[draw.choice(len(self._traffic), count, p=self._traffic)]
        mu = rows["mu"].to_numpy()
        for names, choices in _CHOICES:
            labels, shares, effects = zip(*choices, strict=True)
            chosen = draw.choice(len(choices), count, p=shares)
            rows = rows.hstack(pl.DataFrame(list(labels), schema=list(names), orient="row")[chosen])
            mu = mu + np.array(effects)[chosen]
        click_rate = pl.col("click_rate")
        for name, factors in _CLICK_FACTORS.items():
            click_rate *= pl.col(name).replace_strict(factors, return_dtype=pl.Float64)
        rows = rows.with_columns(click_rate.clip(upper_bound=1))
        fixed = np.where(draw.random(count) < rows["spike_share"].to_numpy(), rows["spike"].to_numpy(), 0)
        header_median = np.exp(mu) * rows["header_ratio"].to_numpy()
        return with_users(rows.drop("header_ratio"), draw).with_columns(
            placement=pl.format("{}/{}", "domain", "position"),
            mu=mu,
            header_median=header_median,
            rival=np.maximum(draw.lognormal(mu, rows["sigma"].to_numpy()), fixed).round(6),
            header=header_median * np.exp(draw.logistic(0, 1 / _HEADER_SHAPE, count)),
        )


def with_users(rows: pl.DataFrame, draw: np.random.Generator) -> pl.DataFrame:
    """Give each auction an id, and decide beforehand whether its user would click and convert."""
    clicks = draw.random(rows.height) < rows["click_rate"].to_numpy()
    return rows.with_columns(
        request_id=pl.Series(
            [f"{number:016x}" for number in draw.integers(2**63, size=rows.height).tolist()]
        ),
        clicks=clicks,
        converts=clicks & (draw.random(rows.height) < CONVERSION_RATE),
    )


def win_probability(auctions: pl.DataFrame, bids: Floats) -> Floats:
    """The true chance that each bid wins both auctions. A bid of 0 is no bid."""
    floor, mu, sigma, spike, spike_share, header_median = (
        auctions[name].to_numpy()
        for name in ("floor", "mu", "sigma", "spike", "spike_share", "header_median")
    )
    log_bid = np.log(np.maximum(bids, 1e-300))
    exchange = ndtr((log_bid - mu) / sigma) * np.where(bids < spike, 1 - spike_share, 1)
    with np.errstate(divide="ignore"):
        header = expit(_HEADER_SHAPE * (log_bid - np.log(header_median)))
    return np.where(bids >= floor, exchange * header, 0.0)


def expected_surplus(auctions: pl.DataFrame, values: Floats, bids: Floats) -> Floats:
    return (values - bids) * win_probability(auctions, bids)


def best_surplus(auctions: pl.DataFrame, values: Floats) -> Floats:
    """What a bidder who knew the distributions would expect, by brute force over the bids."""
    candidates = [auctions["floor"].to_numpy(), auctions["spike"].to_numpy()]
    candidates += [values * share for share in np.linspace(0, 1, 201)]
    best = np.zeros(auctions.height)
    for bids in candidates:
        best = np.maximum(best, expected_surplus(auctions, values, bids))
    return best
