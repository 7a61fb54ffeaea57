"""A readout as a page and as JSON."""

from collections import Counter
from dataclasses import replace

from analysis.readout.kinds import Verdict
from analysis.readout.run import Experiment, Readout
from bidlift.report import Page, Table

FORMAT_VERSION = 1

PLANNED_END = (
    "A verdict with a look's number holds at every weekly look. Other intervals hold at an experiment's "
    "planned end, not at every weekly look: stopping at the first clear one finds effects that are not there."
)
_NO_FINDING = ("unreliable", "failed")
_WORDS: dict[Verdict, str] = {
    "cheaper": "Cheaper",
    "dearer": "Dearer",
    "higher": "Higher",
    "lower": "Lower",
    "mixed": "Mixed",
    "unclear": "No clear effect",
    "unreliable": "UNRELIABLE",
    "failed": "FAILED",
}


def page(result: Readout) -> Page:
    """The verdicts, then each experiment's own page, where its warnings stand."""
    rows = [[one.name, f"{_verdict(one)}. {_finding(one)}"] for one in result.experiments]
    return Page(
        title=result.title,
        conclusion=" ".join(filter(None, [_tally(result), result.note])),
        tables=[Table(f"Verdicts on {result.date}", ["Experiment", "Verdict"], rows, PLANNED_END)],
        sections=[_section(one) for one in result.experiments],
    )


def data(result: Readout) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        "title": result.title,
        "note": result.note,
        "date": result.date,
        "caution": PLANNED_END,
        "failed": len(result.failed),
        "unreliable": sum(one.verdict == "unreliable" for one in result.experiments),
        "experiments": [_experiment_data(one) for one in result.experiments],
        "warnings": warnings(result),
    }


def warnings(result: Readout) -> list[str]:
    """An unreliable experiment is among these too, for a job that is watched only for its warnings."""
    return [
        f"{one.name}: {warning}"
        for one in result.experiments
        for warning in (*["This result is unreliable."] * bool(one.faults), *one.warnings)
    ]


def _experiment_data(one: Experiment) -> dict[str, object]:
    failed = one.verdict == "failed"
    return {
        "name": one.name,
        "kind": one.kind,
        "status": "failed" if failed else "ok",
        "verdict": one.verdict,
        "conclusion": one.conclusion,
        "error": one.conclusion if failed else None,
        "note": one.note,
        "planned_end": one.planned_end,
        "interim": one.interim,
        "result": one.data,
        "faults": one.faults,
        "warnings": one.warnings,
    }


def _tally(result: Readout) -> str:
    counts = Counter(map(_group, result.experiments))
    total = len(result.experiments)
    parts = ", ".join(f"{count} {group}" for group, count in counts.most_common())
    return f"{total} experiment{'' if total == 1 else 's'}: {parts}."


def _group(one: Experiment) -> str:
    if one.verdict in _NO_FINDING:
        return one.verdict
    if one.interim:
        return "clear enough to stop early" if _may_stop(one) else "still running"
    return "with no clear effect" if one.verdict == "unclear" else "with a clear effect"


def _verdict(one: Experiment) -> str:
    words = _WORDS[one.verdict]
    if not one.interim or one.verdict in _NO_FINDING:
        return words
    if _may_stop(one):
        return f"{words} (may stop)"
    if one.looks and not any(look.is_bounded for look in one.looks):
        return f"No verdict yet (ends {one.planned_end})"
    return f"{words} so far (ends {one.planned_end})"


def _may_stop(one: Experiment) -> bool:
    return bool(one.looks) and all(look.is_clear for look in one.looks)


def _finding(one: Experiment) -> str:
    count = len(one.warnings)
    # A figure that a fault has spoilt stays off the table that most readers stop at.
    return (" ".join(one.faults) or one.conclusion) + (
        f" It has {count} warning{'' if count == 1 else 's'}." if count else ""
    )


def _section(one: Experiment) -> Page:
    conclusion = one.page.conclusion if one.data else f"This experiment failed. {one.conclusion}"
    return replace(one.page, conclusion=" ".join(filter(None, [conclusion, one.note])))
