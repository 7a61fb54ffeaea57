import polars as pl
import pytest

from bidder.export import slicing
from tests.support import bidlift

CAMPAIGN = """
[[campaigns]]
id = "{id}"
budget = 500.0
{worth}
[[campaigns.creatives]]
id = "{id}-300x250"
format = "banner"
width = 300
height = 250
domains = ["shop.example"]
markup = "<b>Ad</b>"
"""
GOALS = {"shoes": "cpm", "hats": "cpc", "socks": "cpa"}


class Node:
    """A bidder's folder, and `bidlift export` run on it."""

    def __init__(self, folder):
        self.folder = folder
        self.log = folder / "state" / "log"
        self.configure()

    def configure(self, server="", rest=""):
        campaigns = [
            CAMPAIGN.format(
                id=name,
                worth="value_cpm = 4.0"
                if goal == "cpm"
                else f'goal = "{goal}"\ngoal_value = 1.0\nexpected_rate = 0.004',
            )
            for name, goal in GOALS.items()
        ]
        (self.folder / "bidder.toml").write_text(f"[server]\n{server}\n{''.join(campaigns)}\n{rest}")

    def run(self, table, *flags, out="out.parquet"):
        return bidlift(
            "export", table, "--config", self.folder / "bidder.toml", "--out", self.folder / out, *flags
        )

    def export(self, table, *flags):
        self.summary = self.run(table, "--json", *flags).json()
        self.warnings = " ".join(self.summary["warnings"])
        return pl.read_parquet(self.folder / "out.parquet")


@pytest.fixture
def node(tmp_path):
    return Node(tmp_path)


@pytest.fixture
def small_slices(monkeypatch):
    monkeypatch.setattr(slicing, "SLICE_RECORDS", 300)
    monkeypatch.setattr(slicing, "BATCH_RECORDS", 250)
