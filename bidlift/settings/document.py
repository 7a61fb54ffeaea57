"""A TOML file's text as plain data, however the editor saved it. No message quotes a value."""

import math
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bidlift.errors import InputError
from bidlift.settings.explain import Place, describe
from bidlift.tables.encoding import marked_encoding

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32

# The parser's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = re.compile(
    rf"""(?:^[ \t\[]*|[{{,][ \t]*)(?:(?:[\w-]++|"[^"\n]*"|'[^'\n]*')[ \t]*\.[ \t]*){{{MAX_DEPTH}}}""", re.M
)
_STRING_SETTING = re.compile(r'^[ \t]*[\w.-]+[ \t]*=[ \t]*"([^"\n<]*)"[ \t]*(?:#.*)?$', re.M)
_LOOKS_LIKE_PATH = re.compile(
    r"[A-Za-z]:\\.*|\.\.?\\.*|.*\.(?:csv|tsv|gz|xlsx|parquet|pem)|[\w.-]+(?:\\[\w.-]+)+"
)
_BACKSLASH_ADVICE = (
    "a backslash in double quotes starts an escape. Write a path with / or in 'single quotes'."
)
_SYNTAX_ADVICE = (
    ("\ufffd", "this is not UTF-8 text. Save the file as UTF-8."),
    ("^```", "this is a code fence. Remove it."),
    ("=\\s*\\[?\\s*[“”„‘’]|[“”’]\\s*$", "curly quotation marks are not TOML. Type straight ones."),
    ("[\u00a0\u200b\u202f\u3000]", "it has a no-break or invisible space. Type the line again."),
    (r'"[^"]*\\', _BACKSLASH_ADVICE),
    (r"=\s*(?:True|False|TRUE|FALSE|yes|no)\s*(?:#|$)", "write true or false, in lower case."),
    (r"=\s*[\d.]+,\d", "write a number with a decimal point and no commas."),
    (r"""=\s*(?!true|false)[^\W\d]""", "put text in quotation marks."),
)


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    for setting in _STRING_SETTING.finditer(text):
        # "C:\new\table.csv" is valid TOML, with a line feed and a tab in it.
        if re.search(r"\\[btnfr]", setting[1].replace("\\\\", "/")) and _LOOKS_LIKE_PATH.fullmatch(
            setting[1]
        ):
            raise InputError(f"{path}, line {_line_at(text, setting.start())}: {_BACKSLASH_ADVICE}")
    document = _parse(path, text)
    for place, value in leaves(document):
        if len(place) > MAX_DEPTH:
            raise _too_deep(path)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{path}: {describe(place, document)} must be a finite number.")
        if isinstance(value, str) and "\ufffd" in value:
            raise InputError(
                f"{path}: {describe(place, document)} is not UTF-8 text. Save the file as UTF-8."
            )
    return document


def leaves(value: object, place: Place = ()) -> Iterator[tuple[Place, object]]:
    """Every value that is not a table or a list, with the keys and indices that lead to it."""
    if len(place) > MAX_DEPTH or not isinstance(value, dict | list):
        yield place, value
        return
    for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(inner, (*place, step))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Name a TOML file.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB for settings.")
    # A code page is never guessed. It does no harm in a comment, and is refused in a value.
    text = content.decode(marked_encoding(content) or "utf-8", "replace").removeprefix("\ufeff")
    return re.sub(r"\r+\n?", "\n", text)


def _parse(path: Path, text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise _too_deep(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        fault = str(error)
    at = re.search(r" \(at line (\d+), column \d+\)$", fault)
    number = int(at[1]) if at else text.rstrip("\n").count("\n") + 1
    line = text.split("\n")[number - 1][:1000]
    advice = next((advice for pattern, advice in _SYNTAX_ADVICE if re.search(pattern, line)), None)
    if fault.startswith(("Cannot overwrite", "Cannot declare")):
        advice = "this key or table is already set above. Keep one."
    raise InputError(
        f"{path}, line {number}: {advice or 'this is not valid TOML. ' + fault.split(' (at ')[0] + '.'}"
    )


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} nests tables or lists deeper than the limit of {MAX_DEPTH}.")
