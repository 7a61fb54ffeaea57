"""The ways in which people write a number, given the decimal mark."""

import functools
import re

import polars as pl

from bidlift.tables.cells import as_text
from bidlift.tables.spec import DecimalMark

MARKS: tuple[DecimalMark, ...] = (".", ",")

_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|INR|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY|RUB|UAH|ILS|AED|SAR|ZAR|NGN|"
    "EGP|BRL|MXN|ARS|CLP|COP|PEN|KRW|SGD|HKD|TWD|THB|IDR|MYR|PHP|VND|PKR"
)
CURRENCY = (
    rf"{_CODES}|(?:US|CA|AU|NZ|HK|MX|NT|[ACRS])?\$|[€£¥￥₹₩₽₺₪₫₱฿₴₦円元]|(?:kr|Rs|Fr)\.?|zł|Kč|Ft|Rp|lei|TL"
)

_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f'\u2019", " "),
    **dict(zip("０１２３４５６７８９．，％＋（）＄", "0123456789.,%+()$", strict=True)),
}
_PARTS = (
    r"^(?<before>(?:kr\.|Rs\.|Fr\.|[^0-9.,]){0,12})"
    r"(?<digits>[.,]?[0-9](?:[0-9., ]*[0-9])?[.,]?(?:[eE][+-]?[0-9]+)?)"
    r"(?<after>[^0-9]{0,12})$"
)
# Excel's accounting format shows zero as a dash beside the currency sign.
_ACCOUNTING_ZERO = rf"^((?:{CURRENCY}) *)-$|^-( +(?:{CURRENCY}))$"
# In "12,-" and "Fr. 12.-" the dash stands for no cents, and is not a trailing minus.
_NO_CENTS = r"([0-9][.,])-{1,2}([^0-9-]*)$"
# What may stand around the digits, "#", once the currency and the spaces are gone.
_DIVISORS = {
    **{"#": 1.0, "+#": 1.0, "-#": -1.0, "#-": -1.0, "(#)": -1.0},
    **{"#%": 100.0, "+#%": 100.0, "-#%": -100.0, "(#%)": -100.0, "(#)%": -100.0},
}


def _grammar(mark: str, group: str) -> str:
    """Digits grouped in threes, in the Indian way or not at all, and then a fraction."""
    whole = "|".join(
        rf"[1-9]\d{{0,2}}(?:[{g}]\d{{3}})+|[1-9]\d?(?:[{g}]\d\d)+[{g}]\d{{3}}" for g in (group, " ")
    )
    return rf"^(?:(?:\d+|{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@functools.lru_cache(maxsize=1024)
def _surroundings(pattern: str) -> tuple[float | None, str | None]:
    """What to divide the digits by, and the currency, for a pattern such as "($#)"."""
    currency = re.search(CURRENCY, pattern)
    bare = re.sub(CURRENCY, "", pattern, count=1).replace(" ", "")
    return _DIVISORS.get(bare), currency[0] if currency else None


def split(text: pl.Series) -> pl.DataFrame:
    """Each cell's ``digits``, ``divisor`` (for sign and per cent) and ``currency``; null where no number."""
    plain = text.str.replace_many(_LOOKALIKES).str.replace(_ACCOUNTING_ZERO, "${1}0${2}")
    plain = plain.str.replace(_NO_CENTS, "${1}00${2}")
    parts = plain.str.extract_groups(_PARTS).struct.unnest()
    patterns = parts["before"] + "#" + parts["after"]
    known = [(pattern, *_surroundings(pattern)) for pattern in patterns.drop_nulls().unique()]
    schema = {"pattern": pl.String, "divisor": pl.Float64, "currency": pl.String}
    meanings = pl.DataFrame(known, schema, orient="row").drop_nulls("divisor")
    return (
        parts.select("digits", pattern=patterns)
        .join(meanings, on="pattern", how="left", maintain_order="left")
        .select(pl.when(pl.col("divisor").is_not_null()).then("digits"), "divisor", "currency")
    )


def fits(digits: pl.Series, mark: DecimalMark) -> pl.Series:
    return digits.str.contains(_GRAMMARS[mark]).fill_null(False)


def evaluate(parts: pl.DataFrame, mark: DecimalMark) -> pl.Series:
    """The numbers, null where the digits do not fit the mark."""
    changes = {" ": "", ",": ""} if mark == "." else {" ": "", ".": "", ",": "."}
    number = pl.col("digits").str.replace_many(changes).cast(pl.Float64, strict=False)
    return parts.select(pl.when(fits(parts["digits"], mark)).then(number / pl.col("divisor"))).to_series()


def to_numbers(cells: pl.Series, mark: DecimalMark) -> pl.Series:
    return evaluate(split(as_text(cells)), mark)


def is_number(text: pl.Series) -> pl.Series:
    """Whether each cell is a number under one mark or the other."""
    digits = split(text)["digits"]
    return fits(digits, ".") | fits(digits, ",")
