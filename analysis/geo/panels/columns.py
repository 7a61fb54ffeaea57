"""The columns of the geo tables, under the names that shops and ad platforms give them."""

import re

from analysis.amounts import DATE as DATE
from analysis.amounts import NO_OTHER_FIGURE
from analysis.amounts import SPEND as SPEND
from bidlift.tables import Column

END_DATE = Column("end", "date", required=False, kin=r"reporting ends|end date|date (?:stop|end)|period end")
RESPONSE = Column(
    "response",
    "number",
    ("sales", "revenue", "conversions"),
    # Removing a row would make its response zero, so the reader's usual advice is wrong here.
    if_empty="Fill it in, with 0 if there was none.",
    kin=r"(?:total|net|gross) (?:sales|revenue)|(?:sales|revenue) (?:amount|total|value)|turnover|gmv",
    rivals=rf"^{NO_OTHER_FIGURE}(?!.*\b(?:cost|channel|region|date|id)\b)"
    r".*\b(?:response|sales|revenue|turnover|gmv|conversions)\b",
    doubtful=("conversions",),
    lenient=True,
)
PAIR = Column(
    "pair", "text", ("pair_id",), required=False, allow_empty=True, kin=r"(?:geo )?pair(?: no| number| name)?"
)

WEEK_ENDING = re.compile(r"(?:week|wk) ?end(?:s|ed|ing)?(?: date)?|w / e")

NO_GEO = "(blank)"
_PLACEHOLDER = re.compile(
    r"[(\[<]?(?:not (?:set|specified|provided|available)|un(?:specified|defined|assigned|mapped)|others?|none"
    r"|(?:unknown|no|other)(?: (?:geo|region|dma|market|location|city|state)s?)|unknown|null|nan|#?n/a|blank"
    r"|empty|[-?]+)[)\]>]?",
    re.IGNORECASE,
)


def is_placeholder(geo: str) -> bool:
    """Whether a name such as "(not set)" stands for sales or spend that could not be placed in a market."""
    return _PLACEHOLDER.fullmatch(geo) is not None
