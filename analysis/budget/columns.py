"""The columns of a campaign table, under the names that ad platforms give them."""

import re
from dataclasses import replace

from analysis.amounts import DATE as DATE
from analysis.amounts import SPEND
from bidlift.arms import ARM_KIN, CONTROL_WORDS, TREATED_WORDS
from bidlift.tables import Column

_REWARDS = "rewards?|clicks|link clicks|conversions|results|installs|actions|purchases|leads"


def _amount(role: str, *synonyms: str, kin: str = "", required: bool = True) -> Column:
    return Column(
        role,
        "number",
        synonyms,
        required=required,
        allow_empty=True,
        non_negative=True,
        kin=kin,
        lenient=True,
    )


def _in_arm(amounts: str, arm: frozenset[str]) -> str:
    names = "|".join(sorted(arm))
    return f"(?:{amounts}) (?:{names})|(?:{names}) (?:{amounts})"


CAMPAIGN = Column("campaign", "text", ("campaign_id", "campaign_name"), allow_empty=True)
GOAL = Column("goal", "text", ("goal_type",), required=False, allow_empty=True)
DESIGN = Column("design", "text", required=False, allow_empty=True)
ARM = Column("arm", "text", ("group", "variant"), allow_empty=True, kin=ARM_KIN)
COMMON = (
    CAMPAIGN,
    GOAL,
    Column("experiment", "text", required=False, allow_empty=True),
    DESIGN,
    _amount("test_share", required=False),
    _amount("requests_test", required=False),
    _amount("requests_control", required=False),
)
WIDE = (
    _amount(
        "spend_test", "test_spend", "cost_test", "spend_treatment", kin=_in_arm("spend|cost", TREATED_WORDS)
    ),
    _amount("spend_control", "control_spend", "cost_control", kin=_in_arm("spend|cost", CONTROL_WORDS)),
    _amount(
        "reward_test", "test_reward", "rewards_test", "reward_treatment", kin=_in_arm(_REWARDS, TREATED_WORDS)
    ),
    _amount("reward_control", "control_reward", "rewards_control", kin=_in_arm(_REWARDS, CONTROL_WORDS)),
)
LONG = (ARM, replace(SPEND, if_several=""), _amount("reward", "rewards", kin=_REWARDS))
PERIOD = (
    Column("period_start", "date", required=False, allow_empty=True),
    Column("period_end", "date", required=False, allow_empty=True),
    Column("last_day_complete", "text", required=False, allow_empty=True),
)
ROLES = [column.role for column in (*COMMON, *WIDE, *LONG, *PERIOD, DATE)]


def reward_name(column: str) -> str | None:
    """What a column such as "Clicks Test" counts, if it says more than "reward"."""
    found = re.search(_REWARDS.removeprefix("rewards?|") + "|impressions", column, re.IGNORECASE)
    return found and found[0].lower()
