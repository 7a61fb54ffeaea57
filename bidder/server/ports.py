"""Claiming the ports that the workers share."""

import errno
import socket

from bidder.config.server import split_address
from bidlift.errors import BidliftError


def claim_port(address: str, flag: str) -> tuple[socket.socket, str]:
    """A bound socket that never listens, and the address with a port of 0 filled in.

    Workers share a port by SO_REUSEPORT, which would let a second server take half the traffic in
    silence. While this socket is open, that server's own claim fails.
    """
    host, port = split_address(address)
    try:
        family, kind, _, _, target = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        claim = socket.socket(family, kind)
    except (OSError, UnicodeError) as error:
        raise BidliftError(f"Cannot listen on {address}: {error}. Choose another with {flag}.") from error
    try:
        # Only while binding: connections that a stopped server left closing must not block a restart.
        claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        claim.bind(target)
    except OSError as error:
        claim.close()
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise BidliftError(f"Cannot listen on {address}: {cause}. Choose another with {flag}.") from error
    claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
    claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    return claim, f"[{host}]:{claim.getsockname()[1]}" if ":" in host else f"{host}:{claim.getsockname()[1]}"
