"""Prometheus metrics. Labels take only names from the configuration and words from this code."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1)


def _counter(name: str, about: str, *labels: str) -> Callable[..., Counter]:
    """A counter by its label values. Cached, because ``labels`` costs more than counting does."""
    return cache(Counter(f"bidlift_{name}", about, labels).labels)


def _worst(name: str, about: str, *labels: str) -> Gauge:
    """A gauge that shows the highest figure among a node's live workers."""
    return Gauge(f"bidlift_{name}", about, labels, multiprocess_mode="livemax")


answered = _counter("answered_requests", "Bid requests answered with at least one bid.", "exchange")
no_bids = _counter("no_bids", "Bid requests answered with no bid.", "exchange", "reason")
refused = _counter("refused_requests", "Calls refused, such as malformed or unauthorised ones.", "reason")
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

store_unavailable = _worst("store_unavailable", "1 while a worker cannot lease or book money.")
halted = _worst("halted", "1 while a worker does not bid, since it cannot trust this.", "cause")
clock_skew = _worst("clock_skew_seconds", "How far this node's clock is from the store's.")
waiting_bytes = _worst("waiting_bytes", "The size of the notices that wait on disk for the store.")
unbilled_wins = _worst(
    "unbilled_wins", "Wins since the last bill, once the first outlived its hold.", "exchange"
)

_REFUSALS = ("malformed", "unauthorised", "not_found", "method", "too_large", "busy")
_FAULTS = ("store", "spool", "log", "model", "config", "engine")
_OUTCOME_RESULTS = ("taken", "audit", "forged", "expired", "retry")
_NOTICE_RESULTS = {
    **dict.fromkeys(("win", "loss", "bill"), _OUTCOME_RESULTS),
    **dict.fromkeys(("click", "conversion", "feedback"), ("taken", "forged")),
    "retried_bill": ("taken",),
    "unknown": ("forged",),
}


def start_at_zero(exchanges: Iterable[str], no_bid_reasons: Sequence[str]) -> None:
    """Make every counter exist. Prometheus misses the rise of one that first appears at 1."""
    for exchange in exchanges:
        answered(exchange)
        for reason in no_bid_reasons:
            no_bids(exchange, reason)
        for reason in ("above_bid", "unreadable"):
            odd_prices(exchange, reason)
    for kind, results in _NOTICE_RESULTS.items():
        for result in results:
            notices(kind, result)
    for counter, labels in ((refused, _REFUSALS), (faults, _FAULTS), (opportunities, ("shade", "artf"))):
        for label in labels:
            counter(label)


def exposition() -> bytes:
    """The metrics of all workers, from the folder that the supervisor gave them."""
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
