"""How much of a budget video delivers when its losses are silent, with and without `win_notice_seconds`."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measure import table
from tests.bidder.money.delivery import Delivery
from tests.bidder.money.rig import Place

CASES = {"A daily budget, winning 2%": (24, 0.02), "A four-hour flight, winning 10%": (4, 0.1)}


def delivered(delivery: Delivery) -> str:
    with ExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        return f"{delivery.run(Place(folder, None, resources).open()):.1%}"


if __name__ == "__main__":
    table(
        ["Campaign", "Unset", "`win_notice_seconds = 60`"],
        ([name, *(delivered(Delivery(*case, wait)) for wait in (None, 60))] for name, case in CASES.items()),
    )
