"""The index against a scan that offers every creative in every auction to the legality checker."""

import json
import random
from collections import Counter

import pytest

from tests.bidder import legality
from tests.bidder.matching import worlds
from tests.bidder.openrtb.bidding import RATES, Bidder, config_of

MARKUP_TYPES = {media: code for code, media in legality.MEDIA.items()}


def wants(targeting, request, deal):
    device, site = request["device"], request["site"]["domain"]
    facts = {
        "countries": [device["geo"].get("country")],
        "regions": [device["geo"].get("region")],
        "metros": [device["geo"].get("metro")],
        "domains": [site, site.partition(".")[2]],
        "device_types": [device.get("devicetype")],
        "operating_systems": [device.get("os", "").lower()],
        "exchanges": ["demo"],
        "deals": [deal.get("id")],
    }
    return targeting.get("inventory") != ("open" if deal else "deals") and all(
        set(values) & set(targeting.get(key, values))
        and not set(values) & set(targeting.get(f"exclude_{key}", ()))
        for key, values in facts.items()
    )


def bid_for(creative, imp):
    """What the creative would declare, worked out from its settings alone."""
    markup = creative["markup"]
    names = {"width": "w", "height": "h", "categories": "cat", "attributes": "attr", "domains": "adomain"}
    bid = {names.get(key, key): value for key, value in creative.items()}
    bid |= {
        "impid": imp["id"],
        "crid": creative["id"],
        "mtype": MARKUP_TYPES[creative["format"]],
        "burl": "b",
    }
    if creative["format"] == "native":
        ad, slots = json.loads(markup), json.loads(imp["native"]["request"])["assets"]
        assets = [
            asset | {"id": slot["id"]}
            for slot in slots
            for asset in ad["assets"]
            if legality.fills(slot, asset)
        ]
        markup = json.dumps(ad | {"assets": assets})
    elif creative["format"] != "banner":
        bid["dur"] = int(markup.split("00:00:")[1][:2])
        markup = markup.replace("<Creatives>", "<Impression>b</Impression><Creatives>")
    return bid | {"adm": markup}


def may_bid(request, imp, deal, creative, value, currency):
    bid = bid_for(creative, imp) | {"price": value / RATES[currency]}
    if deal:
        bid["dealid"] = deal["id"]
    if deal.get("at") == 3:
        price, unit = legality.floor_of(imp, deal, creative["format"], bid.get("dur"))
        if unit not in RATES or price * RATES[unit] > value:
            return False
        bid["price"] = price * RATES[unit] / RATES[currency]
    response = {"id": request["id"], "cur": currency, "seatbid": [{"seat": "seat-1", "bid": [bid]}]}
    return not legality.violations(request, response, RATES)


def scan(campaigns, values, request):
    """For each impression that can be bid on: whether the best offer is guaranteed, and its value."""
    allowed = [one for one in request.get("cur", ["USD"]) if one in RATES]
    best = {}
    for imp in request["imp"] if allowed else ():
        offers = [
            (deal.get("guar", 0), value, deal, creative)
            for deal in [{}, *imp.get("pmp", {}).get("deals", [])]
            for campaign, value in zip(campaigns, values, strict=True)
            if value and wants(campaign["targeting"], request, deal)
            for creative in campaign["creatives"]
            if creative["format"] in imp
        ]
        for guaranteed, value, deal, creative in sorted(offers, key=lambda offer: offer[:2], reverse=True):
            if may_bid(request, imp, deal, creative, value, "USD" if "USD" in allowed else allowed[0]):
                best[imp["id"]] = guaranteed, value
                break
    return best


def found_by(bidder, request):
    response = bidder.json(request)
    if isinstance(response, str):
        return {}, [response]
    for answer in (response, bidder.json(request, lowest=True)):
        assert legality.violations(request, answer, RATES) == [], request
    found, bids = {}, response["seatbid"][0]["bid"]
    for bid in bids:
        deals = request["imp"][int(bid["impid"])].get("pmp", {}).get("deals", [])
        guaranteed = any(deal.get("guar") and deal["id"] == bid.get("dealid") for deal in deals)
        # A dynamic pod has several bids, and the first is the best.
        found.setdefault(bid["impid"], (int(guaranteed), bidder.values[int(bid["cid"][1:])]))
    return found, [legality.MEDIA[bid["mtype"]] for bid in bids]


@pytest.mark.parametrize(("count", "configurations"), [(3, 60), (30, 12), (300, 2)])
def test_the_index_finds_the_best_legal_offer(count, configurations):
    rng, outcomes = random.Random(count), Counter()
    for _ in range(configurations):
        campaigns = worlds.campaigns(rng, count)
        bidder = Bidder(config_of(campaigns))
        bidder.values *= [rng.choice([0, 0.37, 1, 1]) for _ in campaigns]
        for _ in range(40):
            request = worlds.request(rng)
            found, kinds = found_by(bidder, request)
            assert found == scan(campaigns, bidder.values, request), request
            outcomes.update(kinds)
    assert min(outcomes[media] for media in MARKUP_TYPES) >= 5, outcomes
