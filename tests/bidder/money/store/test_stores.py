"""One set of tests for every kind of store. `make faults` runs it on Sentinel and Cluster."""

import itertools
import json
import random
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidder.money import NOTICE_LIFETIME, Settlement
from bidder.money.status import in_hand
from bidder.money.store import read_books
from bidder.money.store.base import BILL_MEMORY, SLOTS_A_SECOND, AccountTotals, Lapse, lease_id
from bidder.stores import StoreUnavailable
from bidlift.errors import InputError
from tests.bidder.money.rig import NOON
from tests.bidder.money.store.calls import DAY, FIXTURE, SLOT, ask, books, notice, renewal

# A hold of 10 seconds, which a win notice lengthens by 100.
SHORT = {"slot": int(NOON + 10) * SLOTS_A_SECOND, "extra": 100}


def test_grants_stop_at_the_tightest_limit(place):
    store = place.open()
    assert store.renew(renewal(1, asks=ask(700))).grants == {"shoes": 700}
    assert store.renew(renewal(1, "v", asks=ask(700, daily=900))).grants == {"shoes": 200}
    assert store.renew(renewal(1, "u", asks=ask(700))).grants == {"shoes": 100}
    assert store.renew(renewal(1, "t", asks=ask(700, total=500))).grants == {"shoes": 0}


def test_a_repeated_call_changes_nothing_and_an_overtaken_one_is_void(place):
    store = place.open()
    first, second = renewal(1, asks=ask(300)), renewal(2, returns={"shoes": 100})
    assert store.renew(first).grants == store.renew(renewal(1)).grants == {"shoes": 300}
    store.renew(second)
    store.renew(second)
    assert store.renew(first) is None
    assert store.renew(renewal(4, asks=ask(5))) is None
    assert books(store) == (0, 0, 200)


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("kinds", "answers"),
    [
        ("bill bill loss", [(True, 7), (False, 7), (False, 0)]),
        ("loss loss bill bill", [(True, 0), (False, 0), (True, 9), (False, 9)]),
    ],
)
def test_a_hold_is_released_once_and_a_bill_keeps_its_first_price(place, together, kinds, answers):
    store = place.open()
    store.renew(renewal(1, asks=ask(100)))
    notices = [notice(kind, "a", 7 + i if kind == "bill" else 0) for i, kind in enumerate(kinds.split())]
    batches = [notices] if together else [[one] for one in notices]
    assert [result for batch in batches for result in place.open().settle(batch, NOON)] == answers
    assert books(store) == (max(cost for _, cost in answers), 1, 90)


def test_an_expiry_releases_only_what_no_notice_did_and_a_late_bill_is_booked(place):
    store = place.open()
    store.renew(renewal(1, asks=ask(100)))
    store.settle([notice("bill", "a", 8), notice("loss", "b")], NOON)
    store.renew(renewal(2, swept=SLOT, lapses=[Lapse(SLOT, "shoes", 40)]))
    assert books(store) == (8, 1, 60)
    late = [notice("bill", "a", 8), notice("loss", "b"), notice("loss", "c"), notice("bill", "d", 9)]
    assert [result.first for result in store.settle(late, NOON)] == [False, False, False, True]
    assert books(store) == (17, 2, 60)


def test_a_bill_for_a_lease_that_the_store_never_gave_is_booked(place):
    store = place.open()
    store.renew(renewal(1, asks=ask(3)))
    store.settle([notice("bill", "a", 8), notice("bill", "b", 8, account="hats")], NOON)
    assert (books(store), books(store, "hats")) == ((8, 1, 0), (8, 1, 0))


def test_only_changed_accounts_are_sent_again(place):
    store = place.open()
    many = [one for index in range(2500) for one in ask(5, account=f"{index:03}")]
    first = store.renew(renewal(1, asks=many, since=0))
    assert set(first.totals) == {one.account for one in many}
    assert store.renew(renewal(2, since=first.version)).totals == {}
    store.settle([notice("bill", "a", 2, account="007")], NOON)
    assert list(store.renew(renewal(3, since=first.version)).totals) == ["007"]


