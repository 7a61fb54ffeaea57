"""What a command wants from a table, and what the user says about the file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import msgspec

# The column that holds each row's number as the user's editor or spreadsheet shows it.
ROW = "__row__"

Kind = Literal["text", "number", "flag", "date", "time", "auto"]
DecimalMark = Literal[".", ","]
DecimalName = Literal["point", "comma", ".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]

DECIMAL_MARKS: dict[str, DecimalMark] = {"point": ".", ".": ".", "comma": ",", ",": ","}


class DataFrame(Protocol):
    """A polars or pandas DataFrame."""

    @property
    def columns(self) -> Any: ...


# What a public function takes for a table.
TableLike = str | os.PathLike[str] | DataFrame | Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class InMemory:
    """A table that is no file. Where a message would give a path, it gives this name."""

    name: str
    table: object = field(repr=False)

    def __str__(self) -> str:
        return self.name


Origin = Path | InMemory


@dataclass(frozen=True)
class Column:
    """One column to read, which the result names by its ``role``.

    The kinds are "text" (String), "number" (Float64, finite), "flag" (Boolean), "date" (Date), "time"
    (Datetime in UTC) and "auto": numbers if the whole column is numbers, else flags, else text.
    """

    role: str
    kind: Kind
    synonyms: tuple[str, ...] = ()
    required: bool = True
    allow_empty: bool = False
    non_negative: bool = False
    # The header to use, when the user has named it. The role and synonyms are then not tried.
    name: str | None = None
    # "NaN" is how some tools write a missing covariate, but in a price it is the trace of a fault.
    nan_is_empty: bool = True
    # What to do about a cell with no value, where removing its row would be bad advice.
    if_empty: str = ""
    # Patterns for a header in lower-case words. One that `kin` matches whole is taken when no synonym is
    # there. One in which `rivals` is found is pointed out, or asked about if a `doubtful` synonym was taken.
    kin: str = ""
    rivals: str = ""
    doubtful: tuple[str, ...] = ()
    # More advice for when there are rivals, after a space.
    if_several: str = ""
    # For a caller that uses only some rows: a bad cell gives NaN among numbers, and else null. See
    # `Table.refuse`.
    lenient: bool = False


class ReadOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The user's word on whatever the file leaves open."""

    columns: Mapping[str, str | Sequence[str]] = msgspec.field(default_factory=dict)
    sheet: str | int | None = None
    decimal: DecimalName | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None

    def chosen(self) -> dict[str, list[str]]:
        """The columns named for each role. A command that reads several tables may be given several."""
        return {
            role: list(map(str, names if isinstance(names, list | tuple) else [names]))
            for role, names in self.columns.items()
        }
