"""A budget of 300 impressions, spent through real servers and a real Redis, whatever dies on the way."""

import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

import pytest

from tests.bidder.running import RunningServer, banner_request, campaign, filled, settings
from tests.redis_server import RedisServer
from tests.support import bidlift, eventually

pytestmark = pytest.mark.slow

BUDGET, HOLD = 0.84, 8  # Bids are 0.7 of a CPM of 4.
PATIENCE = 240


class Cluster:
    """Nodes of two workers each, on one store."""

    def __init__(self, folder, resources, redis=None):
        self.redis, self._resources = redis, resources
        self.files = [folder / f"{node}.toml" for node in (["a", "b"] if redis else ["a"])]
        self.configure(["warm-up"])
        self.nodes = [None] * len(self.files)
        with ThreadPoolExecutor() as pool:
            list(pool.map(self.start, range(len(self.files))))

    def configure(self, campaigns):
        store = f'store = "{self.redis.url}"' if self.redis else ""
        rest = "".join(campaign(id, BUDGET, extra=f'targeting.domains = ["{id}.test"]') for id in campaigns)
        for file in self.files:
            server = f'workers = 2\ndrain_seconds = 0\nexploration = false\nstate = "{file.stem}"\n{store}'
            file.write_text(settings(server, f"hold_seconds = {HOLD}", rest))

    def start(self, node):
        server = RunningServer("--config", self.files[node], env={"BIDLIFT_SIGNING_KEY": "k" * 32})
        self.nodes[node] = self._resources.enter_context(server)

    def status(self):
        return bidlift("status", "--config", self.files[-1], "--json").json()["campaigns"][0]


class Exchange:
    """Sends requests and notices, and keeps its own account of what it is owed."""

    def __init__(self, cluster, name, strike=lambda: None):
        self.cluster, self.name, self.strike = cluster, name, strike
        self.owed, self.late, self.bills = {}, set(), []
        self.struck, self._lock = threading.Event(), threading.Lock()
        self._deadline = time.monotonic() + PATIENCE
        cluster.configure([name])

    def trade(self, seed, keep_alive=False):
        """Buy until 95% of the budget is spent, and then until the bids stop."""
        chance, refusals = random.Random(seed), 0
        with closing(self._connection(0)) as kept:
            while refusals < 40 or sum(self.owed.copy().values()) < 0.95 * BUDGET * 1e9:
                assert time.monotonic() < self._deadline, f"only {len(self.owed)} impressions were bought"
                node, asked = chance.randrange(2), time.time()
                request = json.dumps(banner_request(site={"domain": f"{self.name}.test"}))
                code, body = self._send(node, "/openrtb/demo", request, kept if keep_alive else None)
                if code == 200:
                    self._auction(json.loads(body)["seatbid"][0]["bid"][0], asked, node, chance)
                else:
                    time.sleep(0.02)
                refusals = 0 if code == 200 else refusals + 1

    def check(self):
        """The books agree with ours to the last nano, before and after every bill is sent once more."""
        owed = sum(self.owed.values())
        for bills in ([], self.bills):
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(self._deliver, range(len(bills)), bills))
            status = self.cluster.status()
            assert (round(status["spend"] * 1e9), status["impressions"]) == (owed, len(self.owed))
        # Only a machine too slow to deliver a bill within the hold makes any of them late.
        assert 0.95 * BUDGET * 1e9 <= owed <= BUDGET * 1e9 + sum(self.owed[bid] for bid in self.late)
        print(f"{self.name}: {owed / 1e9 / BUDGET:.2%} spent, {len(self.owed)} bills, {len(self.late)} late")

    def _auction(self, bid, asked, node, chance):
        luck = chance.random()
        if luck < 0.2:
            for other in (node + 1, node):
                self._deliver(other, filled(bid["lurl"], price="", min_to_win=3, loss=102))
        elif luck < 0.22:
            return  # Lost in silence: only the hold's expiry frees the money.
        else:
            self._win(bid, asked, node, chance)

    def _win(self, bid, asked, node, chance):
        price = chance.choice([bid["price"], 2.5])
        bill = filled(bid["burl"], price=price)
        with self._lock:
            self.owed[bid["id"]] = round(price * 1e6)
            self.bills.append(bill)
            if len(self.owed) == 100:
                self.strike()
                self.struck.set()
        notices = [(node + 1, bill), (node, bill), (node + 1, filled(bid["nurl"], price=price))]
        for target, url in chance.sample(notices, 3):
            self._deliver(target, url)
        if time.time() > asked + HOLD:
            self.late.add(bid["id"])
        if chance.random() < 0.1:
            self._deliver(node, filled(bid["lurl"], price="", min_to_win="", loss=102))

    def _deliver(self, node, url):
        """Try the nodes in turn until one takes the notice."""
        parts = urlsplit(url)
        while (code := self._send(node, f"{parts.path}?{parts.query}")[0]) != 204:
            assert code in (None, 503)
            assert time.monotonic() < self._deadline
            node += 1
            time.sleep(0.05)

    def _connection(self, node):
        return HTTPConnection(self.cluster.nodes[node % len(self.cluster.nodes)].http, timeout=60)

    def _send(self, node, path, body=None, kept=None):
        # A new connection goes to any of the node's workers.
        with closing(self._connection(node)) as new, suppress(OSError, HTTPException):
            (kept or new).request("POST", path, body, {"content-type": "application/json"})
            response = (kept or new).getresponse()
            return response.status, response.read()
        return None, b""


def spend_through(cluster, name, strike=lambda: None, recover=lambda: None):
    exchange = Exchange(cluster, name, strike)
    with ThreadPoolExecutor(4) as pool:
        traders = [pool.submit(exchange.trade, seed) for seed in range(4)]
        assert exchange.struck.wait(PATIENCE)
        recover()
        for trader in traders:
            trader.result()
    exchange.check()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisServer() as redis, ExitStack() as resources:
        yield Cluster(tmp_path_factory.mktemp("cluster"), resources, redis)


def test_bills_that_come_twice_out_of_order_and_to_the_other_node_count_once(cluster):
    spend_through(cluster, "calm")


def test_all_the_traffic_on_one_connection(cluster):
    exchange = Exchange(cluster, "narrow")
    exchange.trade(0, keep_alive=True)
    exchange.check()


def test_a_worker_is_killed(cluster):
    node = cluster.nodes[0]
    victim = node.workers()[0]

    def replaced():
        return len({worker.pid for worker in node.workers()} - {victim.pid}) == 2

    spend_through(cluster, "worker", victim.kill, lambda: eventually(replaced))


def test_a_node_is_stopped_and_started(cluster):
    node = cluster.nodes[1]

    def restart():
        assert node.process.wait(60) == 0
        cluster.start(1)

    spend_through(cluster, "restart", node.process.terminate, restart)


def test_redis_is_killed_and_comes_back(cluster):
    def restart():
        eventually(
            lambda: sum(node.metric("bidlift_notices_total", result="retry") for node in cluster.nodes)
        )
        time.sleep(1)
        cluster.redis.start()

    spend_through(cluster, "redis", cluster.redis.kill, restart)


def test_a_whole_server_on_sqlite_is_killed_and_started(tmp_path):
    with ExitStack() as resources:
        cluster = Cluster(tmp_path, resources)
        spend_through(cluster, "sqlite", cluster.nodes[0].kill, lambda: cluster.start(0))
