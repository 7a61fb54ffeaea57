"""Who may call what."""

import hmac
import ipaddress

PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip", "via")


def has_token(authorization: str | None, token: str | None) -> bool:
    """Whether the Authorization header carries the token. Where no token is set, anyone may call."""
    if token is None:
        return True
    scheme, _, given = (authorization or "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())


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
