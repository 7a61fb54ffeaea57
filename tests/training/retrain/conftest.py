import time

import pytest

from loadtest.market.two_layer import TwoLayerMarket
from tests.bidder.log.records import bid, notice, write_log
from tests.support import bidlift

MARKET = TwoLayerMarket(sites=20)
_NOT_FEATURES = ("time", "value", "floor", "bid", "won", "won_exchange", "min_to_win")


def records(table, start):
    """The bids and notices that a bidder would have logged for an auction table, a second apart."""
    for index, row in enumerate(table.iter_rows(named=True)):
        features = {name: cell for name, cell in row.items() if name not in _NOT_FEATURES}
        prices = {name: row[name] for name in ("value", "floor", "bid")}
        yield (made := bid(f"{start}-{index}", start + index, features=features, **prices))
        yield notice(made, "win" if row["won_exchange"] else "loss", min_to_win=row["min_to_win"])
        if row["won"]:
            yield notice(made, "bill", price=row["bid"], cost=round(row["bid"] * 1e6))


class Bidder:
    """A node's folder, whose logs begin a day ago."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "bidder.toml"
        self.log = folder / "state" / "log"
        self.clock = round(time.time()) - 86_400
        self.configure()

    def configure(self, server="", retrain='family = "lognormal"'):
        self.config.write_text(f"[server]\nfactor = 0.95\n{server}\n[retrain]\n{retrain}\n")

    def meet(self, rows, market=MARKET, seed=0):
        self.log_table(market.auctions(rows, seed=seed).log)

    def log_table(self, table):
        write_log(self.log, list(records(table, self.clock)))
        self.clock += table.height

    def run(self, *words):
        return bidlift(*words, "--config", self.config)

    def retrain(self, *flags):
        return self.run("retrain", "--json", *flags).json()

    def serving(self):
        return self.run("models", "list", "--json").json()["current"]


@pytest.fixture
def node(tmp_path):
    return Bidder(tmp_path)
