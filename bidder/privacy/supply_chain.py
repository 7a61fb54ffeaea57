"""An exchange's optional limits on the sellers between the publisher and us."""

from bidder.config import Exchange
from bidder.openrtb.request import BidRequest, SupplyChain


def is_acceptable(request: BidRequest, exchange: Exchange) -> bool:
    chain = _chain_of(request)
    if chain is None:
        return not exchange.schain_complete
    if chain.unreadable or (exchange.schain_complete and not (chain.complete and chain.nodes)):
        return False
    return not 0 < exchange.schain_max_nodes < len(chain.nodes)


def _chain_of(request: BidRequest) -> SupplyChain | None:
    """From OpenRTB 2.6's place, or 2.5's, or the one before."""
    source = request.source
    for place in (source, source and source.ext, request.ext):
        if place and place.schain:
            return place.schain
    return None
