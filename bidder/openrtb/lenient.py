"""Every way in which a request may bend the specification, and still be read.

Numbers may be text and text may be numbers, flags may be booleans or words, null and "" mean absent,
and one value may stand for a list. The readers are built from the structs' annotations.
"""

import json
import re
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn, TypeVar

from msgspec import inspect

from bidder.openrtb.request import DESCRIPTIONS, MalformedRequest, Part, Rules, Signal

PartT = TypeVar("PartT", bound=Part)
Reader = Callable[[Any], Any]

_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
# What bytes that are not UTF-8, and half of a surrogate pair, turn into.
_DAMAGED = re.compile("[\ud800-\udfff\ufffd]")


class _UnreadableError(Exception):
    """The value means nothing as the type of its field."""


def parse_json(body: bytes) -> Any:
    """Parse with numbers left as text, so that none is too large and a numeric id keeps its digits."""
    try:
        return _JSON.decode(body.decode("utf-8-sig", "replace"))
    except ValueError:
        raise MalformedRequest("the body is not JSON") from None


def read(source: object, kind: type[PartT]) -> PartT:
    """Build the struct from a parsed JSON object."""
    try:
        part: PartT = _reader_of(kind)(source)
    except _UnreadableError:
        raise MalformedRequest("the body is not a JSON object") from None
    return part


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(name)


_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=_refuse_constant)


@cache
def _reader_of(kind: type[Part]) -> Reader:
    return _reader(inspect.type_info(kind), kind.__name__)


def _reader(kind: inspect.Type, name: str) -> Reader:
    match kind:
        case inspect.StructType():
            return _object_reader(kind)
        case inspect.VarTupleType():
            return _list_reader(kind, name)
        case inspect.StrType():
            return _text_reader(kind, name)
        case inspect.IntType() | inspect.FloatType():
            return _number_reader(kind)
        case inspect.UnionType():
            return _union_reader(kind, name)
    raise TypeError(f"{name} has no lenient reader")


def _union_reader(kind: inspect.UnionType, name: str) -> Reader:
    first, *others = [_reader(one, name) for one in kind.types if one != inspect.NoneType()]
    # A list's reader takes a lone value too.
    if not others or isinstance(kind.types[0], inspect.VarTupleType):
        return first
    # The rest are text or else one other thing: a native request's object, a billing id's number.
    return lambda value: (first if isinstance(value, str) else others[0])(value)


def _object_reader(kind: inspect.StructType) -> Reader:
    readers = {field.name: _reader(field.type, field.name) for field in kind.fields}
    restrictions = readers.keys() - DESCRIPTIONS if issubclass(kind.cls, Rules) else set()

    def read_object(source: Any) -> Any:
        if not isinstance(source, dict):
            if issubclass(kind.cls, Signal):
                return kind.cls(unreadable=1)
            raise _UnreadableError
        fields = {}
        understood = True
        for name, value in source.items():
            if name in readers and value is not None and value != "" and value != []:
                try:
                    fields[name] = readers[name](value)
                except _UnreadableError:
                    understood &= name not in restrictions
        return kind.cls(**(fields if understood else fields | {"unreadable": 1}))

    return read_object


def _list_reader(kind: inspect.VarTupleType, name: str) -> Reader:
    read_item = _reader(kind.item_type, name)

    def read_list(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            # Commas may part the entries, or the whole list may be JSON inside a string.
            value = [word for item in value.split(",") if (word := item.strip(" \t[]\"'"))]
        elif not isinstance(value, list):
            # Lua cannot tell an empty list from an empty object.
            value = [] if value == {} else [value]
        if kind.max_length is not None and len(value) > kind.max_length:
            raise MalformedRequest(f"{name} has more than {kind.max_length:,} entries")
        return tuple([read_item(item) for item in value if item is not None])

    return read_list


def _text_reader(kind: inspect.StrType, name: str) -> Reader:
    def read_text(value: Any) -> str:
        if not isinstance(value, str) or (not value.isascii() and _DAMAGED.search(value)):
            raise _UnreadableError
        if kind.max_length is not None and len(value) > kind.max_length:
            raise MalformedRequest(f"{name} is longer than {kind.max_length} characters")
        return value

    return read_text


def _number_reader(kind: inspect.IntType | inspect.FloatType) -> Reader:
    # Every number of the request has both bounds, and they keep NaN and infinity out too.
    low, high = kind.ge or 0, kind.le or 0
    whole = isinstance(kind, inspect.IntType)
    flag = (low, high) == (0, 1)

    def read_number(value: Any) -> float:
        if flag and isinstance(value, str):
            value = _TRUTHS.get(value.strip().lower(), value)
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise _UnreadableError from None
        if not low <= number <= high or (isinstance(value, bool) and not flag):
            raise _UnreadableError
        if whole and not number.is_integer():
            raise _UnreadableError
        return int(number) if whole else number

    return read_number
