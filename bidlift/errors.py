"""The errors that reach a user as one message, without a traceback."""

import difflib
from collections.abc import Iterable


class BidliftError(Exception):
    """The job could not be done, through no fault of the input. The command exits with 1."""

    exit_code = 1


class InputError(BidliftError, ValueError):
    """A file, setting or argument is wrong. The message names it and says what to do. Exit 2."""

    exit_code = 2


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known word, or nothing when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """Name the first few items and count the rest, so that a message stays one line."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
