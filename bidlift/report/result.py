"""What every result of a public function can do: say its conclusion, show its page and give its JSON."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, cast

from bidlift.report.content import Page
from bidlift.report.html import notebook_html, write_page
from bidlift.report.output import emit, printable, to_json

# For scripts that look only at the warnings.
_SEE_FAULTS = "This result is unreliable. The key `faults` says why."


class Result:
    """The base of a frozen dataclass or msgspec struct that a public function returns.

    A subclass sets ``_report`` to the name of a module with the functions ``page(result)`` and
    ``data(result)``. It is named, not imported, because that module imports the result. A small result
    overrides `page` and `data` instead.

    An analysis also has the fields ``faults`` and ``columns``. They reach its page and its JSON from here.
    """

    __slots__ = ()
    _report: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A dataclass writes a repr of all its fields, unless the class itself has one.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def page(self) -> Page:
        page: Page = import_module(self._report).page(self)
        return replace(page, **self._findings())

    def data(self) -> Mapping[str, object]:
        """The JSON's keys. Without ``warnings`` among them, the page's are added."""
        data: Mapping[str, object] = import_module(self._report).data(self)
        return {**data, **self._findings()}

    def _findings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("columns", "faults") if hasattr(self, name)}

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with ``--json``: dates are text, and what is not finite is None."""
        data = dict(self.data())
        warnings = data.pop("warnings") if "warnings" in data else self.page().warnings
        data["warnings"] = [*([_SEE_FAULTS] if data.get("faults") else []), *cast(Sequence[str], warnings)]
        plain: dict[str, Any] = json.loads(to_json(data))
        return plain

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one self-contained HTML file, as ``--report`` does."""
        write_page(self.page(), Path(path))

    def __repr__(self) -> str:
        # The result's own name keywords, where those of its JSON name flags.
        own = self.warnings if hasattr(self, "warnings") else self.to_dict()["warnings"]
        warnings = (f"warning: {warning}" for warning in own)
        return "\n".join(map(printable, [self.page().headline, *warnings]))

    def _repr_html_(self) -> str:
        return notebook_html(self.page())


def emit_result(result: Result, *, as_json: bool, report: Path | None = None) -> None:
    """Finish a command with the very page and JSON that a Python caller gets."""
    if report is not None:
        result.save_report(report)
    data = result.to_dict()
    warnings = [one for one in data["warnings"] if as_json or one != _SEE_FAULTS]
    emit(replace(result.page(), warnings=warnings), data, as_json=as_json)
