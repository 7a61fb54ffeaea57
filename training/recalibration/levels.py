"""The price levels that the latest auctions show: overall, in each exchange, and on busy placements.

Each starts from the level above it, or from the model's present one, and leaves it only on clear evidence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bidder.model import Model
from bidder.model.adjustments import PriceLevel
from bidder.model.maximise import MAX_RECENT, tick_above
from training.data.rows import Floats, Mask, Rows, unexplained_losses
from training.evaluation.scores import Evidence
from training.recalibration.likelihood import (
    LEVELS,
    UNMOVED,
    LogLikelihoods,
    exchange_likelihoods,
    header_likelihoods,
)

MAX_PLACEMENTS = 1_000
DECAY = 0.98
"""A placement's price weighs this much less with each later one."""
# Gains in log-likelihood. They are high because neighbouring auctions are not independent.
_TO_MOVE = 12.0
_TO_MOVE_PLACEMENT = 25.0
_TO_SPLIT = 15.0
_BLOCKS = 16

Places = NDArray[np.intp]


class Step(NamedTuple):
    """A level, as its place in `LEVELS`, and the first of the rows that it has held for."""

    place: int
    first: int


class Layer(NamedTuple):
    overall: int
    by_exchange: dict[str, int]
    places: Places
    """Each row's level."""
    current: Mask
    """The rows since their level last changed."""


def fit_levels(
    plain: Model, before: tuple[PriceLevel, ...], rows: Rows, evidence: Evidence, unseen: Mask
) -> tuple[PriceLevel, ...]:
    """``plain`` has no levels, ``rows`` are in time order, and ``unseen`` are those that it has not met."""
    known = {(one.feature, one.value): one for one in before}
    exchanges = dict(_groups(plain, rows, "exchange"))
    likelihoods = exchange_likelihoods(plain, rows, evidence)
    first = _layer(likelihoods, exchanges, {key: one.level for key, one in known.items()})
    headers = {key: one.header_level for key, one in known.items()}
    # Without won_exchange only the header's wins are seen, which would drive its level down for ever.
    if plain.header and unexplained_losses(rows).mean() <= 0.005:
        second = _layer(header_likelihoods(plain, rows, evidence), exchanges, headers)
    else:
        second = _layer(np.zeros_like(likelihoods), exchanges, headers)

    found = {("", ""): PriceLevel("", "", _ratio(first.overall), _ratio(second.overall))}
    for name in exchanges:
        level, header_level = (_ratio(layer.by_exchange[name], layer.overall) for layer in (first, second))
        found["exchange", name] = PriceLevel("exchange", name, level, header_level)
    if any(_moved(one, known.get(key, PriceLevel())) for key, one in found.items()):
        # What was learned of placements at the old level would now mislead. They start afresh with the
        # next run, once the new level has held.
        return _worth_keeping(found, {key: one for key, one in known.items() if one.feature == "exchange"})
    feature = "placement" if "placement" in plain.features else "domain"
    for name, members in _groups(plain, rows, feature):
        members = members[first.current[members]]
        earlier = known.get((feature, name), PriceLevel(feature, name))
        if plain.family == "grid" and evidence.all_priced:
            members = members[unseen[members]]
            found[feature, name] = _with_recent(earlier, rows["price"][members])
        elif len(members):
            found[feature, name] = _with_level(earlier, likelihoods[members], first.places[members])
    return _worth_keeping(found, known)


def _moved(new: PriceLevel, old: PriceLevel) -> bool:
    return abs(new.level / old.level - 1) > 0.01


def latest_level(likelihoods: LogLikelihoods, usual: int) -> Step:
    """The level of the latest rows. If prices moved part of the way through, the rows before do not count."""
    starts = np.unique(np.linspace(0, len(likelihoods), _BLOCKS, endpoint=False).astype(int))
    up_to = np.add.reduceat(likelihoods, starts, dtype=np.float64).cumsum(axis=0)
    whole = up_to[-1]
    split = up_to[:-1].max(axis=1) + (whole - up_to[:-1]).max(axis=1)
    if len(split) and split.max() > whole.max() + _TO_SPLIT:
        start = int(starts[split.argmax() + 1])
        later = latest_level(likelihoods[start:], usual)
        return Step(later.place, start + later.first)
    return Step(_best(whole, usual, _TO_MOVE), 0)


