"""The date and the spend, under the names that shops and ad platforms give them."""

import re
from collections.abc import Mapping

from bidlift.tables import Column
from bidlift.tables.names import words

# Ratios, and costs that are not those of ads.
NO_OTHER_FIGURE = (
    r"(?!.*(?:[/%]|\b(?:per|avg|average|rate|share|cpc|cpm|cpa|goods|cogs|tax|taxes|shipping)\b))"
)
_RATIO = re.compile(
    r"cost (?:/|per) (?!day|week|month).+|(?:avg |average )?(?:e?cp[acm]|ctr|cvr|roas)|conv\w* rate"
)

DATE = Column(
    "date",
    "date",
    ("day", "week", "month"),
    kin=r"(?:order|sales?|transaction|report|reporting|calendar|event|segments|start) (?:date|day|week|month)"
    r"|(?:date|week|month|period|reporting) (?:start|starts|starting|beginning|commencing|of)(?: date)?"
    r"|by day|period|ds|dt|datum|fecha",
    lenient=True,
)
SPEND = Column(
    "spend",
    "number",
    ("cost",),
    allow_empty=True,
    non_negative=True,
    kin=r"(?:total )?(?:ad|ads|advertising|media|marketing) (?:spend|cost)"
    r"|(?:total |amount )?(?:spend|spent)",
    rivals=rf"^{NO_OTHER_FIGURE}(?!.*\b(?:sales|product|unit|cent(?:er|re))\b).*\b(?:spend|spent|costs?)\b",
    doubtful=("cost", "total spend", "total spent"),
    if_several=" Name each of several to add them up.",
    lenient=True,
)


def ratio_faults(columns: Mapping[str, str]) -> list[str]:
    """A platform's report has ratios, such as "Cost / conv.", beside the amounts that they are made of."""
    return [
        f"{name!r} is a ratio, by its name, and ratios do not add up. Name the amount itself with "
        f"--column {role}=NAME."
        for role, name in columns.items()
        if role.startswith(("spend", "reward", "response")) and _RATIO.fullmatch(words(name))
    ]
