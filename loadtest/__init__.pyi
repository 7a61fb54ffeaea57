from loadtest.generator.result import LoadResult as LoadResult
from loadtest.generator.run import run_load as run_load
from loadtest.market.exchange import MarketResult as MarketResult
from loadtest.market.exchange import run_market as run_market
from loadtest.market.rules import Faults as Faults
from loadtest.market.world import Market as Market
from loadtest.target import Target as Target
