"""Who may call what."""

import hmac
import ipaddress
from collections.abc import Mapping

from bidder.config import Exchange

PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip", "via")


def has_token(authorization: str | None, token: str | None) -> bool:
    """Whether the Authorization header carries the token. Where no token is set, anyone may call."""
    if token is None:
        return True
    scheme, _, given = (authorization or "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())


def exchange_of(authorization: str | None, exchanges: Mapping[str, Exchange]) -> str:
    """The exchange of a caller who names none: the only one, or the only one with its token. Else empty."""
    names = list(exchanges)
    if len(names) > 1:
        names = [name for name, one in exchanges.items() if one.token and has_token(authorization, one.token)]
    return names[0] if len(names) == 1 else ""


def is_operator(authorization: str | None, admin_token: str | None, peer: str, *, proxied: bool) -> bool:
    """Whether a caller may read metrics and call Notify.

    Without an admin token that is only someone on this machine who is not an exchange, or a proxy for one.
    """
    if admin_token is not None:
        return has_token(authorization, admin_token)
    return authorization is None and not proxied and is_loopback(peer.rpartition(":")[0].strip("[]"))


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
