import gzip
import json
import queue
import shutil
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from bidder.log import BidRecord, LogWriter, NoticeRecord, blocks, files
from bidder.log.reader import LogReader
from bidder.log.records import GapRecord
from bidlift.errors import InputError
from tests.bidder.log.records import MONDAY, DirectWriter, bid, notice, write_log
from tests.support import ROOT, eventually


def ids(folder):
    return [record.bid_id for record in LogReader([folder]).records(BidRecord)]


def only_file(folder):
    (path,) = folder.glob("*/bids-*")
    return path


def numbers(start, stop):
    return [str(number) for number in range(start, stop)]


def test_queued_records_reach_the_file_without_a_close(tmp_path):
    writer = LogWriter(tmp_path, pytest.fail)
    for number in range(3):
        writer.add(bid(number))
        eventually(lambda count=number + 1: len(ids(tmp_path)) == count)
    writer.close()


def test_an_urgent_notice_is_answered_once_it_and_its_bid_are_in_their_files(tmp_path, monkeypatch):
    monkeypatch.setattr("bidder.log.writer.FLUSH_SECONDS", 600)
    writer, seen = LogWriter(tmp_path, pytest.fail), queue.Queue()

    def look():
        seen.put((ids(tmp_path), [one.kind for one in LogReader([tmp_path]).records(NoticeRecord)]))

    for number in range(3):
        writer.add(made := bid(number, MONDAY + number))
        writer.add(notice(made, "win"))
        writer.add_urgently(notice(made, "bill"), look)
        assert seen.get(timeout=60) == (numbers(0, number + 1), ["win", "bill"] * (number + 1))
    writer.close()


def test_every_urgent_notice_of_many_threads_is_written_and_answered(tmp_path):
    writer, answered = LogWriter(tmp_path, pytest.fail), []

    def work(start):
        for number in range(start, start + 1500):
            writer.add(made := bid(number))
            if number % 3 == 0:
                writer.add_urgently(notice(made, "bill"), partial(answered.append, number))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(0, 6000, 1500)))
    eventually(lambda: len(answered) == 2000)
    billed = [int(one.bid_id) for one in LogReader([tmp_path]).records(NoticeRecord)]
    assert sorted(billed) == sorted(answered) == list(range(0, 6000, 3))
    writer.close()
    assert sorted(ids(tmp_path), key=int) == numbers(0, 6000)


def test_any_gzip_reader_opens_a_file(tmp_path):
    odd = bid("a", features={"domain": 'é "\n\\ 日本'})
    write_log(tmp_path, [odd], [bid(number) for number in range(1000)])
    lines = gzip.decompress(only_file(tmp_path).read_bytes()).splitlines()
    assert json.loads(lines[0])["features"] == odd.features
    assert [json.loads(line)["bid_id"] for line in lines[1:]] == numbers(0, 1000)


