"""Two nodes' logs, through S3 and a Dask cluster, to a model that both then serve."""

import random
import time
from urllib.parse import urlsplit

import polars as pl

from bidder.log.archive import Archive
from tests.bidder.running import banner_request, filled
from tests.faults.nodes import start_all
from tests.support import bidlift, eventually

AUCTIONS = 1200
HOLD = 10


def auction(bidder, other, rng):
    """The notices go to the other node, so that neither's logs give the right labels alone."""
    request = banner_request(site={"domain": f"site-{rng.randrange(5)}.example"})
    bid = eventually(lambda: bidder.server.bid(request))
    rival = round(rng.lognormvariate(0.3, 0.6), 4)
    won = bid["price"] >= rival
    for key in ["nurl", "burl"] if won else ["lurl"]:
        url = urlsplit(filled(bid[key], price=bid["price"], min_to_win=rival, loss=102))
        other.server.client.get(f"{url.path}?{url.query}").raise_for_status()
    return bid["id"], int(won), rival


def test_two_nodes_logs_become_a_published_model(new_node, redis, url, cluster, tmp_path):
    server = f'factor = 0.95\ndrain_seconds = 0\nlog_archive = "{url}"\nlog_archive_seconds = 2'
    options = {"store": redis.url, "server": server, "exchange": f"hold_seconds = {HOLD}"}
    *bidders, jobs = (new_node(name, **options) for name in ("a", "b", "jobs"))
    jobs.config.write_text(jobs.config.read_text() + '[retrain]\nfamily = "lognormal"\n')
    start_all(*bidders)

    rng = random.Random(0)
    truth = [auction(*rng.sample(bidders, 2), rng) for _ in range(AUCTIONS)]
    settled = time.time() + HOLD + 1
    assert bidders[1].server.stop() == 0
    eventually(lambda: all(one.stopped or one.until > settled for one in Archive(url).nodes()), 120)
    assert sorted(one.stopped for one in Archive(url).nodes()) == [False, True]

    out = tmp_path / "auctions.parquet"
    assert not (jobs.state / "log").exists()
    flags = ["--config", jobs.config, "--out", out, "--cluster", cluster.address, "--json"]
    assert not bidlift("export", "auctions", *flags).json()["warnings"]
    assert sorted(pl.read_parquet(out).select("bid_id", "won", "min_to_win").rows()) == sorted(truth)

    (books,) = jobs.run("reconcile").json()["campaigns"]
    assert books["logged"] == books["booked"] > 0
    assert books["logged_impressions"] == sum(won for _, won, _ in truth)

    retrained = jobs.run("retrain", "--cluster", cluster.address).json()
    assert (retrained["outcome"], retrained["rows"]) == ("published", AUCTIONS), retrained
    eventually(lambda: bidders[0].metric("model_workers", version=retrained["candidate"]))
    assert jobs.run("recalibrate").json()["rows"] == AUCTIONS
