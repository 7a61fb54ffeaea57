"""Google's reports on earlier bids, which come inside later requests and name each bid by our token.

A token may have 64 bytes, too few for a ticket, so it packs only what ending the bid's hold takes.
"""

import base64
import zlib
from typing import NamedTuple

from bidder.config import Config
from bidder.log import NoticeRecord
from bidder.money.accounts import accounts_of
from bidder.money.store.base import SLOTS_A_SECOND, Settlement, lease_id
from bidder.openrtb.request import Feedback
from bidder.tickets import Signer, Ticket

# 83 won Google's auction too, and is shown only if the networks ahead of it in mediation pass.
_WON = (1, 83)
# As OpenRTB's loss codes: outbid, and under the floor. Any other status was filtered.
_LOSS_CODES = {79: 102, 80: 100}
_FILTERED = -1

# The bits of: the bid's id, its millisecond, the worker, the lease's slot after the bid's own, the seconds
# that a win adds, the amount held, and the account's checksum.
_WIDTHS = (88, 42, 72, 20, 20, 46, 32)
_BYTES = sum(_WIDTHS) // 8
_WORKER_BYTES = 9
_BODY_LENGTH, _TAG_LENGTH = 54, 10
_OLD_TAG_LENGTH = 16


class ReportedBid(NamedTuple):
    bid_id: str
    time: float
    lease: str = ""
    """Empty if the token does not tell of a hold."""
    reserved: int = 0
    account: int = 0
    """A checksum, for `accounts_by_checksum`."""


def record_of(report: Feedback, bid: ReportedBid, now: float) -> NoticeRecord:
    status = report.creative_status_code
    return NoticeRecord(
        time=now,
        bid_id=bid.bid_id,
        bid_time=bid.time,
        kind="win" if status in _WON else "loss",
        min_to_win=report.minimum_bid_to_win,
        mediation_price=report.sampled_mediation_cpm_ahead_of_auction_winner,
        loss_code=None if status in _WON else _LOSS_CODES.get(status, _FILTERED),
    )


def settlement_of(bid: ReportedBid, account: str, *, won: bool) -> Settlement:
    return Settlement(
        kind="win" if won else "loss",
        bid_id=bid.bid_id,
        account=account,
        lease=bid.lease,
        reserved=bid.reserved,
        cost=0,
        bid_time=bid.time,
    )


def accounts_by_checksum(config: Config, known: dict[int, str | None]) -> dict[int, str | None]:
    """The known accounts and those of this configuration. None stands for a checksum that two share."""
    accounts = known.copy()
    for account in accounts_of(config):
        checksum = zlib.crc32(account.key.encode())
        accounts[checksum] = account.key if accounts.get(checksum, account.key) == account.key else None
    return accounts


def feedback_token(signer: Signer, ticket: Ticket) -> str:
    milliseconds = round(ticket.time * 1000)
    packed = 0
    for value, width in zip((int(ticket.bid_id, 16), milliseconds, *_hold(ticket)), _WIDTHS, strict=True):
        packed = packed << width | value
    body = base64.urlsafe_b64encode(packed.to_bytes(_BYTES)).decode()[:_BODY_LENGTH]
    return body + signer.tag(body, _TAG_LENGTH)


def open_token(signer: Signer, token: str) -> ReportedBid | None:
    """None if we did not sign it."""
    if "." in token:
        return _open_old_token(signer, token)
    body = token[:_BODY_LENGTH]
    if len(token) != _BODY_LENGTH + _TAG_LENGTH or not signer.has_signed(body, token[_BODY_LENGTH:]):
        return None
    packed = int.from_bytes(base64.urlsafe_b64decode(body + "=="))
    values = []
    for width in reversed(_WIDTHS):
        packed, value = divmod(packed, 1 << width)
        values.append(value)
    account, reserved, extra, slots, worker, milliseconds, bid_id = values
    bid = ReportedBid(f"{bid_id:022x}", milliseconds / 1000)
    if not slots:
        return bid
    name = base64.urlsafe_b64encode(worker.to_bytes(_WORKER_BYTES)).decode()
    lease = lease_id(name, _slot_at(bid.time) + slots, extra)
    return bid._replace(lease=lease, reserved=reserved, account=account)


def _hold(ticket: Ticket) -> tuple[int, ...]:
    """The last five fields. Zeros for a test bid, and for a hold that does not fit and so must expire."""
    if ticket.lease:
        worker, slot, extra = f"{ticket.lease}.0".split(".")[:3]
        fields = (
            int.from_bytes(base64.urlsafe_b64decode(worker)),
            int(slot, 16) - _slot_at(ticket.time),
            int(extra, 16),
            ticket.reserved,
            zlib.crc32(ticket.account.encode()),
        )
        if all(0 <= value < 1 << width for value, width in zip(fields, _WIDTHS[2:], strict=True)):
            return fields
    return (0,) * len(_WIDTHS[2:])


def _slot_at(time: float) -> int:
    return round(time * 1000) * SLOTS_A_SECOND // 1000


def _open_old_token(signer: Signer, token: str) -> ReportedBid | None:
    """The first format, ID.MILLISECONDS.TAG, which tells of no hold."""
    body, _, tag = token.rpartition(".")
    bid_id, dot, milliseconds = body.partition(".")
    if not (dot and len(tag) == _OLD_TAG_LENGTH and signer.has_signed(body, tag)):
        return None
    return ReportedBid(bid_id, int(milliseconds, 16) / 1000)