def test_amounts_are_exact_at_any_size(place):
    store, names = place.open(), iter(range(10**6))
    edges = [edge + step for edge in (10**15, 2**53, 2**63, 10**24) for step in (-1, 0, 1)]
    amounts = st.integers(0, 10**24) | st.sampled_from(edges)

    @settings(max_examples=60)
    @given(st.lists(amounts, min_size=4, max_size=4))
    def check(values):
        cost, reserved, leased, budget = sorted(values)
        name = f"a{next(names)}"
        assert store.renew(renewal(1, name, asks=ask(leased, budget, account=name))).grants[name] == leased
        fields = {"account": name, "lease": lease_id(name, SLOT), "reserved": reserved, "bid_time": NOON}
        store.settle([(Settlement(kind="bill", bid_id=name, cost=cost, **fields), DAY)], NOON)
        reply = store.renew(renewal(2, name, asks=ask(10**25, budget + 1, budget, name)))
        assert reply.grants[name] == budget - cost - (leased - reserved)
        assert (reply.totals[name].spent, reply.totals[name].out) == (cost, budget - cost)

    check()


def test_connections_that_race_book_each_bill_once_and_share_one_budget(place):
    def work(worker):
        store = place.open()
        granted = sum(
            store.renew(renewal(i + 1, worker, asks=ask(30, account="hats"))).grants["hats"]
            for i in range(20)
        )
        return granted, sum(store.settle([notice("bill", str(i), 3)], NOON)[0].first for i in range(50))

    with ThreadPoolExecutor(4) as pool:
        granted, firsts = zip(*pool.map(work, "abcd"), strict=True)
    assert (sum(granted), sum(firsts), books(place.open())) == (1000, 50, (150, 50, 0))


def test_records_do_not_pile_up(place):
    store = place.open()
    store.renew(renewal(1, asks=ask(100), placed={"shoes": 30}))
    store.settle([notice("bill", "a", 1), notice("loss", "b"), notice("loss", "c", slot=SLOT + 1)], NOON)
    store.renew(renewal(2, swept=SLOT, lapses=[Lapse(SLOT, "shoes", 20)]))
    if place.url:  # Of the one slot left: the amount, a page of records and their count.
        assert [place.redis.hlen(key) for key in place.keys("holds:w")] == [3]
    else:
        assert stored(place, "", "losses") == 1
    for day in range(1, 10):
        store.settle([notice("bill", f"d{day}", 1, day=DAY + day, slot=1)], NOON)
    assert sorted(store.read().totals["shoes"].days) == list(range(DAY + 6, DAY + 10))

    store.renew(renewal(1, "next", now=NOON + NOTICE_LIFETIME, since=0))
    assert stored(place, ":w", "losses", "settled", "leases", "placed") == 0
    assert not store.settle([notice("bill", "a", 1)], NOON + NOTICE_LIFETIME)[0].first
    store.renew(renewal(2, "next", now=NOON + BILL_MEMORY + 1, since=0))
    if place.url:
        (key,) = place.keys("outcomes:*")
        assert BILL_MEMORY < place.redis.ttl(key) <= BILL_MEMORY + 300
    else:
        assert stored(place, "", "bills") == 0


def stored(place, pattern, *tables):
    if place.url:
        return len(place.keys(pattern))
    with closing(sqlite3.connect(place.folder / "money.sqlite")) as db:
        return sum(db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables)


def test_a_newer_format_and_another_currency_are_refused(place):
    store = place.open()
    with pytest.raises(InputError, match=r"counts in USD, but .* is EUR"):
        place.open(currency="EUR")
    if place.url:
        for key in place.keys("settings"):
            place.redis.hset(key, "format", 3)
        with pytest.raises(StoreUnavailable, match="format 3"):
            store.settle([notice("bill", "a", 1)], NOON)
    else:
        with closing(sqlite3.connect(place.folder / "money.sqlite")) as db:
            db.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"has format 3.*Upgrade"):
        place.open()


