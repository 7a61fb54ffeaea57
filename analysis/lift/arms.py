"""Which levels of the treatment column are the treated and the control arm."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from analysis.lift.sample import level_name
from bidlift.arms import named_arm
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables.cells import FLAG_WORDS

Level = str | float | bool

MOST_TREATMENT_LEVELS = 1_000
_FLAGS = {word: str(int(flag)) for word, flag in FLAG_WORDS.items()}
_HELD = r"hold ?(out|back)|held ?(out|back)|control|\bctrl\b|suppress"
_NAMES_CONTROLS = re.compile(rf"{_HELD}|\b(un|not |no |non ?)(exposed|treated|ads?\b)")
# As in test_control, or not_holdout.
_LEAVES_IT_OPEN = re.compile(
    rf"(test|treat|expos|\bno[nt]?\b).*control|\bno[nt]?\b.*({_HELD})|control.*(test|treat)"
)


@dataclass(frozen=True)
class Arms:
    """Each arm's level, in every spelling that the column uses for it."""

    treated: list[Level]
    control: list[Level]


def choose_arms(
    column: str, batches: Iterable[pl.Series], treated: Level | None, control: Level | None
) -> Arms:
    levels = _levels(column, batches)
    shown = listing((repr(level_name(spellings[0])) for spellings in levels.values()), most=6)
    if len(levels) < 2:
        found = f"only one level, {shown}" if levels else "no values"
        raise InputError(
            f"The treatment {column!r} has {found}. Both treated and control rows are needed, and an empty "
            "cell counts as missing, not as control."
        )
    one, zero = (
        None if level is None else _find(column, level, levels, shown) for level in (treated, control)
    )
    if len(levels) > 2 and (one is None or zero is None):
        raise InputError(
            f"The treatment {column!r} has {len(levels):,} levels: {shown}. Name the two to compare, with "
            "--treated and --control."
        )
    if one is None and zero is None:
        named = {named_arm(key): key for key in levels}
        if named.keys() != {"treatment", "control"}:
            raise InputError(f"The treatment {column!r} has the levels {shown}. Name one with --treated.")
        zero = named["control"]
    if one is None:
        one = next(key for key in levels if key != zero)
    if zero is None:
        zero = next(key for key in levels if key != one)
    if one == zero:
        raise InputError(f"--treated and --control both name the level {level_name(levels[one][0])!r}.")
    return Arms(levels[one], levels[zero])


def reversal_faults(column: str, arms: Arms) -> list[str]:
    """A flag such as ``is_holdout`` is 1 for the controls. Call this only if the user named no level."""
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", column).casefold()
    if _key(arms.treated[0]) != "1" or not _NAMES_CONTROLS.search(words) or _LEAVES_IT_OPEN.search(words):
        return []
    one, zero = level_name(arms.treated[0]), level_name(arms.control[0])
    return [
        f"The arms look reversed: {column!r} sounds as if {one} marks those who got no ads, but that "
        f"was taken as treated. Give the level that got the ads: --treated {zero}, or else --treated {one}."
    ]


def _key(level: Level) -> str:
    """The same for 1, 1.0, "1", True and "Yes", and for words in any case."""
    text = level_name(level).strip().casefold()
    try:
        return level_name(float(_FLAGS.get(text, text)) + 0.0)
    except ValueError:
        return text


def _levels(column: str, batches: Iterable[pl.Series]) -> dict[str, list[Level]]:
    found: set[Level] = set()
    for cells in batches:
        found.update(cells.drop_nulls().unique().head(MOST_TREATMENT_LEVELS + 1))
        if len(found) > MOST_TREATMENT_LEVELS:
            raise InputError(
                f"The treatment {column!r} has over {MOST_TREATMENT_LEVELS:,} levels. It must say whether a "
                "row was treated, not how much."
            )
    levels: dict[str, list[Level]] = {}
    for level in sorted(found):
        levels.setdefault(_key(level), []).append(level)
    return levels


def _find(column: str, level: Level, levels: dict[str, list[Level]], shown: str) -> str:
    if _key(level) not in levels:
        name = level_name(level)
        nearest = suggestion(name, (level_name(spellings[0]) for spellings in levels.values()))
        raise InputError(f"The treatment {column!r} has no level {name!r}. It has {shown}.{nearest}")
    return _key(level)
