"""What a bundle changes between its network and its bids, without training the network again."""

import math
from typing import Annotated

import msgspec
import numpy as np

from bidder.model.encoder import Encoder
from bidder.model.maximise import MAX_RECENT, Floats

GRID_MARGIN = 0.0105
"""A little over 1%, so that a bid survives a rise of 1% in a price that is then rounded up."""

_Positive = Annotated[float, msgspec.Meta(gt=0)]
_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class PriceLevel(msgspec.Struct, frozen=True, omit_defaults=True):
    """How rival prices have moved in some auctions since training. An auction's levels are multiplied."""

    feature: str = ""
    """With `value`, it names the auctions. Empty for all of them."""
    value: str = ""
    level: _Positive = 1.0
    header_level: _Positive = 1.0
    recent: Annotated[tuple[tuple[float, _Positive], ...], msgspec.Meta(max_length=MAX_RECENT)] = ()
    """The latest prices in rising order, each with its weight in rows. A grid blends them into its own."""


class Adjustments(msgspec.Struct, frozen=True):
    margin: _Share = 0.0
    """A grid's bid is this share above the price that it aims at, so that a small rise does not beat it."""
    logged_factor: _Share = 0.0
    pull: _Share = 0.0
    """The share of the way that a bid is drawn to `logged_factor` times the value, in log price."""
    levels: tuple[PriceLevel, ...] = ()


def level_tables(levels: tuple[PriceLevel, ...], encoder: Encoder, codes: int) -> tuple[Floats, Floats]:
    """The levels as the search reads them: a row for each code, and all the recent prices.

    A code's row has the logarithms of its two levels, and where its recent prices start and stop.
    """
    table = np.zeros((codes if levels else 0, 4))
    books = dict(encoder.books)
    recent: list[tuple[float, float]] = []
    for one in levels:
        # Every auction has exactly one of the floor's codes, so those carry the level of all auctions.
        place = books[one.feature][one.value] if one.feature else slice(encoder.first_floor_code, None)
        start = len(recent)
        recent += one.recent
        table[place] = math.log(one.level), math.log(one.header_level), start, len(recent)
    return table, np.array(recent, np.float64).reshape(-1, 2)
