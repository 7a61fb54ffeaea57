"""Types that several sections of the file share."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, time, tzinfo
from typing import Annotated, Any, Literal

import msgspec

from bidlift.errors import listing

_PATTERNS_IN_WORDS: dict[str, str] = {}


def matching(pattern: str, words: str) -> msgspec.Meta:
    """A rule for text, with the words that an error gives in place of the pattern."""
    _PATTERNS_IN_WORDS[pattern] = words
    return msgspec.Meta(pattern=pattern)


def in_words(error: str) -> str:
    for pattern, words in _PATTERNS_IN_WORDS.items():
        error = error.replace(f"text that matches {pattern!r}", words)
    return error


Format = Literal["banner", "video", "audio", "native"]
# Names travel in notice URLs and metric labels, so they are short and need no escaping.
Name = Annotated[
    str,
    matching(
        r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z",
        "up to 64 letters, digits and _ . - with no space, like shoes-1",
    ),
]
Currency = Annotated[str, matching(r"^[A-Z]{3}\Z", "a currency code in capitals, like USD")]
Token = Annotated[str, matching(r"^[!-~]{1,512}\Z", "1 to 512 ASCII characters with no space")]
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e15)]
Share = Annotated[float, msgspec.Meta(gt=0, le=1)]


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file. An unknown key is an error."""


class Scheduled(Section, frozen=True, kw_only=True):
    """Something that runs between two dates or times. An end date includes its whole day."""

    id: Name
    # msgspec allows no union of date and datetime.
    start: Any = None
    end: Any = None

    def __post_init__(self) -> None:
        for key in ("start", "end"):
            msgspec.structs.force_setattr(self, key, _moment(key, getattr(self, key)))

    def period(self, zone: tzinfo) -> tuple[float, float]:
        """Start and end in Unix seconds; infinite where none is set."""
        return (
            float("-inf") if self.start is None else _seconds(self.start, zone, time.min),
            float("inf") if self.end is None else _seconds(self.end, zone, time.max),
        )


def require_unique(what: str, names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what}: {listing(repeated)}")


def _moment(key: str, value: object) -> date | None:
    if value is None or isinstance(value, date):
        return value
    try:
        text = str(value)
        return datetime.fromisoformat(text) if ":" in text else date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{key} must be like 2027-03-01 or 2027-03-01T09:00:00, not {value!r}") from None


def _seconds(moment: date, zone: tzinfo, time_of_day: time) -> float:
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time_of_day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
