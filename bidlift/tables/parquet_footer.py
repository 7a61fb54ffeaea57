"""The unpacked size that a Parquet file states in its footer, which polars does not tell.

The footer is in Thrift's compact protocol. Only its numbers, lists and structs matter here.
"""

import io
import os
from pathlib import Path
from typing import Any

# A longer footer is slow to parse, and belongs to a file that is large as it is.
_MOST_BYTES = 2**20
_ROW_GROUPS, _TOTAL_BYTE_SIZE = 4, 2
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def unpacked_size(path: Path) -> int:
    """The bytes of all row groups, or 0 where the footer does not say. A damaged one is left to polars."""
    with path.open("rb") as file:
        try:
            file.seek(-8, os.SEEK_END)
            length = int.from_bytes(file.read(4), "little")
            if length > _MOST_BYTES:
                return 0
            file.seek(-8 - length, os.SEEK_END)
            footer = _struct(io.BytesIO(file.read(length)))
            return int(sum(group[_TOTAL_BYTE_SIZE] for group in footer[_ROW_GROUPS]))
        except (LookupError, OSError, OverflowError, RecursionError, TypeError):
            return 0


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    fields = {}
    number = 0
    while header := stream.read(1)[0]:
        step, kind = divmod(header, 16)
        number = number + step if step else _unsigned(stream) >> 1
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, _I32, _I64):
        # The lowest bit is the sign, and no size is negative.
        return _unsigned(stream) >> 1
    if kind == _STRUCT:
        return _struct(stream)
    if kind in (_LIST, _SET):
        count, item_kind = divmod(stream.read(1)[0], 16)
        return [_value(stream, item_kind) for _ in range(_unsigned(stream) if count == 15 else count)]
    if kind == _BINARY:
        return stream.read(_unsigned(stream))
    return stream.read({_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind])[0]


def _unsigned(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number
