"""Bid requests that come straight from a page, as those of Prebid.js do."""

import re
from typing import Any

Headers = list[tuple[str, str]]

# A sandboxed frame's origin is the word null.
_ORIGIN = re.compile(r"null|[a-z][a-z0-9+.-]{0,30}://[A-Za-z0-9._:\[\]-]{1,260}")
_PREFLIGHT = [
    ("access-control-allow-methods", "POST"),
    ("access-control-allow-headers", "authorization, content-encoding, content-type, x-openrtb-version"),
    ("access-control-max-age", "7200"),
]


class CrossOrigin:
    """An RSGI protocol whose answers the calling page may read.

    Any page may, even with credentials, because no cookie has a say in a bid.
    """

    def __init__(self, protocol: Any, origin: str) -> None:
        self._protocol = protocol
        self._headers = [("vary", "origin")]
        if _ORIGIN.fullmatch(origin):
            self._headers += [
                ("access-control-allow-origin", origin),
                ("access-control-allow-credentials", "true"),
            ]

    def allow(self) -> None:
        """Answer the browser's question whether it may send the request."""
        self.response_empty(204, _PREFLIGHT)

    def response_empty(self, status: int, headers: Headers) -> None:
        self._protocol.response_empty(status, headers + self._headers)

    def response_bytes(self, status: int, headers: Headers, body: bytes) -> None:
        self._protocol.response_bytes(status, headers + self._headers, body)
