"""A simulated day of auctions against real leasing, pacing and books. No loss notice is ever sent."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bidder.money import cost_of
from tests.bidder.money.rig import MIDNIGHT, UNIT, Fleet, bill, campaign, configuration, reserve

STEP = 20
_HOURS = np.arange(0, 24, STEP / 3600)


@dataclass(frozen=True)
class Day:
    budget: float = 10.0
    requests: int = 200_000
    peak_hour: float = 20
    hold: float = 300
    longest_delay: float = 60
    workers: int = 2
    pacing: str = "even"
    floor: float = 0.3
    dark_hours: tuple[float, float] = (0, 0)

    def traffic(self):
        """Requests in each step: five times as many at the peak as at the trough, and a fivefold spike."""
        shape = 1.5 + np.cos((_HOURS - self.peak_hour) * np.pi / 12)
        shape[(_HOURS >= 13) & (_HOURS < 13.5)] *= 5
        shape[(self.dark_hours[0] <= _HOURS) & (self.dark_hours[1] > _HOURS)] = 0
        return self.requests * shape / shape.sum()

    def run(self, store, seed=0):
        """The share of the budget that was spent in each hour."""
        rng = np.random.default_rng(seed)
        config = configuration(
            campaign(daily_budget=self.budget, budget=1e6, pacing=self.pacing), hold=self.hold
        )
        fleet = Fleet(store, config, self.workers, now=MIDNIGHT)
        due, hourly = defaultdict(list), np.zeros(24)
        for step, expected in enumerate(self.traffic()):
            # Rivals pay half as much again in the evening, and the workers' shares of the traffic differ.
            median = 2.25 if 17 <= _HOURS[step] < 22 else 1.5
            for worker, share in enumerate(rng.dirichlet(np.arange(self.workers) + 1)):
                rivals = rng.lognormal(np.log(median), 0.6, rng.poisson(expected * share))
                for won in self._wins(fleet, fleet.workers[worker], rivals):
                    due[step + int(rng.uniform(0, self.longest_delay) / STEP)].append(won)
                    hourly[int(_HOURS[step])] += won.cost
            if step in due:
                fleet.settle(*due.pop(step))
            fleet.wait(MIDNIGHT + (step + 1) * STEP - fleet.now, steps=1)
        fleet.settle(*(won for bills in due.values() for won in bills))
        assert fleet.totals().spent == hourly.sum()
        return hourly / (self.budget * UNIT)

    def _wins(self, fleet, worker, rivals):
        local_budget = worker.local_budgets["shoes"]
        for rival in rivals.tolist():
            price = 0.7 * 4.0 * local_budget.pace
            if price < self.floor:
                return
            if price <= rival:
                local_budget.reserve(cost_of(price), self.hold, fleet.now)
            elif bid := reserve(local_budget, cost_of(price), self.hold, fleet.now):
                yield bill(bid)
            if worker.holds.wake.is_set():
                fleet.step(worker)


def worst_gap(hourly):
    """The furthest that the running total strays from a straight line, as a share of the budget."""
    return np.abs(hourly.cumsum() - np.arange(1, 25) / 24).max()
