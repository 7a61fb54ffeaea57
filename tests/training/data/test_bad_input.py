"""Each fault gets one message and exit 2, and the model that was there stays."""

import shutil

import polars as pl
import pytest

from bidder.model import load_model
from tests.bidder.running import MODEL
from tests.support import bidlift
from tests.training.conftest import fitted

HEADER = "domain,value,floor,bid,won,min_to_win\n"
GOOD = "a,4,0,2,yes,1.5\nb,4,0,2,no,2.5\n" * 30


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (HEADER + GOOD + "a,4,0,2,no,-1\n", [], ["row 62", "min_to_win", "negative"]),
        (HEADER + GOOD + "a,inf,0,2,no,3\n", [], ["row 62", "value"]),
        (HEADER + GOOD + "a,4,0,NaN,no,3\n", [], ["row 62", "bid"]),
        (HEADER + GOOD + "a,4,0,2,maybe,3\n", [], ["row 62", "won", "maybe"]),
        (HEADER + GOOD + "a,4,0,2,no,1e15\n", [], ["row 62", "limit"]),
        ("domain,value,bid\n" + "a,4,2\n" * 60, [], ["neither"]),
        (HEADER + "a,4,0,,,\n" * 60, [], ["no row with"]),
        (HEADER + "a,4,0,2,no,\n" * 60, [], ["Every bid", "lost"]),
        (HEADER + "a,4,0,2,yes,1500\n" * 70 + GOOD, [], ["contradict", "one unit"]),
        (HEADER + GOOD[:31], [], ["2 usable rows"]),
        ("min_to_win\n" + "2\n" * 60, ["--family", "binary"], ["needs bids"]),
        (HEADER + GOOD, ["--family", "gamma"], ["gamma", "lognormal"]),
        (HEADER + GOOD, ["--features", "domian"], ["Did you mean 'domain'"]),
        (HEADER + GOOD, ["--features", "won"], ["no feature"]),
        (",".join(f"f{n}" for n in range(65)) + ",min_to_win\n" + "1," * 65 + "2\n", [], ["limit is 64"]),
    ],
    ids=range(15),
)
def test_a_bad_log_is_refused(tmp_path, text, options, words):
    (tmp_path / "log.csv").write_text(text)
    out = shutil.copytree(MODEL, tmp_path / "model")
    outcome = bidlift("train", tmp_path / "log.csv", "--out", out, *options)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1), outcome.err
    assert all(word in outcome.err for word in words), outcome.err
    assert all((out / file.name).read_bytes() == file.read_bytes() for file in MODEL.iterdir())


def test_a_folder_that_is_no_model_is_left_alone(tmp_path):
    (tmp_path / "log.csv").write_text(HEADER + GOOD)
    outcome = bidlift("train", tmp_path / "log.csv", "--out", tmp_path)
    assert outcome.code == 2
    assert "is not a model" in outcome.err


def test_rows_that_contradict_themselves_are_counted_and_left_out(tmp_path):
    (tmp_path / "log.csv").write_text(HEADER + GOOD + "a,4,0,2,yes,2.5\n" * 3)
    result = bidlift("train", tmp_path / "log.csv", "--out", tmp_path / "model", "--json").json()
    assert (result["rows"], result["contradictory_rows"]) == (60, 3)
    assert any("3 rows contradict" in message and "row 62" in message for message in result["warnings"])


@pytest.mark.usefixtures("one_member")
@pytest.mark.parametrize(
    "columns",
    [
        {"min_to_win": [2.0] * 60, "value": 4.0},
        {"min_to_win": [0.0] * 60, "value": 4.0},
        {"min_to_win": [2.0] * 60, "floor": 2.0, "value": 0.0},
        {"min_to_win": [1e-6, 1e11] * 30, "value": 1e12},
        {"bid": 2.0, "won": [True] + [False] * 59},
    ],
    ids=["one price", "all free", "all at the floor", "extremes", "one win"],
)
@pytest.mark.parametrize("family", ["lognormal", "grid"])
def test_a_degenerate_log_still_gives_allowed_bids(tmp_path, columns, family):
    assert any("few" in message for message in fitted(pl.DataFrame(columns), tmp_path, family).warnings)
    bid, chance, _ = load_model(tmp_path / "model").quote([{}], [4.0], [0.5])[0]
    assert 0.5 <= bid <= 4
    assert 0 <= chance <= 1
