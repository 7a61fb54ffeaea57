"""The timetable: each request leaves when it is due, not when the one before it is answered."""

import asyncio
import gc
import math
import time
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from bidlift.errors import InputError
from bidlift.system import require_linux
from loadtest.generator.bodies import MOST_DISTINCT, openrtb_bodies, shade_bodies
from loadtest.generator.result import LoadResult, summarise
from loadtest.generator.senders import Sender, open_sender
from loadtest.generator.tally import Tally
from loadtest.limits import MOST_SECONDS, require_within
from loadtest.market.world import Market
from loadtest.target import Target

MOST_REQUESTS = 20_000_000
# The event loop's timers count whole milliseconds, too coarse for answers that take less than one.
# Shorter waits are made of naps, between which the loop reads what has come.
_TIMER_SECONDS = 0.002
_NAP_SECONDS = 0.00005
_CHORE_SECONDS = 0.05


def run_load(
    target: Target,
    *,
    rate: float = 1000,
    seconds: float = 10,
    deadline_ms: int = 100,
    timeout: float = 2,
    connections: int = 32,
    max_in_flight: int = 1000,
    batch: int = 1,
    billable: bool = False,
    auctions: pl.DataFrame | None = None,
    seed: int = 0,
    on_start: Callable[[], None] = lambda: None,
    on_progress: Callable[[float], None] = lambda seconds: None,
) -> LoadResult:
    """Send requests at a fixed rate, and time each answer from when it was due, as ``bidlift loadtest``.

    Args:
        target: The bidder to call, as a `Target`.
        rate: Requests a second.
        seconds: How long to send for.
        deadline_ms: The requests' ``tmax``. A slower answer is late.
        timeout: Seconds after which a request is an error.
        connections: Opened at the start. HTTP adds more as needed.
        max_in_flight: The most requests awaiting an answer.
        batch: Opportunities in each Shade call.
        billable: Do not mark OpenRTB requests as tests.
        auctions: What the requests show. By default, auctions of the simulated `Market`.
        seed: For those auctions.
        on_start: Called once the requests are built and the connections open.
        on_progress: Called with the seconds that have passed since its last call.

    >>> import bidlift
    >>> target = bidlift.Target("127.0.0.1:8080")  # bidlift serve --config examples/bidder.toml
    >>> bidlift.run_load(target, rate=20, seconds=0.5).requests
    10
    """
    require_linux("A load test")
    import uvloop

    require_within("The rate", rate, 0.01, 1_000_000)
    require_within("The length in seconds", seconds, 0.001, MOST_SECONDS)
    count = round(rate * seconds)
    require_within("The number of requests, rate times seconds,", count, 1, MOST_REQUESTS)
    require_within("The timeout in seconds", timeout, 0.001, 60)
    require_within("The deadline in ms, which the timeout bounds,", deadline_ms, 1, round(timeout * 1000))
    require_within("The number of connections", connections, 1, 1000)
    require_within("The most requests in flight", max_in_flight, 1, 20_000)
    require_within("The batch", batch, 1, 10_000)
    if batch > 1 and target.protocol != "shade":
        raise InputError("Only Shade takes a batch. Use --protocol shade, or leave --batch out.")

    rng = np.random.default_rng(seed)
    distinct = min(count * batch, MOST_DISTINCT)
    shown = Market().auctions(distinct, rng=rng) if auctions is None else auctions.head(distinct)
    if target.protocol == "shade":
        bodies = shade_bodies(target, shown, batch=batch, rng=rng)
    else:
        bodies = openrtb_bodies(target, shown, tmax=deadline_ms, test=not billable)
    tally = Tally(count, rate, timeout)
    # A full collection walks every imported module, and its pause would be charged to the server.
    gc.freeze()
    try:
        uvloop.run(_run(target, bodies, tally, connections, max_in_flight, on_start, on_progress))
    finally:
        gc.unfreeze()
    return summarise(tally, target.protocol, deadline_ms)


async def _run(
    target: Target,
    bodies: Sequence[bytes],
    tally: Tally,
    connections: int,
    max_in_flight: int,
    on_start: Callable[[], None],
    on_progress: Callable[[float], None],
) -> None:
    async with open_sender(
        target, bodies, tally, connections=connections, max_in_flight=max_in_flight
    ) as sender:
        on_start()
        chores = asyncio.create_task(_do_chores(sender, on_progress))
        try:
            await _keep_timetable(sender, tally, max_in_flight)
            while sender.in_flight():
                await asyncio.sleep(0.005)
        finally:
            chores.cancel()


async def _keep_timetable(sender: Sender, tally: Tally, max_in_flight: int) -> None:
    count = tally.count
    rate = tally.rate
    lags = tally.lags
    send = sender.send
    timed = unsent = 0
    cpu = time.process_time()
    tally.start = time.perf_counter()
    while unsent < count:
        now = tally.age(0)
        due = min(count, int(now * rate) + 1)
        # Requests that have waited out the whole timeout for room are given up unsent.
        first = unsent = min(due, max(unsent, math.ceil((now - tally.timeout) * rate)))
        while unsent < due and send(unsent):
            unsent += 1
        tally.sent += unsent - first
        # A wait is the generator's own lag until the request leaves, or until the server has no room for it.
        waited = unsent
        if unsent < due and not sender.make_room(due - unsent):
            waited = due
            if sender.in_flight() >= max_in_flight:
                tally.held_back += due - max(unsent, timed)
        for index in range(timed, waited):
            lags[index] = now - index / rate
        timed = max(timed, waited)
        await _pause(_NAP_SECONDS if unsent < due else -tally.age(unsent))
    tally.cpu_share = (time.process_time() - cpu) / tally.age(0)


async def _pause(seconds: float) -> None:
    if seconds > _TIMER_SECONDS:
        await asyncio.sleep(max(seconds - _TIMER_SECONDS, 0.001))
        return
    if seconds > 0:
        time.sleep(min(seconds, _NAP_SECONDS))
    await asyncio.sleep(0)


async def _do_chores(sender: Sender, on_progress: Callable[[float], None]) -> None:
    while True:
        await asyncio.sleep(_CHORE_SECONDS)
        sender.expire()
        on_progress(_CHORE_SECONDS)
