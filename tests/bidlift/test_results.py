"""A result in Python says what its command says."""

import html
import pickle
import re
import shutil

import pytest

import bidlift
from tests import support
from tests.support import ROOT

GEO = {"spend": "geo-spend.csv", "assignment": "geo-assignment.csv"}
DATES = {"test_start": "2026-03-02", "test_end": "2026-03-29"}
ONE_LIFT = 'title = "Team"\n[[experiments]]\nname = "Video"\nkind = "lift"\ntable = "households.csv"\n'
ONE_LIFT += 'outcome = "sales"\ntreatment = "saw_ad"\ncovariates = []\n'
CALLS = {
    "ab budget-split.csv --design split": lambda: bidlift.analyze_campaigns(
        "budget-split.csv", design="split"
    ),
    "evaluate model auctions-later.csv": lambda: bidlift.evaluate_model("model", "auctions-later.csv"),
    "export auctions --config bidder.toml --out log.csv": lambda: bidlift.export_auctions(
        bidlift.load_config("bidder.toml"), "log.csv"
    ),
    "geo analyze geo-sales.csv --spend geo-spend.csv --assignment geo-assignment.csv --test-start 2026-03-02"
    " --test-end 2026-03-29": lambda: bidlift.analyze_panel("geo-sales.csv", **GEO, **DATES),
    "geo design geo-pretest.csv --budget 60000 --test-days 28 --pairs 20 --simulations 50 --out design": (
        lambda: bidlift.design_experiment(
            "geo-pretest.csv", budget=60_000, test_days=28, pairs=20, simulations=50
        )
    ),
    "lift households.csv --outcome sales --treatment saw_ad --covariates age": lambda: bidlift.sales_lift(
        "households.csv", outcome="sales", treatment="saw_ad", covariates=["age"]
    ),
    "rates train impressions.csv --out rates": lambda: bidlift.train_rates("impressions.csv", "rates"),
    "readout one.toml --out readout": lambda: bidlift.write_readout("one.toml", "readout"),
    "recalibrate model auctions-later.csv --out today": lambda: bidlift.recalibrate_model(
        "model", "auctions-later.csv", "today"
    ),
    "retrain --config bidder.toml": lambda: bidlift.retrain_model(bidlift.load_config("bidder.toml")),
    "shade model auctions-later.csv --out bids.csv": lambda: bidlift.shade_table(
        "model", "auctions-later.csv", "bids.csv"
    ),
    "train auctions-later.csv --family lognormal --out trained": lambda: bidlift.train_model(
        "auctions-later.csv", "trained", family="lognormal"
    ),
}
ARRAYS = [95, 98, 100, 103, 106], [100] * 5, [53, 54, 56, 57, 58], [50] * 5


@pytest.fixture(autouse=True)
def _examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("state"))
    shutil.copytree(ROOT / "tests" / "fixtures" / "model-v1", tmp_path / "model")
    shutil.copytree(ROOT / "tests" / "fixtures" / "log-v1", tmp_path / "state" / "log")
    (tmp_path / "one.toml").write_text(ONE_LIFT)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", CALLS, ids=lambda command: "-".join(command.split()[:2]))
def test_to_dict_is_the_commands_json(command):
    result, printed = CALLS[command](), support.bidlift(*command.split(), "--json").json()
    assert result.to_dict() == printed
    assert str(result).splitlines() == [
        result.page().conclusion,
        *(f"warning: {warning}" for warning in printed["warnings"]),
    ]


def test_the_saved_page_is_the_commands_and_a_notebook_gets_it_in_a_frame(tmp_path):
    result = bidlift.analyze_campaigns("budget-split.csv", design="split")
    result.save_report("python.html")
    support.bidlift("ab", "budget-split.csv", "--design", "split", "--report", "command.html")
    page = (tmp_path / "command.html").read_text(encoding="utf-8")
    assert (tmp_path / "python.html").read_text(encoding="utf-8") == page
    framed = re.fullmatch(r'<iframe sandbox [^<>]* srcdoc="([^"]*)">[^<>]*</iframe>', result._repr_html_())
    assert html.unescape(framed[1]) == page


def test_a_column_name_stays_text_in_a_notebook():
    name = '"></iframe><script>'
    table = {name: [1, 2, 3, 4, 5, 3, 4, 5, 6, 7], "saw_ad": [0] * 5 + [1] * 5}
    shown = bidlift.sales_lift(table, outcome=name, treatment="saw_ad", covariates=[])._repr_html_()
    assert shown.count("<") == 2
    assert "<script" not in html.unescape(re.search(r'srcdoc="([^"]*)"', shown)[1])


@pytest.mark.parametrize(
    ("name", "arguments", "said"),
    [
        ("trimmed_match", ([1, 2, 3, 4, 5, 6], [3.1, 5.8, 9.2, 11.9, 15.0, 60.0]), "estimated at 3.015"),
        ("shared_budget_test", ARRAYS, "cheaper"),
        ("split_budget_test", ARRAYS, "cheaper"),
    ],
)
def test_an_estimate_from_arrays_is_a_result_too(name, arguments, said):
    result = getattr(bidlift, name)(*arguments)
    assert said in repr(result)
    assert result.to_dict()["interval"] == list(result.interval)
    assert "&lt;svg" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
