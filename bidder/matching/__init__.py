"""Which campaign may bid on each impression, and on what terms."""

from bidder.matching.matcher import REASONS, Matcher
from bidder.openrtb.response import Match

__all__ = ["REASONS", "Match", "Matcher"]
