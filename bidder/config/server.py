"""The [server] and [exchanges.NAME] sections."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from bidder.config.fields import Currency, Format, Positive, Section, Share, matching

# Seconds from a bid to its bill, after the rules of thumb in OpenRTB's implementation notes.
DEFAULT_HOLDS: dict[Format, float] = {"banner": 300, "native": 600, "video": 1800, "audio": 1800}

Hold = Annotated[float, msgspec.Meta(ge=1, le=86_400)]
Token = Annotated[str, matching(r"^[!-~]{1,512}\Z", "1 to 512 ASCII characters with no space")]
GoogleKey = Annotated[str, matching(r"^[A-Za-z0-9_+/-]{43}=?\Z", "a key of 32 bytes in base64")]
PublicUrl = Annotated[
    str,
    matching(
        r"^https?://[A-Za-z0-9._~:/\[\]-]{1,100}\Z", "a short URL with no query, like https://bid.example"
    ),
]


class Server(Section, frozen=True, kw_only=True):
    """Paths are absolute once the file is loaded."""

    grpc: str = "127.0.0.1:50051"
    http: str = "127.0.0.1:8080"
    public_url: PublicUrl | None = None
    workers: Annotated[int, msgspec.Meta(ge=1, le=256)] = 1
    state: str = "state"
    store: str | None = None
    model: str | None = None
    factor: Share = 0.7
    exploration: bool = True
    currency: Currency = "USD"
    rates: dict[Currency, Positive] = {}
    """What one unit of another currency is worth in the server's."""
    timezone: str = "UTC"
    admin_token: Token | None = None
    shading_token: Token | None = None
    tls_certificate: str | None = None
    tls_key: str | None = None

    def __post_init__(self) -> None:
        for key in ("grpc", "http"):
            split_address(getattr(self, key), key)
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("TLS needs both a certificate and its key")
        if self.store is not None and urlsplit(self.store).scheme not in ("redis", "rediss", "unix"):
            raise ValueError("store must be a redis://, rediss:// or unix:// URL; leave it out for SQLite")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"timezone {self.timezone!r} is unknown; give one like Europe/Paris") from None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def state_folder(self) -> Path:
        return Path(self.state)


class Exchange(Section, frozen=True, kw_only=True):
    token: Token | None = None
    seat: str | None = None
    bill_on: Literal["bill", "win"] = "bill"
    hold_seconds: Hold | dict[Format, Hold] = {}
    network_ms: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0
    """The part of tmax that the network takes."""
    header_loss_codes: tuple[int, ...] = ()
    """This exchange's own loss codes for "won here, lost in a later auction"."""
    google_encryption_key: GoogleKey | None = None
    google_integrity_key: GoogleKey | None = None
    google_feedback: bool = False

    def __post_init__(self) -> None:
        if (self.google_encryption_key is None) != (self.google_integrity_key is None):
            raise ValueError("encrypted prices need both google_encryption_key and google_integrity_key")

    def hold(self, media: Format) -> float:
        """How long a bid in this format holds its price."""
        if isinstance(self.hold_seconds, dict):
            return self.hold_seconds.get(media, DEFAULT_HOLDS[media])
        return self.hold_seconds


def split_address(address: str, key: str = "an address") -> tuple[str, int]:
    """Host and port. Without a host the address is on loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65_536):
        raise ValueError(f"{key} must be HOST:PORT, such as 127.0.0.1:8080, not {address!r}")
    return host.strip("[]") or "127.0.0.1", int(port)
