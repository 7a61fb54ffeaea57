"""Log records for tests, with everything that a test does not care about filled in."""

from bidder.log import BidRecord, LogWriter, NoticeRecord
from bidder.log.writer import BLOCK_RECORDS

MONDAY = 1_772_409_600.0  # 2026-03-02 00:00 UTC


def bid(bid_id, time=MONDAY, **fields):
    usual = {
        "exchange": "demo",
        "campaign": "shoes",
        "value": 4.0,
        "bid": 2.0,
        "hold": 300.0,
        "features": {"exchange": "demo", "domain": "news.example"},
    }
    return BidRecord(bid_id=str(bid_id), time=time, **usual | fields)


def notice(of, kind, delay=1.0, **fields):
    same = {name: getattr(of, name) for name in ("bid_id", "campaign", "experiment", "arm", "geo", "test")}
    return NoticeRecord(time=of.time + delay, bid_time=of.time, kind=kind, **same | fields)


class DirectWriter(LogWriter):
    """A writer whose caller decides what goes into each block, and when."""

    def write_now(self, records):
        """Write records on the calling thread. If the disk refuses, they are queued instead."""
        by_kind = {}
        for record in records:
            if line := self._line(record):
                by_kind.setdefault(type(record), []).append((record, line))
            else:
                self.add(record)
        for kind, same in by_kind.items():
            for start in range(0, len(same), BLOCK_RECORDS):
                batch, lines = zip(*same[start : start + BLOCK_RECORDS], strict=True)
                if not self._write(kind, lines):
                    for record in batch:
                        self.add(record)


def write_log(folder, *batches):
    """One worker's files. Each batch is written on its own."""
    problems = []
    writer = DirectWriter(folder, problems.append)
    for batch in batches:
        writer.write_now(batch)
    writer.close()
    assert not problems
