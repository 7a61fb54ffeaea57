"""Short forms of the calls to a store."""

from bidder.money import Settlement
from bidder.money.store.base import Ask, Limit, Renewal, lease_id
from tests.bidder.money.rig import NOON
from tests.support import ROOT

DAY, SLOT = 740_041, 100
FIXTURE = ROOT / "tests" / "fixtures" / "store-v1"


def renewal(serial, worker="w", now=NOON, **fields):
    return Renewal(worker=worker, serial=serial, now=now, day=DAY, alive=now + 5, expires=now + 60, **fields)


def ask(amount, total=1000, daily=None, account="shoes"):
    return [Ask(account, amount, [Limit(account, total, daily)])]


def notice(kind, bid, cost=0, reserved=10, day=DAY, time=NOON, account="shoes", slot=SLOT, extra=0, **more):
    fields = {"account": account, "lease": lease_id("w", slot, extra), "reserved": reserved, "bid_time": time}
    return Settlement(kind=kind, bid_id=bid, cost=cost, **fields, **more), day


def books(store, account="shoes"):
    totals = store.read().totals[account]
    return totals.spent, totals.impressions, totals.out
