"""A protobuf request to MessagePack in one compiled pass, so that msgspec can read it as it reads JSON.

It takes only what serialisers usually write, and gives up on the rest, malformed or not, which the protobuf
library then reads. Every read lies within a span that was checked, because compiled code checks no bounds.
"""

from typing import Any

import msgspec
import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from numpy.typing import NDArray

from bidder.compiled import compiled
from bidder.generated import openrtb_pb2
from bidder.openrtb.messages import PLAN, Plan
from bidder.openrtb.request import MAX_OBJECTS

Table = NDArray[np.int32]

_UNUSUAL = -1
_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5
_BOOL, _INT_32, _INT_64, _DOUBLE, _TEXT, _MESSAGE = range(6)
_KINDS = {
    FieldDescriptor.TYPE_BOOL: _BOOL,
    FieldDescriptor.TYPE_INT32: _INT_32,
    FieldDescriptor.TYPE_INT64: _INT_64,
    FieldDescriptor.TYPE_DOUBLE: _DOUBLE,
    FieldDescriptor.TYPE_STRING: _TEXT,
    FieldDescriptor.TYPE_MESSAGE: _MESSAGE,
}
# MessagePack's widest forms, whose counts can be filled in afterwards.
_AS_FLOAT, _AS_INT, _AS_TEXT, _AS_ARRAY, _AS_MAP = 0xCB, 0xD3, 0xDB, 0xDD, 0xDF

# The columns of the table of fields. A field that is not read has no key, and is only checked.
_KIND, _REPEATED, _CHILD, _KEY, _KEY_END, _BIT, _JOINS = range(7)
# The columns of the stack, which has a row for each open message.
_TYPE, _END, _MAP, _SEEN, _LAST, _LAST_HEAD = range(6)
# The most that a field adds beside its text: a key, an array's head and a number.
_ROOM = 96


@compiled
def _varint(data: bytes, at: int, end: int, longest: int) -> tuple[int, int]:
    """The number, and the place after it. That is past ``end`` if the number is cut short or too long."""
    number = 0
    for place in range(at, min(end, at + longest)):
        number |= (data[place] & 127) << (7 * (place - at))
        if data[place] < 128:
            return number, place + 1 if place - at < 9 or data[place] < 2 else end + 1
    return 0, end + 1


