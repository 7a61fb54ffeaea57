"""What only Redis can do wrong: its settings, permissions, memory, clock and address."""

import json
import random
import time
from contextlib import ExitStack, closing

import pytest
import redis
from redis.crc import key_slot

from bidder.money import open_store
from bidder.money.store import read_books
from bidder.money.store.base import SLOTS_A_SECOND, Lapse
from bidder.money.store.redis import hash_tags
from bidder.stores import StoreUnavailable
from bidlift.errors import InputError
from tests.bidder.money.rig import NOON, Place, configuration
from tests.bidder.money.store.calls import FIXTURE, ask, books, notice, renewal
from tests.redis_server import RedisServer
from tests.support import free_port


@pytest.fixture
def alone(tmp_path):
    """A place on a Redis of its own, which the test may spoil."""
    with RedisServer() as server, ExitStack() as resources:
        yield Place(tmp_path, server.url, resources)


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
        open_store(
            configuration(state=str(tmp_path), store=f"redis://:hunter2@127.0.0.1:{free_port()}/0").server
        )
    assert "hunter2" not in str(caught.value)
    (tmp_path / "money.sqlite").write_text("not a database, but someone's notes" * 9)
    with pytest.raises(StoreUnavailable, match=r"money\.sqlite"):
        open_store(configuration(state=str(tmp_path)).server)
    assert (tmp_path / "money.sqlite").read_text().endswith("notes")


