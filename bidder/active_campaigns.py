"""What each campaign is worth right now, after its flight, its pacing, its rate and its experiment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidder.config import Arm, Config
from bidder.experiments import CONTROL, TEST, Assigner, Markets, Place
from bidder.matching import Matcher
from bidder.model import ConstantFactor, Policy, load_model
from bidder.money import Banker, LocalBudget, split_account
from bidder.openrtb import BidRequest
from bidder.valuation import Appraiser, Paced, RateModels, Valuation, Values

_MOST_ARM_SETS = 256
# Under every other value, so that a paused campaign leads only where all that match are paused.
_PAUSED = -1.0


@dataclass
class RunningExperiment:
    """An experiment as it runs."""

    assigner: Assigner
    campaigns: NDArray[np.intp]
    policies: Mapping[str, Policy | None]
    """By arm. None is the server's own policy, which changes when a model is published."""
    values: dict[str, Paced] = field(default_factory=dict)
    """By arm, the paced values of its campaigns."""

    @property
    def split(self) -> bool:
        return self.assigner.experiment.design == "split"

    def rate(self, arm: str) -> str | None:
        experiment = self.assigner.experiment
        return {TEST: experiment.test.rate, CONTROL: experiment.control.rate}.get(arm)

    def account(self, campaign: str, arm: str) -> str:
        return split_account(campaign, self.assigner.experiment.id, arm) if self.split else campaign


class ActiveCampaigns:
    """Everything that follows from one version of the configuration. A reload builds a new one."""

    def __init__(self, config: Config, markets: Mapping[str, Markets], banker: Banker) -> None:
        self.config = config
        self.matcher = Matcher(config)
        self.experiments = [
            RunningExperiment(
                Assigner(experiment, markets.get(experiment.id, {})),
                np.flatnonzero([experiment.covers(campaign.id) for campaign in config.campaigns]),
                {TEST: _policy(experiment.test), CONTROL: _policy(experiment.control)},
            )
            for experiment in config.experiments
        ]
        self.running: list[RunningExperiment] = []
        self.experiment_of: dict[int, int] = {}
        """For a campaign's index, the index in ``running`` of its experiment."""
        self._banker = banker
        self._ids = [campaign.id for campaign in config.campaigns]
        self._valuation = Valuation(config, {})
        self._by_arms: dict[tuple[str, ...], tuple[Values, Appraiser | None]] = {}
        zone = config.server.zone
        self._flights = np.array([one.period(zone) for one in config.campaigns]).reshape(-1, 2)
        self._periods = np.array([one.period(zone) for one in config.experiments]).reshape(-1, 2)
        self._in_flight: NDArray[np.floating] = np.zeros(len(self._ids))
        self._paced = Paced(self._in_flight, self._in_flight)
        self._generation: int | None = None
        self._next_change = -math.inf
        self._paused = np.zeros(len(self._ids), bool)
        self.pause(config)

    def pause(self, config: Config) -> None:
        """Stop the campaigns that this or a later version of the configuration pauses."""
        self._paused |= np.isin(self._ids, [one.id for one in config.campaigns if one.paused])
        self._generation = None

    def refresh(self, now: float, rates: RateModels) -> None:
        """Catch up with the clock, the pacing and the rate models. Nearly free when none has moved."""
        if rates is not self._valuation.models:
            self._valuation = Valuation(self.config, rates)
            self._generation = None
        if now >= self._next_change:
            self._follow_schedule(now)
        elif self._generation == self._banker.generation:
            return
        self._generation = self._banker.generation
        self._paced = self._valuation.paced(self._in_flight * self._paces(self._ids), slice(None))
        self._by_arms = {}
        for running in self.running:
            for arm, factor in running.assigner.value_factors().items():
                paces = self._paces([running.account(self._ids[index], arm) for index in running.campaigns])
                running.values[arm] = self._valuation.paced(
                    factor * self._in_flight[running.campaigns] * paces, running.campaigns, running.rate(arm)
                )

    def places(self, request: BidRequest) -> list[Place]:
        """Assign the request in each running experiment, which counts it."""
        return [running.assigner.assign(request) for running in self.running]

    def values(self, places: list[Place]) -> tuple[Values, Appraiser | None]:
        """What the matcher needs for a request with these places in the running experiments. Read-only."""
        arms = tuple([place.arm for place in places]) if places else ()
        if (known := self._by_arms.get(arms)) is not None:
            return known
        ceilings, worths = map(np.copy, self._paced)
        for running, arm in zip(self.running, arms, strict=True):
            ceilings[running.campaigns], worths[running.campaigns] = running.values[arm]
        ceilings[self._paused] = _PAUSED
        if len(self._by_arms) >= _MOST_ARM_SETS:
            self._by_arms.clear()
        self._by_arms[arms] = ceilings, self.matcher.appraiser(self._valuation, worths)
        return self._by_arms[arms]

    def _follow_schedule(self, now: float) -> None:
        self._in_flight = 1.0 * ((self._flights[:, 0] <= now) & (now < self._flights[:, 1]))
        self.running = [
            running
            for running, (start, end) in zip(self.experiments, self._periods, strict=True)
            if start <= now < end
        ]
        self.experiment_of = {
            int(campaign): index
            for index, running in enumerate(self.running)
            for campaign in running.campaigns
        }
        moments = np.concatenate([self._flights, self._periods]).ravel()
        self._next_change = float(moments[moments > now].min(initial=math.inf))

    def _paces(self, accounts: list[str]) -> list[float]:
        local_budgets: list[LocalBudget | None] = list(map(self._banker.local_budget, accounts))
        return [0.0 if local_budget is None else local_budget.pace for local_budget in local_budgets]


def _policy(arm: Arm) -> Policy | None:
    if arm.model is not None:
        return load_model(Path(arm.model))
    return None if arm.factor is None else ConstantFactor(arm.factor)
