"""The books in Redis, for several nodes. Every change is a call of the script in lua/.

A Cluster has the books in shards, each a whole ledger for some of the campaigns, under one hash tag.
"""

import hashlib
import itertools
import logging
import threading
import time
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from bidder.money.accounts import campaign_of
from bidder.money.store import redis_format as stored
from bidder.money.store.base import (
    BILL_MEMORY,
    DAYS_KEPT,
    FORMAT_VERSION,
    NOTICE_LIFETIME,
    AccountTotals,
    Books,
    Renewal,
    Renewed,
    Settled,
    Settlement,
    require_currency,
    require_format,
)
from bidder.money.store.marks import Mark, Witness
from bidder.money.store.old_workers import OldWorkers
from bidder.money.store.risks import risks_of
from bidder.stores import StoreRefused, StoreUnavailable
from bidder.stores.redis import RedisClient, Script, command, fields
from bidlift.errors import InputError

logger = logging.getLogger(__name__)

PREFIX = "bidlift:money:"
# The shards' versions travel as one number.
_VERSION_BITS = 64


class _Request(NamedTuple):
    arguments: dict[str, Any]
    keys: Sequence[str] = ()
    fingerprints: bytes = b""


class _Replies(NamedTuple):
    results: dict[int, Any]
    """By shard."""
    skew: float
    went_back: bool


@cache
def _script() -> Script:
    parts = ("amounts", "rows", "records", "ledger", "upgrade", "calls")
    folder = files("bidder.money.store") / "lua"
    return Script("".join((folder / f"{part}.lua").read_text() for part in parts))


