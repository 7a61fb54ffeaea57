import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from bidder.log import BidRecord
from bidder.log.reader import LogReader
from tests.bidder.running import RunningServer, banner_request, campaign, settings
from tests.support import eventually

MOST_REQUESTS = 200_000


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_a_busy_server_swaps_models_without_dropping_a_request(store):
    store.config.write_text(settings(store.setting, rest=campaign(budget=1e6)))
    done, request = threading.Event(), banner_request(test=1, tmax=60_000)

    def keep_asking():
        answers = []
        while len(answers) < MOST_REQUESTS and not done.wait(0.005):
            answers.append(server.bid(request))
        return answers

    def last_bid_by(version):
        reader = LogReader([store.folder / "state" / "log"])
        return [record.model_version for record in reader.records(BidRecord)][-1:] == [version]

    with RunningServer("--config", store.config) as server, ThreadPoolExecutor(3) as pool:
        clients = [pool.submit(keep_asking) for _ in range(3)]
        try:
            eventually(lambda: last_bid_by("factor-0.7"))
            first = store.publish(1)
            eventually(lambda: last_bid_by(first))
            second = store.publish(2)
            eventually(lambda: last_bid_by(second))
            store.models("rollback")
            eventually(lambda: last_bid_by(first))
        finally:
            done.set()
        answers = [answer for client in clients for answer in client.result()]
        assert server.stop() == 0
    assert all(answers)
    logged = LogReader([store.folder / "state" / "log"]).records(BidRecord)
    assert sorted(record.bid_id for record in logged) == sorted(answer["id"] for answer in answers)
