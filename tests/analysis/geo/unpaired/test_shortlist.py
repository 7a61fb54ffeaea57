import itertools

import numpy as np
import pytest

from analysis.geo.unpaired.methods import fit_groups
from analysis.geo.unpaired.selection.candidates import GroupLimits, candidate_groups
from analysis.geo.unpaired.selection.shortlist import mean_gaps, randomisation_p_value, rehearse, shortlist
from analysis.geo.unpaired.series import Series
from tests.analysis.geo.unpaired.arrays import market_sales

PAIRS = np.array(list(itertools.combinations(range(25), 2)))


def test_the_quick_gaps_are_those_of_the_analysis():
    series = Series(market_sales(25, 40), 34, 3)
    fits, (gaps, scales) = fit_groups(series, PAIRS, "ridge"), mean_gaps(series, PAIRS)
    assert gaps == pytest.approx(fits.gaps[:, 34:].mean(axis=1))
    assert scales == pytest.approx(fits.scales)


def test_the_shortlist_delivers_the_error_that_was_promised_and_beats_the_rest():
    promised, delivered, unranked = [], [], []
    for seed in range(25):
        series = Series(market_sales(25, 59, seed), 52, 3)
        past = series.rehearsal(52, 0)
        promised.append(rehearse(past, PAIRS, 7, 0.9, np.random.default_rng(0)).rmse)
        delivered.append(np.sqrt(np.mean(mean_gaps(series, shortlist(past, PAIRS, 7))[0] ** 2)))
        unranked.append(np.sqrt(np.mean(mean_gaps(series, PAIRS)[0] ** 2)))
    assert 0.8 < np.mean(delivered) / np.mean(promised) < 1.2
    assert np.mean(delivered) < 0.9 * np.mean(unranked)


def test_a_calm_last_window_does_not_make_the_promise_alone():
    sales, rng = market_sales(25, 60), np.random.default_rng(0)
    sales[:, 40:46] *= rng.normal(1, 0.15, (25, 1))
    rough = rehearse(Series(sales, 60, 21), PAIRS, 14, 0.9, rng)
    assert rough.starts == (46, 44, 42, 40)
    assert rough.rmse > 1.25 * np.sqrt(np.mean(rough.errors[0] ** 2))


def test_without_an_effect_every_p_value_is_as_likely_as_any_other():
    series = Series(market_sales(25, 40), 34, 3)
    found = sorted(randomisation_p_value(series, PAIRS[:30], drawn) for drawn in range(30))
    assert found == pytest.approx(np.arange(1, 31) / 30)


@pytest.mark.parametrize(("size", "least", "most"), [(3, 0, 1), (6, 0.2, 1), (6, 0, 0.01), (1, 0, 1)])
def test_candidates_keep_to_the_limits_even_where_few_groups_do(size, least, most):
    shares = 1.06 ** np.arange(80) / np.sum(1.06 ** np.arange(80))
    required, barred = np.argsort(shares)[[20]], np.argsort(shares)[[0, 79]]
    optional = np.setdiff1d(np.arange(80), [*required, *barred])
    groups = candidate_groups(
        GroupLimits(size, required, optional, shares, least, most), np.random.default_rng(0)
    )
    assert len(np.unique(groups, axis=0)) == len(groups) >= (1 if size == 1 else 100)
    assert (np.diff(groups) > 0).all()
    assert (groups == required).any(axis=1).all()
    assert not np.isin(groups, barred).any()
    assert least <= shares[groups].sum(axis=1).min() <= shares[groups].sum(axis=1).max() <= most
