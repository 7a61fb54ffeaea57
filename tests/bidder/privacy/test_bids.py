"""Requests with privacy signals, from their bytes to the bid."""

import json
from xml.etree import ElementTree

import msgspec
import pytest

from bidder.config import Config
from bidder.money.worker.local_budget import LocalBudget
from bidder.privacy import signals
from tests.bidder import running
from tests.bidder.openrtb.bidding import (
    BANNER,
    Bidder,
    banner_request,
    campaign,
    first_bid,
)
from tests.bidder.openrtb.test_schema import wire
from tests.bidder.privacy.strings import (
    ALL_REFUSED,
    BIT_FIELDS,
    NO_OPT_OUT,
    OLD_POLICY,
    OPTED_OUT,
    RANGES,
    tc_string,
)

TAG = BANNER | {"id": "tag", "vendors": [755]}
GERMANY = {"geo": {"country": "DEU"}}
MACROS = "${GDPR}|${GDPR_CONSENT_755}|${GPP_STRING}|${GPP_STRING_755}|${GPP_SID}|${US_PRIVACY}"


def bidder_of(*campaigns, exchange=None, **privacy):
    server = {"public_url": "https://bid.example"}
    settings = {"server": server, "exchanges": {"demo": exchange or {}}, "privacy": privacy}
    return Bidder(msgspec.convert(settings | {"campaigns": campaigns}, Config))


TAG_ONLY = bidder_of(campaign(TAG))
TAG_OR_IMAGE = bidder_of(campaign(TAG), campaign(id="plain", value_cpm=1))


def gdpr(consent):
    return {"regs": {"gdpr": 1}, "user": {"consent": consent}}


def bids(bidder, **fields):
    answer = bidder.json(banner_request(**fields))
    return answer if isinstance(answer, str) else first_bid(answer)["crid"]


ALLOWING = [
    {},
    {"regs": {}, "device": {"lmt": 0, "dnt": 0, "ext": {"atts": 3}}},
    {"regs": {"coppa": 0, "gdpr": 0, "us_privacy": "1YNN", "ext": {"gpc": "0"}}},
    {"regs": {"us_privacy": "1---", "gpp": "", "gpp_sid": [-1]}},
    gdpr(RANGES),
    {"regs": {"ext": {"gdpr": "1"}}, "user": {"ext": {"consent": RANGES}}},
    {"regs": {"gdpr": 0, "ext": {"consent": 0}}, "user": {"consent": ALL_REFUSED}, "device": GERMANY},
    {"regs": {"gdpr": 0}, "user": {"consent": ["damaged"]}},
    {"device": {"geo": {"country": "USA"}, "os": ["bent"], "devicetype": "bent"}},
    {"regs": {"gpp": NO_OPT_OUT, "gpp_sid": [7]}},
    {"regs": {"gpp": OPTED_OUT, "gpp_sid": [-1]}},
    {"regs": {"gpp": f"DBACNYA~{RANGES}~1YYN", "gpp_sid": [2]}},
    {"regs": {"gpp": f"DBACNYA~{ALL_REFUSED}~1YNN", "gpp_sid": [6]}},
    {"regs": {"gpp_sid": [2, 6], "us_privacy": "1YNN"}, "user": {"consent": RANGES}},
    {"regs": {"ext": {"dsa": {"dsarequired": 1}}}},
]
REFUSING = [
    {"regs": {"coppa": 1}},
    {"regs": {"ext": {"coppa": True}}},
    {"device": {"lmt": 1}},
    {"device": {"dnt": "1"}},
    *({"device": {"ext": {"atts": status}}} for status in (0, 1, 2, "?")),
    *({"regs": {"ext": {"gpc": value}}} for value in ("1", 1, True)),
    {"regs": {"us_privacy": "1YYN"}},
    {"regs": {"us_privacy": "1YNN", "ext": {"us_privacy": "1YYN"}}},
    {"regs": {"us_privacy": "yes"}},
    {"regs": {"gpp": OPTED_OUT, "gpp_sid": [7]}},
    {"regs": {"ext": {"gpp": OPTED_OUT, "gpp_sid": "7"}}},
    {"regs": {"gpp": OPTED_OUT}},
    {"regs": {"gpp": NO_OPT_OUT, "gpp_sid": [8]}},
    {"regs": {"gpp_sid": [7]}},
    {"regs": {"gpp": "damaged", "gpp_sid": [7]}},
    {"regs": {"gpp": f"DBABM~{ALL_REFUSED}", "gpp_sid": [2], "gdpr": 0}},
    {"regs": {"gpp": f"DBABM~{ALL_REFUSED}", "gpp_sid": [2]}, "user": {"consent": RANGES}},
    {"regs": {"gpp": f"DBABM~{ALL_REFUSED}"}},
    {"regs": {"gpp_sid": [2]}},
    {"regs": {"gdpr": 1}},
    {"regs": {"gdpr": 0, "ext": {"gdpr": 1}}},
    *(gdpr(text) for text in (ALL_REFUSED, BIT_FIELDS, OLD_POLICY, RANGES[:40], "", "1", "\ud800", {"a": 1})),
    gdpr(tc_string([2, 7], [755])),
    {"regs": {"gdpr": 1}, "user": {"consent": RANGES, "ext": {"consent": ALL_REFUSED}}},
    {"user": {"consent": ALL_REFUSED}},
    {"device": GERMANY},
    gdpr(RANGES) | {"device": {"lmt": 1}},
    {"regs": {"ext": {"consent": 0}}},
    {"ext": {"privacy_treatments": {"non_personalized_ads_reason": [1]}}},
    {"regs": "damaged"},
    {"regs": {"ext": "damaged"}},
    {"regs": {"coppa": "maybe"}},
    {"regs": {"gdpr": 7}},
    {"device": {"lmt": "maybe"}},
]


