"""The guard against wins without bills, in two workers that share notes."""

import json

import msgspec
import pytest

from bidder.config import Exchange
from bidder.money.store import read_books
from bidder.money.unbilled import UnbilledGuard, unbilled_warnings
from tests.bidder.money.rig import BID, UNIT, configuration
from tests.bidder.running import banner_request, filled, settings

HOLD = 60


class Workers:
    def __init__(self, left=500 * UNIT):
        self.config, self.notes, self.left, self.now = configuration(hold=HOLD), {}, lambda _: left, 1000.0
        self.guards = [UnbilledGuard(), UnbilledGuard()]
        self.configure(self.config)

    def configure(self, config):
        self.config = config
        for guard in self.guards:
            guard.configure(config)

    def win(self, count):
        for index in range(count):
            self.guards[index % 2].win("demo", "shoes", BID, self.now + HOLD, self.now)

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            for guard in self.guards:
                changed = self.notes | guard.review(self.notes, self.left, self.now)
                self.notes = {name: text for name, text in changed.items() if text is not None}

    def barred(self, campaign="shoes", after=0):
        [verdict] = {guard.bars("demo", campaign, self.now + after) for guard in self.guards}
        return verdict

    def warnings(self):
        return unbilled_warnings(self.config, self.notes, self.left, self.now)


def test_bidding_stops_the_moment_that_the_first_hold_ends_and_a_bill_resumes_it():
    workers = Workers()
    workers.win(100)
    workers.wait(HOLD - 1)
    assert (workers.barred(), workers.barred("hats", after=1), workers.warnings()) == (False, True, [])
    workers.wait(1)
    assert "100 of its wins, worth up to 0.4000" in workers.warnings()[0]
    workers.guards[0].bill("demo", workers.now)
    workers.wait(3)
    assert (workers.barred(), workers.warnings(), list(workers.notes)) == (False, [], ["billed demo"])


@pytest.mark.parametrize(("left", "barred"), [(10 * BID, True), (11 * BID, False)])
def test_a_few_wins_stop_only_a_campaign_whose_budget_they_threaten(left, barred):
    workers = Workers(left)
    workers.win(5)
    workers.wait(HOLD)
    assert (workers.barred(), workers.barred("hats"), len(workers.warnings())) == (barred, False, 1)


def test_header_losses_are_no_cause_even_if_one_worker_gets_every_bill(caplog):
    workers = Workers(BID)
    for _ in range(5):
        workers.win(200)
        workers.wait(HOLD - 5)
        workers.guards[0].bill("demo", workers.now)
        workers.wait(2)
        assert not workers.barred(after=5)
    workers.win(19)
    workers.wait(2 * HOLD)
    assert (workers.barred(), workers.warnings(), caplog.text) == (False, [], "")


def test_an_exchange_that_stops_billing_is_stopped_too():
    workers = Workers()
    workers.guards[0].bill("demo", workers.now)
    workers.wait(2)
    workers.win(999)
    workers.wait(HOLD)
    assert (workers.barred(), len(workers.warnings())) == (False, 1)
    workers.win(1)
    workers.wait(2)
    assert workers.barred()


def test_changing_how_it_bills_resumes_the_bidding():
    workers = Workers()
    workers.win(100)
    workers.wait(HOLD)
    workers.configure(msgspec.structs.replace(workers.config, exchanges={"demo": Exchange(bill_on="win")}))
    workers.wait(1)
    assert (workers.barred(), workers.warnings()) == (False, [])


def test_a_win_counts_once_however_often_it_comes_and_not_after_its_bill(open_bidder):
    bidder = open_bidder(settings())
    billed, won, last = (bidder.bid(banner_request()) for _ in range(3))
    bidder.notify(filled(billed["burl"], price=1))
    for bid in [billed, won, won, won]:
        bidder.notify(filled(bid["nurl"], price=1))
    # Notices are booked in order, so its answer comes after the wins'.
    bidder.notify(filled(last["lurl"], loss=102))
    bidder.resources.close()
    notes = read_books(bidder.service.config.server).notes
    assert [json.loads(text)["wins"] for name, text in notes.items() if name.startswith("unbilled")] == [1]
