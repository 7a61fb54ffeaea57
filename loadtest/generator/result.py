"""The figures of a run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidlift.report import Result
from loadtest.generator.tally import BID, FAILED, NO_BID, Tally

UNSENT = "never sent"


class Latency(NamedTuple):
    """Milliseconds from when a request was due. Infinite where it reaches a failed request; NaN if none."""

    requests: int
    p50: float
    p90: float
    p99: float
    p999: float
    max: float


@dataclass(frozen=True)
class LoadResult(Result):
    _report = "loadtest.generator.report"

    protocol: str
    rate: float
    """Requests a second, as asked for."""
    requests: int
    answer_rate: float
    """Bids and no-bids a second."""
    deadline_ms: int
    late: int
    late_bids: int
    errors: dict[str, int]
    latency: dict[str, Latency]
    """For "all" requests, of which a failed one counts as never answered, for "bids" and for "no_bids"."""
    generator_lag: Latency
    """How long requests waited for the generator or for a new connection. It is part of every latency."""
    generator_cpu: float
    """The share of one core that the generator used."""
    held_back: int
    """Requests that fell due while the most allowed were in flight."""
    milliseconds: NDArray[np.float32]
    """Each request's latency, in the order of the timetable."""
    is_bid: NDArray[np.bool_]

    @property
    def generator_behind(self) -> bool:
        """Whether the generator's own delay is a large part of the tail that it measured."""
        answered = max((one.p99 for one in self.latency.values() if np.isfinite(one.p99)), default=0)
        return self.answer_rate > 0 and self.generator_lag.p99 > max(1, answered / 4)

    @property
    def generator_limited(self) -> bool:
        """Whether the server was not offered the load on time, for either reason."""
        return self.generator_behind or self.held_back > self.requests / 100


def summarise(tally: Tally, protocol: str, deadline_ms: int) -> LoadResult:
    outcomes = np.frombuffer(tally.outcomes, np.uint8)
    answered, is_bid = outcomes != FAILED, outcomes == BID
    milliseconds = np.frombuffer(tally.latencies, np.float32) * np.float32(1000)
    milliseconds[~answered] = np.inf
    late = answered & (milliseconds > deadline_ms)
    errors = {**tally.errors, UNSENT: tally.count - tally.sent}
    # Answers that come after the timetable's end stretch the run: a server that lags has not kept the rate.
    last = np.flatnonzero(answered)[-1:]
    seconds = max([tally.count / tally.rate, *(last / tally.rate + milliseconds[last] / 1000)])
    return LoadResult(
        protocol=protocol,
        rate=tally.rate,
        requests=tally.count,
        answer_rate=float(answered.sum() / seconds),
        deadline_ms=deadline_ms,
        late=int(late.sum()),
        late_bids=int((late & is_bid).sum()),
        errors={cause: count for cause, count in errors.items() if count},
        latency={
            "all": latency_of(milliseconds),
            "bids": latency_of(milliseconds[is_bid]),
            "no_bids": latency_of(milliseconds[outcomes == NO_BID]),
        },
        generator_lag=latency_of(np.frombuffer(tally.lags, np.float32) * 1000),
        generator_cpu=tally.cpu_share,
        held_back=tally.held_back,
        milliseconds=milliseconds,
        is_bid=is_bid,
    )


def latency_of(milliseconds: NDArray[np.floating[Any]]) -> Latency:
    if not milliseconds.size:
        return Latency(0, *[np.nan] * 5)
    # Each figure is one that was measured. Interpolating would also turn an infinity into NaN.
    figures = np.quantile(milliseconds, [0.5, 0.9, 0.99, 0.999, 1], method="inverted_cdf")
    return Latency(milliseconds.size, *figures.tolist())
