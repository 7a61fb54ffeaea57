"""Signed notice URLs. A ticket carries all that a notice needs, so any worker on any node can take it."""

import base64
import hashlib
import hmac
import os
import secrets
from binascii import b2a_base64
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec

from bidder.money.accounts import split_account
from bidder.openrtb import Urls
from bidder.openrtb.prices import PLAIN_QUERIES, Queries
from bidlift.errors import InputError
from bidlift.files import cannot_write
from bidlift.report import warn

KEY_VARIABLE = "BIDLIFT_SIGNING_KEY"
PREVIOUS_KEYS_VARIABLE = "BIDLIFT_PREVIOUS_SIGNING_KEYS"
_KEY_FILE = "signing.key"
KINDS = ("win", "loss", "bill", "click", "conversion")
MAX_URL_LENGTH = 499
LONGEST_LEASE = "WWWWWWWWWWWW.fffffffff.fffff"
_TAG = 16  # characters, or 96 bits
_URL_SAFE = bytes.maketrans(b"+/", b"-_")


class Ticket(msgspec.Struct, array_like=True, tag=1, gc=False):
    """A bid, as its notices know it. The tag is the format version; new fields go last, with defaults."""

    bid_id: str
    time: float
    exchange: str
    campaign: str
    creative: int
    """A checksum of the creative's id, which may be long."""
    price: float
    """CPM, in the currency of the bid."""
    rate: float
    multiplier: float
    lease: str
    """Empty for a test request, which spends nothing."""
    reserved: int
    bill_on_win: bool
    experiment: str
    arm: str
    geo: str
    split: bool

    @property
    def account(self) -> str:
        return split_account(self.campaign, self.experiment, self.arm) if self.split else self.campaign


class Signer:
    """Signs and checks tickets. Each kind has its own tag: a click URL cannot be turned into a bill."""

    def __init__(self, secret: bytes, public_url: str, also_accepted: Iterable[bytes] = ()) -> None:
        self._macs = [
            hashlib.blake2b(key=hashlib.blake2b(key).digest(), digest_size=_TAG * len(KINDS) * 3 // 4)
            for key in (secret, *also_accepted)
        ]
        self._base = f"{public_url.rstrip('/')}/notice"
        self._encode = msgspec.msgpack.Encoder().encode
        self._decode = msgspec.msgpack.Decoder(Ticket).decode

    def urls(self, ticket: Ticket, queries: Queries = PLAIN_QUERIES) -> Urls:
        payload = b2a_base64(self._encode(ticket)).rstrip(b"=\n").translate(_URL_SAFE)
        base = self._base
        body = payload.decode()
        tags = self._tags(payload)
        outcome = queries.outcome if ticket.multiplier == 1 else queries.outcome_with_quantity
        return Urls(
            f"{base}/win/{body}{tags[:16]}{outcome}",
            f"{base}/loss/{body}{tags[16:32]}{queries.loss}",
            f"{base}/bill/{body}{tags[32:48]}{outcome}",
            f"{base}/click/{body}{tags[48:64]}",
            f"{base}/conversion/{body}{tags[64:]}",
        )

    def open(self, kind: str, token: str) -> Ticket | None:
        """The ticket in a URL's last path segment, or None if we did not sign it for this kind."""
        if kind not in KINDS or not token.isascii() or not _TAG < len(token) <= MAX_URL_LENGTH:
            return None
        payload = token[:-_TAG].encode()
        if not self._is_signed(payload, token[-_TAG:], KINDS.index(kind) * _TAG):
            return None
        try:
            return self._decode(base64.urlsafe_b64decode(payload + b"=="))
        except (msgspec.DecodeError, ValueError):
            return None

    def tag(self, text: str, length: int) -> str:
        """A signature for something that is no ticket, and has no room for a long one."""
        return self._tags(text.encode())[:length]

    def has_signed(self, text: str, tag: str) -> bool:
        """The caller must check that the tag has the length that it asked for."""
        return bool(tag) and (text + tag).isascii() and self._is_signed(text.encode(), tag)

    def _is_signed(self, payload: bytes, tag: str, start: int = 0) -> bool:
        for key in range(len(self._macs)):
            if hmac.compare_digest(tag, self._tags(payload, key)[start : start + len(tag)]):
                return True
        return False

    def _tags(self, payload: bytes, key: int = 0) -> str:
        # One keyed hash serves every kind: its slices are as good as independent hashes.
        mac = self._macs[key].copy()
        mac.update(payload)
        return b2a_base64(mac.digest(), newline=False).translate(_URL_SAFE).decode()


def signing_key(state: Path, *, shared_store: bool) -> bytes:
    """The key from the environment, or else the one in the state folder, made on first use."""
    for message in key_warnings(shared_store=shared_store):
        warn(message)
    while (key := stored_key(state)) is None:
        try:
            _create_key(state / _KEY_FILE)
        except OSError as error:
            raise cannot_write(state, error) from error
    return key


def key_warnings(*, shared_store: bool) -> list[str]:
    given = os.environ.get(KEY_VARIABLE)
    if given and len(given) < 16:
        return [f"{KEY_VARIABLE} is short enough to guess. Use 32 or more random characters."]
    if shared_store and not given:
        return [f"{KEY_VARIABLE} is not set, so other nodes will take this node's notices for forgeries."]
    return []


def stored_key(state: Path) -> bytes | None:
    """The key from the environment or the state folder. None if one is still to be made."""
    if given := os.environ.get(KEY_VARIABLE):
        return os.fsencode(given)
    path = state / _KEY_FILE
    try:
        if not (path.exists() or path.is_symlink()):
            return None
        key = path.read_bytes().strip()
    except OSError as error:
        raise cannot_write(state, error) from error
    if not key:
        raise InputError(f"{path} is empty. Restore it, or delete it to void all notices under way.")
    return key


def previous_keys() -> list[bytes]:
    """The keys that are accepted but not signed with. Spaces around a comma are no part of a key."""
    keys = (key.strip() for key in os.environ.get(PREVIOUS_KEYS_VARIABLE, "").split(","))
    return [os.fsencode(key) for key in keys if key]


def _create_key(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{secrets.token_hex(4)}")
    scratch.touch(mode=0o600)
    with scratch.open("w") as file:
        file.write(secrets.token_urlsafe(32))
        file.flush()
        os.fsync(file.fileno())
    # A link, not a rename: of two servers that start together, the first one's key stands.
    with suppress(FileExistsError):
        path.hardlink_to(scratch)
    scratch.unlink()
