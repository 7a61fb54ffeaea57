"""What the bidder and the analyses both read of a design.json: its version, its kind and its arms."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from bidlift.errors import InputError

P = TypeVar("P")
U = TypeVar("U")

Kind = Literal["holdback", "heavy-up", "go-dark"]

FILE_NAME = "design.json"
FORMAT_VERSIONS = {"paired": 1, "unpaired": 1}
"""`geo design` writes the paired format, and `geo select` the unpaired."""
_MAX_BYTES = 50_000_000


class _Stamp(msgspec.Struct):
    format_version: int
    design: Literal["paired", "unpaired"] = "paired"


class _KindSetting(msgspec.Struct, frozen=True):
    kind: Kind


class _GeoArm(msgspec.Struct, frozen=True):
    geo: str
    assignment: Literal["treatment", "control", "excluded"]


class DesignOutline(msgspec.Struct, frozen=True):
    settings: _KindSetting
    assignment: tuple[_GeoArm, ...]


def read_design(path: Path, *, paired: type[P], unpaired: type[U]) -> P | U:
    """A design.json, as the type given for its format."""
    try:
        with path.open("rb") as file:
            stored = file.read(_MAX_BYTES + 1).removeprefix(b"\xef\xbb\xbf")
        if len(stored) > _MAX_BYTES:
            raise InputError(f"{path} is over {_MAX_BYTES // 10**6} MB, so it is not a design.json.")
        stamp = msgspec.json.decode(stored, type=_Stamp)
        if stamp.format_version != (known := FORMAT_VERSIONS[stamp.design]):
            raise InputError(
                f"{path} has format version {stamp.format_version}, and this bidlift reads version {known}. "
                "Upgrade bidlift."
            )
        if stamp.design == "paired":
            return msgspec.json.decode(stored, type=paired)
        return msgspec.json.decode(stored, type=unpaired)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a design.json from `geo design` or `geo select`: {error}."
        ) from error


def read_outline(path: Path) -> DesignOutline:
    return read_design(path, paired=DesignOutline, unpaired=DesignOutline)


def design_behind(assignment: Path, treated: Collection[str]) -> Path | None:
    """The design.json that an assignment came from: the file itself, or one beside it that treats its geos.

    A folder may also hold the design of some other test, which says nothing about this one.
    """
    path = assignment if assignment.suffix.lower() == ".json" else assignment.with_name(FILE_NAME)
    with suppress(InputError):
        planned = {one.geo for one in read_outline(path).assignment if one.assignment == "treatment"}
        if planned.issuperset(treated):
            return path
    return None
