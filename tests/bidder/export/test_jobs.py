import os
from functools import partial

import pytest

from tests.bidder.export.traffic import BIDS, heard, heard_or_die, log_traffic, run_job


def test_jobs_write_the_same_bytes_and_name_the_same_damage(node, small_slices):
    log_traffic(node.log, node.log / "other")
    path = max(node.log.glob("*/bids-*"), key=lambda path: path.stat().st_size)
    whole = path.read_bytes()
    path.write_bytes(whole[:100] + bytes([whole[100] ^ 1]) + whole[101:])
    alone, shared = (
        node.run("auctions", "--json", *flags, out=out).json()
        for out, flags in [("a.parquet", []), ("b.parquet", ["--jobs", 2])]
    )
    assert (node.folder / "a.parquet").read_bytes() == (node.folder / "b.parquet").read_bytes()
    assert {**alone, "out": ""} == {**shared, "out": ""}
    assert BIDS - 40 <= alone["rows"] < BIDS
    assert path.name in alone["warnings"][0]


def test_a_killed_process_loses_nothing(node, small_slices):
    log_traffic(node.log)
    expected = run_job(node, heard)
    assert len(expected) > 5
    assert run_job(node, partial(heard_or_die, node.folder / "mark"), jobs=1) == expected
    assert int((node.folder / "mark").read_text()) != os.getpid()
    assert not list(node.folder.glob(".bidlift-*"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--jobs", 0], "--jobs must be from 1"),
        (["--jobs", 2, "--cluster", "127.0.0.1:1"], "not both"),
        (["--logs", "gs://bucket/logs"], "s3://BUCKET/PREFIX"),
        (["--logs", "s3://key:secret@bucket/logs"], "s3://BUCKET/PREFIX"),
        (["--logs", "s3://bucket/logs"], "There are no credentials"),
    ],
)
def test_mistakes(node, monkeypatch, flags, words):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    # Without keys a client would look for them on the network, so none may be made.
    monkeypatch.setattr("bidder.log.archive._connect", lambda *_: pytest.fail("a client was made"))
    outcome = node.run("spend", *flags)
    assert outcome.code == 2
    assert words in outcome.err
    assert "secret@" not in outcome.err
