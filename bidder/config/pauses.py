"""The pauses that a file asks for, read even when the file as a whole is refused."""

import re
from collections.abc import Collection
from pathlib import Path

from msgspec.structs import replace

from bidder.config.file import Config
from bidlift.errors import InputError
from bidlift.settings.document import leaves, read_document, read_text

_CAMPAIGN = re.compile(r"^[ \t]*\[\[[ \t]*campaigns[ \t]*\]\]", re.M)
_TABLE = re.compile(r"^[ \t]*\[", re.M)
_ID = re.compile(r"""^[ \t]*id[ \t]*=[ \t]*["']([\w.-]+)["']""", re.M)
_PAUSED = re.compile(r"""^[ \t]*paused[ \t]*=[ \t]*["']?true["']?[ \t]*(?:#.*)?$""", re.M | re.I)


def pauses_in(path: Path) -> set[str]:
    """The ids of the campaigns with ``paused = true``.

    A line added at the end of a campaign lands in its last creative, so it counts anywhere in the campaign.
    """
    try:
        campaigns = read_document(path).get("campaigns")
    except InputError:
        return _pauses_by_line(path)
    return {
        str(campaign.get("id"))
        for campaign in (campaigns if isinstance(campaigns, list) else ())
        if isinstance(campaign, dict)
        and any(place[-1] == "paused" and str(value).lower() == "true" for place, value in leaves(campaign))
    }


def with_pauses(config: Config, ids: Collection[str]) -> Config:
    campaigns = (replace(one, paused=True) if one.id in ids else one for one in config.campaigns)
    return replace(config, campaigns=tuple(campaigns))


def _pauses_by_line(path: Path) -> set[str]:
    """For a file that is not valid TOML."""
    try:
        sections = _CAMPAIGN.split(read_text(path))[1:]
    except InputError:
        return set()
    ids = (_ID.search(_TABLE.split(section)[0]) for section in sections if _PAUSED.search(section))
    return {found[1] for found in ids if found}
