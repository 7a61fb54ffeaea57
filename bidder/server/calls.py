"""What a gRPC method is given and gives back, whichever way it is served."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import grpc
import msgspec

from bidder import metrics
from bidder.server.overload import Room

MAX_WAITING_CALLS = 512
"""Of one method in one turn. The rest are answered unread."""
_READ_UNDER_STRAIN = 64
_REASONS = {
    grpc.StatusCode.INVALID_ARGUMENT: "malformed",
    grpc.StatusCode.UNAUTHENTICATED: "unauthorised",
    grpc.StatusCode.NOT_FOUND: "not_found",
    grpc.StatusCode.FAILED_PRECONDITION: "not_found",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "too_large",
}


class Call(msgspec.Struct, gc=False):
    """A call with one message."""

    metadata: Sequence[tuple[str, Any]]
    deadline: float
    """The caller's, by ``time.time``."""
    arrival: float
    """By ``time.monotonic``."""
    body: bytes = b""
    link: Any = None
    """The transport's own handle."""
    exchange: str = ""
    """Of a `Bid` call, once that is known."""


class RefusalError(Exception):
    """A status other than OK. Making one counts the calls that get it."""

    def __init__(self, code: grpc.StatusCode, message: str, reason: str = "", calls: int = 1) -> None:
        self.code = code
        self.message = message
        if reason := reason or _REASONS.get(code, ""):
            metrics.refused(reason).inc(calls)


Answer = tuple[Call, bytes | RefusalError]
Answers = Iterable[Answer]
Method = Callable[[list[Call]], Answers]
"""Takes the calls that are waiting, and answers each once, in any order. It must not wait for anything."""


def busy(message: str, calls: int = 1) -> RefusalError:
    return RefusalError(grpc.StatusCode.RESOURCE_EXHAUSTED, message, "busy", calls)


def usual_room() -> Room:
    return Room(MAX_WAITING_CALLS, _READ_UNDER_STRAIN)


def _refuse(calls: list[Call]) -> Answers:
    refusal = busy("The worker is overloaded.", len(calls))
    return [(call, refusal) for call in calls]


@dataclass(frozen=True)
class Route:
    """How the calls to one path are answered."""

    method: Method
    unread: Method = _refuse
    """For those that there is no room to read."""
    room: Room = field(default_factory=usual_room)


def no_message() -> RefusalError:
    return RefusalError(grpc.StatusCode.INVALID_ARGUMENT, "The call ended without a message.")


def fault() -> RefusalError:
    metrics.faults("engine").inc()
    return RefusalError(grpc.StatusCode.INTERNAL, "The server failed. Its log has the cause.")
