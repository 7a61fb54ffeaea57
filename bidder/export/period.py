"""What --since and --until mean."""

import re
from datetime import date, datetime, time, timedelta, tzinfo

from bidlift.errors import InputError

_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([smhdw])", re.ASCII)
_UNIX_SECONDS = re.compile(r"\d{9,10}(?:\.\d+)?", re.ASCII)
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_period(since: str | None, until: str | None, zone: tzinfo) -> tuple[float | None, float | None]:
    now = datetime.now(zone).timestamp()
    return parse_moment(since, "--since", zone, now), parse_moment(until, "--until", zone, now)


def parse_moment(text: str | None, flag: str, zone: tzinfo, now: float) -> float | None:
    """Unix seconds. A date is its first moment in ``zone``, but for --until the first of the next day."""
    if text is None:
        return None
    text = text.strip()
    if duration := _DURATION.fullmatch(text):
        return now - float(duration[1]) * _SECONDS[duration[2]]
    if _UNIX_SECONDS.fullmatch(text):
        return float(text)
    try:
        if ":" in text:
            moment = datetime.fromisoformat(text)
        else:
            moment = datetime.combine(date.fromisoformat(text) + timedelta(flag == "--until"), time.min)
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} takes a date (2027-03-01), a time (2027-03-01T09:00) or an age (7d, 12h, 30m), "
            f"not {text[:40]!r}."
        ) from None
