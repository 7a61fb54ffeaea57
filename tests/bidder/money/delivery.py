"""Video that loses in silence, against real leasing, pacing and books on a simulated clock."""

from collections import defaultdict
from dataclasses import dataclass

import msgspec
import numpy as np

from bidder.money import cost_of
from tests.bidder.money.rig import MIDNIGHT, UNIT, Fleet, bill, campaign, configuration, moment, reserve

STEP = 10
HOLD = 1800
BUDGET = 20.0
LONGEST_DELAY = 600
"""From a bid to its bill. Its win notice comes at once."""


@dataclass(frozen=True)
class Delivery:
    hours: int
    """24 is a daily budget, and less is a flight."""
    win_rate: float
    win_notice: float | None = None

    def run(self, store, seed=0):
        """The share of the budget that was spent. Bidding in full would spend it twice over."""
        rng = np.random.default_rng(seed)
        seconds = self.hours * 3600
        terms = {"budget": 1e6, "daily_budget": BUDGET}
        if self.hours < 24:
            terms = {"budget": BUDGET, "start": moment(MIDNIGHT), "end": moment(MIDNIGHT + seconds)}
        fleet = Fleet(store, configuration(campaign(pacing="even", **terms), hold=HOLD), 2, now=MIDNIGHT)
        requests = 2 * BUDGET / 0.0028 / self.win_rate * STEP / seconds / len(fleet.workers)
        due = defaultdict(list)
        for step in range(seconds // STEP):
            for worker in fleet.workers:
                for won in self._wins(fleet, worker, rng.random(rng.poisson(requests))):
                    due[step].append(msgspec.structs.replace(won, kind="win"))
                    due[step + int(rng.uniform(0, LONGEST_DELAY) / STEP)].append(bill(won))
            if step in due:
                fleet.settle(*due.pop(step))
            fleet.wait(MIDNIGHT + (step + 1) * STEP - fleet.now, steps=1)
        fleet.settle(*(notice for notices in due.values() for notice in notices))
        return fleet.totals().spent / (BUDGET * UNIT)

    def _wins(self, fleet, worker, draws):
        """A lower bid wins as much less often."""
        local_budget = worker.local_budgets["shoes"]
        for draw in draws.tolist():
            if not (pace := local_budget.pace):
                return
            amount = cost_of(2.8 * pace)
            if draw >= self.win_rate * pace:
                local_budget.reserve(amount, HOLD, fleet.now, self.win_notice)
            elif bid := reserve(local_budget, amount, HOLD, fleet.now, self.win_notice):
                yield bid
            if worker.holds.wake.is_set():
                fleet.step(worker)