@compiled
def _field(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """The tag of the field at this place, and where its content starts and stops."""
    tag, start = _varint(data, at, end, 4)
    size = -1
    if tag & 7 == _SIZED:
        size, start = _varint(data, start, end, 4)
    elif tag & 7 == _VARINT:
        size = _varint(data, start, end, 10)[1] - start
    elif tag & 7 in (_FIXED_64, _FIXED_32):
        size = 8 if tag & 7 == _FIXED_64 else 4
    if tag < 8 or size < 0 or size > end - start:
        return _UNUSUAL, end, end
    return tag, start, start + size


@compiled
def _put(out: bytearray, at: int, marker: int, number: int, width: int) -> int:
    out[at] = marker
    for place in range(width):
        out[at + width - place] = (number >> (8 * place)) & 255
    return at + 1 + width


@compiled
def _count(out: bytearray, head: int) -> None:
    """Add one to the size of the map or array whose head is here."""
    place = head + 4
    while out[place] == 255:
        out[place] = 0
        place -= 1
    out[place] += 1


@compiled
def _has_wire_type(fields: Table, field: int, wire: int) -> bool:
    kind = fields[field, _KIND]
    if kind <= _INT_64:
        return bool(wire == _VARINT or (wire == _SIZED and fields[field, _REPEATED] == 1))
    return wire == (_FIXED_64 if kind == _DOUBLE else _SIZED)


@compiled
def _open_field(
    out: bytearray, size: int, fields: Table, keys: bytes, field: int, stack: Any, depth: int
) -> int:
    """Write the field's key, and an array's head, unless it goes on with the list of the field before."""
    if fields[field, _REPEATED] and stack[depth, _LAST] == field:
        return size
    # A field that comes again would have to be merged with what is already written.
    if stack[depth, _SEEN] >> fields[field, _BIT] & 1:
        return _UNUSUAL
    stack[depth, _SEEN] |= 1 << fields[field, _BIT]
    stack[depth, _LAST] = field
    _count(out, stack[depth, _MAP])
    for place in range(fields[field, _KEY], fields[field, _KEY_END]):
        out[size] = keys[place]
        size += 1
    stack[depth, _LAST_HEAD] = size
    if fields[field, _REPEATED] or fields[field, _KIND] == _MESSAGE:
        return _put(out, size, _AS_ARRAY if fields[field, _REPEATED] else _AS_MAP, 0, 4)
    return size


@compiled
def _integers(data: bytes, at: int, end: int, out: bytearray, size: int, kind: int, array: int) -> int:
    """One integer, or a packed run of them. ``array`` is the head of their list, or 0."""
    while at < end:
        number, at = _varint(data, at, end, 10)
        if at > end or size + 9 > len(out):
            return _UNUSUAL
        if kind != _INT_64:
            number = int(number != 0) if kind == _BOOL else ((number & 0xFFFFFFFF) ^ 2**31) - 2**31
        size = _put(out, size, _AS_INT, number, 8)
        if array:
            _count(out, array)
    return size


@compiled
def _value(data: bytes, start: int, stop: int, out: bytearray, size: int, kind: int, array: int) -> int:
    if kind <= _INT_64:
        return _integers(data, start, stop, out, size, kind, array)
    if array:
        _count(out, array)
    if kind == _DOUBLE:
        out[size] = _AS_FLOAT
        for place in range(8):
            out[size + 8 - place] = data[start + place]
        return size + 9
    if kind == _MESSAGE:
        return _put(out, size, _AS_MAP, 0, 4) if array else size
    if size + 5 + stop - start > len(out):
        return _UNUSUAL
    size = _put(out, size, _AS_TEXT, stop - start, 4)
    for place in range(stop - start):
        out[size + place] = data[start + place]
    return size + stop - start


@compiled
def _enter(stack: Any, depth: int, message: int, end: int, head: int) -> None:
    stack[depth, _TYPE] = message
    stack[depth, _END] = end
    stack[depth, _MAP] = head
    stack[depth, _SEEN] = stack[depth, _LAST] = 0


@compiled
def _transcode(data: bytes, out: bytearray, numbers: Table, fields: Table, keys: bytes, stack: Any) -> int:
    """How many bytes were written. ``numbers`` has a row of ``fields`` for each message and field number."""
    size = _put(out, 0, _AS_MAP, 0, 4)
    _enter(stack, 0, 0, len(data), 0)
    at = depth = objects = 0
    while at < len(data):
        while at == stack[depth, _END]:
            depth -= 1
        tag, start, at = _field(data, at, stack[depth, _END])
        field = numbers[stack[depth, _TYPE], tag >> 3] if 0 < tag >> 3 < numbers.shape[1] else 0
        if (
            tag == _UNUSUAL
            or size + _ROOM > len(out)
            or (field and not _has_wire_type(fields, field, tag & 7))
        ):
            return _UNUSUAL
        kind = fields[field, _KIND]
        head = 0
        if fields[field, _JOINS] and fields[field, _JOINS] == stack[depth, _LAST]:
            stack[depth, _LAST] = field
            head = stack[depth, _LAST_HEAD]
        elif fields[field, _KEY_END]:
            size = _open_field(out, size, fields, keys, field, stack, depth)
            if size == _UNUSUAL:
                return _UNUSUAL
            array = stack[depth, _LAST_HEAD] * fields[field, _REPEATED]
            size = _value(data, start, at, out, size, kind, array)
            head = size - 5
        elif field and kind <= _INT_64:
            # Written past the end, only to learn whether they can be read.
            size = min(size, _integers(data, start, at, out, size, kind, 0))
        objects += kind == _MESSAGE
        if size == _UNUSUAL or objects > MAX_OBJECTS or depth + 1 == len(stack):
            return _UNUSUAL
        if kind == _MESSAGE:
            depth += 1
            _enter(stack, depth, fields[field, _CHILD], at, head)
            at = start
    return size


class _Tables:
    """The schema as arrays. A message has a row for each place where it occurs."""

    def __init__(self) -> None:
        self._messages: list[dict[int, int]] = []
        self._fields = [[0] * 7]
        self.keys = b""
        self._add(openrtb_pb2.BidRequest.DESCRIPTOR, PLAN)
        self.fields = np.array(self._fields, np.int32)
        self.numbers = np.zeros((len(self._messages), max(map(max, self._messages)) + 1), np.int32)
        for row, fields in zip(self.numbers, self._messages, strict=True):
            row[list(fields)] = list(fields.values())

    def _add(self, message: Any, plan: Plan) -> int:
        position = len(self._messages)
        self._messages.append({})
        by_name: dict[str, int] = {}
        for field in sorted(message.fields, key=lambda one: one.number):
            name, _, inner = plan.get(field, ("", 0, None))
            row = [_KINDS[field.type], field.is_repeated, 0, 0, 0, 0, 0]
            self._messages[position][field.number] = index = len(self._fields)
            self._fields.append(row)
            if name:
                row[_KEY] = len(self.keys)
                self.keys += msgspec.msgpack.encode(name)
                row[_KEY_END] = len(self.keys)
                # Google's extension goes on in the map of the `ext` before it.
                row[_JOINS] = by_name.get(name, 0)
                by_name.setdefault(name, index)
                row[_BIT] = list(by_name).index(name)
            if field.message_type:
                row[_CHILD] = self._add(field.message_type, inner or {})
        return position


_TABLES = _Tables()
# Threads may share it, since the compiled code keeps the interpreter lock.
_STACK = np.zeros((16, 6), np.int64)


def as_msgpack(body: bytes) -> bytearray | None:
    """The fields that the bidder reads, under their JSON names. None if the body is in any way unusual."""
    out = bytearray(2 * len(body) + 2048)
    size = _transcode(body, out, _TABLES.numbers, _TABLES.fields, _TABLES.keys, _STACK)
    if size == _UNUSUAL:
        return None
    del out[size:]
    return out
