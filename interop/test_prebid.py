"""Prebid.js in Chromium, through whole auctions against `bidlift serve`."""

import json
import os
import shutil
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx
import pytest
import trustme

from interop.node import FOLDER, node
from tests.bidder.privacy.strings import ALL_REFUSED, RANGES
from tests.bidder.running import RunningServer
from tests.support import bidlift

SHADE = 0.7
"""The share of its value that a server without a model bids."""
NAMED = {"banner": ("shoes", 4.0), "video": ("tea", 12.0), "native": ("maps", 3.0)}
"""For each format, the campaign that has an advertiser and does not track, with its value."""
DSA_REQUIRED = {"ortb2": {"regs": {"ext": {"dsa": {"dsarequired": 2, "pubrender": 2, "datatopub": 2}}}}}


class EmptyPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("content-type", "text/javascript" if ".js" in self.path else "text/html")
        self.end_headers()

    def log_message(self, *_):
        pass


class Web:
    """A publisher and a bidder, both on HTTPS, since Prebid.js asks for secure ads."""

    def __init__(self, publisher, server, settings, trust):
        self.publisher = publisher
        self.bidder = f"https://{server.http}"
        self.settings = settings
        self.trust = trust

    def auction(self, config):
        """Returns the page's outcome, once it is known that the books grew by exactly its winners."""
        chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
        assert chromium, "install Chromium, or name it in CHROMIUM"
        before = self.books()
        auction = {"endpoint": f"{self.bidder}/openrtb/pages", "config": config}
        outcome = node("browse.js", chromium, self.publisher, json.dumps(auction))
        self.check_loaded(outcome["loaded"])
        for bid in outcome["winners"].values():
            impressions, spend = before[bid["creative"]]
            before[bid["creative"]] = impressions + 1, spend + round(bid["cpm"] * 1000)
        assert self.books() == before
        # A wrapper that calls burl as well must not double the bill.
        for bid in outcome["winners"].values():
            url = bid["burl"].replace("${AUCTION_PRICE}", str(bid["cpm"]))
            httpx.get(url, verify=self.trust, trust_env=False, timeout=60).raise_for_status()
        assert self.books() == before
        return outcome

    def check_loaded(self, loaded):
        for request in loaded:
            assert request["url"].removeprefix("blob:").startswith((f"{self.publisher}/", f"{self.bidder}/"))
            assert request.get("status") in (200, 204), request

    def books(self):
        """Each campaign's impressions, and its spend in millionths."""
        campaigns = bidlift("status", "--config", self.settings, "--json").json()["campaigns"]
        return {one["id"]: (one["impressions"], round(one["spend"] * 1e6)) for one in campaigns}


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prebid")
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "certificate.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    serving, trust = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    certificate.configure_cert(serving)
    authority.configure_trust(trust)
    with ThreadingHTTPServer(("127.0.0.1", 0), EmptyPage) as pages:
        pages.socket = serving.wrap_socket(pages.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=pages.serve_forever, daemon=True).start()
        publisher = f"https://127.0.0.1:{pages.server_port}"
        settings = folder / "bidder.toml"
        settings.write_text((FOLDER / "bidder.toml").read_text().replace("https://cdn.example", publisher))
        try:
            with RunningServer("--config", settings, "--workers", 1) as server:
                yield Web(publisher, server, settings, trust)
        finally:
            pages.shutdown()


def prices(outcome):
    return {media: (bid["creative"], bid["cpm"]) for media, bid in outcome["winners"].items()}


def shaded(**others):
    return {media: (name, pytest.approx(value * SHADE)) for media, (name, value) in (NAMED | others).items()}


def with_consent(text):
    consent = {"tcString": text, "gdprApplies": True}
    return {"consentManagement": {"gdpr": {"cmpApi": "static", "consentData": {"getTCData": consent}}}}


def tags_loaded(outcome):
    urls = (urlsplit(request["url"]) for request in outcome["loaded"])
    return [url.query for url in urls if url.path == "/tag.js"]


def test_every_format_is_shaded_accepted_and_billed_once(web):
    outcome = web.auction({})
    [sent] = [json.loads(request["body"]) for request in outcome["loaded"] if request["body"]]
    assert "at" not in sent
    assert (prices(outcome), outcome["rejected"]) == (shaded(banner=("tag", 6.0)), [])


def test_bids_are_accepted_where_dsa_is_required(web):
    outcome = web.auction(DSA_REQUIRED)
    # The tag's campaign is worth more, but names no advertiser.
    assert (prices(outcome), outcome["rejected"]) == (shaded(), [])
    names = {media: (bid["dsa"]["behalf"], bid["dsa"]["paid"]) for media, bid in outcome["winners"].items()}
    assert names == {
        "banner": ("Example Shoes Ltd", "Example Agency"),
        "video": ("Example Tea Ltd", "Example Tea Ltd"),
        "native": ("Example Maps Ltd", "Example Maps Ltd"),
    }


def test_prebid_rejects_bids_that_were_not_told_of_its_dsa_terms(web):
    """Shows that the check which the test above passes is switched on."""
    untold = {
        "bidders": ["bidlift"],
        "config": {"ortb2": {"regs": {"ext": {"dsa": {"dsarequired": 0, "datatopub": 0}}}}},
    }
    outcome = web.auction(DSA_REQUIRED | {"forBidder": untold})
    assert (outcome["winners"], len(outcome["rejected"])) == ({}, 3)


def test_a_tag_runs_only_with_consent_and_is_handed_the_string(web):
    allowed = web.auction(with_consent(RANGES))
    assert prices(allowed) == shaded(banner=("tag", 6.0))
    assert tags_loaded(allowed) == [f"gdpr=1&gdpr_consent={RANGES}"]
    refused = web.auction(with_consent(ALL_REFUSED))
    assert (prices(refused), tags_loaded(refused)) == (shaded(), [])
