"""The whole story, with the real command and its real child processes."""

import json
import math
import signal
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from decimal import Decimal

import psutil
import pytest

from loadtest.demo.examples import TRUE_IROAS, TRUE_LIFT
from loadtest.demo.story import FILES
from tests.loadtest.books import assert_labels_agree, assert_spend_agrees, heard, rows_of
from tests.support import COMMAND, bidlift, eventually

pytestmark = pytest.mark.slow


def working_in(folder):
    """The processes whose working folder is under this one, as those of the demo are."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd().startswith(str(folder)):
                found.append(process)
    return found


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo") / "a folder"
    command = [*COMMAND, "demo", "--out", out, "--auctions", "6000", "--json"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert ended.returncode == 0, ended.stderr
    return out, json.loads(ended.stdout)


def test_the_labels_are_the_markets_own(demo):
    out, _ = demo
    for number in (1, 2):
        records = rows_of(out / f"market-{number}.csv")
        misled = assert_labels_agree(records, rows_of(out / f"auctions-{number}.csv"))

        assert len(records) > 5500
        assert 0 < misled < 0.02 * len(records)
        assert {record["bill_notices"] for record in records if record["won"] == "true"} == {"0", "1", "2"}


def test_the_booked_spend_is_the_markets_own(demo):
    out, told = demo
    records = rows_of(*(out / f"market-{number}.csv" for number in (1, 2, 3)))

    assert_spend_agrees(records, bidlift("status", "--config", out / "bidder.toml", "--json").json())
    assert told["books"]["bidder"]["impressions"] == sum(heard(record, "bill") for record in records)


def test_each_arm_has_its_policy_and_its_spend(demo):
    out, told = demo
    first, second = rows_of(out / "auctions-1.csv"), rows_of(out / "auctions-2.csv")
    versions = {
        arm: {row["model_version"] for row in second if row["arm"] == arm} for arm in ("test", "control")
    }
    arm_of, spend = {row["bid_id"]: row["arm"] for row in second}, Counter()
    for record in rows_of(out / "market-2.csv"):
        spend[record["campaign"], arm_of[record["bid_id"]]] += heard(record, "bill") * Decimal(record["bid"])

    assert {row["model_version"] for row in first} == {"factor-0.7"}
    assert versions["test"] == {told["model_version"]}
    assert [version.startswith("factor-0.") for version in versions["control"]] == [True]
    assert spend == {
        (row["campaign"], arm): 1000 * Decimal(row[f"spend_{arm}"])
        for row in rows_of(out / "campaigns.csv")
        for arm in versions
    }


def test_the_model_earns_more_than_any_constant_factor(demo):
    _, told = demo
    shares = {name: score["surplus_share"] for name, score in told["policies"].items()}
    assert shares["first_factor"] < shares["best_factor"] < shares["model"] < 1


def test_learned_rates_buy_clicks_more_cheaply(demo):
    out, told = demo
    fixed, learned = told["clicks"]["fixed"], told["clicks"]["learned"]
    assert fixed["clicks"] + learned["clicks"] == sum(
        heard(one, "click") for one in rows_of(out / "market-3.csv")
    )
    assert learned["cost_per_click"] < fixed["cost_per_click"]


def test_the_readout_finds_the_simulated_effects(demo):
    out, _ = demo
    budget, _, geo, lift = (
        one["result"] for one in json.loads((out / "readout" / "readout.json").read_text())["experiments"]
    )
    assert math.log(0.8) < budget["goals"][0]["estimate"] < math.log(1.03)
    assert abs(geo["estimate"] - TRUE_IROAS) < 3 * geo["standard_error"] < TRUE_IROAS
    assert abs(lift["estimate"] - TRUE_LIFT) < 3 * lift["standard_error"] < TRUE_LIFT
    assert "simulated" in (out / "readout" / "readout.html").read_text()
    assert "<svg" in (out / "model-report.html").read_text()


def test_it_leaves_its_files_and_no_process(demo):
    out, told = demo
    assert told.keys() == {
        *("out", "simulated", "auctions", "model_version", "policies", "books", "experiments", "seconds"),
        *("clicks", "warnings"),
    }
    assert told["policies"]["model"].keys() == {"policy", "wins", "spend", "surplus", "surplus_share"}
    assert told["warnings"] == []
    assert {path.name for path in out.iterdir()} == {*FILES, ".bidlift-demo.json"}
    assert working_in(out) == []


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_demo_that_is_ended_takes_its_server_along(tmp_path, ending):
    command = [*COMMAND, "demo", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("bidlift market" in line for line in process.stderr)
            assert working_in(tmp_path)
        finally:
            process.send_signal(ending)
        assert "Traceback" not in process.stderr.read()

    eventually(lambda: not working_in(tmp_path), 120)
    if ending == signal.SIGTERM:
        assert list(tmp_path.iterdir()) == []


def test_without_the_train_extra_it_stops_at_once(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    outcome = bidlift("demo", "--out", tmp_path / "out")

    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert "train extra" in outcome.err
    assert list(tmp_path.iterdir()) == []
