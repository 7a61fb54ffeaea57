import asyncio
import http.client
import json
from collections import Counter
from contextlib import ExitStack, closing

from bidder.server.batching import LoopBatcher
from tests.bidder.running import RunningServer, banner_request, settings
from tests.support import eventually


def test_a_flood_is_shed_and_counted_and_its_connections_stay_open(tmp_path):
    (tmp_path / "bidder.toml").write_text(settings(exchange="[exchanges.google]\nprofile = 'google'"))
    body = json.dumps(banner_request(tmax=60_000))
    with RunningServer("--config", tmp_path / "bidder.toml") as server, ExitStack() as stack:
        links = [stack.enter_context(closing(http.client.HTTPConnection(server.http))) for _ in range(800)]

        def statuses(some):
            for link in some:
                with link.getresponse() as response:
                    response.read()
                    yield response.status

        def send_at_once(exchange, body):
            # A worker that is stopped finds all the requests waiting when it goes on.
            worker.suspend()
            for link in links:
                link.request("POST", f"/openrtb/{exchange}", body)
            worker.resume()

        def flood_google():
            send_at_once("google", json.dumps(banner_request(tmax=60_000, floor=99)))
            for link in links:
                answer = json.load(link.getresponse())
                assert (answer["id"], list(answer["ext"])) == ("r1", ["processing_time_ms"])
            return server.metric("bidlift_no_bids_total", exchange="google", reason="overload")

        def flood():
            send_at_once("demo", body)
            answers.update(statuses(links))
            return answers[204]

        for link in links:
            link.request("GET", "/health/live")
            assert list(statuses([link])) == [200]
        (worker,), answers = server.workers(), Counter()
        eventually(flood)

        assert set(answers) == {200, 204}
        eventually(lambda: server.metric("bidlift_no_bids_total", reason="overload") == answers[204])
        assert server.metric("bidlift_answered_requests_total") == answers[200]
        for link in links[-20:]:
            link.request("POST", "/openrtb/demo", body)
            assert list(statuses([link])) == [200]
        eventually(flood_google)


def test_the_jobs_of_one_turn_are_done_together_and_only_once():
    batches = []
    batcher = LoopBatcher(batches.append)

    async def caller(*jobs):
        for job in jobs:
            await batcher.run(job)
            assert any(job in batch for batch in batches)

    async def callers():
        await asyncio.gather(caller(1, 4), caller(2), caller(3, 5))

    asyncio.run(callers())
    assert batches == [[1, 2, 3], [4, 5]]
