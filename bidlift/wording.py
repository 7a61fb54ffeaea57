"""Advice in the caller's own terms: flags on the command line, keywords in Python.

Messages are written once, with flags. ``names_keywords`` rewords those that leave a public function.
"""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar, cast, get_args

from bidlift.errors import BidliftError

P = ParamSpec("P")
T = TypeVar("T")

# A command in backquotes is matched first, so that it keeps its flags.
FLAG = re.compile(
    r"`[^`]*`|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)"
    r"(?: (?P<value>\w+=[^\s,;)]*[^\s,;).]|-?\w(?:[\w.+-]*\w)?))?"
)
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_DATE_OR_PLACEHOLDER = re.compile(r"\d{4}-\d\d-\d\d|[A-Z]{2,}")
_OTHER_NAMES = {"confidence": "confidence_level", "seed": "rng"}
_READING = {"sheet": (), "encoding": (), "decimal": ("point", "comma"), "date_order": ("dmy", "mdy", "ymd")}
_MESSAGE_FIELDS = ("warnings", "faults", "skipped")

_keep_flags: ContextVar[bool] = ContextVar("keep_flags", default=False)


class Reworded(str):
    """A message with keywords that remembers its flags, so that JSON is the same whoever asked for it."""

    with_flags: str


def with_flags(message: str) -> str:
    """A message as the command line gives it."""
    return message.with_flags if isinstance(message, Reworded) else message


@contextmanager
def keeping_flags() -> Iterator[None]:
    """Within this, messages stay as they are written."""
    token = _keep_flags.set(True)
    try:
        yield
    finally:
        _keep_flags.reset(token)


def names_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Turn ``--test-end`` into ``test_end`` in a function's errors, and in its result's warnings and faults.

    Only flags for which the function has a keyword change, and none does under the ``bidlift`` command.
    """

    def reword(message: str) -> str:
        parameters = inspect.signature(function).parameters
        return FLAG.sub(lambda found: _as_keyword(found, parameters), message)

    @functools.wraps(function)
    def reworded(*arguments: P.args, **keywords: P.kwargs) -> T:
        if _keep_flags.get():
            return function(*arguments, **keywords)
        try:
            # The caller knows this function's keywords, not those of the functions that it calls.
            with keeping_flags():
                result = function(*arguments, **keywords)
        except BidliftError as error:
            error.args = (reword(str(error)),)
            raise
        return cast(T, _with_messages(result, reword))

    return reworded


def _as_keyword(found: re.Match[str], parameters: Mapping[str, inspect.Parameter]) -> str:
    flag = (found["flag"] or "").replace("-", "_")
    value = found["value"]
    rest = "" if value is None else f" {value}"
    if flag == "column" and "reading" in parameters:
        role, is_pair, column = (value or "").partition("=")
        pairs, rest = (f'{{"{role}": "{column}"}}', "") if is_pair else ("...", rest)
        return f"`reading=ReadOptions(columns={pairs})`{rest}"
    if flag in _READING and "reading" in parameters:
        choice, rest = (f'"{value}"', "") if value in _READING[flag] else ("...", rest)
        return f"`reading=ReadOptions({flag}={choice})`{rest}"
    names = (flag, _OTHER_NAMES.get(flag), flag.removeprefix("no_"))
    if (name := next((name for name in names if name in parameters), None)) is None:
        return found[0]
    if isinstance(parameters[name].default, bool):
        return f"`{name}={not flag.startswith('no_')}`{rest}"
    written = literal(value, parameters[name].annotation)
    return f"`{name}={written}`" if written else f"`{name}`{rest}"


def literal(word: str | None, annotation: object) -> str | None:
    """The word after a flag as a number or a string, if it is the flag's value and not just the next word."""
    if word and _NUMBER.fullmatch(word):
        return word
    return (
        f'"{word}"'
        if word and (_DATE_OR_PLACEHOLDER.fullmatch(word) or word in _choices(annotation))
        else None
    )


def _choices(annotation: object) -> list[object]:
    """The words of a ``Literal``, wherever it stands in a union."""
    return [word for part in get_args(annotation) for word in (part, *_choices(part))]


def _with_messages(result: Any, reword: Callable[[str], str]) -> Any:
    def remembering(message: str) -> str:
        if (text := Reworded(reword(message))) == message:
            return message
        text.with_flags = message
        return text

    changes: dict[str, object] = {}
    is_dataclass = dataclasses.is_dataclass(result)
    fields = result.__dataclass_fields__ if is_dataclass else getattr(result, "__struct_fields__", ())
    for name in filter(fields.__contains__, _MESSAGE_FIELDS):
        old = getattr(result, name)
        if isinstance(old, dict):
            changes[name] = {key: remembering(message) for key, message in old.items()}
        elif isinstance(old, tuple | list):
            changes[name] = type(old)(map(remembering, old))
    if all(getattr(result, name) == new for name, new in changes.items()):
        return result
    if is_dataclass:
        return dataclasses.replace(result, **changes)
    from msgspec import structs

    return structs.replace(result, **changes)
