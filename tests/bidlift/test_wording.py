import json
import pickle
from dataclasses import dataclass
from typing import Literal

import pytest

from bidlift import InputError
from bidlift.report import to_json
from bidlift.wording import keeping_flags, names_keywords


@dataclass(frozen=True)
class Result:
    warnings: tuple[str, ...]


@names_keywords
def study(
    message,
    *,
    fail=True,
    test_end=None,
    confidence_level=0.9,
    propensity=True,
    estimand: Literal["att", "ate"] | None = None,
    reading=None,
):
    if fail:
        raise InputError(message)
    return Result((message,))


@pytest.mark.parametrize(
    ("written", "given"),
    [
        ("--test-end 2026-02-08 is late.", '`test_end="2026-02-08"` is late.'),
        ("Lower --confidence, to --confidence 0.8.", "Lower `confidence_level`, to `confidence_level=0.8`."),
        ("Ask (--estimand att) or --estimand instead.", 'Ask (`estimand="att"`) or `estimand` instead.'),
        ("Pass --no-propensity too.", "Pass `propensity=False` too."),
        ("Use --column spend=NAME.", 'Use `reading=ReadOptions(columns={"spend": "NAME"})`.'),
        ("Pass --decimal comma.", 'Pass `reading=ReadOptions(decimal="comma")`.'),
        ("--sheet chooses.", "`reading=ReadOptions(sheet=...)` chooses."),
        ("Run `bidlift geo --test-end X` on '--estimand' with --json.", None),
    ],
)
def test_python_callers_get_keywords_and_the_command_line_flags(written, given):
    with pytest.raises(InputError) as refusal:
        study(written)
    assert str(refusal.value) == (given or written)
    result = pickle.loads(pickle.dumps(study(written, fail=False)))
    assert result.warnings == (given or written,)
    assert json.loads(to_json(result.warnings)) == [written]
    with keeping_flags():
        assert study(written, fail=False).warnings == (written,)
