"""The server's engine, on a copy of the books and with a log in memory."""

import math
from copy import copy
from typing import Any, NamedTuple, TypeVar

import msgspec

from bidder.active_campaigns import ActiveCampaigns
from bidder.config import Campaign, Config
from bidder.engine import Auction, Engine
from bidder.log import BidRecord, LogWriter
from bidder.log.records import Record
from bidder.model import Policy
from bidder.money import Banker
from bidder.openrtb import BidRequest
from bidder.server.overload import seconds_allowed
from bidder.server.setup import Setup, public_url
from bidder.tickets import Signer
from bidder.valuation import RateModels

StructT = TypeVar("StructT", bound=msgspec.Struct)


class Outcome(NamedTuple):
    bids: list[tuple[str, BidRecord]]
    """Each with its impression's id."""
    reason: str


class _Notebook(LogWriter):
    """Keeps the bids' records, and opens no file."""

    def __init__(self) -> None:
        self.bids: dict[str, BidRecord] = {}

    def add(self, record: Record) -> None:
        if isinstance(record, BidRecord):
            self.bids[record.bid_id] = record


class Rehearsal:
    def __init__(
        self, setup: Setup, exchange: str, policy: Policy, rates: RateModels, banker: Banker, now: float
    ) -> None:
        # A bid with exploration's jitter would be another on every run.
        self.config = altered(setup.config, server=altered(setup.config.server, exploration=False))
        self.exchange = exchange
        self.now = now
        self._markets = setup.markets
        self._policy = policy
        self._rates = rates
        self._banker = banker
        experiments = ActiveCampaigns(self.config, setup.markets, banker).experiments
        policies = [policy, *(one for running in experiments for one in running.policies.values() if one)]
        self._policies = {one.version: one for one in policies}

    def alone(self, campaign: Campaign) -> Config:
        """The settings with no other campaign, so that the engine's one reason is this campaign's."""
        experiments = tuple(one for one in self.config.experiments if one.covers(campaign.id))
        return altered(self.config, campaigns=(campaign,), experiments=experiments)

    def run(self, config: Config, request: BidRequest) -> Outcome:
        log = _Notebook()
        signer = Signer(b"dry run", public_url(config.server))
        engine = Engine(config, self._markets, self._policy, signer, self._banker, log)
        engine.rates = self._rates
        allowed = seconds_allowed(request, config.exchanges[self.exchange])
        auction = Auction(request, self.exchange, math.inf if allowed > 0 else -math.inf)
        engine.decide([auction], self.now)
        return Outcome([(bid.match.imp_id, log.bids[bid.id]) for bid in auction.bids], auction.reason)

    def chance(self, bid: BidRecord) -> float | None:
        """Of winning, as the model that made the bid has it. A constant factor knows none."""
        if bid.auction != "first":
            return None
        chance = self._policies[bid.model_version].quote([bid.features], [bid.value], [bid.floor]).item(0, 1)
        return None if math.isnan(chance) else chance


def altered(struct: StructT, **fields: Any) -> StructT:
    """A changed copy that is not checked again: a part of valid settings need not be valid alone."""
    changed = copy(struct)
    for name, value in fields.items():
        msgspec.structs.force_setattr(changed, name, value)
    return changed
