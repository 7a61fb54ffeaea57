"""Real nodes for the fault tests. Every bid is 2.8, so every impression costs `PRICE`."""

import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

from tests.bidder.running import RunningServer, banner_request, campaign, filled, settings
from tests.support import bidlift, eventually

PRICE = 0.0028
KEY = "k" * 32


class Node:
    """A configuration and a state folder, and the server that runs on them once it is started."""

    def __init__(self, folder, resources, store=None, budget=500.0, server="drain_seconds = 0", exchange=""):
        folder.mkdir()
        self.state, self.config, self._resources = folder / "state", folder / "bidder.toml", resources
        lines = ["exploration = false", f'store = "{store}"' if store else "", server]
        self.config.write_text(settings("\n".join(lines), exchange, campaign(budget=budget)))
        self.server = None

    def start(self, **environment):
        server = RunningServer("--config", self.config, env={"BIDLIFT_SIGNING_KEY": KEY, **environment})
        self.server = self._resources.enter_context(server)
        return self

    def bid(self):
        return self.server.bid(banner_request())

    def buy(self, count):
        """That many bids, waiting for leases where it must."""
        return [self.bid() or eventually(self.bid) for _ in range(count)]

    def bids_within(self, seconds):
        """Whether it bids at all in that time."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if self.bid():
                return True
            time.sleep(0.05)
        return False

    def send(self, path, body=None, patience=60):
        """The status code and the body, on a new connection. No code if the call failed."""
        connection = HTTPConnection(self.server.http, timeout=patience)
        with closing(connection), suppress(OSError, HTTPException):
            connection.request("POST" if body else "GET", path, body and json.dumps(body))
            response = connection.getresponse()
            return response.status, response.read()
        return None, b""

    def notify(self, bid, key="burl", patience=60):
        parts = urlsplit(filled(bid[key], price=bid["price"], min_to_win="", loss=102))
        return self.send(f"{parts.path}?{parts.query}", patience=patience)[0]

    def notify_all(self, bids, key="burl"):
        """How many notices got each status code."""
        with ThreadPoolExecutor(8) as pool:
            return Counter(pool.map(lambda bid: self.notify(bid, key), bids))

    def readiness(self):
        return self.send("/health/ready")[0]

    def metric(self, name, **labels):
        return self.server.metric(f"bidlift_{name}", **labels)

    def said(self, text):
        return text in self.server.log()

    def run(self, command, *arguments):
        return bidlift(command, "--config", self.config, "--json", *arguments)

    def status(self):
        return self.run("status").json()["campaigns"][0]

    def warnings(self):
        return " ".join(self.run("status").json()["warnings"])


def start_all(*nodes):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(Node.start, nodes))