def test_a_full_redis_books_nothing_but_is_read_with_a_warning(alone):
    store = alone.open()
    store.settle([notice("bill", "a", 8)], NOON)
    alone.redis.setrange("ballast", 20_000_000, "x")
    used = alone.redis.info()["used_memory"]
    alone.redis.config_set("maxmemory", int(used / 0.97))
    assert "% of its maxmemory" in read_books(alone.server()).warnings[0]
    alone.redis.config_set("maxmemory", used // 2)
    with pytest.raises(StoreUnavailable, match="Raise its maxmemory"):
        store.settle([notice("bill", "b", 8)], NOON)
    full = read_books(alone.server())
    assert (full.totals["shoes"].spent, "is full" in full.warnings[0]) == (8, True)


@pytest.mark.parametrize("command", ["expire", "zadd", "hset", "time"])
def test_a_permission_taken_away_books_nothing_and_is_found_at_start(alone, command):
    store, bills = alone.open(simulated_time=False), [notice("bill", str(i), 3) for i in range(100)]
    alone.redis.execute_command("ACL", "SETUSER", "default", f"-{command}")
    with pytest.raises(StoreUnavailable, match="Grant"):
        store.settle(bills, NOON)
    with pytest.raises(InputError, match="Grant" if command == "hset" else f"{command.upper()}. Grant"):
        open_store(alone.server(), patient=True)
    alone.redis.execute_command("ACL", "SETUSER", "default", f"+{command}")
    assert all(result.first for result in store.settle(bills, NOON))
    assert books(store) == (300, 100, 0)


def test_a_fast_clock_ends_no_lease_and_is_told_its_skew(alone, monkeypatch):
    store, clock = alone.open(simulated_time=False), time.time
    assert abs(store.renew(renewal(1, now=clock(), asks=ask(100))).skew) < 0.01
    monkeypatch.setattr(time, "time", lambda: clock() + 420)
    assert 390 < store.renew(renewal(1, "fast", now=time.time())).skew < 420.01
    assert books(store) == (0, 0, 100)
    assert [lease.expires > time.time() for lease in store.read().leases] == [True]


def test_a_slow_clock_keeps_its_lease(alone):
    store = alone.open(simulated_time=False)
    store.renew(renewal(1, now=time.time() - 420, asks=ask(100)))
    store.renew(renewal(1, "right", now=time.time()))
    assert books(store) == (0, 0, 100)


def test_a_patient_store_opens_without_redis_and_checks_it_once_it_is_there(tmp_path):
    server = RedisServer()
    euros, dollars = (
        configuration(store=server.url, state=str(tmp_path), currency=c) for c in ("EUR", "USD")
    )
    with (
        closing(open_store(dollars.server, patient=True)) as store,
        closing(open_store(euros.server, patient=True)) as wrong,
    ):
        assert "Cannot use Redis" in store.warnings[0]
        with pytest.raises(StoreUnavailable):
            store.settle([notice("bill", "a", 8)], NOON)
        with server:
            assert store.settle([notice("bill", "a", 8)], NOON) == [(True, 8)]
            with pytest.raises(StoreUnavailable, match="counts in USD"):
                wrong.settle([notice("bill", "b", 8)], NOON)


@pytest.mark.parametrize("bills_a_second", [1, 1000])
def test_a_bill_is_remembered_in_under_30_bytes(alone, bills_a_second):
    store, count = alone.open(), 6000
    bills = [notice("bill", f"{i:022x}", 2_800_000, time=NOON + i / bills_a_second) for i in range(count)]
    for start in range(0, count, 500):
        store.settle(bills[start : start + 500], NOON)
    assert sum(alone.redis.memory_usage(key, samples=0) for key in alone.keys("")) / count < 30


def test_reading_leaves_format_1_alone_and_its_script_refuses_the_upgraded_store(alone):
    for command in json.loads((FIXTURE / "redis.json").read_text()):
        alone.redis.execute_command(*command)
    old_script = alone.redis.register_script((FIXTURE / "ledger.lua").read_text())
    batch = [1, "settle", json.dumps({"groups": [], "lifetimes": {}})]
    assert read_books(alone.server()).totals["shoes"].impressions == 2
    assert old_script(args=batch) == []
    alone.open()
    with pytest.raises(redis.ResponseError, match="format 2, so upgrade"):
        old_script(args=batch)
    assert alone.keys("slot*") == []


@pytest.mark.parametrize("billed", [False, True])
def test_a_node_that_moves_from_sqlite_misses_its_books_only_if_it_had_spent(alone, billed):
    with closing(open_store(alone.server(store=None))) as sqlite:
        sqlite.renew(renewal(1, asks=ask(100)))
        sqlite.settle([notice("bill", "a", 8)] * billed, NOON)
    assert alone.open().renew(renewal(1)).went_back == billed


def test_the_script_and_the_python_rules_agree_on_random_histories(alone, tmp_path_factory):
    folder, chance = tmp_path_factory.mktemp("sqlite"), random.Random(7)
    stores = [alone.open(), Place(folder, None, alone._resources).open()]
    accounts, seen = ["shoes", "hats/trial/test", "hats/trial/control"], set()
    for step in range(120):
        now = NOON + step
        slot = int(now) * SLOTS_A_SECOND
        notices = []
        for _ in range(12):
            # All that is fixed for a bid follows from its number.
            bid, kind = (
                chance.randrange(4 * max(0, step - 25), 4 * step + 4),
                chance.choice(["win", "loss", "bill"]),
            )
            cost, made = chance.randrange(10) * (kind == "bill"), int(NOON) + bid // 4
            hold = {"slot": (made + 5) * SLOTS_A_SECOND, "extra": 12 * (bid % 2), "time": made}
            notices.append(notice(kind, str(bid), cost, account=accounts[bid % 3], guessed=cost > 6, **hold))
        lapses = [
            Lapse(slot, accounts[bid % 3], 10) for bid in range(4 * step - 20, 4 * step - 17) if bid >= 0
        ]
        asks = [one for account in accounts for one in ask(15, 10**6, account=account)]
        call = renewal(step + 1, now=now, asks=asks, swept=slot, lapses=lapses)
        first, second = (
            (one.renew(call).grants, one.settle(notices, now), one.read().totals) for one in stores
        )
        assert first == second, step
        seen |= {(one.kind, result.first) for (one, _), result in zip(notices, first[1], strict=True)}
    assert len(seen) == 6


def test_the_shards_of_a_cluster_are_spread_evenly_over_its_slots():
    for shards in (16, 32, 64):
        assert [key_slot(b"%d" % tag) * shards // 16_384 for tag in hash_tags(shards)] == list(range(shards))
    # Stores depend on these.
    assert (
        hash_tags(16)
        == hash_tags(64)[::4]
        == [10, 29, 69, 50, 11, 28, 68, 51, 12, 133, 173, 52, 13, 132, 172, 53]
    )


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis+cluster://{}", "not a Cluster"),
        ("redis+sentinel://{}/books", "not a Sentinel"),
        ("redis+sentinel://{}", "not a URL like redis.sentinel"),
        ("redis+cluster://{},:9", "not a URL like redis.cluster"),
        ("redis+cluster://{}?shards=20", "16, 32 or 64"),
        ("redis+cluster://{}/3", "not a URL like redis.cluster"),
        ("redis://{}/0?timeuot=1", "not a URL like redis:"),
        ("redis://nobody:hunter2@{}/0", "Correct the user and password"),
    ],
)
def test_a_wrong_url_is_refused_at_start(redis_url, tmp_path, url, message):
    store = url.format(redis_url.split("/")[2])
    with pytest.raises(InputError, match=message) as caught:
        open_store(configuration(store=store, state=str(tmp_path)).server, patient=True)
    assert "hunter2" not in str(caught.value)
