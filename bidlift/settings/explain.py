"""msgspec's validation errors, reworded in the terms of a TOML file."""

import re
from typing import Any

import msgspec
from msgspec import inspect

from bidlift.errors import listing, suggestion

Place = tuple[str | int, ...]

_TYPE_WORDS = {
    "str": "text in quotation marks",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "date": "a date",
    "datetime": "a date with a time",
    "time": "a time of day",
}


def explain(error: str, document: dict[str, Any], kind: type) -> str:
    located = re.fullmatch(r"(?s)(.*) - at `((?:key` in `)?\$[^`]*)`", error)
    fault, path = located.groups() if located else (error, "")
    place = _resolve(path.removeprefix("key` in `"), error, document, kind)
    if path.startswith("key"):
        return f"a name in {describe(place, document)} is not allowed: {_reword(fault)}."
    types = _types_at(inspect.type_info(kind), place, document)
    where = f" in {describe(place, document)}" if place else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", fault, re.DOTALL):
        keys = [
            field.encode_name for one in types if isinstance(one, inspect.StructType) for field in one.fields
        ]
        advice = suggestion(unknown[1], keys) or f" The keys there are {listing(keys, 30)}."
        return f"unknown key {unknown[1][:60]!r}{where}.{advice}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", fault):
        return f"the key {missing[1]!r} is missing{where}. Add it."
    if invalid := re.fullmatch(r"Invalid (?:enum )?value '?(.*?)'?", fault, re.DOTALL):
        choices = _choices(inspect.type_info(kind), place, document)
        nearest = suggestion(invalid[1], map(str, choices))
        numeric = any(isinstance(one, inspect.IntType | inspect.FloatType) for one in types)
        other = ", or a number without quotation marks" if numeric else ""
        return (
            f"{describe(place, document)} cannot be {invalid[1][:60]!r}.{nearest}"
            f" It takes {listing(map(repr, choices), 30)}{other}."
        )
    sentence = _reword(fault) + ("" if fault.endswith((".", "?")) else ".")
    return f"{describe(place, document)}: {sentence}" if place else sentence


def describe(place: Place, document: dict[str, Any]) -> str:
    """A place as a user would look for it: "budget in [[campaigns]] 'shoes'"."""
    parts: list[str] = []
    keys: list[str] = []
    value: Any = document
    for step, following in zip(place, (*place[1:], None), strict=False):
        value = value[step]
        if isinstance(step, int):
            parts.append(
                _entry(".".join(keys), step, value) if isinstance(value, dict) else f"item {step + 1}"
            )
            continue
        keys.append(step if re.fullmatch(r"[\w-]{1,64}", step) else repr(step[:64]))
        inner = value[following] if following is not None else None
        if isinstance(value, dict) and not _is_table(inner):
            parts.append(f"[{'.'.join(keys)}]")
        elif not isinstance(value, dict) and not isinstance(inner, dict):
            parts.append(keys[-1])
    return " in ".join(reversed(parts)) or "the file"


def _is_table(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(v, dict) for v in value))


def _entry(heading: str, index: int, table: dict[str, Any]) -> str:
    label = table.get("id", table.get("name"))
    return f"[[{heading}]] " + (
        repr(label[:64]) if label and isinstance(label, str) else f"number {index + 1}"
    )


def _reword(fault: str) -> str:
    if not fault.startswith(("Expected ", "Invalid ")):
        return fault
    if fault == "Expected `str` of length >= 1":
        return "it is empty. Fill it in"
    if fault.startswith("Invalid RFC3339"):
        return "expected a date or time like 2027-03-01 or 2027-03-01T09:00:00"

    def words(types: re.Match[str]) -> str:
        return " or ".join(_TYPE_WORDS.get(name, name) for name in types[1].split(" | ") if name != "null")

    hint = " (a list of tables is headed [[like_this]])" if re.search("`array.*got `object`", fault) else ""
    fault = re.sub(r"`([^`]*)`", words, fault).replace(", got ", ", but found ")
    return fault[0].lower() + fault[1:].replace("in quotation marks matching regex", "that matches") + hint


def _resolve(path: str, error: str, document: dict[str, Any], kind: type) -> Place:
    """The keys and indices in a path such as ``$.exchanges[...].token``."""
    place: list[str | int] = []
    value: Any = document
    for key, index in re.findall(r"\.([\w-]+)|\[(\d+|\.\.\.)\]", path):
        step = key or (_faulty_key(value, error, document, kind) if index == "..." else int(index))
        place.append(step)
        value = value[step]
    return tuple(place)


def _faulty_key(table: dict[str, Any], error: str, document: dict[str, Any], kind: type) -> str:
    """msgspec does not say which entry of a free-form table failed, so the table is halved to find it."""
    entries = list(table.items())
    sound = 0
    faulty = len(entries)
    while faulty - sound > 1:
        middle = (sound + faulty) // 2
        table.clear()
        table.update(entries[:middle])
        sound, faulty = (sound, middle) if _fails_with(error, document, kind) else (middle, faulty)
    table.update(entries)
    return entries[sound][0]


def _fails_with(error: str, document: dict[str, Any], kind: type) -> bool:
    try:
        msgspec.convert(document, kind)
    except msgspec.ValidationError as again:
        return str(again) == error
    return False


def _members(info: inspect.Type) -> list[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        return _members(info.type)
    return (
        [one for member in info.types for one in _members(member)]
        if isinstance(info, inspect.UnionType)
        else [info]
    )


def _types_at(root: inspect.Type, place: Place, document: dict[str, Any]) -> list[inspect.Type]:
    """The types that a value at this place may have. A tag in the file narrows a union of structs."""
    types = _members(root)
    value: Any = document
    for step in place:
        types = [member for one in types for inner in _inner_types(one, step) for member in _members(inner)]
        value = value[step]
        types = [one for one in types if _has_tag(one, value)] or types
    return types


def _has_tag(info: inspect.Type, value: object) -> bool:
    return (
        isinstance(info, inspect.StructType)
        and isinstance(value, dict)
        and value.get(info.tag_field) == info.tag
    )


def _inner_types(info: inspect.Type, step: str | int) -> list[inspect.Type]:
    if isinstance(info, inspect.StructType):
        return [field.type for field in info.fields if field.encode_name == step]
    if isinstance(info, inspect.DictType):
        return [info.value_type]
    return [info.item_type] if isinstance(info, inspect.CollectionType) else []


def _choices(root: inspect.Type, place: Place, document: dict[str, Any]) -> list[object]:
    """The values of a literal, or the tags of the structs that the table around it may be."""
    literals = [one for one in _types_at(root, place, document) if isinstance(one, inspect.LiteralType)]
    structs = [one for one in _types_at(root, place[:-1], document) if isinstance(one, inspect.StructType)]
    return [value for one in literals for value in one.values] or [one.tag for one in structs if one.tag]
