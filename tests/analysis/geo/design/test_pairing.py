import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.spatial.distance import cdist

from analysis.geo.design.candidates import pair_counts
from analysis.geo.design.pairing import distances, optimal_pairs, quick_pairs, rank_pairs


def least_total(distance, count):
    """By trying every way to pair or skip each geo."""

    @functools.cache
    def best(geos, wanted):
        if not wanted or len(geos) < 2 * wanted:
            return np.inf if wanted else 0.0
        first, *rest = geos
        paired = (distance[first, one] + best(tuple(g for g in rest if g != one), wanted - 1) for one in rest)
        return min(best(tuple(rest), wanted), *paired)

    return best(tuple(range(len(distance))), count)


def total(distance, pairs, count):
    assert len(set(pairs.ravel())) == pairs.size == 2 * count
    return distance[pairs[0], pairs[1]].sum()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 30)), min_size=4, max_size=11), st.integers(1, 2))
def test_every_count_is_optimal_even_with_ties(points, step):
    distance = distances(np.array(points, float))
    counts = range(len(points) // 2, 0, -step)
    for count, pairs in zip(counts, optimal_pairs(distance, counts), strict=True):
        assert total(distance, pairs, count) == pytest.approx(least_total(distance, count))


def test_forty_heavy_tailed_geos_agree_with_an_integer_program():
    rng = np.random.default_rng(0)
    weeks = rng.lognormal(0, 2, (41, 1)) * rng.normal(1, 0.2, (41, 4))
    distance, edges = cdist(weeks, weeks), np.triu_indices(41, 1)
    touches = (np.arange(41)[:, None] == edges[0]) | (np.arange(41)[:, None] == edges[1])
    counts = range(20, 9, -1)
    found = dict(zip(counts, optimal_pairs(distances(weeks), counts), strict=True))
    for count in (20, 16, 10):
        rules = [(touches, 0, 1), (np.ones(len(edges[0])), count, count)]
        best = optimize.milp(distance[edges], constraints=rules, integrality=1, options={"mip_rel_gap": 0})
        assert total(distance, found[count], count) == pytest.approx(best.fun)


def test_rank_pairing_keeps_the_closest_neighbours():
    sizes = np.array([50.0, 10, 900, 13, 51, 30, 38])
    three, two = rank_pairs(distances(sizes[:, None]), sizes, [3, 2])
    assert three.T.tolist() == [[0, 4], [1, 3], [5, 6]]
    assert two.T.tolist() == [[0, 4], [1, 3]]


def test_counts_are_spaced_out_only_for_very_many_geos():
    assert pair_counts(501, None) == list(range(250, 9, -1))
    assert pair_counts(1000, None) == list(range(500, 9, -10))
    assert pair_counts(1000, 487) == [500, 490, 487]


@pytest.mark.parametrize("count", [5, 14, 20])
def test_quick_pairs_are_about_as_close_as_the_best(count):
    rng = np.random.default_rng(count)
    blocks = rng.lognormal(0, 1, (41, 1)) * rng.normal(1, 0.1, (41, 6))
    distance, quick = distances(blocks), quick_pairs(blocks, "optimal", count)
    (best,) = optimal_pairs(distance, [count])
    assert len(set(quick.ravel())) == 2 * count
    assert distance[*quick].sum() <= 1.01 * distance[*best].sum()
