import dataclasses
import json
import time
from concurrent.futures import Future
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from bidder.engine import Auction
from bidder.log.reader import LogReader
from bidder.openrtb import decode_json, encode_json
from bidder.server.service import Service
from bidder.server.setup import read_setup
from tests.support import bidlift


class Bidder:
    """One worker without its transports, on a real store and log."""

    def __init__(self, folder, text):
        self.path = folder / "bidder.toml"
        self.resources = ExitStack()
        self.service = Service(self._setup(text), self.resources)

    def _setup(self, text):
        self.path.write_text(text)
        return dataclasses.replace(read_setup(self.path, {}), signing_key=b"a key for tests")

    def reload(self, text):
        self.service.reload(self._setup(text))

    def auction(self, request, now=None, exchange="demo", **options):
        auction = Auction(decode_json(json.dumps(request).encode()), exchange, **options)
        self.service.engine.decide([auction], now or time.time())
        return auction

    def bid(self, request, now=None):
        """The first bid as the exchange would see it, or None."""
        auction = self.auction(request, now)
        response = json.loads(encode_json(auction.request, auction.bids))
        return response["seatbid"][0]["bid"][0] if auction.bids else None

    def notify(self, url, now=None):
        parts = urlsplit(url)
        receipt = self.service.engine.notices.take(parts.path, parts.query, now or time.time())
        return receipt.result(60) if isinstance(receipt, Future) else receipt

    def status(self, campaign="shoes"):
        campaigns = bidlift("status", "--config", self.path, "--json").json()["campaigns"]
        return next(one for one in campaigns if one["id"] == campaign)

    def records(self, kind):
        """Stops the bidder, and reads its log."""
        self.resources.close()
        return list(LogReader([self.path.parent / "state" / "log"]).records(kind))


@pytest.fixture
def open_bidder(tmp_path):
    with ExitStack() as stack:

        def open_one(text):
            bidder = Bidder(tmp_path, text)
            stack.callback(bidder.resources.close)
            return bidder

        yield open_one
