"""Even pacing over simulated days: how much of the daily budget is spent, and how evenly."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measure import table
from tests.bidder.money.day import Day, worst_gap
from tests.bidder.money.rig import Place

DAYS = {
    "Evening peak": Day(),
    "Morning peak, quiet at midnight": Day(peak_hour=11),
    "Ten times the traffic": Day(requests=2_000_000),
    "A quarter of the traffic": Day(requests=50_000),
    "A fiftieth of the budget, a tenth of the traffic": Day(budget=0.2, requests=20_000),
    "Holds of 30 minutes, bills up to 10 minutes late": Day(hold=1800, longest_delay=600),
    "No traffic from 06:00 to 09:00": Day(dark_hours=(6, 9)),
    "Four workers": Day(workers=4),
    "Evening peak, `asap`": Day(pacing="asap"),
}


def rows() -> Iterator[list[str]]:
    for name, day in DAYS.items():
        with ExitStack() as resources:
            folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
            hourly = day.run(Place(folder, None, resources).open())
        yield [
            name,
            f"{hourly.sum():.1%}",
            f"{worst_gap(hourly):.1%}",
            f"{hourly.min():.1%} to {hourly.max():.1%}",
        ]


if __name__ == "__main__":
    table(["Day", "Budget spent", "Furthest from a straight line", "Spent in an hour (even is 4.2%)"], rows())
