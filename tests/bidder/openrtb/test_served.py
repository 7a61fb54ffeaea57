"""The published requests and the manual's examples, through a real server."""

import gzip
import json
import re

import grpc
import pytest

from bidder.config import load_config
from bidder.generated import bidder_pb2_grpc, openrtb_pb2
from tests.bidder.legality import violations
from tests.bidder.openrtb.bidding import GOLDEN, RATES, as_message
from tests.bidder.openrtb.test_samples import NO_BIDS, NOT_JSON
from tests.bidder.running import RunningServer
from tests.manual.pages import blocks
from tests.support import ROOT, reference_data

# A loaded machine must not turn a bid into a missed deadline.
PATIENT = b'"tmax": 60000'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "bidder.toml"
    path.write_text((GOLDEN / "bidder.toml").read_text().replace("budget = 100", "budget = 1e6"))
    with RunningServer("--config", path, "--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0") as running:
        yield running


def samples():
    for path in sorted(reference_data("requests").glob("*/*.json")):
        body = re.sub(rb'"tmax"\s*:\s*\d+', PATIENT, path.read_bytes())
        yield path.stem, body if PATIENT in body else body.replace(b"{", b"{" + PATIENT + b",", 1)


def test_each_published_request_gets_its_status_and_legal_bids(server):
    for name, body in samples():
        zipped = {"content": gzip.compress(body), "headers": {"content-encoding": "gzip"}}
        for options in ({"content": body}, zipped):
            response = server.client.post("/openrtb/demo", **options)
            assert response.status_code == (400 if name in NOT_JSON else 204 if name in NO_BIDS else 200), (
                name
            )
            if response.status_code == 200:
                assert violations(body, response.content, RATES) == [], name


def test_protobuf_by_http_and_by_grpc(server):
    headers, bids = {"content-type": "application/x-protobuf"}, 0
    with grpc.insecure_channel(server.grpc) as channel:
        for name, body in samples():
            if name not in NOT_JSON:
                request = as_message(json.loads(body))
                posted = server.client.post(
                    "/openrtb/demo", content=request.SerializeToString(), headers=headers
                )
                called = bidder_pb2_grpc.BidderStub(channel).Bid(request, timeout=60)
                assert posted.status_code == (200 if called.seatbid else 204), name
                assert violations(request, called, RATES) == [], name
                if called.seatbid:
                    assert (
                        violations(request, openrtb_pb2.BidResponse.FromString(posted.content), RATES) == []
                    )
                    bids += 1
    assert bids >= 29


def test_the_manuals_artf_example(server, capsys):
    [code] = blocks((ROOT / "docs/openrtb.md").read_text(), "python")
    exec(code.replace("127.0.0.1:50051", server.grpc), {})
    assert re.search(r'path: "/seatbid/s/bid/b".*price: 2.8\n', capsys.readouterr().out, re.S)


def test_the_manuals_campaign_loads(tmp_path):
    (tmp_path / "bidder.toml").write_text("\n".join(blocks((ROOT / "docs/campaigns.md").read_text(), "toml")))
    [campaign] = load_config(tmp_path / "bidder.toml").campaigns
    assert [creative.format for creative in campaign.creatives] == ["banner", "video", "native"]