@pytest.mark.parametrize("fields", ALLOWING, ids=json.dumps)
def test_signals_that_allow_a_tag(fields):
    assert bids(TAG_OR_IMAGE, **fields) == "tag"


@pytest.mark.parametrize("fields", REFUSING, ids=json.dumps)
def test_signals_that_leave_only_what_declares_nothing(fields):
    assert (bids(TAG_ONLY, **fields), bids(TAG_OR_IMAGE, **fields)) == ("privacy", "banner")


REGS, USER, DEVICE, SOURCE, EXT = 14, 6, 5, 19, 99


def from_wire(bidder, *fields):
    imp = wire((1, "1"), (2, wire((1, 300), (2, 250))))
    return bidder.protobuf(wire((1, "r"), (2, imp), *fields))


@pytest.mark.parametrize(
    "field",
    [
        (REGS, wire((1, 1))),
        (REGS, wire((2, OPTED_OUT), (3, 7))),
        (REGS, wire((4, 1))),
        (REGS, wire((5, "1YYN"))),
        (REGS, wire((5, b"\xff"))),
        (REGS, wire((EXT, wire((1, 1))))),
        (REGS, wire((EXT, wire((2, "1YYN"))))),
        (REGS, wire((EXT, wire((3, "1"))), (1001, wire((1, 0))))),
        (REGS, wire((1001, wire((1, 1))))),
        (DEVICE, wire((1, 1))),
        (DEVICE, wire((23, 1))),
        (DEVICE, wire((EXT, wire((1, 0))))),
        (DEVICE, wire((1066, wire((3, 2))))),
        (1018, wire((5, wire((6, 1))))),
    ],
)
def test_protobuf_signals_by_their_published_numbers(field):
    assert from_wire(TAG_ONLY, field) == "privacy"


@pytest.mark.parametrize("path", [(10,), (1, EXT), (2, 1007)])
def test_a_protobuf_tc_string_in_each_place(path):
    for value, allowed in ((RANGES, True), (ALL_REFUSED, False)):
        for number in path:
            value = wire((number, value))
        assert (from_wire(TAG_ONLY, (REGS, wire((4, 1))), (USER, value)) != "privacy") == allowed


def test_every_vendor_of_a_creative_needs_a_basis():
    both = bidder_of(campaign(TAG | {"vendors": [9, 755]}))
    answers = [bids(both, **gdpr(tc_string(vendors=ids))) for ids in ([9], [755], [9, 755])]
    assert answers == ["privacy", "privacy", "tag"]


