"""`bidlift rates`, against a known truth, scipy and real clicks."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit
from scipy.stats import mannwhitneyu

import bidlift
from bidder.model.rates import load_rates
from bidlift import InputError
from tests import support
from tests.bidder.running import MODEL
from training.rates import sample

FEATURES = ["domain", "size", "position", "os"]


def impressions(rows, seed):
    auctions = bidlift.Market(sites=10, click_rate=0.05).auctions(rows, rng=seed)
    draw = np.random.default_rng(seed + 100)
    campaigns = draw.choice(["shoes", "hats"], rows)
    truth = expit(logit(auctions["click_rate"].to_numpy()) + (campaigns == "hats"))
    return auctions.select(*FEATURES, campaign=pl.Series(campaigns), clicks=draw.random(rows) < truth), truth


LOG, _ = impressions(20_000, 1)
LATER, TRUTH = impressions(4000, 2)
SMALL = LOG.head(2000).cast({"clicks": int})


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    bidlift.train_rates(LOG, out := tmp_path_factory.mktemp("rates") / "rates")
    return out


def predicted(rates, table, folder):
    bidlift.predict_rates(rates, table, folder / "rated.parquet")
    return pl.read_parquet(folder / "rated.parquet")["rate"].to_numpy()


def error(rates, folder):
    return np.sqrt(np.mean(np.log(predicted(rates, LATER, folder) / TRUTH) ** 2))


def test_the_rates_are_near_the_truth_and_are_those_that_the_bidder_adds_up(rates, tmp_path):
    assert error(rates, tmp_path) < 0.2 < 0.8 < np.log(TRUTH).std()
    model, rows = load_rates(rates), LATER.head(50).with_columns(size=pl.lit("unseen"), os=pl.lit("unknown"))
    served = [model.inputs.campaigns[row["campaign"]].log_odds + model.shift(row) for row in rows.to_dicts()]
    assert predicted(rates, rows, tmp_path) == pytest.approx(expit(served), rel=1e-4)


def test_the_scores_are_those_of_the_rows(rates, tmp_path):
    found, result = predicted(rates, LATER, tmp_path), bidlift.evaluate_rates(rates, LATER)
    clicks, hats = LATER["clicks"].to_numpy(), (LATER["campaign"] == "hats").to_numpy()
    yes, no = found[hats & clicks], found[hats & ~clicks]
    constant = load_rates(rates).inputs.campaigns["hats"].constant_rate
    loss = -np.log(yes).sum() - np.log1p(-no).sum()
    constant_loss = -len(yes) * np.log(constant) - len(no) * np.log1p(-constant)

    score = result.campaigns["hats"]
    assert score.auc == pytest.approx(mannwhitneyu(yes, no).statistic / len(yes) / len(no), abs=1e-3)
    assert score.gain == pytest.approx(1 - loss / constant_loss)
    assert constant == pytest.approx(LOG.filter(campaign="hats")["clicks"].mean(), rel=0.01)
    assert sum(band.impressions * band.predicted_rate for band in result.calibration) == pytest.approx(
        found.sum()
    )
    result.save_report(tmp_path / "page.html")
    assert "<svg" in (tmp_path / "page.html").read_text()


def test_weights_totals_and_a_bounded_sample_give_the_same_rates(tmp_path, monkeypatch):
    clicked = pl.col("clicks")
    sampled = LOG.filter(clicked | (pl.int_range(pl.len()) % 4 == 0)).with_columns(weight=4 - 3 * clicked)
    totals = LOG.group_by("campaign", *FEATURES, maintain_order=True).agg(clicked.sum(), impressions=pl.len())
    for log in (sampled, totals):
        assert set(bidlift.train_rates(log, tmp_path / "rates").features) == set(FEATURES)
        assert error(tmp_path / "rates", tmp_path) < 0.25
    with pytest.raises(InputError, match="total over that many impressions"):
        bidlift.train_rates(totals.rename({"impressions": "weight"}), tmp_path / "rates")

    monkeypatch.setattr(sample, "MOST_ROWS", {True: 1500, False: 3000})
    monkeypatch.setattr("training.rates.logs.BATCH_ROWS", 3000)
    assert bidlift.train_rates(LOG, tmp_path / "rates").impressions == LOG.height
    assert predicted(tmp_path / "rates", LATER, tmp_path).mean() == pytest.approx(TRUTH.mean(), rel=0.1)


def test_a_campaign_with_few_impressions_stays_near_its_expected_rate(tmp_path):
    new = SMALL.head(5).with_columns(campaign=pl.lit("new"), clicks=pl.lit(0, pl.Int64))
    bidlift.train_rates(pl.concat([SMALL, new]), tmp_path / "rates", expected_rates={"new": 0.002})
    rates = predicted(tmp_path / "rates", LATER.with_columns(campaign=pl.lit("new")), tmp_path)
    assert rates.mean() == pytest.approx(0.002, rel=0.1)


def test_a_missing_value_is_not_taken_for_an_unseen_one(tmp_path):
    blank = pl.col("clicks").cast(bool) & (pl.int_range(pl.len()) % 2 == 0) | (
        pl.int_range(pl.len()) % 20 == 0
    )
    bidlift.train_rates(SMALL.with_columns(domain=pl.when(~blank).then("domain")), tmp_path / "rates")
    model = load_rates(tmp_path / "rates")
    assert model.shift({"domain": "unknown"}) > model.shift({"domain": "new.example"}) + 1


def test_lost_bids_and_later_columns_in_an_auction_table_are_left_out(tmp_path):
    won = SMALL.with_columns(won=1, cost=0.1, click_time=pl.col("clicks") * 5, rate=0.1)
    trained = bidlift.train_rates(pl.concat([won, won.with_columns(won=0)]), tmp_path / "rates")
    assert (trained.impressions, sorted(trained.features)) == (SMALL.height, sorted(FEATURES))
    assert "did not win" in trained.warnings[0]


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (SMALL.with_columns(landed=pl.col("clicks").cast(bool)), [], "filled in afterwards"),
        (SMALL.with_columns(weight=1), ["--features", "weight"], "no feature"),
        (SMALL.filter(clicks=1), [], "without any"),
        (SMALL.head(50), [], "needs at least 20"),
        (SMALL.with_columns(clicks=-1), [], "must be a count"),
        (SMALL.drop("campaign"), [], "campaign"),
        (SMALL, ["--event", "conversions"], "conversions"),
        (SMALL, ["--event", "views"], "must be clicks or conversions"),
        (SMALL, ["--out", MODEL], "is a price model"),
    ],
)
def test_a_log_that_would_mislead_is_refused(tmp_path, table, flags, words):
    table.write_csv(tmp_path / "log.csv")
    outcome = support.bidlift("rates", "train", tmp_path / "log.csv", "--out", tmp_path / "rates", *flags)
    assert (outcome.code, words in outcome.err, (tmp_path / "rates").exists()) == (2, True, False), (
        outcome.err
    )


def test_real_clicks_are_ranked_and_counted(tmp_path):
    log = pl.read_csv(support.reference_data("auctions/ipinyou_clicks.csv.gz"), infer_schema=False)
    is_early = pl.col("time") < "2013-06-09"
    assert "weight" not in bidlift.train_rates(log.filter(is_early), tmp_path / "rates").features
    score = bidlift.evaluate_rates(tmp_path / "rates", log.filter(~is_early)).overall
    assert score.auc > 0.69
    assert score.predicted == pytest.approx(score.events, rel=0.15)
