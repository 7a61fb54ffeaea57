"""The words and codes by which a table names an arm. The bidder and the analyses share them."""

import re
from typing import Literal

from bidlift.tables import Column
from bidlift.tables.cells import FLAG_WORDS

Assigned = Literal["treatment", "control", "excluded"]

GEO = Column(
    "geo",
    "text",
    ("location", "market", "dma", "region"),
    kin=r"(?:(?:shipping|billing|sales|matched|user|targeted|nielsen|comscore) )?"
    r"(?:(?:geo|location|market|dma|region|metro|city|state|province|county|territory)s? ?){1,3}"
    r"(?:area|name|id|code)?",
)
ARM_KIN = (
    r"(?:(?:test|experiment|treatment) )?(?:arm|variant|cell|group)|condition|(?:is )?(?:treatment|treated)"
)
ASSIGNMENT = Column(
    "assignment", "text", ("group",), if_empty="Write treatment, control or excluded.", kin=ARM_KIN
)
ASSIGNMENT_ADVICE = "Use treatment, control or excluded, or the numbers 1, 0 (or 2) and -1."

# What analysts and ad platforms call the arms. Letters, as in A and B, do not say which is which.
TREATED_WORDS = frozenset(
    {"treatment", "treated", "treat", "test", "exposed", "trial", "experiment", "variant", "challenger"}
)
CONTROL_WORDS = frozenset(
    {"control", "ctrl", "untreated", "unexposed", "not exposed", "holdout", "hold out", "holdback"}
    | {"hold back", "base", "baseline", "original", "champion", "bau"}
)
_WORDS: dict[str, Assigned] = dict.fromkeys(TREATED_WORDS, "treatment")
_WORDS |= dict.fromkeys(CONTROL_WORDS, "control")
_WORDS |= dict.fromkeys(["excluded", "exclude", "filtered"], "excluded")
_WORDS |= {word: "treatment" if flag else "control" for word, flag in FLAG_WORDS.items()}
_CODES: dict[float, Assigned] = {1.0: "treatment", 0.0: "control", 2.0: "control", -1.0: "excluded"}


def named_arm(label: str) -> Assigned | None:
    """The arm that a word names, such as "Exposed", "hold-out" or "Control group"."""
    words = re.sub(r"[\s_-]+", " ", label.strip().casefold())
    return _WORDS.get(re.sub(r" (?:group|arm|cell|campaign|geo|market)s?$", "", words))


def assigned_arm(label: str) -> Assigned | None:
    """The arm that a cell of an assignment names, or None if it names none."""
    try:
        return named_arm(label) or _CODES.get(float(label.replace(",", ".")))
    except ValueError:
        return None
