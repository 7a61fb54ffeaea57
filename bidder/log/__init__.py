"""The record of every bid and notice: rotating files, written off the bid path."""

from bidder.log.records import BidRecord, NoticeRecord, Record, TrafficRecord
from bidder.log.writer import LogWriter

__all__ = ["BidRecord", "LogWriter", "NoticeRecord", "Record", "TrafficRecord"]
