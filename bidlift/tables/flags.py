"""The flags of every command that reads a table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from bidlift.errors import InputError
from bidlift.tables.spec import DECIMAL_MARKS, DateOrder, ReadOptions

T = TypeVar("T")


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading tables")


_FLAGS = {
    "column": Annotated[
        list[str] | None, _option("--column", "ROLE=NAME", "Read a role from this column. Repeatable.")
    ],
    "sheet": Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook, by name or number.")],
    "decimal": Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark.")],
    "date_order": Annotated[
        DateOrder | None, _option("--date-order", "dmy|mdy|ymd", "The order in dates such as 03/06/21.")
    ],
    "encoding": Annotated[str | None, _option("--encoding", "NAME", "The text encoding, such as cp1250.")],
}


def reads_tables(command: Callable[..., T]) -> Callable[..., T]:
    """Give a command the flags that fill its ``reading: ReadOptions`` parameter."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> T:
        reading = _read_options(**{name: arguments.pop(name, None) for name in _FLAGS})
        return command(**arguments, reading=reading)

    signature = inspect.signature(command, eval_str=True)
    parameters = [one for one in signature.parameters.values() if one.name != "reading"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _FLAGS.items()
    ]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_flags


def _read_options(
    column: list[str] | None,
    sheet: str | None,
    decimal: str | None,
    date_order: DateOrder | None,
    encoding: str | None,
) -> ReadOptions:
    columns: dict[str, list[str]] = {}
    for pair in column or ():
        role, _, name = (part.strip() for part in pair.partition("="))
        if not role or not name:
            raise InputError(f"--column takes ROLE=NAME, such as spend=Cost, not {pair!r}.")
        if name not in columns.setdefault(role, []):
            columns[role].append(name)
    if decimal is not None and decimal.lower() not in DECIMAL_MARKS:
        raise InputError(f"--decimal takes point or comma, not {decimal!r}.")
    mark = None if decimal is None else DECIMAL_MARKS[decimal.lower()]
    return ReadOptions(columns, sheet, mark, date_order, encoding)
