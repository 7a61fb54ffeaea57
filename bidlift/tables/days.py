"""The ways in which people write a calendar day, and how to tell the order of its parts."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Collection
from datetime import date, timedelta

from bidlift.tables.spec import DateOrder

FIRST_YEAR, LAST_YEAR = 1900, 2199

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "年", "月", "日", "년", "월", "일"}
_SHAPE = re.compile(r"\w[\w ,./'-]{3,50}")
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?")
# Excel shows March 2024 as Mar-24, which could also be the 24th of March.
SHORT_MONTH = re.compile(r"[^\W\d]{3,}\.?[-'] ?\d\d")


@functools.lru_cache(maxsize=65536)
def parse_day(text: str, order: DateOrder) -> date | None:
    """The day, or the first day of a month or ISO week. ``order`` counts where the text leaves it open."""
    plain = unicodedata.normalize("NFKD", text.lower())
    plain = unicodedata.normalize("NFC", "".join(c for c in plain if not unicodedata.combining(c)))
    if not _SHAPE.fullmatch(plain):
        return None
    try:
        if week := _ISO_WEEK.fullmatch(plain):
            day = date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        else:
            year, month, day_of_month = _parts(plain, order)
            day = date(_year(year), int(month), int(day_of_month))
    except (ValueError, OverflowError):
        return None
    return day if FIRST_YEAR <= day.year <= LAST_YEAR else None


def _parts(text: str, order: DateOrder) -> tuple[str, str, str]:
    """Year, month and day. Raises ValueError where the text does not have them."""
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    if words and (len(words) == 2 or any(day.startswith(words[0]) for day in _WEEKDAYS)):
        if not text.startswith(words[0]) or (
            len(words) == 2 and _months_like(words[0]) and words[0] != "mar"
        ):
            raise ValueError(text)
        words.pop(0)
        # A weekday goes with a whole date. "W10 2024" and "T1 2024" are a week and a quarter, not months.
        if len(words) + len(numbers) < 3:
            raise ValueError(text)
    if words:
        (word,) = words
        (month,) = _months_like(word)
        return _around_month_name(text, numbers, str(month), order)
    if len(numbers) == 2:
        month_number, year = sorted(numbers, key=len)
        if len(year) != 4 or (re.fullmatch(r"[\d.,]+", text) and len(month_number) != 2):
            raise ValueError(text)
        return year, month_number, "1"
    first, second, third = numbers
    if len(first) == 4 or (order == "ymd" and len(third) < 4):
        return first, second, third
    if order == "ymd":
        raise ValueError(text)
    return (third, second, first) if order == "dmy" else (third, first, second)


def _around_month_name(text: str, numbers: list[str], month: str, order: DateOrder) -> tuple[str, str, str]:
    if len(numbers) == 1 and (len(numbers[0]) == 4 or SHORT_MONTH.fullmatch(text)):
        return numbers[0], month, "1"
    first, second = numbers
    year_first = len(first) == 4 or (order == "ymd" and len(second) < 4 and text.startswith(first))
    return (first, month, second) if year_first else (second, month, first)


def _months_like(word: str) -> list[int]:
    return [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits)


def readings(texts: Collection[str], order: DateOrder) -> list[date]:
    """The days, for those of the texts that are days in this order."""
    return [day for text in texts if (day := parse_day(text, order))]


def possible_orders(texts: Collection[str]) -> list[DateOrder]:
    """The orders that explain the most texts. Of orders that give the same days, only one is kept."""
    by_day, by_month, by_year = (readings(texts, order) for order in ("dmy", "mdy", "ymd"))
    most = max(len(by_day), len(by_month))
    orders: list[DateOrder] = []
    if len(by_day) == most:
        orders.append("dmy")
    if len(by_month) == most and by_month != by_day:
        orders.append("mdy")
    # Nearly any dd/mm/yy is also a yy/mm/dd, decades wide. That rare order has to be the tighter one.
    if by_year and len(by_year) >= most and span(by_year) < min(span(readings(texts, o)) for o in orders):
        orders.append("ymd")
    return orders


def span(days: list[date]) -> timedelta:
    return max(days) - min(days) if days else timedelta.max


def is_regular(days: Collection[date]) -> bool:
    """Whether three or more days form a daily, weekly or monthly series without a gap."""
    pairs = list(itertools.pairwise(sorted(set(days))))
    steps = {(later - earlier).days for earlier, later in pairs}
    monthly = all(28 <= step <= 31 for step in steps) and (
        len({day.day for day in days}) == 1 or all((day + timedelta(1)).day == 1 for day in days)
    )
    return len(pairs) >= 2 and (steps in ({1}, {7}) or monthly)
