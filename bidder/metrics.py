"""Prometheus metrics. Labels take only names from the configuration and words from this code."""

from collections.abc import Callable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1)


def _counter(name: str, about: str, *labels: str) -> Callable[..., Counter]:
    """A counter by its label values. Cached, because ``labels`` costs more than counting does."""
    return cache(Counter(f"bidlift_{name}", about, labels).labels)


answered = _counter("answered_requests", "Bid requests answered with at least one bid.", "exchange")
no_bids = _counter("no_bids", "Bid requests answered with no bid.", "exchange", "reason")
refused = _counter("refused_requests", "Calls refused as malformed, too large or unauthorised.", "reason")
notices = _counter("notices", "Notices, repeats included.", "kind", "result")
odd_prices = _counter("odd_prices", "Bills booked at our bid, not at their price.", "exchange", "reason")
opportunities = _counter("opportunities", "Opportunities shaded for callers.", "method")
faults = _counter("faults", "Failures that the server survived; its log has each one's cause.", "source")

dropped_records = Counter("bidlift_dropped_log_records", "Records lost to a full or slow disk.")
bid_seconds = Histogram(
    "bidlift_bid_seconds", "For each batch, from its first request's arrival to its bids.", buckets=_BUCKETS
)
shade_seconds = Histogram(
    "bidlift_shade_seconds", "Time to score one batch of Shade calls.", buckets=_BUCKETS
)
model_workers = Gauge(
    "bidlift_model_workers", "Workers that serve this model.", ["version"], multiprocess_mode="livesum"
)


def exposition() -> bytes:
    """The metrics of all workers, from the folder that the supervisor gave them."""
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