def test_a_tracker_without_an_id_has_no_consent():
    bidder = bidder_of(campaign(BANNER | {"tracks": True}))
    answers = [bids(bidder, **fields) for fields in ({}, gdpr(BIT_FIELDS), {"device": {"lmt": 1}})]
    assert answers == ["banner", "privacy", "privacy"]


def test_the_settings_say_what_a_vendor_needs_and_where():
    on_interest = gdpr(tc_string([1], [755], interest_purposes=[2], interest_vendors=[755]))
    described = bidder_of(campaign(TAG), vendors=[{"id": 755, "consent": [1], "legitimate_interest": [2]}])
    assert (bids(TAG_ONLY, **on_interest), bids(described, **on_interest)) == ("privacy", "tag")
    assert bids(bidder_of(campaign(TAG), purposes=[1, 2, 3]), **gdpr(RANGES)) == "privacy"
    assert bids(bidder_of(campaign(TAG), gdpr_countries=["ch"]), device=GERMANY) == "tag"
    assert bids(bidder_of(campaign(TAG), gdpr_countries=["de"]), device=GERMANY) == "privacy"


def test_a_string_is_read_once_and_only_for_a_tag_that_fits(monkeypatch):
    read = []
    reader = signals.read_tc_string
    monkeypatch.setattr(signals, "read_tc_string", lambda text: read.append(text) or reader(text))
    assert bids(bidder_of(campaign(TAG | {"width": 728}), campaign(id="plain")), **gdpr(RANGES)) == "banner"
    assert read == []
    request = banner_request(**gdpr(RANGES))
    request["imp"].append(request["imp"][0] | {"id": "2"})
    assert len(TAG_ONLY.json(request)["seatbid"][0]["bid"]) == 2
    assert read == [RANGES]


def markup_for(**fields):
    return first_bid(bidder_of(campaign(BANNER | {"markup": MACROS})).json(banner_request(**fields)))["adm"]


def test_macros_are_filled():
    regs = {"gdpr": 1, "gpp": OPTED_OUT, "gpp_sid": [2, 7], "us_privacy": "1YYN"}
    assert markup_for(regs=regs, user={"consent": RANGES}) == f"1|{RANGES}|{OPTED_OUT}|{OPTED_OUT}|2,7|1YYN"
    assert markup_for(regs={"ext": regs}, user={"ext": {"consent": RANGES}}).endswith("|2,7|1YYN")
    assert markup_for(regs={"gpp": f"DBABM~{RANGES}", "gpp_sid": [2]}).startswith(f"1|{RANGES}|")
    assert markup_for() == "0|||||"


@pytest.mark.parametrize(
    "text",
    ["'><script>x</script>", "a&b=c", "a\n", "]]>", "a\\", "${GDPR}", "{bill_url}", "é", "A" * 8193],
    ids=lambda text: text[:20],
)
def test_text_outside_the_alphabet_is_left_out(text):
    regs = {"gdpr": 1, "gpp": text, "gpp_sid": text[:20], "us_privacy": text}
    assert markup_for(regs=regs, user={"consent": text}) == "1|||||"


def test_macros_are_filled_in_vast_and_native_too():
    url = "https://ads.example/?gdpr=${GDPR}&c=${GDPR_CONSENT_755}"
    filled = f"https://ads.example/?gdpr=1&c={RANGES}"
    native = json.dumps({"link": {"url": url}, "assets": [{"title": {"text": "Maps"}}]})
    creatives = [
        {"id": media, "format": media, "domains": ["a.example"], "markup": markup}
        for media, markup in (("video", url), ("native", native))
    ]
    layout = json.dumps({"assets": [{"id": 1, "title": {"len": 20}}]})
    imps = [{"id": "1", "video": {"mimes": ["video/mp4"]}}, {"id": "2", "native": {"request": layout}}]
    request = {"id": "r", "imp": imps, **gdpr(RANGES)}
    video, feed = bidder_of(campaign(creatives=creatives)).json(request)["seatbid"][0]["bid"]
    assert ElementTree.fromstring(video["adm"]).findtext(".//VASTAdTagURI") == filled
    assert json.loads(feed["adm"])["link"]["url"] == filled
    by_url = bidder_of(campaign(creatives=creatives), exchange={"profile": "bidswitch"})
    video, feed = by_url.json(request)["seatbid"][0]["bid"]
    assert (video["ext"]["vast_url"], feed["adm_native"]["link"]["url"]) == (filled, filled)