def _best(total: Floats, usual: int, gain: float) -> int:
    if total.max() <= total[usual] + gain:
        return usual
    # Outcomes alone can leave many levels equally good, and then the smallest move is taken.
    near_best = np.flatnonzero(total >= total.max() - 0.05)
    return int(near_best[np.abs(near_best - usual).argmin()])


def _layer(
    likelihoods: LogLikelihoods, exchanges: dict[str, Places], before: dict[tuple[str, str], float]
) -> Layer:
    overall = latest_level(likelihoods, _place(before.get(("", ""), 1.0)))
    places = np.full(len(likelihoods), overall.place)
    current = np.arange(len(likelihoods)) >= overall.first
    by_exchange = {}
    for name, members in exchanges.items():
        usual = _place(LEVELS[overall.place] * before.get(("exchange", name), 1.0))
        step = latest_level(likelihoods[members], usual)
        by_exchange[name] = places[members] = step.place
        current[members] = np.arange(len(members)) >= step.first
    return Layer(overall.place, by_exchange, places, current)


def _with_level(earlier: PriceLevel, likelihoods: LogLikelihoods, places: Places) -> PriceLevel:
    """A placement's own level, on top of that of each row's exchange."""
    columns = (places[:, None] + np.arange(len(LEVELS)) - UNMOVED).clip(0, len(LEVELS) - 1)
    total = np.take_along_axis(likelihoods, columns, axis=1).sum(axis=0, dtype=np.float64)
    place = _best(total, _place(earlier.level), _TO_MOVE_PLACEMENT)
    return PriceLevel(earlier.feature, earlier.value, _ratio(place))


def _with_recent(earlier: PriceLevel, prices: Floats) -> PriceLevel:
    weights = {price: weight * DECAY ** len(prices) for price, weight in earlier.recent}
    for age, price in enumerate(prices[::-1][:250].tolist()):
        weights[tick_above(price)] = weights.get(tick_above(price), 0.0) + DECAY**age
    heaviest = sorted(weights.items(), key=lambda item: -item[1])[:MAX_RECENT]
    recent = tuple(sorted((price, round(weight, 3)) for price, weight in heaviest if weight >= 0.05))
    return PriceLevel(earlier.feature, earlier.value, recent=recent)


def _worth_keeping(
    found: dict[tuple[str, str], PriceLevel], known: dict[tuple[str, str], PriceLevel]
) -> tuple[PriceLevel, ...]:
    levels = [one for one in (known | found).values() if one != PriceLevel(one.feature, one.value)]
    wide = [one for one in levels if one.feature in ("", "exchange")]
    narrow = [one for one in levels if one not in wide]
    narrow.sort(key=lambda one: -sum(weight for _, weight in one.recent))
    return (*wide, *narrow[:MAX_PLACEMENTS])


def _groups(model: Model, rows: Rows, feature: str) -> Iterator[tuple[str, Places]]:
    """The rows of each value of a feature that the model knows."""
    if feature not in model.features:
        return
    field = model.features.index(feature)
    values = model.inputs.features[field].values
    indices = rows["codes"][:, field].astype(np.intp) - model.encoder.books[field][1].unknown - 1
    order = np.argsort(indices, kind="stable")
    distinct, starts = np.unique(indices[order], return_index=True)
    for index, members in zip(distinct, np.split(order, starts[1:]), strict=True):
        if 0 <= index < len(values):
            yield values[index], members


def _place(level: float) -> int:
    return int(np.abs(np.log(LEVELS / level)).argmin())


def _ratio(place: int, over: int = UNMOVED) -> float:
    return round(float(LEVELS[place] / LEVELS[over]), 6)
