"""One worker's live state, which its two transports share."""

import logging
import time
from contextlib import ExitStack
from functools import partial

from bidder import metrics
from bidder.engine import Auction, Engine
from bidder.log import LogWriter
from bidder.matching import REASONS
from bidder.model import Policy
from bidder.money import Banker, open_store
from bidder.openrtb.decode import compile_decoder
from bidder.registry import ModelWatcher, RateWatchers, configured_policy
from bidder.server.setup import Setup, public_url
from bidder.server.shading import Shader
from bidder.spool import Spool
from bidder.tickets import Signer, previous_keys
from bidder.valuation import RateModels

logger = logging.getLogger(__name__)

MAX_BODY_BYTES = 256 * 1024
_NO_BID_REASONS = (
    *REASONS,
    "overload",
    "exchange_removed",
    "no_surplus",
    "deadline",
    "too_large",
    "unbilled",
    "store",
    "budget",
    "fault",
)


class Service:
    """Opens the model, the store and the log. Without a signing key it only shades, and has no engine."""

    def __init__(self, setup: Setup, resources: ExitStack) -> None:
        self.config = setup.config
        self.draining = False
        self.warnings: list[str] = []
        self.engine: Engine | None = None
        self._watcher: ModelWatcher | None = None
        self._rate_watchers = RateWatchers(self._adopt_rates, partial(report_fault, "model"))
        self._log: LogWriter | None = None
        self._banker: Banker | None = None
        self._spool: Spool | None = None
        self._dropped = 0
        self.policy: Policy = configured_policy(setup.config.server)
        self.shader = Shader(self.policy)
        metrics.model_workers.labels(self.policy.version).set(1)
        metrics.start_at_zero(setup.config.exchanges, _NO_BID_REASONS)
        if setup.signing_key is not None:
            self._open_engine(setup, setup.signing_key, resources)

    def _open_engine(self, setup: Setup, key: bytes, resources: ExitStack) -> None:
        compile_decoder()
        server = setup.config.server
        log = self._log = LogWriter(server.state_folder / "log", on_error=partial(report_fault, "log"))
        resources.callback(log.close)
        # Closed after the banker, whose last failures it keeps.
        spool = self._spool = Spool(server.state_folder)
        resources.callback(spool.close)
        store = open_store(server, patient=True)
        banker = self._banker = Banker(store)
        resources.callback(banker.close)
        banker.configure(setup.config)
        signer = Signer(key, public_url(server), previous_keys())
        self.engine = Engine(setup.config, setup.markets, self.policy, signer, banker, log)
        self.warnings = [*store.warnings, *self.engine.warnings]
        resources.callback(self.tidy)
        self._watcher = ModelWatcher(server, self._adopt, partial(report_fault, "model"))
        resources.callback(self._watcher.close)
        self._watcher.start()
        resources.callback(self._rate_watchers.close)
        self._rate_watchers.follow(setup.config)
        banker.start()
        self.engine.notices.start_spool(spool)

    @property
    def unready(self) -> str | None:
        """Why a balancer should send nothing here. An outage alone is no reason: it would drop every node."""
        if self.draining:
            return "draining"
        if self._banker and self._spool and self._banker.store_unavailable and not self._spool.writable:
            return "neither the store nor the disk takes bills"
        return None

    def reload(self, setup: Setup) -> list[str]:
        """Switch to a changed configuration and give its warnings, or raise with only its pauses taken."""
        assert self.engine is not None
        assert self._watcher is not None
        self.engine.pause(setup.config)
        old = self.config.server
        new = setup.config.server
        policy = configured_policy(new) if (old.model, old.factor) != (new.model, new.factor) else None
        self._rate_watchers.follow(setup.config)
        self.engine.configure(setup.config, setup.markets)
        metrics.start_at_zero(setup.config.exchanges, _NO_BID_REASONS)
        self.config = setup.config
        self._watcher.server = new
        if policy is not None and not self._watcher.published:
            self._adopt(policy)
        return self.engine.warnings

    def decide(self, auctions: list[Auction]) -> None:
        """Decide a batch, and count how each request ended. A fault costs its batch, not the server."""
        assert self.engine is not None
        try:
            self.engine.decide(auctions, time.time())
        except Exception:
            logger.exception("A batch of %d bid requests failed.", len(auctions))
            metrics.faults("engine").inc()
        # Once a batch: for every request, the metrics would be a tenth of its cost.
        endings: dict[tuple[str, str], int] = {}
        for auction in auctions:
            ending = (auction.exchange, "" if auction.bids else auction.reason or "fault")
            endings[ending] = endings.get(ending, 0) + 1
        for (exchange, reason), count in endings.items():
            (metrics.no_bids(exchange, reason) if reason else metrics.answered(exchange)).inc(count)
        metrics.bid_seconds.observe(time.monotonic() - auctions[0].arrival)

    def exposition(self) -> bytes:
        """The node's metrics, and the campaigns' books."""
        return metrics.exposition() + (self._banker.gauges().encode() if self._banker else b"")

    def tidy(self) -> None:
        """Call about once a second."""
        if self.engine is not None and self._log is not None:
            self.engine.tidy(time.time())
            dropped = self._log.dropped
            metrics.dropped_records.inc(dropped - self._dropped)
            self._dropped = dropped
        if self._banker is not None and self._spool is not None:
            unavailable = self._banker.store_unavailable
            metrics.store_unavailable.set(unavailable)
            if unavailable:
                self._spool.probe()
            if self._spool.backlog:
                self._banker.delay_expiry()

    def _adopt_rates(self, rates: RateModels) -> None:
        assert self.engine is not None
        self.engine.rates = rates

    def _adopt(self, policy: Policy) -> None:
        self.shader = Shader(policy)
        old, self.policy = self.policy, policy
        if self.engine is not None:
            self.engine.policy = policy
        metrics.model_workers.labels(old.version).set(0)
        metrics.model_workers.labels(policy.version).set(1)
        if old.version != policy.version:
            logger.info("Now serving model %s.", policy.version)


def report_fault(source: str, message: str) -> None:
    logger.error("%s", message)
    metrics.faults(source).inc()
