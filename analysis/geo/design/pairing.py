"""The best set of geo pairs for each pair count (section 4.1)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import rustworkx

from analysis.geo.arrays import Floats, Integers
from analysis.geo.design.stored import Pairing

# The matching takes whole numbers. These are fine enough to tell apart geos a billionth of the largest.
_LONGEST = 2**48


def pairings(blocks: Floats, method: Pairing, counts: Sequence[int]) -> Iterator[Integers]:
    distance = distances(blocks)
    if method == "rank":
        return rank_pairs(distance, blocks.sum(axis=1), counts)
    return optimal_pairs(distance, counts)


def quick_pairs(blocks: Floats, method: Pairing, count: int) -> Integers:
    """As `pairings` for one count, but several times faster and not sure to be the very best.

    It tries no pair that is over twice as long as the longest of the neighbours in size.
    """
    distance = distances(blocks)
    (ranked,) = rank_pairs(distance, blocks.sum(axis=1), [count])
    if method == "rank":
        return ranked
    lengths = _lengths(distance)
    reach = 2 * lengths[ranked[0], ranked[1]].max()
    geos = np.flatnonzero((lengths <= reach).sum(axis=1) > 1)
    return _closest_first(geos[_match(lengths[np.ix_(geos, geos)], count, reach)], distance)


def distances(totals: Floats) -> Floats:
    """(4.1) between every two geos, from a row of block totals for each."""
    return np.array([np.sqrt(np.square(totals - row).sum(axis=1)) for row in totals])


def optimal_pairs(distance: Floats, counts: Sequence[int]) -> Iterator[Integers]:
    """For each of ``counts``, which must fall, the pairs with the least total distance: a column for each.

    Two facts about minimum-weight matchings keep the graphs small and the result exact. A best matching can
    be found among the geos of any larger best matching. And each further pair adds more to the total than
    the one before, so no pair is longer than what the last step down saved for each pair that it dropped.
    """
    lengths = _lengths(distance)
    geos = np.arange(len(lengths))
    reach = math.inf
    above: tuple[int, int] | None = None
    for count in counts:
        pairs = geos[_match(lengths[np.ix_(geos, geos)], count, reach)]
        total = int(lengths[pairs[0], pairs[1]].sum())
        if above is not None:
            reach = (above[1] - total) // (above[0] - count)
        geos = np.sort(pairs.ravel())
        above = (count, total)
        yield _closest_first(pairs, distance)


def rank_pairs(distance: Floats, sizes: Floats, counts: Sequence[int]) -> Iterator[Integers]:
    """Neighbours in size, keeping the closest pairs (Remark 1). Of an odd number, the largest is left out."""
    neighbours = np.argsort(sizes, kind="stable")[: len(sizes) // 2 * 2].reshape(-1, 2).T
    pairs = _closest_first(np.sort(neighbours, axis=0), distance)
    return (pairs[:, :count] for count in counts)


def _lengths(distance: Floats) -> Integers:
    return np.asarray(np.rint(distance / (distance.max() or 1) * _LONGEST), dtype=np.int64)


def _match(lengths: Integers, count: int, reach: float) -> Integers:
    """Blossom matching, in which pseudo geos take the geos that are left over at no cost."""
    geos = len(lengths)
    gains = np.zeros((2 * (geos - count),) * 2)
    gains[:geos, :geos] = np.where(lengths <= reach, _LONGEST + 1 - lengths, 0)
    gains[:geos, geos:] = _LONGEST + 1
    graph = rustworkx.PyGraph.from_adjacency_matrix(np.triu(gains, 1))
    matched = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array([sorted(pair) for pair in matched if max(pair) < geos]).T


def _closest_first(pairs: Integers, distance: Floats) -> Integers:
    return pairs[:, np.lexsort((pairs[0], distance[pairs[0], pairs[1]]))]
