"""What every result of a public function can do: say its conclusion, show its page and give its JSON."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

from bidlift.report.content import Page
from bidlift.report.html import notebook_html, write_page
from bidlift.report.output import emit, printable, to_json


class Result:
    """The base of a frozen dataclass or msgspec struct that a public function returns.

    A subclass sets ``_report`` to the name of a module with the functions ``page(result)`` and
    ``data(result)``. It is named, not imported, because that module imports the result. A small result
    overrides `page` and `data` instead.
    """

    __slots__ = ()
    _report: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A dataclass writes a repr of all its fields, unless the class itself has one.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def page(self) -> Page:
        page: Page = import_module(self._report).page(self)
        return page

    def data(self) -> Mapping[str, object]:
        """The JSON's keys. Without ``warnings`` among them, the page's are added."""
        data: Mapping[str, object] = import_module(self._report).data(self)
        return data

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with ``--json``: dates are text, and what is not finite is None."""
        data = dict(self.data())
        if "warnings" not in data:
            data["warnings"] = list(self.page().warnings)
        plain: dict[str, Any] = json.loads(to_json(data))
        return plain

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one self-contained HTML file, as ``--report`` does."""
        write_page(self.page(), Path(path))

    def __repr__(self) -> str:
        # The result's own name keywords, where those of its JSON name flags.
        own = getattr(self, "warnings", None) or self.to_dict()["warnings"]
        warnings = (f"warning: {warning}" for warning in own)
        return "\n".join(map(printable, [self.page().conclusion, *warnings]))

    def _repr_html_(self) -> str:
        return notebook_html(self.page())


def emit_result(result: Result, *, as_json: bool, report: Path | None = None) -> None:
    """Finish a command with the very page and JSON that a Python caller gets."""
    if report is not None:
        result.save_report(report)
    data = result.to_dict()
    emit(replace(result.page(), warnings=data["warnings"]), data, as_json=as_json)
