"""The words and codes with which a table puts a market in an arm. The bidder and the analyses share them."""

from typing import Literal

from bidlift.tables import Column
from bidlift.tables.cells import FLAG_WORDS

Assigned = Literal["treatment", "control", "excluded"]

GEO = Column("geo", "text", ("location", "market", "dma", "region"))
ASSIGNMENT = Column("assignment", "text", ("group",), if_empty="Write treatment, control or excluded.")
ASSIGNMENT_ADVICE = "Use treatment, control or excluded, or the numbers 1, 0 (or 2) and -1."

_WORDS: dict[str, Assigned] = {
    "treatment": "treatment",
    "treated": "treatment",
    "test": "treatment",
    "control": "control",
    "excluded": "excluded",
    "filtered": "excluded",
}
_WORDS |= {word: "treatment" if flag else "control" for word, flag in FLAG_WORDS.items()}
_CODES: dict[float, Assigned] = {1.0: "treatment", 0.0: "control", 2.0: "control", -1.0: "excluded"}


def assigned_arm(label: str) -> Assigned | None:
    """The arm that a cell of an assignment names, or None if it names none."""
    try:
        return _WORDS.get(label.strip().casefold()) or _CODES.get(float(label.replace(",", ".")))
    except ValueError:
        return None
