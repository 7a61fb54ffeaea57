"""From the engine's reason for a no-bid to the setting behind it.

No rule is repeated here. To find which setting or field stopped a campaign, the matcher is asked again with
the others taken away.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import get_args

import msgspec
import numpy as np

from bidder.config import Campaign, Targeting
from bidder.config.fields import Format
from bidder.dryrun.rehearsal import Rehearsal, StructT, altered
from bidder.matching import Match, Matcher
from bidder.matching.exchanges import ExchangeIndex
from bidder.money.status import AccountStatus
from bidder.openrtb import BidRequest
from bidder.openrtb.ads import ads_of
from bidder.openrtb.features import domain_of
from bidder.openrtb.request import Banner, Imp
from bidlift.errors import listing
from bidlift.report import number

_ABOVE_ANY_FLOOR = np.array([1e300])

_FIXED = {
    "unreadable": "A field that restricts bids cannot be read, or two impressions have one id.",
    "seat": "The request's wseat or bseat shuts out the exchange's seat, or it needs one. Set seat.",
    "supply_chain": "The chain of sellers fails the exchange's schain_complete or schain_max_nodes.",
    "currency": "No currency that the request allows has a rate. Add one to rates in [server].",
    "insecure": "The page is secure and the ad is not. Use https in its markup, and in public_url.",
    "pod": "It would repeat another of our bids in the pod.",
    "dsa": "The request requires DSA transparency. Set advertiser, and see to the creative's dsa_notice.",
    "privacy": "The privacy signals forbid this ad's tracking. See its vendors and tracks, or add a "
    "creative that does not track.",
    "no_deal": "The open auction is closed to it, and no deal admits it. Compare the deals with its "
    "targeting's deals and inventory, its creatives' domains and the exchange's seat.",
    "auction_type": "The request's at is a kind of auction that only the exchange defines.",
    "floor_unknown": "The floor cannot be told. Add its currency to rates in [server], or give the "
    "creative a duration. A fixed-price deal needs a price.",
    "paused": "It is paused. Set paused = false.",
    "billing_id": "The request lists none of the exchange's billing_ids.",
    "no_surplus": "No bid between the floor and its value is worth making. Raise its value.",
    "deadline": "The request's tmax leaves no time after the exchange's network_ms.",
    "too_large": "The response would pass the exchange's max_response_bytes. Shorten the markup.",
    "unbilled": "The exchange sends wins without bills. See to its bill_on and to public_url, then run "
    "`bidlift reconcile --resume EXCHANGE`.",
    "store": "The books went backwards. Run `bidlift reconcile`.",
    "budget": "What it may spend just now does not cover the bid. Raise budget or daily_budget.",
}
_BY_STATE = {
    "scheduled": "It has not started. Change start.",
    "ended": "It has ended. Change end.",
    "spent": "Its budget is spent. Raise budget.",
    "spent today": "Today's budget is spent. Raise daily_budget.",
    "all held": "Open bids hold all its money. Raise its budget, or set the exchange's win_notice_seconds.",
}
# A request's lists, and the creative's key that each is compared with.
_BLOCK_LISTS = {
    "badv": "domains",
    "bcat": "categories",
    "acat": "categories",
    "bapp": "bundle",
    "wlang": "language",
    "wlangb": "language",
}
# The same for the fields of a slot.
_SLOT_FIELDS = {
    "battr": "attributes",
    "btype": "markup",
    "mimes": "mimes",
    **dict.fromkeys(("minduration", "maxduration", "rqddurs", "poddur"), "duration"),
    **dict.fromkeys(("protocols", "protocol"), "protocol"),
    **dict.fromkeys(("linearity", "minbitrate", "maxbitrate"), "VAST"),
}


@dataclass(frozen=True)
class Case:
    """One campaign, and a request with one impression."""

    rehearsal: Rehearsal
    campaign: Campaign
    status: AccountStatus
    request: BidRequest

    @property
    def imp(self) -> Imp:
        return self.request.imp[0]

    def match(self, campaign: Campaign | None = None, request: BidRequest | None = None) -> list[Match] | str:
        """What the matcher says if money is no object."""
        matcher = Matcher(self.rehearsal.alone(campaign or self.campaign))
        exchange = self.rehearsal.exchange
        return matcher.match(request or self.request, exchange, _ABOVE_ANY_FLOOR, self.rehearsal.now)

    def value(self) -> float | None:
        """The value at which it would bid if there were no floor. A test request holds no money."""
        imp = _without_floors(self.imp)
        if imp.pmp:
            deals = tuple(altered(_without_floors(deal), at=1) for deal in imp.pmp.deals)
            imp.pmp = altered(imp.pmp, deals=deals)
        imp.video = imp.video and _without_floors(imp.video)
        imp.audio = imp.audio and _without_floors(imp.audio)
        request = altered(self.request, imp=(imp,), at=2, test=1, tmax=None)
        bids = self.rehearsal.run(self.rehearsal.alone(self.campaign), request).bids
        return bids[0][1].value if bids else None


def advice_for(reason: str, case: Case) -> str:
    advice = _FOUND[reason](case) if reason in _FOUND else _FIXED[reason]
    return f"{advice} It is also paused." if case.campaign.paused and reason != "paused" else advice


def _targeting(case: Case) -> str:
    request = case.request
    targeting = case.campaign.targeting
    device = request.device
    facts = {
        "countries": request.country,
        "regions": request.region,
        "metros": request.metro,
        "domains": domain_of(request),
        "device_types": device and device.devicetype,
        "operating_systems": device and device.os,
        "exchanges": case.rehearsal.exchange,
    }
    found = []
    for key, setting in msgspec.structs.asdict(targeting).items():
        alone = altered(Targeting(), **{key: setting})
        if alone != Targeting() and case.match(altered(case.campaign, targeting=alone)) == "no_campaign":
            fact = facts.get(key.removeprefix("exclude_"), "no deal") or "none"
            found.append(f"targeting.{key} is {_shown(setting)}, and the request has {fact}.")
    return " ".join(found)


def _slot(case: Case) -> str:
    creatives = case.campaign.creatives
    slots = {name: slot for name in get_args(Format) if (slot := getattr(case.imp, name))}
    formats = dict.fromkeys(one.format for one in creatives)
    if not slots.keys() & formats:
        taken = listing(slots) or "no known format"
        return f"The slot takes {taken}, and it has only {listing(formats)}. Add a creative of that format."
    found = [advice for name in slots if name in formats for advice in _slot_faults(case, name)]
    return " ".join(found)


def _slot_faults(case: Case, media: str) -> Iterator[str]:
    slot = getattr(case.imp, media)
    creatives = tuple(one for one in case.campaign.creatives if one.format == media)
    without_apis = altered(case.campaign, creatives=tuple(altered(one, apis=()) for one in creatives))
    bare = _cleared(slot, *_SLOT_FIELDS)

    def fits(trial: object, campaign: Campaign = without_apis) -> bool:
        imp = altered(case.imp, **(dict.fromkeys(get_args(Format)) | {media: trial}))
        return case.match(campaign, altered(case.request, imp=(imp,))) != "no_creative"

    if slot.unreadable:
        yield f"A field of the request's {media} cannot be read."
    elif not fits(bare) and media == "banner":
        ours = listing(dict.fromkeys(f"{one.width}x{one.height}" for one in creatives))
        yield f"The slot takes {_sizes(slot)}, and it has {ours}. Add a creative of that width and height."
    elif not fits(bare):
        yield "Its markup lacks an asset that the request requires, or a text or an image does not fit."
    else:
        found = [
            f"The slot's {field} is {_shown(given)}, which shuts out the creative's {key}."
            for field, key in _SLOT_FIELDS.items()
            if (given := getattr(slot, field, None)) and not fits(altered(bare, **{field: given}))
        ]
        if not fits(bare, case.campaign):
            found.append("The slot's api lacks one of the creative's apis.")
        yield from found or [f"No one creative meets all that the request's {media} asks."]


def _blocks(case: Case) -> str:
    bare = altered(_cleared(case.request, *_BLOCK_LISTS), imp=(altered(case.imp, ext=None),))
    found = [
        f"The request's {field} is {_shown(given)}, which shuts out the creative's {key}."
        for field, key in _BLOCK_LISTS.items()
        if (given := getattr(case.request, field))
        and case.match(request=altered(bare, **{field: given})) == "blocked"
    ]
    if case.match(request=altered(bare, imp=(case.imp,))) == "blocked":
        found.append("The impression's excluded_creatives shuts out the creative's id.")
    return " ".join(found) or "Each creative that fits is shut out by one of the request's block lists."


def _requirements(case: Case) -> str:
    config = case.rehearsal.alone(case.campaign)
    index = ExchangeIndex(case.rehearsal.exchange, config, ads_of(config.campaigns))
    faults = dict.fromkeys(fault for rendition in index.renditions for fault in rendition.faults)
    return f"The exchange refuses its creatives, which {listing(faults)}."


def _not_spending(case: Case) -> str:
    if advice := _BY_STATE.get(case.status.state):
        return advice
    config = case.rehearsal.alone(case.campaign)
    if config.experiments:
        outside = case.rehearsal.run(altered(config, experiments=()), altered(case.request, test=1))
        if case.status.state == "split":
            return "Its copy in this arm of the split experiment has no money to bid. Raise its budget."
        if outside.reason != "not_spending":
            names = listing(one.id for one in config.experiments)
            return f"An experiment ({names}) holds back its ads in the request's market."
    return "It is ahead of its pacing line, or open bids hold what it may spend just now. Raise its budget."


def _floor(case: Case) -> str:
    matches = case.match()
    floor = "" if isinstance(matches, str) else f" of {number(matches[0].floor)}"
    key = "value_cpm" if case.campaign.goal == "cpm" else "goal_value"
    keys = f"{key} and max_cpm" if case.campaign.max_cpm else key
    pace = case.status.pace
    paced = f" Even pacing multiplies the value by {pace:.2f} just now." if 0 < pace < 1 else ""
    return f"Its value is under the floor{floor}. Raise {keys}.{paced}"


_FOUND: dict[str, Callable[[Case], str]] = {
    "no_campaign": _targeting,
    "no_creative": _slot,
    "blocked": _blocks,
    "requirements": _requirements,
    "not_spending": _not_spending,
    "floor": _floor,
}


def _cleared(part: StructT, *fields: str) -> StructT:
    """A copy in which those of the fields that it has are absent."""
    empty = type(part)()
    return altered(part, **{name: getattr(empty, name) for name in fields if hasattr(empty, name)})


def _without_floors(part: StructT) -> StructT:
    return _cleared(part, "bidfloor", "mincpmpersec", "durfloors")


def _sizes(banner: Banner) -> str:
    pairs = [(banner.w, banner.h), *((one.w, one.h) for one in banner.format)]
    sizes = [f"{width}x{height}" for width, height in pairs if width and height]
    return listing(dict.fromkeys(sizes)) or "other sizes"


def _shown(setting: object) -> str:
    if isinstance(setting, tuple):
        return f"[{listing(setting)}]"
    return f"{setting:g}" if isinstance(setting, float) else str(setting)
