"""Notices on disk, waiting for the store."""

import shutil
import sqlite3
import time
from contextlib import closing
from urllib.parse import urlsplit

from bidder.log import NoticeRecord
from bidder.money import Settlement
from bidder.money.waiting import waiting_files
from bidder.spool import Spool, Waiting
from bidder.stores import StoreUnavailable
from tests.bidder.running import banner_request, filled, settings
from tests.support import ROOT, eventually


def waiting(number):
    fields = {"account": "shoes", "lease": "w.1", "reserved": 5, "cost": 4, "bid_time": 1.0}
    return Waiting(Settlement(kind="bill", bid_id=str(number), **fields))


def kept(spool, numbers):
    for future in [spool.keep(waiting(number)) for number in numbers]:
        future.result(60)


def ids(notices):
    return [int(notice.settlement.bid_id) for notice in notices]


def test_a_workers_file_is_left_alone_while_it_runs_and_booked_by_another_afterwards(tmp_path):
    booked = []
    with closing(Spool(tmp_path)) as heir:
        with closing(Spool(tmp_path)) as owner:
            kept(owner, range(600))
            heir.start(booked.extend)
            kept(heir, [600])
            eventually(lambda: booked)
            assert ids(booked) == [600]
        eventually(lambda: not waiting_files(tmp_path))
    assert ids(booked) == [600, *range(600)]


def test_an_outage_in_the_middle_of_a_file_loses_nothing(tmp_path):
    booked, calls = [], []

    def book(notices):
        calls.append(len(notices))
        if len(calls) == 2:
            raise StoreUnavailable("away")
        booked.extend(notices)

    with closing(Spool(tmp_path)) as spool:
        kept(spool, range(1200))
        spool.start(book)
        eventually(lambda: not waiting_files(tmp_path))
    assert ids(booked) == list(range(1200))


def test_damaged_lines_are_reported_and_the_rest_are_booked(tmp_path, caplog):
    with closing(Spool(tmp_path)) as spool:
        kept(spool, range(3))
    [path] = waiting_files(tmp_path)
    first, second, third = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(first + b"\xff" + second + third + first[:20])
    booked = []
    with closing(Spool(tmp_path)) as spool:
        spool.start(booked.extend)
        eventually(lambda: not waiting_files(tmp_path))
    assert (ids(booked), caplog.text.count("damaged line")) == ([0, 2], 1)


def test_what_the_disk_refused_is_written_once_it_can_be(tmp_path):
    (tmp_path / "waiting").touch()
    with closing(Spool(tmp_path)) as spool:
        kept(spool, range(2))
        assert not spool.writable
        (tmp_path / "waiting").unlink()
    [path] = waiting_files(tmp_path)
    assert len(path.read_bytes().splitlines()) == 2


def test_the_first_format_is_booked_and_logged(open_bidder, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "waiting-v1", tmp_path / "state" / "waiting")
    bidder = open_bidder(settings())
    eventually(lambda: not waiting_files(tmp_path / "state"))
    assert (bidder.status()["spend"], bidder.status()["impressions"]) == (0.0043, 2)
    assert [record.cost for record in bidder.records(NoticeRecord)] == [1_500_000, 2_800_000]


def test_a_bill_is_on_disk_while_the_store_still_hangs(open_bidder, tmp_path):
    bidder = open_bidder(settings())
    url = urlsplit(filled(bidder.bid(banner_request())["burl"], price=1))
    state = tmp_path / "state"
    with closing(sqlite3.connect(state / "money.sqlite", timeout=60)) as other:
        other.execute("BEGIN IMMEDIATE")
        receipt = bidder.service.engine.notices.take(url.path, url.query, time.time())
        eventually(lambda: any(waiting_files(state).values()))
        assert not receipt.done()
    receipt.result(60)
    eventually(lambda: not waiting_files(state))
    assert (bidder.status()["spend"], bidder.status()["impressions"]) == (0.001, 1)
