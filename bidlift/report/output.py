"""What a command prints: results on standard output, warnings and progress on standard error."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path

from bidlift.report.content import Page, Table
from bidlift.report.html import write_page
from bidlift.wording import with_flags

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 160

_said_already: ContextVar[Sequence[str]] = ContextVar("said_already", default=())


def emit(page: Page, data: Mapping[str, object], *, as_json: bool, report: Path | None = None) -> None:
    """Finish a command: write the page if asked, then print ``data`` as JSON or the page as text."""
    if report is not None:
        write_page(page, report)
    if as_json:
        print(to_json({**data, "warnings": [*_said_already.get(), *page.warnings]}))
        return
    for message in page.warnings:
        warn(message)
    for line in filter(None, [*page.faults, page.qualified_conclusion, page.columns_used]):
        print(_encodable(printable(line)))
    for table in page.tables:
        if not table.page_only:
            print(f"\n{_encodable(_table_text(table))}")


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


@contextmanager
def warning_first(messages: Sequence[str]) -> Iterator[None]:
    """Warn before a command starts, since it may fail or never end, and again in its JSON."""
    for message in messages:
        warn(message)
    token = _said_already.set(messages)
    try:
        yield
    finally:
        _said_already.reset(token)


def to_json(data: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a progress bar if standard error is a terminal. Yields a function that advances it."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda amount: bar.advance(task, amount)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str):
        return with_flags(value)
    return str(value) if isinstance(value, Path) else value


def printable(text: str) -> str:
    """Keep escape sequences in users' text away from the terminal."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def _encodable(text: str) -> str:
    """Output that Windows redirects to a file is in a code page, which lacks most scripts."""
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("∞", "inf").replace("–", "-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _table_text(table: Table) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading, numeric in zip(table.headings, table.numeric_columns(), strict=True):
        # Folding, because a figure cut short by an ellipsis reads as another figure.
        shown.add_column(printable(heading), justify="right" if numeric else "left", overflow="fold")
    for row in table.cells():
        shown.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        console.print(shown)
    lines = [printable(table.title), *captured.get().splitlines(), printable(table.note)]
    return "\n".join(line.rstrip() for line in lines).rstrip()
