"""What happened to each request of a run, in nine bytes a request."""

from array import array
from collections import Counter
from time import perf_counter

FAILED, BID, NO_BID = range(3)


class Tally:
    """Request i is due ``i / rate`` seconds after ``start``, and all its times count from then.

    Counting from the moment of sending would hide a stall: the requests that it held up would look quick.
    """

    def __init__(self, count: int, rate: float, timeout: float) -> None:
        self.count = count
        self.rate = rate
        self.timeout = timeout
        self.start = 0.0
        self.outcomes = bytearray(count)
        self.latencies = array("f", [0]) * count
        self.lags = array("f", [0]) * count
        """How long each request waited for the generator itself."""
        self.errors: Counter[str] = Counter()
        self.sent = 0
        self.held_back = 0
        """Requests that fell due while the most allowed were in flight."""
        self.cpu_share = 0.0

    def age(self, index: int) -> float:
        return perf_counter() - self.start - index / self.rate

    def answer(self, index: int, is_bid: bool) -> None:
        latency = self.age(index)
        if latency > self.timeout:
            self.errors["timeout"] += 1
        else:
            self.latencies[index] = latency
            self.outcomes[index] = BID if is_bid else NO_BID
