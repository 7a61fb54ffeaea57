"""One set of tests for both stores."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidder.money import NOTICE_LIFETIME, Settlement, open_store
from bidder.money.store.base import BILL_MEMORY, Ask, Lapse, Limit, Renewal, lease_id
from bidder.stores import StoreUnavailable
from bidlift.errors import InputError
from tests.bidder.money.rig import NOON, Place, configuration
from tests.redis_server import RedisServer
from tests.support import ROOT, free_port

DAY, SLOT = 740_041, 100
FIXTURE = ROOT / "tests" / "fixtures" / "store-v1"


def renewal(serial, worker="w", now=NOON, **fields):
    return Renewal(worker=worker, serial=serial, now=now, day=DAY, alive=now + 5, expires=now + 60, **fields)


def ask(amount, total=1000, daily=None, account="shoes"):
    return [Ask(account, amount, [Limit(account, total, daily)])]


def notice(kind, bid, cost=0, reserved=10, day=DAY, time=NOON, account="shoes", slot=SLOT):
    fields = {"account": account, "lease": lease_id("w", slot), "reserved": reserved, "bid_time": time}
    return Settlement(kind=kind, bid_id=bid, cost=cost, **fields), day


def books(store, account="shoes"):
    totals = store.read().totals[account]
    return totals.spent, totals.impressions, totals.out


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
    assert stored(place, "slot:*", "losses") == 1
    for day in range(1, 10):
        store.settle([notice("bill", f"d{day}", 1, day=DAY + day, slot=1)], NOON)
    assert sorted(store.read().totals["shoes"].days) == list(range(DAY + 6, DAY + 10))

    store.renew(renewal(1, "next", now=NOON + NOTICE_LIFETIME, since=0))
    assert stored(place, "*:w*", "losses", "settled", "leases", "placed") == 0
    assert not store.settle([notice("bill", "a", 1)], NOON + NOTICE_LIFETIME)[0].first
    store.renew(renewal(2, "next", now=NOON + BILL_MEMORY + 1, since=0))
    if place.url:
        assert 0 < place.redis.ttl(f"bidlift:money:bills:{NOON:.0f}") <= BILL_MEMORY - NOTICE_LIFETIME
    else:
        assert stored(place, "", "bills") == 0


def stored(place, pattern, *tables):
    if place.url:
        return len(place.redis.keys(f"bidlift:money:{pattern}"))
    with closing(sqlite3.connect(place.folder / "money.sqlite")) as db:
        return sum(db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables)


def test_a_newer_format_and_another_currency_are_refused(place):
    store = place.open()
    with pytest.raises(InputError, match=r"counts in USD, but .* is EUR"):
        place.open(currency="EUR")
    if place.url:
        place.redis.hset("bidlift:money:settings", "format", 2)
        with pytest.raises(StoreUnavailable, match="format 2"):
            store.settle([notice("bill", "a", 1)], NOON)
    else:
        with closing(sqlite3.connect(place.folder / "money.sqlite")) as db:
            db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
        place.open()


def test_a_store_of_format_1_opens_whole(place):
    if place.url:
        for command in json.loads((FIXTURE / "redis.json").read_text()):
            place.redis.execute_command(*command)
    else:
        shutil.copy(FIXTURE / "money.sqlite", place.folder)
    store = place.open()
    copy, big = "shoes/trial/test", 2**70
    assert books(store) == books(store, copy) == (big + 8, 2, 80)
    assert store.read().totals[copy].plan == '[["flight",1803945600.0,86400.0,1.5]]'
    assert [lease[:4] for lease in store.read().leases] == [(copy, big + 100, big + 20, big + 40)]
    repeats = [notice("bill", "a", 1, account=copy), notice("loss", "b", account=copy)]
    assert store.settle(repeats, NOON) == [(False, 8), (False, 0)]
    store.renew(renewal(2, swept=SLOT, lapses=[Lapse(SLOT, copy, big + 40)]))
    assert books(store) == (big + 8, 2, 60)
    assert store.read().totals["shoes"].days == {DAY: big + 8}


@pytest.mark.parametrize(
    ("redis_settings", "risks"),
    [
        ({}, []),
        ({"appendonly": "no"}, ["keeps nothing on disk"]),
        ({"appendonly": "no", "save": "60 1"}, ["since its last snapshot"]),
        (
            {"appendfsync": "everysec", "maxmemory": "99mb", "maxmemory-policy": "volatile-lru"},
            ["everysec", "lru"],
        ),
    ],
)
def test_a_redis_that_can_lose_bills_draws_a_warning(tmp_path, redis_settings, risks):
    with RedisServer() as server, ExitStack() as resources:
        place = Place(tmp_path, server.url, resources)
        for name, value in redis_settings.items():
            place.redis.config_set(name, value)
        warnings = place.open().warnings
    assert all(risk in warning for risk, warning in zip(risks, warnings, strict=True))


def test_a_redis_that_hides_its_settings_works_with_a_warning(tmp_path):
    with RedisServer() as server, ExitStack() as resources:
        place = Place(tmp_path, server.url, resources)
        place.redis.execute_command("ACL", "SETUSER", "default", "-config", "-info")
        store = place.open()
        assert "does not say how it writes" in store.warnings[0]
        assert store.renew(renewal(1, asks=ask(5))).grants == {"shoes": 5}


def test_a_store_that_cannot_be_used_is_named_without_its_password(tmp_path):
    with pytest.raises(StoreUnavailable, match=r"Cannot use Redis at redis://127\.0\.0\.1") as caught:
        open_store(configuration(store=f"redis://:hunter2@127.0.0.1:{free_port()}/0").server)
    assert "hunter2" not in str(caught.value)
    (tmp_path / "money.sqlite").write_text("not a database, but someone's notes" * 9)
    with pytest.raises(StoreUnavailable, match=r"money\.sqlite"):
        open_store(configuration(state=str(tmp_path)).server)
    assert (tmp_path / "money.sqlite").read_text().endswith("notes")
