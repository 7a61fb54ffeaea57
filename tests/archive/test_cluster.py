from functools import partial

import pytest

from bidder.log.archive import Archive
from bidder.log.uploader import Uploader
from tests.archive.servers import free_ports
from tests.bidder.export.traffic import heard, heard_or_die, log_traffic, run_job


@pytest.fixture
def spread(node, url):
    """One node's logs are here, and the other's in the archive."""
    _, other = log_traffic(node.log, node.folder / "other")
    Uploader(other, Archive(url), 300).upload()
    node.configure(f'log_archive = "{url}"', '[[experiments]]\nid = "trial"\ndesign = "shared"')
    return node


@pytest.mark.parametrize(
    ("table", "out"),
    [("auctions", "a.parquet"), ("auctions", "a.csv"), ("spend", "a.csv"), ("geos", "a.csv")],
)
def test_all_three_ways_write_the_same_bytes(spread, cluster, small_slices, table, out):
    written = []
    for flags in ([], ["--jobs", 2], ["--cluster", cluster.address]):
        summary = spread.run(table, "--json", *flags, out=out).json()
        written.append((summary, (spread.folder / out).read_bytes()))
    assert written[0] == written[1] == written[2]
    assert summary["rows"]


def test_a_killed_worker_loses_nothing(spread, cluster, small_slices):
    mark = spread.folder / "mark"
    assert run_job(spread, partial(heard_or_die, mark), cluster=cluster.address) == run_job(spread, heard)
    assert cluster.workers[int(mark.read_text())].wait(60) == -9


def test_a_wrong_address(node, monkeypatch):
    monkeypatch.setattr("bidder.export.cluster.CONNECT_SECONDS", 1)
    assert "tcp://HOST:8786" in node.run("spend", "--cluster", "scheduler").err
    outcome = node.run("spend", "--cluster", f"127.0.0.1:{free_ports(1)[0]}")
    assert outcome.code == 1
    assert "No Dask scheduler answers" in outcome.err
