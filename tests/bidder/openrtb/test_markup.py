import json
from xml.etree import ElementTree

import pytest

from tests.bidder.openrtb.bidding import (
    BANNER,
    URLS,
    Bidder,
    banner_request,
    campaign,
    config_of,
    first_bid,
    golden_bidder,
)

HOSTILE = "]]></script>\"'&<b>{click_url}${AUCTION_PRICE}\\é\0"


def answer(markup, imp, media="banner", **server):
    return Bidder(config_of([campaign(BANNER | {"format": media, "markup": markup})], **server)).json(
        banner_request(imp)
    )


@pytest.mark.parametrize("media", ["banner", "video", "audio", "native"])
def test_request_text_is_echoed_whole_and_never_reaches_markup(media):
    def bid_for(text):
        layout = {"ver": text, "assets": [{"id": 1, "title": {"len": 25}, "ext": text}]}
        slot = {"w": 300, "h": 250, "request": json.dumps(layout)}
        imp = {"id": text, "tagid": text, media: slot, "secure": 1}
        imp["pmp"] = {"deals": [{"id": text}]}
        response = golden_bidder().json({"id": text, "imp": [imp], "site": {"domain": text, "page": text}})
        bid = first_bid(response)
        assert (response["id"], bid.pop("impid"), bid.pop("dealid")) == (text, text, text)
        return bid

    assert bid_for(HOSTILE) == bid_for("plain")


def test_our_urls_are_escaped_in_html_but_not_in_scripts():
    markup = "<a href='{click_url}'>{x} 100%</a><script>f('{conversion_url}')</script>"
    escaped = URLS.click.replace("&", "&amp;")
    expected = f"<a href='{escaped}'>{{x}} 100%</a><script>f('{URLS.conversion}')</script>"
    assert first_bid(answer(markup, {}))["adm"] == expected


@pytest.mark.parametrize(
    ("vast", "order"),
    [
        ("<VAST><Ad><InLine><AdSystem/><Creatives/></InLine></Ad></VAST>", "AdSystem ours Creatives"),
        ("<VAST><Ad><InLine><AdTitle>Café ☕</AdTitle></InLine></Ad></VAST>", "AdTitle ours"),
        ("<VAST><Ad><Wrapper><Impression>x</Impression></Wrapper></Ad></VAST>", "ours Impression"),
        (
            "\n<?xml version='1.0'?><!-- <Creatives> --><VAST xmlns='http://www.iab.com/VAST'><Ad><InLine>"
            "<AdTitle><![CDATA[<Impression>]]></AdTitle><Creatives/></InLine></Ad></VAST>",
            "AdTitle ours Creatives",
        ),
        (
            "<v:VAST xmlns:v='urn:v'><v:Ad><v:InLine><v:Creatives/></v:InLine></v:Ad></v:VAST>",
            "ours Creatives",
        ),
    ],
)
def test_the_bill_is_put_in_any_vast(vast, order):
    root = ElementTree.fromstring(first_bid(answer(vast, {"video": {}, "secure": 1}, "video"))["adm"])
    namespace = root.tag.removesuffix("VAST")
    tags = [
        "ours"
        if (child.tag, child.text) == (f"{namespace}Impression", URLS.bill)
        else child.tag.removeprefix(namespace)
        for child in root[0][0]
    ]
    assert tags == order.split()


def test_click_urls_survive_xml_with_and_without_cdata():
    clicks = "<ClickThrough>{click_url}</ClickThrough><ClickTracking><![CDATA[{click_url}]]></ClickTracking>"
    vast = f"<VAST><Ad><InLine><Creatives>{clicks}</Creatives></InLine></Ad></VAST>"
    root = ElementTree.fromstring(first_bid(answer(vast, {"video": {}}, "video"))["adm"])
    assert [click.text for click in root.find(".//Creatives")] == [URLS.click, URLS.click]


def test_our_own_http_urls_keep_a_creative_off_secure_pages():
    plain = {"public_url": "http://127.0.0.1:8080"}
    assert answer("<a href='{click_url}'>x</a>", {"secure": 1}, **plain) == "insecure"
    assert answer("https://a.example/vast", {"secure": 1, "video": {}}, "video", **plain) == "insecure"
    assert first_bid(answer("<a href='https://a.example'>x</a>", {"secure": 1}, **plain))