def dsa_answer(terms, notice=False, **names):
    bidder = bidder_of(campaign(BANNER | {"dsa_notice": notice}, **names))
    answer = bidder.json(banner_request(regs={"ext": {"dsa": terms}}))
    return answer if isinstance(answer, str) else first_bid(answer).get("ext", {}).get("dsa")


def test_dsa_names_who_is_behind_the_ad():
    names = {"behalf": "Shoes Ltd", "paid": "Shoes Ltd", "adrender": 0}
    whole = names | {"transparency": [{"domain": "bid.example", "dsaparams": [2]}]}
    assert dsa_answer({"dsarequired": 2}, advertiser="Shoes Ltd") == whole
    assert dsa_answer({"dsarequired": 3, "datatopub": 0}, advertiser="Shoes Ltd") == names
    assert dsa_answer({"dsarequired": "1"}, advertiser="Shoes Ltd", payer="Agency") == whole | {
        "paid": "Agency"
    }
    assert dsa_answer({"dsarequired": 0, "datatopub": 2}, advertiser="Shoes Ltd") == whole
    assert dsa_answer({"dsarequired": 0}, advertiser="Shoes Ltd") is None


def test_without_an_advertiser_there_is_no_bid_where_dsa_is_required():
    answers = [dsa_answer({"dsarequired": level}) for level in (0, 1, 2, 3, "?")]
    assert answers == [None, None, "dsa", "dsa", "dsa"]


@pytest.mark.parametrize(
    ("pubrender", "notice", "fits"),
    [
        (0, False, False),
        (0, True, True),
        (1, False, True),
        (1, True, True),
        (2, False, True),
        (2, True, False),
    ],
)
def test_one_side_shows_the_dsa_notice(pubrender, notice, fits):
    required, optional = (
        dsa_answer({"dsarequired": level, "pubrender": pubrender}, notice, advertiser="A") for level in (2, 1)
    )
    if fits:
        assert required["adrender"] == optional["adrender"] == notice
    else:
        assert (required, optional) == ("dsa", None)


def test_dsa_in_protobuf_has_the_published_bytes():
    bidder = bidder_of(campaign(advertiser="Shoes", payer="Agency"), dsa_domain="dsp.example")
    [bid] = from_wire(bidder, (REGS, wire((EXT, wire((4, wire((1, 2), (2, 2), (3, 2)))))))).seatbid[0].bid
    dsa = wire((1, "Shoes"), (2, "Agency"), (3, wire((1, "dsp.example"), (2, b"\x02"))), (4, 0))
    assert wire((EXT, wire((2, dsa)))) in bid.SerializeToString()


def chain(complete, hops):
    return {
        "schain": {"ver": "1.0", "complete": complete, "nodes": [{"asi": "a.example", "sid": "7"}] * hops}
    }


@pytest.mark.parametrize(
    ("fields", "complete_only", "two_at_most"),
    [
        ({}, False, True),
        ({"source": chain(1, 2)}, True, True),
        ({"source": chain(1, 3)}, True, False),
        ({"source": chain(0, 1)}, False, True),
        ({"source": chain(1, 0)}, False, True),
        ({"source": {"ext": chain("1", 3)}}, True, False),
        ({"ext": chain(1, 3)}, True, False),
        ({"source": {"schain": "1.0,1!a.example,7,1"}}, False, False),
        ({"source": "damaged"}, False, True),
    ],
)
def test_limits_on_the_supply_chain(fields, complete_only, two_at_most):
    limits = [({}, True), ({"schain_complete": True}, complete_only), ({"schain_max_nodes": 2}, two_at_most)]
    for exchange, passes in limits:
        assert bids(bidder_of(campaign(), exchange=exchange), **fields) == (
            "banner" if passes else "supply_chain"
        )


