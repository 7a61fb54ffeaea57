import json
import shutil
import time

import pytest
from obstore.store import S3Store

from bidder.log import BidRecord
from bidder.log.archive import Archive, NodeProgress
from bidder.log.reader import LogReader
from bidder.log.uploader import Uploader, archiving
from tests.archive.servers import free_ports
from tests.bidder.export.traffic import log_traffic
from tests.bidder.log.records import MONDAY, DirectWriter, bid, notice, write_log
from tests.support import ROOT, eventually


def ids(url, **period):
    return sorted(one.bid_id for one in LogReader([Archive(url)], **period).records(BidRecord))


def uploader(folder, url):
    return Uploader(folder, Archive(url), 300)


def test_each_file_goes_once_also_across_a_restart_and_its_writer_moves_on(tmp_path, url):
    writer = DirectWriter(tmp_path, pytest.fail)
    writer.write_now([bid(0)])
    first = uploader(tmp_path, url)
    assert (first.upload(), first.upload(), ids(url)) == (1, 0, ["0"])
    writer.write_now([bid(1)])
    writer.close()
    assert (uploader(tmp_path, url).upload(), first.upload(), ids(url)) == (1, 0, ["0", "1"])
    assert len(list(Archive(url).objects())) == 2
    assert len(Archive(url).nodes()) == 1
    assert uploader(tmp_path, f"{url}-new").upload() == 2


def test_a_file_that_grew_after_its_upload_goes_again(tmp_path, url):
    write_log(tmp_path, [bid(0)], [bid(1)])
    (path,) = tmp_path.glob("*/bids-*")
    whole = path.read_bytes()
    path.write_bytes(whole[:-9])
    running = uploader(tmp_path, url)
    assert (running.upload(), ids(url)) == (1, ["0"])
    path.chmod(0o644)
    path.write_bytes(whole)
    assert (running.upload(), ids(url)) == (1, ["0", "1"])


def test_a_file_of_many_parts_arrives_whole(tmp_path, url):
    write_log(tmp_path, [bid(0)])
    (path,) = tmp_path.glob("*/bids-*")
    path.write_bytes(content := path.read_bytes() * 80_000)
    uploader(tmp_path, url).upload()
    ((key, size),) = Archive(url).objects()
    assert size > 12 << 20
    assert Archive(url).read(key, 0, size) == content


def test_it_catches_up_after_an_outage(tmp_path, url, s3, monkeypatch, caplog):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_ports(1)[0]}")
    write_log(tmp_path, [bid(0)], [bid(1, MONDAY + 86_400)])
    with archiving(tmp_path, url, 1):
        eventually(lambda: "The logs wait on this node's disk" in caplog.text)
        write_log(tmp_path, [bid(2)])
        monkeypatch.setenv("AWS_ENDPOINT_URL", s3.environment["AWS_ENDPOINT_URL"])
        eventually(lambda: ids(url) == ["0", "1", "2"])
        write_log(tmp_path, [bid(3)])
    assert ids(url) == ["0", "1", "2", "3"]
    assert [one.stopped for one in Archive(url).nodes()] == [True]
    assert ids(url, since=MONDAY + 90_000) == ["1"]


@pytest.mark.parametrize("table", ["auctions", "spend", "geos"])
def test_the_archive_gives_what_the_folders_give(node, url, table, small_slices):
    folders = log_traffic(node.log, node.folder / "other")
    expected = node.export(table, "--logs", folders[1])
    for folder in folders:
        uploader(folder, url).upload()
    assert node.export(table, "--logs", url).equals(expected)
    shutil.rmtree(node.log)
    node.configure(f'log_archive = "{url}/"')
    assert node.export(table).equals(expected)
    assert node.export(table, "--logs", url).equals(expected)
    assert expected.height
    assert not node.warnings


def test_a_bid_is_pending_until_every_node_has_uploaded_its_notices(node, url):
    node.configure(f'log_archive = "{url}"')
    other, now = node.folder / "other", time.time()
    old, new = bid("old", now - 7200), bid("new", now - 1800)
    write_log(node.log, [old, new, notice(old, "loss")])
    write_log(other, [notice(new, "bill", price=2.0)])
    (other / ".node").write_text("b")
    behind = NodeProgress(format=1, id="b", host="bidder-b", until=now - 3600, interval=300, stopped=False)
    Archive(url).report(behind)
    assert node.export("auctions")["bid_id"].to_list() == ["old"]
    assert node.summary["counts"]["pending"] == 1
    assert "bidder-b has archived nothing since" in node.warnings
    assert f"{url}/nodes/b.json" in node.warnings
    uploader(other, url).upload()
    assert node.export("auctions").select("bid_id", "won").rows() == [("old", 0), ("new", 1)]
    assert not node.warnings


def test_the_first_format_of_a_nodes_progress_is_read_and_a_newer_refused(node, url):
    stored = (ROOT / "tests" / "fixtures" / "archive-node-v1.json").read_bytes()
    Archive(url).write("nodes/a.json", stored)
    assert [(one.host, one.until) for one in Archive(url).nodes()] == [("bidder-0", MONDAY)]
    Archive(url).write("nodes/a.json", json.dumps({"format": 2}).encode())
    node.configure(f'log_archive = "{url}"')
    assert "Upgrade bidlift" in node.run("spend").err
    S3Store.from_url(url, client_options={"allow_http": True}).delete("nodes/a.json")
    node.export("spend")
    assert url in node.warnings


@pytest.mark.parametrize(
    ("logs", "changed", "code", "words"),
    [
        ("s3://logs/misspelt", {}, 2, "holds no log files"),
        ("s3://absent/logs", {}, 2, "no such bucket"),
        ("s3://logs/x", {"AWS_SECRET_ACCESS_KEY": "wrong"}, 2, "AWS_SECRET_ACCESS_KEY is wrong"),
        ("s3://logs/x", {"AWS_ACCESS_KEY_ID": "wrong"}, 2, "does not know AWS_ACCESS_KEY_ID"),
        ("s3://logs/x", {"AWS_ENDPOINT_URL": "127.0.0.1:1"}, 2, "must begin with https://"),
        ("s3://logs/x", {"AWS_ENDPOINT_URL": "http://127.0.0.1:{closed}"}, 1, "Cannot list s3://logs/x"),
    ],
)
def test_mistakes(node, monkeypatch, logs, changed, code, words):
    for name, value in changed.items():
        monkeypatch.setenv(name, value.format(closed=free_ports(1)[0]))
    outcome = node.run("auctions", "--logs", logs)
    assert (outcome.code, words in " ".join(outcome.err.split())) == (code, True), outcome.err
    assert not (node.folder / "out.parquet").exists()
