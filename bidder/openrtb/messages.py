"""A protobuf request as the dicts and lists that its JSON would parse to, less the fields never read."""

from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from msgspec import inspect

from bidder.generated import openrtb_pb2
from bidder.openrtb.request import MAX_OBJECTS, BidRequest, MalformedRequest

# For each field that is read: its JSON name, its shape, and the plan for a message inside it.
Plan = dict[FieldDescriptor, tuple[str, int, Any]]
_VALUE, _OBJECT, _VALUES, _FLAG, _MORE, _OBJECTS = range(6)


def as_json(message: openrtb_pb2.BidRequest) -> dict[str, Any]:
    return _fields(message, PLAN, [MAX_OBJECTS])


def _fields(message: Message, plan: Plan, objects_left: list[int]) -> dict[str, Any]:
    fields = {}
    for field, value in message.ListFields():
        if field in plan:
            name, shape, inner = plan[field]
            if shape == _VALUE:
                fields[name] = value
            elif shape == _OBJECT:
                fields[name] = _fields(value, inner, objects_left)
            elif shape == _VALUES:
                fields[name] = value[:]
            elif shape == _FLAG:
                fields[name] = int(value)
            elif shape == _MORE:
                fields[name] = fields.get(name, {}) | _fields(value, inner, objects_left)
            else:
                objects_left[0] -= len(value)
                if objects_left[0] < 0:
                    raise MalformedRequest(f"the request has more than {MAX_OBJECTS:,} objects")
                fields[name] = [_fields(one, inner, objects_left) for one in value[:]]
    return fields


def _plan(message: Any, struct: inspect.StructType) -> Plan:
    read = {field.name: field.type for field in struct.fields}
    plan: Plan = {}
    for field in message.fields:
        # Google's extension holds what its JSON has under `ext`, and may come after the IAB's `ext`.
        name = "ext" if field.name == "google" else field.name
        if name not in read:
            continue
        if field.message_type:
            shape = _OBJECTS if field.is_repeated else _OBJECT if name == field.name else _MORE
            plan[field] = name, shape, _plan(field.message_type, _struct_in(read[name]))
        elif field.is_repeated:
            plan[field] = name, _VALUES, None
        else:
            plan[field] = name, _FLAG if field.type == field.TYPE_BOOL else _VALUE, None
    return plan


def _struct_in(kind: inspect.Type) -> inspect.StructType:
    """The struct in a list of them, or in an optional one."""
    options = kind.types if isinstance(kind, inspect.UnionType) else [getattr(kind, "item_type", kind)]
    return next(one for one in options if isinstance(one, inspect.StructType))


PLAN = _plan(openrtb_pb2.BidRequest.DESCRIPTOR, _struct_in(inspect.type_info(BidRequest)))