@pytest.mark.parametrize("path", [(4,), (1, EXT), (3, 1059)])
def test_a_protobuf_chain_in_each_place(path):
    bidder = bidder_of(campaign(), exchange={"schain_complete": True, "schain_max_nodes": 1})
    for hops in (1, 2):
        value = wire((1, 1), *[(2, wire((1, "a.example")))] * hops)
        for number in path:
            value = wire((number, value))
        assert (from_wire(bidder, (SOURCE, value)) == "supply_chain") == (hops == 2)


def warnings_of(markup, **keys):
    return bidder_of(campaign(BANNER | {"markup": markup} | keys)).matcher.warnings


def test_a_script_or_frame_that_declares_nothing_draws_a_warning():
    tracker = {"event": 1, "method": 2, "url": "https://a.example/t.js"}
    native = {
        "link": {"url": "https://a.example"},
        "assets": [{"title": {"text": "A"}}],
        "eventtrackers": [tracker],
    }
    for markup, media in (
        ("<SCRIPT src=a></SCRIPT>", "banner"),
        ("<iframe src=a>", "banner"),
        (json.dumps(native), "native"),
    ):
        [warning] = warnings_of(markup, format=media)
        assert "declare neither vendors nor tracks" in warning
        assert warning.endswith(": banner.")
        for declared in ({"tracks": False}, {"tracks": True}, {"vendors": [9]}):
            assert warnings_of(markup, format=media, **declared) == []


def test_mistakes_in_macros_draw_warnings():
    [misspelt] = warnings_of("${GDPR_CONSENT_XXXX} ${GDPR}")
    assert misspelt.startswith("${GDPR_CONSENT_XXXX} is no consent macro")
    [unlisted] = warnings_of("${GDPR_CONSENT_9} ${GDPR_CONSENT_755} ${GPP_STRING_8}", vendors=[755])
    assert "not checked for vendor 9," in unlisted


@pytest.mark.parametrize(
    ("settings", "privacy", "cause"),
    [
        (campaign(TAG | {"tracks": False}), {}, "a creative with vendors tracks"),
        (campaign(TAG | {"vendors": [0]}), {}, "vendors"),
        (campaign(payer="Agency"), {}, "a payer needs an advertiser"),
        (campaign(advertiser="A" * 101), {}, "advertiser"),
        (campaign(), {"purposes": []}, "purposes"),
        (campaign(), {"gdpr_countries": ["EU"]}, "no ISO 3166"),
        (campaign(), {"vendors": [{"id": 9}]}, "give the vendor's purposes"),
        (campaign(), {"vendors": [{"id": 9, "legitimate_interest": [3]}]}, "purpose 3 needs consent"),
        (campaign(), {"vendors": [{"id": 9, "consent": [2], "legitimate_interest": [2]}]}, "one basis"),
        (campaign(), {"vendors": [{"id": 9, "consent": [1], "flexible": [2]}]}, "flexible purpose 2"),
        (campaign(), {"vendors": [{"id": 9, "consent": [1]}] * 2}, "vendors are repeated"),
    ],
)
def test_settings_that_are_refused(settings, privacy, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        bidder_of(settings, **privacy)


def test_strings_that_are_too_long_together_are_not_read(monkeypatch):
    first, second = (tc_string(vendors=(755, last), disclosed=(755,)) for last in (30_000, 30_001))
    assert bids(TAG_ONLY, **gdpr(first)) == "tag"
    monkeypatch.setattr(signals, "read_tc_string", None)
    assert bids(TAG_ONLY, regs={"gdpr": 1}, user={"consent": first, "ext": {"consent": second}}) == "privacy"


def test_a_string_is_not_read_again_for_a_runner_up(monkeypatch, open_bidder):
    read = []
    reader = signals.read_tc_string
    monkeypatch.setattr(signals, "read_tc_string", lambda text: read.append(text) or reader(text))
    tags = (running.campaign(name) + "\nvendors = [755]\n" for name in ("a", "b"))
    bidder = open_bidder("[exchanges.demo]\n" + "".join(tags))
    monkeypatch.setattr(LocalBudget, "reserve", lambda *_: None)
    assert bidder.auction(running.banner_request() | gdpr(RANGES)).reason in ("budget", "store")
    assert read == [RANGES]