def test_workers_and_threads_share_a_folder(tmp_path):
    writers = [DirectWriter(tmp_path, pytest.fail) for _ in range(2)]

    def work(index):
        writer = writers[index % 2]
        for number in range(index * 500, index * 500 + 500, 2):
            writer.add(bid(number))
            writer.write_now([bid(number + 1)])

    threads = [threading.Thread(target=work, args=(index,)) for index in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    for writer in writers:
        writer.close()
    assert sorted(ids(tmp_path), key=int) == numbers(0, 2000)


def test_files_rotate_by_hour_and_by_size(tmp_path, monkeypatch):
    write_log(tmp_path / "hours", *([bid(hour, MONDAY + 3600 * hour)] for hour in (0, 0.5, 1, 24)))
    names = sorted(f"{path.parent.name} {path.name[:16]}" for path in tmp_path.glob("hours/*/*"))
    assert names == [
        "2026-03-02 bids-20260302T00",
        "2026-03-02 bids-20260302T01",
        "2026-03-03 bids-20260303T00",
    ]
    monkeypatch.setattr(files, "MOST_BYTES", 300)
    write_log(tmp_path / "size", *([bid(number)] for number in range(6)))
    assert len(list(tmp_path.glob("size/*/*"))) == 3


def test_a_file_cut_anywhere_gives_its_whole_blocks(tmp_path):
    write_log(tmp_path, [bid(0)], [bid(number) for number in range(1, 20)])
    path = only_file(tmp_path)
    whole = path.read_bytes()
    first = whole.index(whole[:4], 1)
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        reader = LogReader([tmp_path])
        assert [record.bid_id for record in reader.records(BidRecord)] == ["0"] * (size >= first)
        assert not reader.damaged


def test_a_changed_byte_loses_one_block_and_is_reported(tmp_path):
    write_log(tmp_path, *([bid(number)] for number in range(3)))
    path = only_file(tmp_path)
    whole = path.read_bytes()
    for at in range(len(whole) // 3, 2 * len(whole) // 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        reader = LogReader([tmp_path])
        assert [record.bid_id for record in reader.records(BidRecord)] == ["0", "2"]
        assert reader.damaged == {str(path)}


def test_a_copied_file_counts_once_at_its_longest(tmp_path):
    writer = DirectWriter(tmp_path / "node", pytest.fail)
    writer.write_now([bid(0)])
    shutil.copytree(tmp_path / "node", tmp_path / "copy")
    writer.write_now([bid(1)])
    writer.close()
    (tmp_path / "loop").symlink_to(tmp_path)
    assert ids(tmp_path) == ["0", "1"]


def test_logging_goes_on_after_the_folder_is_deleted(tmp_path):
    writer = DirectWriter(tmp_path / "log", pytest.fail)
    writer.write_now([bid(0)])
    shutil.rmtree(tmp_path / "log")
    eventually(lambda: writer.write_now([bid(1)]) or ids(tmp_path))
    writer.close()


def test_a_record_that_cannot_be_encoded_spoils_no_other(tmp_path):
    problems = []
    writer = DirectWriter(tmp_path, problems.append)
    writer.write_now([bid(0), bid(1, request_id="\ud800"), bid(2)])
    writer.close()
    assert (ids(tmp_path), writer.dropped, len(problems)) == (["0", "2"], 1, 1)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    write_log(tmp_path / "name", [bid(0)])
    path = only_file(tmp_path / "name")
    path.rename(path.with_name(path.name.replace(".v1.", ".v2.")))
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "FORMAT_VERSION", 2)
        write_log(tmp_path / "header", [bid(0)])
    assert struct.unpack_from("<H", only_file(tmp_path / "header").read_bytes(), 16) == (2,)
    for folder in ("name", "header"):
        with pytest.raises(InputError, match=r"log format 2.*Upgrade"):
            ids(tmp_path / folder)


_PRELUDE = """
import pathlib, resource, sys, threading, time
from bidder.log import writer as module
from tests.bidder.log.records import MONDAY, DirectWriter, bid, notice
log = DirectWriter(pathlib.Path(sys.argv[1]), print)
"""


def test_sigkill_while_writing_keeps_all_that_was_acknowledged(tmp_path):
    script = """
for start in range(0, 400_000, 400):
    log.write_now([bid(number) for number in range(start, start + 400)])
    print(start + 400, flush=True)
"""
    command = [sys.executable, "-c", _PRELUDE + script, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        acknowledged = max(int(process.stdout.readline()) for _ in range(10))
        process.kill()
    write_log(tmp_path / "restarted", [bid("next", MONDAY + 3600)])
    *before, last = ids(tmp_path)
    assert len(before) >= acknowledged
    assert (before, last) == (numbers(0, len(before)), "next")


def test_a_full_disk_is_reported_once_and_logging_recovers(tmp_path):
    # The limit on a file's size makes the kernel cut a write short and then refuse, as a full disk does.
    script = """
module.MOST_WAITING = 50
log.write_now([bid(0)])
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (60, usual[1]))
log.write_now([bid(number) for number in range(1, 11)])
log.write_now([notice(bid(0), "bill", delay=delay) for delay in range(80)])
answered = threading.Event()
log.add_urgently(notice(bid(0), "bill", delay=79), answered.set)
assert answered.wait(60)
time.sleep(0.3)
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
log.add(bid(11))
log.close()
print(log.dropped)
"""
    command = [sys.executable, "-c", _PRELUDE + script, tmp_path]
    message, dropped = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    assert "Cannot write the log" in message
    reader = LogReader([tmp_path])
    (gap,) = reader.records(GapRecord)
    assert (gap.stream, gap.time, gap.records) == ("notices", MONDAY + 79, int(dropped))
    assert len(list(reader.records(NoticeRecord))) == 81 - gap.records >= 50
    assert sorted(ids(tmp_path), key=int) == numbers(0, 12)
    assert all(gzip.decompress(path.read_bytes()) for path in tmp_path.glob("*/*"))
