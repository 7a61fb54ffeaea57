"""Every public function gives for a DataFrame what it gives for the same table as a file."""

import pandas as pd
import polars as pl
import pytest

import bidlift
from tests import support

EXAMPLES = support.ROOT / "examples"
DATES = {"test_start": "2026-03-02", "test_end": "2026-03-29"}
READERS = {
    "pandas": lambda name: pd.read_csv(EXAMPLES / name, index_col=0, dtype_backend="numpy_nullable"),
    "polars": lambda name: pl.read_csv(EXAMPLES / name, try_parse_dates=True),
    "mapping": lambda name: pl.read_csv(EXAMPLES / name).to_dict(as_series=False),
}
CALLS = {
    "geo": lambda table: bidlift.analyze_panel(
        table("geo-sales.csv"), assignment=table("geo-assignment.csv"), spend=table("geo-spend.csv"), **DATES
    ),
    "design": lambda table: bidlift.design_experiment(
        table("geo-pretest.csv"), budget=50_000, test_days=28, pairs=12, simulations=100
    ),
    "budget": lambda table: bidlift.analyze_campaigns(table("budget-split.csv"), design="split"),
    "lift": lambda table: bidlift.sales_lift(
        table("households.csv"), outcome="sales", treatment="saw_ad", covariates=["age", "region", "member"]
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_analysis_takes_frames(call):
    expected = call(EXAMPLES.joinpath).to_dict()
    for read in READERS.values():
        assert call(read).to_dict() == expected


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_model_is_scored_and_bids_on_frames(read, tmp_path):
    model, name = support.ROOT / "tests/fixtures/model-v1", "auctions-later.csv"
    frame, expected = read(name), bidlift.evaluate_model(model, EXAMPLES / name)
    for logs in (frame, [frame, frame]):
        scored = bidlift.evaluate_model(model, logs)
        assert (scored.rows, scored.surplus_share) == (expected.rows, expected.surplus_share)
    assert bidlift.evaluate_model(model, [frame, EXAMPLES / name]).rows == 2 * expected.rows
    bidlift.shade_table(model, frame, tmp_path / "frame.csv")
    bidlift.shade_table(model, EXAMPLES / name, tmp_path / "file.csv")
    assert pl.read_csv(tmp_path / "frame.csv")["bid"].equals(pl.read_csv(tmp_path / "file.csv")["bid"])


def test_a_design_in_memory_is_an_assignment_and_stores_the_commands_words(tmp_path):
    sales = pl.read_csv(EXAMPLES / "geo-sales.csv").with_columns(spend=pl.int_range(pl.len()) % 7)
    design = bidlift.design_experiment(sales, budget=1e7, test_days=28, pairs=12, simulations=100)
    assert "`max_budget_share` sets a limit" in " ".join(design.warnings)
    bidlift.save_design(design, tmp_path)
    assert "--max-budget-share sets" in " ".join(bidlift.load_design(tmp_path / "design.json").warnings)
    assert "--max-budget-share sets" in " ".join(design.to_dict()["warnings"])
    given, stored = (
        bidlift.analyze_panel(sales, assignment=one, **DATES) for one in (design, tmp_path / "design.json")
    )
    assert (given.pairs, given.estimate) == (stored.pairs, stored.estimate)


def test_an_error_names_the_table_by_its_keyword():
    sales, arms = EXAMPLES / "geo-sales.csv", EXAMPLES / "geo-assignment.csv"
    with pytest.raises(bidlift.InputError, match="`spend` has no column 'spend'"):
        bidlift.analyze_panel(sales, assignment=arms, spend=pl.read_csv(sales), **DATES)
