"""A request's privacy signals, gathered from all their places, and whom they allow to track."""

from collections.abc import Container
from contextlib import suppress

from msgspec import Struct

from bidder.openrtb.request import BidRequest, Device, Regulations, User
from bidder.privacy import gpp
from bidder.privacy.bits import MAX_LENGTH, UnreadableStringError
from bidder.privacy.tcf import TcString, read_tc_string

_ATTS_AUTHORISED = 3
_OFF = frozenset(("0", "false", "no"))
# The header and the signal's integrity are no choices, and -1 and 0 are sent for "no section applies".
_NOT_CHOICES = frozenset((-1, 0, 3, 4))


class Signals(Struct, gc=False):
    """Where two places disagree, every value is kept, the one from OpenRTB 2.6's place first."""

    limited: bool = False
    """A flag forbids tracking, or a field that might could not be read."""
    gdpr: bool | None = None
    tc_strings: list[str] = []
    us_privacy: list[str] = []
    gpp: list[str] = []
    gpp_sid: list[int] = []


def signals_of(request: BidRequest, gdpr_countries: Container[str | None]) -> Signals:
    """Gathers the strings, and reads one only to learn whether GDPR applies."""
    signals = Signals(limited=_is_limited(request))
    if user := request.user:
        _take_user(signals, user)
    if regs := request.regs:
        _take_regulations(signals, regs)
        if regs.ext:
            _take_regulations(signals, regs.ext)
    if signals.gpp and (gpp.TCF_EU in signals.gpp_sid or not signals.gpp_sid):
        _take_european_sections(signals)
    if gpp.TCF_EU in signals.gpp_sid:
        signals.gdpr = True
    elif signals.gdpr is None:
        signals.gdpr = bool(signals.tc_strings) or request.country in gdpr_countries
    if regs and regs.ext and str(regs.ext.consent).lower() in _OFF:
        # Some app exchanges give the user's answer as a flag, and send a 0 also where nobody was asked.
        signals.limited |= signals.gdpr or (regs.gdpr is None and regs.ext.gdpr is None)
    return signals


def consents(signals: Signals) -> list[TcString] | None:
    """None where nobody may track. Otherwise a vendor needs the leave of each string: none outside GDPR."""
    if signals.limited or (signals.gdpr and not signals.tc_strings):
        return None
    # A request has room for four strings, and should cost no more to read than one.
    if signals.gdpr and sum(map(len, signals.tc_strings)) > MAX_LENGTH:
        return None
    try:
        if _opted_out(signals):
            return None
        return [read_tc_string(text) for text in signals.tc_strings] if signals.gdpr else []
    except UnreadableStringError:
        return None


def _is_limited(request: BidRequest) -> bool:
    treatments = request.ext and request.ext.privacy_treatments
    if treatments and (treatments.unreadable or treatments.non_personalized_ads_reason):
        return True
    return request.device is not None and _limits_tracking(request.device)


def _limits_tracking(device: Device) -> bool:
    if device.lmt or device.dnt or device.unreadable:
        return True
    ext = device.ext
    return ext is not None and bool(ext.unreadable or ext.atts not in (None, _ATTS_AUTHORISED))


def _take_user(signals: Signals, user: User) -> None:
    for place in (user, user.ext) if user.ext else (user,):
        if place.consent or place.unreadable:
            # An empty text stands for what could not be read, and counts only under GDPR.
            _add(signals.tc_strings, place.consent)


def _take_regulations(signals: Signals, place: Regulations) -> None:
    if place.unreadable or place.coppa or (place.gpc and str(place.gpc).strip().lower() not in _OFF):
        signals.limited = True
    if place.gdpr is not None:
        signals.gdpr = bool(place.gdpr or signals.gdpr)
    if place.us_privacy:
        _add(signals.us_privacy, place.us_privacy)
    if place.gpp:
        _add(signals.gpp, place.gpp)
    if place.gpp_sid:
        signals.gpp_sid = list(dict.fromkeys((*signals.gpp_sid, *place.gpp_sid)))


def _take_european_sections(signals: Signals) -> None:
    for text in signals.gpp:
        # `consents` meets the same fault, and then allows nothing.
        with suppress(UnreadableStringError):
            if section := gpp.read_sections(text).get(gpp.TCF_EU):
                _add(signals.tc_strings, section)


def _add(texts: list[str], text: str) -> None:
    if text not in texts:
        texts.append(text)


def _opted_out(signals: Signals) -> bool:
    sections = [(gpp.US_PRIVACY, text) for text in signals.us_privacy]
    wanted = set(signals.gpp_sid) - _NOT_CHOICES
    for text in signals.gpp if wanted or not signals.gpp_sid else ():
        # Without a list of those that apply, any may.
        sections += [one for one in gpp.read_sections(text).items() if one[0] in wanted or not wanted]
    if wanted.difference((gpp.TCF_EU,), dict(sections)):
        raise UnreadableStringError("a section that applies is missing")
    return any(gpp.opted_out(section, text) for section, text in sections if section != gpp.TCF_EU)