def test_a_store_of_format_1_opens_whole(place):
    if "+cluster" in (place.url or ""):
        pytest.skip("format 1 did not run on a Cluster")
    if place.url:
        for command in json.loads((FIXTURE / "redis.json").read_text()):
            place.redis.execute_command(*command)
    else:
        shutil.copy(FIXTURE / "money.sqlite", place.folder)
    copy, big = "shoes/trial/test", 2**70
    before = read_books(place.server())
    store = place.open()
    assert store.read().totals == before.totals
    assert books(store) == books(store, copy) == (big + 8, 2, 80)
    assert store.read().totals[copy].plan == '[["flight",1803945600.0,86400.0,1.5]]'
    assert [lease[:4] for lease in store.read().leases] == [(copy, big + 100, big + 20, big + 40)]
    repeats = [notice("bill", "a", 1, account=copy), notice("loss", "b", account=copy)]
    assert store.settle(repeats, NOON) == [(False, 8), (False, 0)]
    store.renew(renewal(2, swept=SLOT, lapses=[Lapse(SLOT, copy, big + 40)]))
    assert books(store) == (big + 8, 2, 60)
    assert store.read().totals["shoes"].days == {DAY: big + 8}
    open_bid = [notice("bill", "d", 5, account=copy)]
    assert store.settle(open_bid * 2, NOON) == [(True, 5), (False, 5)]


def test_every_bill_of_thousands_is_known_again_with_its_own_cost(place):
    store, chance = place.open(), random.Random(1)
    costs = [chance.randrange(10 ** chance.randrange(1, 20)) for _ in range(3000)]
    bills = [notice("bill", f"b{i}", cost, time=NOON + i % 400) for i, cost in enumerate(costs)]
    for start in range(0, len(bills), 300):
        assert all(result.first for result in store.settle(bills[start : start + 300], NOON + 400))
    repeats = [notice("bill", f"b{i}", 1, time=NOON + i % 400) for i in range(len(costs))]
    assert store.settle(repeats, NOON + 400) == [(False, cost) for cost in costs]
    assert books(store) == (sum(costs), len(costs), 0)


@pytest.mark.parametrize("together", [True, False])
def test_a_readable_price_replaces_a_guess_whichever_comes_first(place, together):
    store, prices = place.open(), [(10, True), (9, True), (4, False), (3, False)]
    for index, order in enumerate(itertools.permutations(prices)):
        account = f"c{index}/trial/test"
        bills = [notice("bill", account, cost, account=account, guessed=guess) for cost, guess in order]
        batches = [bills] if together else [[one] for one in bills]
        results = [result for batch in batches for result in store.settle(batch, NOON)]
        first = next(i for i, (_, guessed) in enumerate(order) if not guessed)
        assert results == [(i in (0, first), order[0 if i < first else first][0]) for i in range(4)]
        totals, cost = store.read().totals, order[first][0]
        expected = AccountTotals(spent=cost, impressions=1, days={DAY: cost}, wins=1)
        assert totals[account] == totals[f"c{index}"] == expected


def test_only_a_win_notice_keeps_a_short_hold_and_only_until_its_own_end(place):
    store = place.open()
    store.renew(renewal(1, asks=ask(40), placed={"shoes": 40}))
    assert all(store.settle([notice("win", bid, **SHORT)], NOON)[0].first for bid in "abc")
    assert in_hand(store.read().leases, NOON)[0]["shoes"] == 40
    store.renew(renewal(2, now=NOON + 10, swept=SHORT["slot"], lapses=[Lapse(SHORT["slot"], "shoes", 40)]))
    assert books(store) == (0, 0, 30)
    # The worker is dead by now, and the holds outlive it.
    store.renew(renewal(1, "next", now=NOON + 109))
    store.settle([notice("bill", "a", 7, **SHORT), notice("loss", "b", **SHORT)], NOON + 109)
    assert books(store) == (7, 1, 10)
    store.renew(renewal(2, "next", now=NOON + 113))
    store.settle([notice("bill", "c", 7, **SHORT), notice("win", "d", **SHORT)], NOON + 113)
    assert (books(store), store.read().leases) == ((14, 2, 0), [])


