"""Every experiment of a readout, each run by itself so that one failure stops no other."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import get_args

from msgspec import structs

from analysis.readout.kinds import Verdict, analyze
from analysis.readout.settings import Entry, GeoEntry, Settings
from bidlift.errors import BidliftError, InputError
from bidlift.report import Page, Result, progress
from bidlift.settings import load_toml
from bidlift.wording import FLAG, keeping_flags, literal


@dataclass(frozen=True)
class Experiment:
    name: str
    kind: str
    verdict: Verdict
    conclusion: str
    """The finding in a sentence, after any faults, or why the experiment failed."""
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    note: str
    planned_end: date | None
    interim: bool
    """Whether the planned end is still to come."""
    exit_code: int
    """0, or what the experiment's own command would give: 2 for bad data, 1 for any other failure."""
    page: Page = field(repr=False)
    data: dict[str, object] | None = field(repr=False)
    """What the experiment's own command prints with ``--json``."""


@dataclass(frozen=True)
class Readout(Result):
    _report = "analysis.readout.report"

    title: str
    note: str
    date: date
    experiments: tuple[Experiment, ...]

    @property
    def failed(self) -> tuple[Experiment, ...]:
        return tuple(one for one in self.experiments if one.verdict == "failed")


def run_readout(path: Path, seed: int = 0) -> Readout:
    settings, today = load_toml(path, Settings), date.today()
    experiments = []
    with progress("Experiments", len(settings.experiments)) as advance:
        for entry in settings.experiments:
            seeded = structs.replace(entry, seed=seed) if entry.seed is None else entry
            experiments.append(_run(seeded, path.parent, today))
            advance(1)
    return Readout(settings.title, settings.note, today, tuple(experiments))


def _run(entry: Entry, folder: Path, today: date) -> Experiment:
    verdict: Verdict
    try:
        with keeping_flags():
            finding = analyze(entry, folder)
    except Exception as error:
        # Even a fault of bidlift's own must not cost the team the other results.
        verdict, page, data = "failed", Page(entry.name, _reason(error, entry)), None
        exit_code = error.exit_code if isinstance(error, BidliftError) else 1
    else:
        page, data = finding.page, finding.data
        verdict = "unreliable" if page.faults and finding.verdict != "failed" else finding.verdict
        exit_code = InputError.exit_code if verdict == "failed" else 0
    page = replace(page, faults=[_as_keys(fault, entry) for fault in page.faults])
    warnings = [_as_keys(warning, entry) for warning in page.warnings]
    interim = entry.planned_end is not None and today <= entry.planned_end
    if interim and verdict != "failed":
        warnings.insert(
            0, f"This is an early look. The interval holds at the planned end, {entry.planned_end}."
        )
    elif verdict != "failed":
        warnings += _stale_dates(entry)
    return Experiment(
        name=entry.name,
        kind=entry.kind,
        verdict=verdict,
        conclusion=page.headline,
        faults=tuple(page.faults),
        warnings=tuple(warnings),
        note=entry.note,
        planned_end=entry.planned_end,
        interim=interim,
        exit_code=exit_code,
        page=replace(page, title=entry.name, warnings=warnings),
        data=data,
    )


def _stale_dates(entry: Entry) -> list[str]:
    """The `test_end` of an early look, left in the file, would pass for the final result."""
    if not isinstance(entry, GeoEntry) or entry.planned_end is None:
        return []
    if (last := entry.cooldown_end or entry.test_end) >= entry.planned_end:
        return []
    return [
        f"The data are counted to {last}, before the planned end, {entry.planned_end}. If the test ran on, "
        "this is still an early look: move `test_end`."
    ]


def _reason(error: Exception, entry: Entry) -> str:
    if isinstance(error, BidliftError):
        return _as_keys(str(error), entry)
    return f"The analysis stopped on {type(error).__name__}: {error}"


def _as_keys(message: str, entry: Entry) -> str:
    """The analyses' advice names flags, but this user has a TOML file to edit."""
    types = {field.name: field.type for field in structs.fields(entry)}

    def key(found: re.Match[str]) -> str:
        name, word = (found["flag"] or "").replace("-", "_"), found["value"]
        rest = "" if word is None else f" {word}"
        if name == "column" and "=" in rest:
            role, _, column = word.partition("=")
            return f'`columns = {{ {role} = "{column}" }}`'
        if (name, word) == ("kind", "go-dark"):
            return "`go_dark = true`"
        if name not in types:
            return found[0]
        if types[name] is bool:
            return f"`{name} = true`{rest}"
        if (value := literal(word, types[name])) is None:
            return f"`{name}`{rest}"
        return f"`{name} = {word if date in (types[name], *get_args(types[name])) else value}`"

    return FLAG.sub(key, message)
