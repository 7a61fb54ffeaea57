"""The other side of the wire: a simulated market, a load generator, and the demo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loadtest.generator.result import LoadResult
    from loadtest.generator.run import run_load
    from loadtest.market.exchange import MarketResult, run_market
    from loadtest.market.rules import Faults
    from loadtest.market.world import Market
    from loadtest.target import Target

__all__ = ["Faults", "LoadResult", "Market", "MarketResult", "Target", "run_load", "run_market"]

_HOMES = {
    "Faults": "market.rules",
    "LoadResult": "generator.result",
    "Market": "market.world",
    "MarketResult": "market.exchange",
    "Target": "target",
    "run_load": "generator.run",
    "run_market": "market.exchange",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` does not wait for gRPC and polars."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"loadtest.{_HOMES[name]}"), name)
