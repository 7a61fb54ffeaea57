"""What a worker and its supervisor tell each other, and how both write to the operator."""

import logging
import time
from typing import NamedTuple

from bidlift.errors import BidliftError

FINISH_SECONDS = 5
"""How long the calls under way get, once a worker has stopped listening."""


class Ready(NamedTuple):
    model_version: str
    warnings: list[str]


class Failed(NamedTuple):
    error: BidliftError


class Reloaded(NamedTuple):
    serial: int
    refusal: str | None
    warnings: list[str]


class Refused:
    """From the supervisor: a changed configuration was refused, which a worker is to count."""


def log_to_stderr() -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s [%(process)d] %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ"
    )
    logging.getLogger("bidder").setLevel(logging.INFO)
