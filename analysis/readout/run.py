"""Every experiment of a readout, each run by itself so that one failure stops no other."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import get_args

from msgspec import structs

from analysis.looks.look import Look
from analysis.readout.kinds import Verdict, analyze
from analysis.readout.settings import BudgetEntry, Entry, GeoEntry, Settings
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
    """Whether the planned end is still to come, or the data have yet to reach the last look."""
    looks: tuple[Look, ...]
    """The weekly look that the verdict rests on, for each goal. Empty if the interval holds only once."""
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
    settings = load_toml(path, Settings)
    today = date.today()
    experiments = []
    with progress("Experiments", len(settings.experiments)) as advance:
        for entry in settings.experiments:
            seeded = structs.replace(entry, seed=seed) if entry.seed is None else entry
            experiments.append(_run(seeded, path.parent, today))
            advance(1)
    return Readout(settings.title, settings.note, today, tuple(experiments))


def _run(entry: Entry, folder: Path, today: date) -> Experiment:
    verdict: Verdict
    looks: tuple[Look, ...] = ()
    try:
        with keeping_flags():
            finding = analyze(entry, folder)
    except Exception as error:
        # Even a fault of bidlift's own must not cost the team the other results.
        verdict = "failed"
        page = Page(entry.name, _reason(error, entry))
        data = None
        exit_code = error.exit_code if isinstance(error, BidliftError) else 1
    else:
        page, data = finding.page, finding.data
        looks = finding.looks
        verdict = "unreliable" if page.faults and finding.verdict != "failed" else finding.verdict
        exit_code = InputError.exit_code if verdict == "failed" else 0
    page = replace(page, faults=[_as_keys(fault, entry) for fault in page.faults])
    warnings = [_as_keys(warning, entry) for warning in page.warnings]
    is_running = entry.planned_end is not None and today <= entry.planned_end
    interim = not looks[0].is_last if looks else is_running
    if verdict != "failed" and not is_running:
        warnings += _stale_dates(entry, looks)
    elif verdict != "failed" and not looks:
        warnings.insert(0, _unprotected(entry))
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
        looks=looks,
        exit_code=exit_code,
        page=replace(page, title=entry.name, warnings=warnings),
        data=data,
    )


def _unprotected(entry: Entry) -> str:
    warning = f"This is an early look. The interval holds at the planned end, {entry.planned_end}."
    if isinstance(entry, BudgetEntry):
        warning += " For one that holds every week, say what days the table covers: `start` and `through`."
    return warning


def _stale_dates(entry: Entry, looks: tuple[Look, ...]) -> list[str]:
    """The dates or the table of an early look, left in place, would pass for the final result."""
    if entry.planned_end is None:
        return []
    if looks:
        is_stale = not looks[0].is_last
    else:
        is_stale = isinstance(entry, GeoEntry) and (entry.cooldown_end or entry.test_end) < entry.planned_end
    key = "test_end" if isinstance(entry, GeoEntry) else "through"
    return is_stale * [
        f"The data stop before the planned end, {entry.planned_end}. If the test ran on, this is still an "
        f"early look: bring the table and `{key}` up to date."
    ]


def _reason(error: Exception, entry: Entry) -> str:
    if isinstance(error, BidliftError):
        return _as_keys(str(error), entry)
    return f"The analysis stopped on {type(error).__name__}: {error}"


def _as_keys(message: str, entry: Entry) -> str:
    """The analyses' advice names flags, but this user has a TOML file to edit."""
    types = {field.name: field.type for field in structs.fields(entry)}

    def key(found: re.Match[str]) -> str:
        name = (found["flag"] or "").replace("-", "_")
        word = found["value"]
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
