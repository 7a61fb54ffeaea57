"""The [server] section."""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from bidder.config.fields import Currency, Positive, Section, Share, Token, matching

_STORE_SCHEMES = {
    "unix",
    *(tls + kind for tls in ("redis", "rediss") for kind in ("", "+sentinel", "+cluster")),
}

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
    drain_seconds: Annotated[float, msgspec.Meta(ge=0, le=600)] | None = None
    state: str = "state"
    store: str | None = None
    log_archive: str | None = None
    log_archive_seconds: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 300.0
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
        grpc, http = (split_address(getattr(self, key), key) for key in ("grpc", "http"))
        if grpc == http and grpc[1]:
            raise ValueError(f"grpc and http are both {self.http}; give each a port of its own")
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("TLS needs both a certificate and its key")
        if self.store is not None and urlsplit(self.store).scheme not in _STORE_SCHEMES:
            raise ValueError(
                "store must be a redis://, redis+sentinel://, redis+cluster:// or unix:// URL, with rediss "
                "for TLS; leave it out for SQLite"
            )
        if self.log_archive is not None:
            split_archive_url(self.log_archive)
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"timezone {self.timezone!r} is unknown; give one like Europe/Paris") from None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def drain(self) -> float:
        """Seconds in service after SIGTERM. Nodes that share a Redis are taken to be behind a balancer."""
        if self.drain_seconds is not None:
            return self.drain_seconds
        return 0.0 if self.store is None else 5.0

    @property
    def state_folder(self) -> Path:
        return Path(self.state)


def split_archive_url(url: str, key: str = "log_archive") -> tuple[str, str]:
    """Bucket and prefix."""
    parts = re.fullmatch(r"s3://([A-Za-z0-9][\w.-]+)((?:/[\w=+-][\w.=+-]*)*)/?", url, flags=re.ASCII)
    if parts is None:
        # The URL is not quoted, since a wrong one may hold a key.
        raise ValueError(
            f"{key} takes a URL like s3://BUCKET/PREFIX, of letters, digits and _ . - = + only. The server's "
            "address goes in AWS_ENDPOINT_URL"
        )
    return parts[1], parts[2].lstrip("/")


def split_address(address: str, key: str = "an address") -> tuple[str, int]:
    """Host and port. Without a host the address is on loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65_536):
        raise ValueError(f"{key} must be HOST:PORT, such as 127.0.0.1:8080, not {address!r}")
    return host.strip("[]") or "127.0.0.1", int(port)