def hash_tags(shards: int) -> list[int]:
    """A tag for each of as many equal ranges of slots, so that nodes get equal shares. Part of the format.

    Each lies in the first 256 slots of its range. So all numbers of shards begin with the same tag, where a
    node that has the wrong number finds out.
    """
    starts = range(0, REDIS_CLUSTER_HASH_SLOTS, REDIS_CLUSTER_HASH_SLOTS // shards)
    return [next(n for n in itertools.count() if 0 <= key_slot(b"%d" % n) - start < 256) for start in starts]


class RedisStore:
    def __init__(self, url: str, currency: str, marks: Path, simulated_time: bool = False) -> None:
        self.warnings: list[str] = []
        self._client = RedisClient(url)
        self._currency = currency
        self._simulated_time = simulated_time
        self._prefixes = [PREFIX]
        if self._client.sharded:
            self._prefixes = [f"{PREFIX}{{{tag}}}:" for tag in hash_tags(self._client.shards)]
        self._shards = range(len(self._prefixes))
        self._witness = Witness(marks, self._client.address, len(self._shards))
        self._preparing = threading.Lock()
        self._prepared = False
        self._old_bills_until = 0.0
        self._old_workers = OldWorkers(self._client, f"{PREFIX}alive")

    def open(self, patient: bool) -> None:
        self._witness.begin()
        try:
            self.warnings = self._prepare()
        except StoreRefused as error:
            raise InputError(str(error)) from None
        except StoreUnavailable as error:
            if not patient:
                raise
            self.warnings = [str(error)]

    def renew(self, renewal: Renewal) -> Renewed | None:
        # Every shard hears every renewal: each counts the serials, and must know that the worker lives.
        self._require_prepared()
        parts = stored.renewal_parts(renewal, self._shard_of, len(self._shards))
        keys = ["alive", "expires", *stored.worker_keys(renewal.worker)]
        if renewal.since is not None:
            for shard, part in enumerate(parts):
                part["since"] = str((renewal.since >> _VERSION_BITS * shard) % 2**_VERSION_BITS)
        replies = self._call("renew", {i: _Request(part, keys) for i, part in enumerate(parts)}, renewal.now)
        if None in replies.results.values():
            return None
        grants, rows, versions, workers, expired = zip(*replies.results.values(), strict=True)
        self._reap(expired, renewal)
        return Renewed(
            {key: int(amount) for text in grants for key, amount in msgspec.json.decode(text).items()},
            {key: stored.totals(text) for some in rows for key, text in fields(some).items()},
            sum(version << _VERSION_BITS * shard for shard, version in enumerate(versions)),
            max(workers),
            replies.skew,
            replies.went_back,
        )

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        self._require_prepared()
        # The notices of one bid fall in one shard, so their order is kept.
        shares: dict[int, list[int]] = {}
        for index, (one, _) in enumerate(settlements):
            shares.setdefault(self._shard_of(one.account), []).append(index)
        requests = {shard: self._batch([settlements[i] for i in share]) for shard, share in shares.items()}
        answers: dict[int, int | bytes] = {}
        for shard, results in self._call("settle", requests, now).results.items():
            answers.update(zip(shares[shard], results, strict=True))
        return [stored.settled(one, answers[index]) for index, (one, _) in enumerate(settlements)]

    def restore(self, totals: Mapping[str, AccountTotals]) -> None:
        self._require_prepared()
        requests: dict[int, _Request] = {}
        for key, one in totals.items():
            request = requests.setdefault(self._shard_of(key), _Request({"totals": {}}))
            request.arguments["totals"][key] = stored.least_totals(one)
        self._call("restore", requests)

    def accept(self) -> None:
        self._require_prepared()
        self._call("accept", dict.fromkeys(self._shards, _Request({})))

    def note(self, changes: Mapping[str, str | None]) -> None:
        self._require_prepared()
        notes = {name: False if text is None else text for name, text in changes.items()}
        self._call("note", {0: _Request({"notes": notes}, ["notes"])})

    def notes(self) -> dict[str, str]:
        return {name: text.decode() for name, text in self._client.hash(f"{self._prefixes[0]}notes").items()}

    def read(self) -> Books:
        # Plain commands: a full Redis refuses even a transaction that only reads.
        marks = self._witness.of_node()
        standings = [stored.standing(settings) for settings in self._settings()]
        for name, seen in marks.items():
            for standing, mark in zip(standings, seen, strict=True):
                standing.check(name, mark)
        totals: dict[str, AccountTotals] = {}
        leases = []
        for prefix in self._prefixes:
            books = stored.read_shard(self._client, prefix, self._simulated_time)
            totals |= books.totals
            leases += books.leases
        went_back = any(standing.went_back for standing in standings)
        short = sum(one.bills_short for one in standings)
        doubtful = sum(one.bills_doubtful for one in standings)
        return Books(totals, leases, went_back, short, self.notes(), bills_doubtful=doubtful)

    def risks(self) -> list[str]:
        facts = self._client.facts(self._prefixes)
        return [f"Redis at {place} {risk}" for place, one in facts.items() for risk in risks_of(one)]

    def close(self) -> None:
        self._client.close()
        self._witness.close()

    def _shard_of(self, account: str) -> int:
        return zlib.crc32(campaign_of(account).encode()) % len(self._shards)

    def _settings(self) -> list[dict[str, bytes]]:
        replies = self._client.read(*(command("HGETALL", f"{prefix}settings") for prefix in self._prefixes))
        found = list(map(fields, replies))
        place = f"at {self._client.address}"
        for settings in found:
            if "format" in settings:
                require_format(place, settings["format"].decode(errors="replace"))
            if (shards := int(settings.get("shards", self._client.shards))) != self._client.shards:
                raise InputError(
                    f"The money store {place} has {shards} shards. Put ?shards={shards} in its URL."
                )
            if "currency" in settings:
                require_currency(place, settings["currency"].decode(errors="replace"), self._currency)
        return found

    def _require_prepared(self) -> None:
        with self._preparing:
            if not self._prepared:
                try:
                    warnings = self._prepare()
                except InputError as error:
                    raise StoreRefused(str(error)) from None
                for warning in set(warnings) - set(self.warnings):
                    logger.warning("%s", warning)
                self.warnings = warnings

    def _prepare(self) -> list[str]:
        """Check the store, the permissions and this node's marks, and upgrade the format. Gives the risks."""
        risks = self.risks()
        # Another new node may upgrade it, and start renewing, while this one watches.
        if (
            self._is_format_1()
            and not self._simulated_time
            and self._old_workers.running()
            and self._is_format_1()
        ):
            raise StoreUnavailable(
                f"Nodes of an older bidlift still use Redis at {self._client.address}. Stop them, and the "
                f"store will be upgraded to format {FORMAT_VERSION}."
            )
        request = _Request({"bill_memory": BILL_MEMORY}, ["upgraded"])
        replies = self._call("open", dict.fromkeys(self._shards, request), marks=self._witness.of_node())
        self._old_bills_until = time.monotonic() + replies.results[0]
        self._prepared = True
        return risks

    def _is_format_1(self) -> bool:
        return self._settings()[0].get("format") == b"1"

    def _batch(self, settlements: list[tuple[Settlement, int]]) -> _Request:
        notices = [stored.notice(one, day) for one, day in settlements]
        if time.monotonic() < self._old_bills_until:
            for notice, (one, _) in zip(notices, settlements, strict=True):
                notice["old"] = (str(int(one.bid_time)), one.bid_id)
        windows = {notice["window"] for notice in notices}
        workers = {notice[role] for notice in notices for role in ("worker", "holder") if role in notice}
        arguments = {
            "notices": notices,
            "forget_at": {window: int(window) + stored.WINDOW_SECONDS + BILL_MEMORY for window in windows},
            "least_memory": BILL_MEMORY - NOTICE_LIFETIME,
            "days_kept": DAYS_KEPT,
            # Bills from the logs name no lease.
            "by_notice": any(one.lease for one, _ in settlements),
        }
        keys = ["expires", *(f"outcomes:{window}" for window in windows), *stored.worker_keys(*workers)]
        digests = (hashlib.sha1(one.bid_id.encode(), usedforsecurity=False) for one, _ in settlements)
        return _Request(arguments, keys, b"".join(one.digest()[: stored.ID_BYTES] for one in digests))

    def _reap(self, expired: Sequence[list[bytes]], renewal: Renewal) -> None:
        requests = {}
        for shard, names in enumerate(expired):
            if workers := {name.decode() for name in names} - {renewal.worker}:
                requests[shard] = _Request({}, ["alive", "expires", *stored.worker_keys(*workers)])
        self._call("reap", requests, renewal.now)

    def _call(
        self,
        name: str,
        requests: Mapping[int, _Request],
        now: float | None = None,
        marks: Mapping[str, list[Mark]] | None = None,
    ) -> _Replies:
        witness = self._witness
        sent = time.time()
        common = {
            "currency": self._currency,
            "shards": str(len(self._shards)),
            "witness": witness.name,
            "now": sent if now is None else now,
        }
        if self._simulated_time:
            common["simulated_time"] = common["now"]
        marks = {**(marks or {}), witness.name: witness.marks}
        calls = []
        for shard, (arguments, names, fingerprints) in requests.items():
            keys = [
                self._prefixes[shard] + key for key in ("settings", "nothing", "accounts", "changes", *names)
            ]
            text = msgspec.json.encode(
                {**arguments, **common, "marks": [(who, *seen[shard]) for who, seen in marks.items()]}
            )
            calls.append(_script().call(keys, FORMAT_VERSION, name, text, fingerprints))
        try:
            replies = dict(zip(requests, self._client.write(_script(), *calls), strict=True))
        except StoreRefused:
            # Perhaps it was restored from a copy in the older format.
            self._prepared = False
            raise
        received = time.time()
        witness.note({shard: Mark(*reply[3]) for shard, reply in replies.items()})
        skews = [stored.skew(sent, received, reply[1] / 1e6) for reply in replies.values()]
        return _Replies(
            {shard: reply[0] for shard, reply in replies.items()},
            0.0 if self._simulated_time else max(skews, key=abs, default=0.0),
            any(reply[2] for reply in replies.values()),
        )
