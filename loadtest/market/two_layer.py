"""A two-layer market whose truth is known, for tests, examples and benchmarks."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, ndtr

from training.data.rows import Floats

_CHOICES = {
    "exchange": ["alpha", "beta", "gamma"],
    "format": ["banner", "video", "native"],
    "size": ["300x250", "728x90", "320x50"],
    "position": ["0", "1", "3"],
    "device_type": ["2", "4", "5"],
    "os": ["android", "ios", "windows"],
    "country": ["USA", "CAN"],
    "region": ["CA", "NY", "TX", "ON"],
    "hour": [str(hour) for hour in range(24)],
    "weekday": [str(day) for day in range(7)],
}
_PRICED = ("exchange", "format", "device_type")


@dataclass(frozen=True)
class Auctions:
    """A log, and each row's true F1, lognormal(mu, sigma), and F2, sigmoid(alpha + beta ln b)."""

    log: pl.DataFrame
    mu: Floats
    sigma: Floats
    alpha: Floats
    beta: float

    def expected_surplus(self, bids: Floats) -> Floats:
        """What each row's bid earns on average. A bid of 0 or NaN is no bid."""
        bids = np.fmax(bids, 1e-300)
        logs = np.log(bids)
        chance = ndtr((logs - self.mu) / self.sigma) * expit(self.alpha + self.beta * logs)
        allowed = bids >= self.log["floor"].to_numpy()
        return np.asarray((self.log["value"].to_numpy() - bids) * chance * allowed)

    def share_of_best(self, bids: Floats) -> float:
        """The bids' expected surplus over the most that any bids could expect, found by brute force."""
        values, floors = self.log["value"].to_numpy(), self.log["floor"].to_numpy()
        best = np.zeros(len(values))
        for share in np.linspace(0, 1, 200):
            best = np.maximum(best, self.expected_surplus(floors + share * (values - floors)))
        return float(self.expected_surplus(bids).sum() / best.sum())


@dataclass(frozen=True)
class TwoLayerMarket:
    """Sites of very unequal traffic, each with its own rivals in the exchange and in the header auction."""

    sites: int = 600
    scale: float = 1.5
    """The median rival bid in the exchange."""
    beta: float = 3.0
    header: bool = True
    value_effect: float = 0.0
    """How far rivals' log bids follow our log value."""
    value_spread: float = 0.5
    """The standard deviation of our log value. One campaign with a fixed CPM has none."""
    popularity: float = 0.8
    """A site's traffic falls as this power of its rank."""
    seed: int = 0

    def auctions(
        self, rows: int, *, seed: int = 0, factor: float = 0.6, jitter: float = 0.25, start: int = 0
    ) -> Auctions:
        """A log of a bidder that bids a share of its value, times exp(jitter N(0, 1)), a second apart."""
        truth, rng = np.random.default_rng(self.seed), np.random.default_rng([self.seed, seed, 1])
        traffic = np.arange(1, self.sites + 1) ** -self.popularity
        site = rng.choice(self.sites, rows, p=traffic / traffic.sum())
        level, spread, header_level, has_floor = truth.normal(size=(4, self.sites))[:, site]
        picks = {name: rng.integers(len(choices), size=rows) for name, choices in _CHOICES.items()}
        context = sum(0.2 * truth.normal(size=len(_CHOICES[name]))[picks[name]] for name in _PRICED)
        worth = self.value_spread * rng.normal(size=rows)
        mu = np.log(self.scale) + 0.45 * level + context + self.value_effect * worth
        sigma = 0.5 * np.exp(0.15 * spread)
        alpha = -self.beta * (mu - 0.1 + 0.3 * header_level) if self.header else np.full(rows, np.inf)

        value = (2.5 * self.scale * np.exp(worth)).round(6)
        floor = np.where(has_floor > 0.5, 0.5 * self.scale * np.exp(0.45 * level), 0).round(6)
        bid = np.maximum(
            np.minimum(factor * value * np.exp(jitter * rng.normal(size=rows)), value), floor
        ).round(6)
        price = np.maximum(rng.lognormal(mu, sigma), floor).round(6)
        won = (bid >= price) & (rng.random(rows) < expit(alpha + self.beta * np.log(bid)))
        log = pl.DataFrame({"site": site, "slot": rng.integers(2, size=rows)}).select(
            time=pl.datetime(2026, 1, 5) + pl.duration(seconds=start + pl.int_range(rows)),
            publisher=pl.format("publisher-{}", pl.col("site") // 4),
            domain=pl.format("site-{}.example", "site"),
            placement=pl.format("slot-{}-{}", "site", "slot"),
            **{name: pl.Series(choices).gather(picks[name]) for name, choices in _CHOICES.items()},
        )
        outcomes = {"value": value, "floor": floor, "bid": bid, "won": won, "won_exchange": bid >= price}
        return Auctions(
            log.hstack(pl.DataFrame({**outcomes, "min_to_win": price})), mu, sigma, alpha, self.beta
        )
