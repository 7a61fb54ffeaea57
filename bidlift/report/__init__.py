"""One description of a result, shown in the terminal or as a self-contained page."""

from bidlift.report.content import Page, Plot, Table, interval_text, money, number, percent
from bidlift.report.html import write_page
from bidlift.report.output import emit, progress, to_json, warn
from bidlift.report.result import Result, emit_result

__all__ = [
    "Page",
    "Plot",
    "Result",
    "Table",
    "emit",
    "emit_result",
    "interval_text",
    "money",
    "number",
    "percent",
    "progress",
    "to_json",
    "warn",
    "write_page",
]
