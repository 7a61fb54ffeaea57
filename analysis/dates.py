"""Dates that the user gives."""

from datetime import date, datetime

from bidlift.errors import InputError


def as_date(value: date | str, flag: str) -> date:
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if isinstance(value, date) else date.fromisoformat(value.strip())
    except ValueError:
        raise InputError(f"{flag} takes a date such as 2026-03-02, not {value!r}.") from None