@pytest.mark.parametrize("events", ["win win lapse", "win bill bill lapse", "win loss loss bill lapse"])
def test_wins_bills_losses_and_the_lapse_may_come_in_any_order(place, events):
    store = place.open()
    for index, order in enumerate(sorted(set(itertools.permutations(events.split())))):
        # Another bid's hold and an unused lease would show anything that was released twice.
        name, serial, short = f"c{index}", 2 * index + 1, SHORT | {"slot": SHORT["slot"] + index}
        store.renew(renewal(serial, asks=ask(50, account=name), swept=short["slot"] - 1))
        store.settle([notice("win", f"{name}-other", account=name, **short)], NOON)
        for event in order:
            if event == "lapse":
                store.renew(renewal(serial + 1, swept=short["slot"], lapses=[Lapse(short["slot"], name, 20)]))
            else:
                store.settle([notice(event, name, 7 * (event == "bill"), account=name, **short)], NOON)
        totals, billed = store.read().totals[name], "bill" in order
        assert (totals.spent, totals.wins, totals.out) == (7 * billed, 2, 40 if billed else 50), order


def test_bids_and_wins_are_counted_once_for_a_copy_and_its_campaign(place):
    store, copy = place.open(), "shoes/trial/test"
    for serial in (1, 1, 2):
        store.renew(renewal(serial, bids={copy: 5, "hats": 1}))
    events = [
        ("win", "a"),
        ("win", "a"),
        ("bill", "a"),
        ("bill", "b"),
        ("win", "b"),
        ("loss", "c"),
        ("win", "d"),
    ]
    store.settle([notice(kind, bid, account=copy) for kind, bid in events], NOON)
    counts = {key: (one.bids, one.wins, one.impressions) for key, one in store.read().totals.items()}
    assert counts == {copy: (10, 3, 2), "shoes": (10, 3, 2), "hats": (2, 0, 0)}


def test_notes_reach_other_connections(place):
    place.open().note({"a": "1", "b": "é", "c": ""})
    place.open().note({"a": None, "d": None})
    assert place.open().notes() == read_books(place.server()).notes == {"b": "é", "c": ""}


def backup(place):
    """Gives a function that puts the store back to how it is now."""
    if place.url:
        dumps = {key: place.redis.dump(key) for key in place.keys("")}
        return lambda: [
            place.redis.flushall(),
            *(place.redis.restore(key, 0, one) for key, one in dumps.items()),
        ]

    def copy(source, target):
        with (
            closing(sqlite3.connect(place.folder / source)) as old,
            closing(sqlite3.connect(place.folder / target)) as new,
        ):
            old.backup(new)

    copy("money.sqlite", "backup.sqlite")
    return lambda: copy("backup.sqlite", "money.sqlite")


def test_books_that_went_back_grant_nothing_until_they_are_accepted(place):
    store = place.open()
    go_back = backup(place)
    store.settle([notice("bill", bid, 8) for bid in "abc"], NOON)
    assert not store.renew(renewal(1, asks=ask(5))).went_back
    go_back()
    assert store.renew(renewal(2)) is None
    reply = place.open().renew(renewal(1, "v", asks=ask(5)))
    assert (reply.went_back, reply.grants, store.read().bills_short) == (True, {"shoes": 0}, 3)
    assert store.settle([notice("bill", "a", 8)], NOON) == [(True, 8)]
    for spent, impressions in [(24, 3), (24, 3), (1, 1)]:
        store.restore({"shoes": AccountTotals(spent, impressions, days={DAY: spent, DAY - 1: 1})})
    totals, _, went_back, short, *_ = store.read()
    assert (books(store), totals["shoes"].days, went_back, short) == (
        (24, 3, 0),
        {DAY: 24, DAY - 1: 1},
        True,
        0,
    )
    place.open().accept()
    reply = store.renew(renewal(1, "u", asks=ask(1000)))
    assert (reply.went_back, reply.grants) == (False, {"shoes": 976})
    go_back()
    assert store.renew(renewal(1, "t")).went_back


def test_a_node_that_was_down_notices_though_others_have_booked_more_since(place):
    other = place.open()
    go_back, workers = backup(place), [place.open(), place.open()]
    workers[1].settle([notice("bill", "lost", 8)], NOON)
    for worker in workers:
        worker.close()
    go_back()
    for bid in "abc":
        other.settle([notice("bill", bid, 8)], NOON)
    assert read_books(place.server()).went_back
    assert not other.renew(renewal(1)).went_back
    place.open()
    assert other.renew(renewal(2)).went_back
    other.accept()
    assert not place.open().renew(renewal(1, "v")).went_back
