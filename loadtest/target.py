"""The server under test. Nothing in this package connects anywhere else."""

import ipaddress
import re
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Literal

from bidder.config import Exchange, load_config
from bidder.config.profiles import PROFILES, ProfileName
from bidder.config.server import split_address
from bidlift.errors import BidliftError, InputError, listing, suggestion

Protocol = Literal["http", "grpc", "shade"]
DEFAULT_ADDRESSES = {"http": "127.0.0.1:8080", "grpc": "127.0.0.1:50051", "shade": "127.0.0.1:50051"}
_ANY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}
_WORD = re.compile(r"[A-Za-z0-9_.:-]{1,253}")
_TOKEN = re.compile(r"[!-~]{1,512}")


@dataclass(frozen=True)
class Target:
    """Where a bidder listens, and how to call it: OpenRTB by "http", or gRPC's Bid ("grpc") or "shade"."""

    address: str
    protocol: Protocol = "http"
    exchange: str = "demo"
    _: KW_ONLY
    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)
    """What Notify demands, if the server has one."""
    shading_token: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    """The certificate to trust. Giving one switches TLS on."""
    public_url: str | None = None
    """How the server's notice URLs begin, if not with its address."""
    allow_remote: bool = False
    profile: ProfileName = "openrtb"
    """The exchange that the simulated market behaves as."""
    price_keys: tuple[str, str] | None = field(default=None, repr=False)
    """The encryption key and the integrity key, where that exchange encrypts its prices."""

    def __post_init__(self) -> None:
        if self.protocol not in DEFAULT_ADDRESSES:
            raise InputError(f"The protocol must be http, grpc or shade, not {self.protocol!r}.")
        if self.profile not in PROFILES:
            raise InputError(f"The profile must be one of {listing(PROFILES, 20)}, not {self.profile!r}.")
        try:
            host = self.host
        except ValueError as error:
            raise InputError(f"The {error}.") from None
        for name, word in (("host", host), ("exchange", self.exchange)):
            if not _WORD.fullmatch(word):
                raise InputError(f"The {name} {word!r} must be letters, digits, dots and dashes.")
        if not self.port:
            raise InputError("Port 0 lets the server choose. Give the port that it printed, with --address.")
        if not all(map(_TOKEN.fullmatch, filter(None, (self.token, self.admin_token, self.shading_token)))):
            raise InputError("A token must be printable ASCII without spaces, at most 512 characters.")
        if not (self.allow_remote or is_loopback(host)):
            raise InputError(f"{host} is not loopback. If that server is yours to load, add --allow-remote.")

    @classmethod
    def from_config(
        cls,
        path: Path | str,
        *,
        address: str | None = None,
        protocol: Protocol = "http",
        exchange: str | None = None,
        allow_remote: bool = False,
    ) -> "Target":
        """The bidder that a configuration file describes, called as its first exchange by default.

        ``address`` outranks the file, as the flags of `bidlift serve` do.
        """
        config = load_config(Path(path))
        server = config.server
        name = exchange or next(iter(config.exchanges), "demo")
        if name not in config.exchanges and protocol != "shade":
            known = listing(config.exchanges) or "none"
            raise InputError(
                f"{path} has no exchange {name!r}; it has {known}.{suggestion(name, config.exchanges)}"
            )
        settings = config.exchanges.get(name, Exchange())
        encryption, integrity = settings.google_encryption_key, settings.google_integrity_key
        listening = server.http if protocol == "http" else server.grpc
        host, port = split_address(listening)
        return cls(
            address=address or (f"{_ANY_INTERFACE[host]}:{port}" if host in _ANY_INTERFACE else listening),
            protocol=protocol,
            exchange=name,
            token=settings.token,
            admin_token=server.admin_token,
            shading_token=server.shading_token,
            certificate=Path(server.tls_certificate) if server.tls_certificate else None,
            public_url=server.public_url or f"{'https' if server.tls_key else 'http'}://{server.http}",
            allow_remote=allow_remote,
            profile=settings.profile,
            price_keys=(encryption, integrity) if encryption and integrity else None,
        )

    @property
    def host(self) -> str:
        return split_address(self.address, "address")[0]

    @property
    def port(self) -> int:
        return split_address(self.address)[1]

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def own_path(self, url: str) -> str | None:
        """The path to ask this server for, or None if the URL points anywhere else."""
        for base in filter(None, (self.public_url, f"http://{self.authority}", f"https://{self.authority}")):
            prefix = base.rstrip("/") + "/"
            if url.startswith(prefix) and url.isascii() and url.isprintable() and " " not in url:
                return url[len(prefix) - 1 :]
        return None

    def unreachable(self, cause: object) -> BidliftError:
        return BidliftError(
            f"No {'HTTP' if self.protocol == 'http' else 'gRPC'} answer from {self.authority} ({cause}). "
            "Start `bidlift serve`, or correct the address."
        )


def is_loopback(host: str) -> bool:
    """Judged by the text alone: what a name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
