"""The macros by which a creative's tags receive the consent strings.

No other text of a request reaches markup. A string goes in whole or not at all, and its alphabet has no
meaning in HTML, XML, JSON or a URL's query, so it needs no escaping.
"""

import re

from bidder.privacy.bits import MAX_LENGTH
from bidder.privacy.signals import Signals

_LIKE_MACRO = re.compile(r"\$\{(?:GDPR|GPP|US_PRIVACY)\w*\}")
_MACRO = re.compile(
    r"\$\{(?:GDPR|GPP_SID|US_PRIVACY|GPP_STRING|(GDPR_CONSENT|GPP_STRING)_([1-9][0-9]{0,4}))\}"
)
_ALPHABET = re.compile(rf"[A-Za-z0-9_.~-]{{0,{MAX_LENGTH}}}")
_MOST_SECTIONS = 32


def macros_in(markup: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(found[0] for found in _MACRO.finditer(markup)))


def misspelt_in(markup: str) -> list[str]:
    """What looks like a consent macro and is none, such as ${GDPR_CONSENT_XXXX}."""
    return [one for one in dict.fromkeys(_LIKE_MACRO.findall(markup)) if not _MACRO.fullmatch(one)]


def vendors_in(markup: str) -> set[int]:
    """The vendors that the markup hands the TC string to."""
    return {int(vendor) for name, vendor in _MACRO.findall(markup) if name == "GDPR_CONSENT"}


def value_of(macro: str, signals: Signals) -> str:
    if macro == "${GDPR}":
        return "1" if signals.gdpr else "0"
    if macro == "${GPP_SID}":
        return ",".join(map(str, signals.gpp_sid[:_MOST_SECTIONS]))
    if macro == "${US_PRIVACY}":
        texts = signals.us_privacy
    else:
        texts = signals.gpp if macro.startswith("${GPP") else signals.tc_strings
    return texts[0] if texts and _ALPHABET.fullmatch(texts[0]) else ""
