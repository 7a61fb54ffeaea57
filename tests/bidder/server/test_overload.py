import asyncio
import http.client
import json
from collections import Counter
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from bidder.server import overload
from bidder.server.batching import LoopBatcher, LoopGate
from tests.bidder.running import RunningServer, banner_request, settings
from tests.support import eventually


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = tmp_path_factory.mktemp("overload") / "bidder.toml"
    path.write_text(settings(exchange="[exchanges.google]\nprofile = 'google'"))
    with RunningServer("--config", path) as running:
        yield running


@pytest.fixture(scope="module")
def links(server):
    with ExitStack() as stack:
        opened = [stack.enter_context(closing(http.client.HTTPConnection(server.http))) for _ in range(800)]
        for link in opened:
            link.request("GET", "/health/live")
            link.getresponse().read()
            link.auto_open = False
        yield opened


def flood(server, links, exchange, body):
    """Each answer's status and body. A worker that is stopped finds all the requests waiting."""
    (worker,) = server.workers()
    worker.suspend()
    try:
        for link in links:
            link.request("POST", f"/openrtb/{exchange}", body)
    finally:
        worker.resume()
    return [(response.status, response.read()) for response in (link.getresponse() for link in links)]


# The largest body that is left unread, and one that is too large for that.
@pytest.mark.parametrize("size", [0, 8192, 30_000])
def test_a_flood_is_shed_and_counted_and_its_connections_stay_open(server, links, size):
    body = json.dumps(banner_request(tmax=60_000)).ljust(size)
    answers = Counter()

    def counted():
        shed = server.metric("bidlift_no_bids_total", exchange="demo", reason="overload")
        return Counter({204: shed, 200: server.metric("bidlift_answered_requests_total")})

    def some_are_shed():
        answers.update(status for status, _ in flood(server, links, "demo", body))
        return answers[204]

    before = counted()
    eventually(some_are_shed)
    assert set(answers) == {200, 204}
    eventually(lambda: counted() - before == answers)
    assert {status for status, _ in flood(server, links, "demo", body)} <= {200, 204}
    for link in links[-20:]:
        assert flood(server, [link], "demo", body)[0][0] == 200


def test_an_exchange_that_wants_a_body_gets_one_with_the_id_when_it_is_shed(server, links):
    def some_are_shed():
        for _, body in flood(server, links, "google", json.dumps(banner_request(tmax=60_000, floor=99))):
            answer = json.loads(body)
            assert (answer["id"], list(answer["ext"])) == ("r1", ["processing_time_ms"])
        return server.metric("bidlift_no_bids_total", exchange="google", reason="overload")

    eventually(some_are_shed)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(overload, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def let_in(room, count):
    async def one_turn():
        gate = LoopGate(room)
        taken = sum(not gate.sheds("demo") for _ in range(count))
        await asyncio.sleep(0)
        return taken

    return asyncio.run(one_turn())


def test_the_room_is_small_for_a_second_after_overload_but_takes_a_quarter_of_a_long_queue(clock):
    room, taken = overload.Room(10, 3), []
    for clock.now, count in [(100, 10), (100, 11), (100.1, 8), (100.2, 24), (100.9, 99), (101.1, 8)]:
        taken.append(let_in(room, count))
    assert taken == [10, 10, 3, 6, 10, 8]


def test_a_strain_that_ends_during_a_turn_is_not_renewed_by_that_turn(clock):
    room = overload.Room(10, 3)
    room.note_overload()
    assert sum(room.admits() for _ in range(12)) == 3
    clock.now += 2
    room.end_turn()
    assert let_in(room, 8) == 8


@pytest.mark.parametrize(("stale", "let_in_next"), [(40, 8), (100, 3)])
def test_only_a_long_queue_of_stale_requests_is_a_strain(clock, stale, let_in_next):
    admission, shed = overload.Admission(overload.Room(10, 3)), []
    waiting = [SimpleNamespace(exchange="demo", arrival=0.0)] * stale
    assert sum(map(len, admission.batches(waiting, shed))) == stale - len(shed) == overload.ALWAYS_TAKEN
    assert let_in(admission.room, 8) == let_in_next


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
