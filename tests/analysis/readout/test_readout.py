import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from analysis.readout import kinds, write_readout
from analysis.readout.run import run_readout
from bidder.log import TrafficRecord
from tests.bidder.export.conftest import Node
from tests.bidder.log.records import MONDAY, bid, notice, write_log
from tests.support import ROOT, bidlift

EVERY_KEY = (ROOT / "tests" / "fixtures" / "readout-v1" / "readout.toml").read_text()


def entry(name, kind, table, rest=""):
    named = f"table = '{table}'" if table else ""
    return f"[[experiments]]\nname = '{name}'\nkind = '{kind}'\n{named}\n{rest}\n"


SPLIT = entry("split", "budget", ROOT / "examples" / "budget-split.csv", "design = 'split'")
GEO = "test_start = 2026-03-09\ntest_end = 2026-03-14\nassignment = 'assignment.csv'\n"
LIFT = "outcome = 'y'\ntreatment = 't'\ncovariates = ['x']"


def test_each_result_is_that_of_its_own_command(tables, readout, monkeypatch):
    outcome = readout(EVERY_KEY, "--json")
    assert outcome.json() == outcome.saved
    assert outcome.verdicts == ["cheaper", "higher", "higher"]
    commands = [
        "ab campaigns.csv --bandwidth auto --no-propensity --confidence 0.9 --column campaign=line",
        "lift households.xlsx --outcome sales --treatment saw_ad --covariates past_sales,age,region,member "
        "--outcome-covariates past_sales,region --estimand ate --method all --ratio 2 --levels 3 "
        "--quantiles all --seed 7",
        "geo analyze sales.csv --assignment assignment.csv --spend spend.csv --test-start 2026-03-09 "
        "--test-end 2026-03-14 --cooldown-end 2026-03-15 --trim-rate 0.1",
    ]
    monkeypatch.chdir(tables)
    for command, experiment in zip(commands, outcome.saved["experiments"], strict=True):
        alone = bidlift(*command.split(), "--json").json()
        assert len(alone.pop("warnings")) == len(experiment["warnings"])
        assert experiment["result"] == alone
    assert alone["estimate"] == pytest.approx(3, abs=0.1)

    opening = outcome.html[: outcome.html.index("<section>")]
    for text in ("bidder", "mailing", "holdback", "Cheaper. ", "planned end, not at every weekly look"):
        assert text in opening
    top = "format_version title note date caution failed unreliable experiments warnings"
    each = "name kind status verdict conclusion error note planned_end interim result faults warnings"
    assert (set(outcome.saved), set(experiment)) == (set(top.split()), set(each.split()))


def test_bad_data_fails_alone_and_sets_the_exit_code(tmp_path, readout):
    (tmp_path / "study.csv").write_text("y,t,x\n1,a,1\n2,b,2\n")
    outcome = readout(
        entry("<i>lost", "budget", "lost.csv") + entry("mail", "lift", "study.csv", LIFT) + SPLIT
    )
    assert (outcome.code, outcome.verdicts) == (2, ["failed", "failed", "cheaper"])
    assert "2 of 3 experiments failed: '<i>lost', 'mail'" in outcome.err
    lost, mail, _ = outcome.saved["experiments"]
    assert (lost["status"], lost["result"], "lost.csv" in lost["error"]) == ("failed", None, True)
    assert mail["error"].endswith("Name one with `treated`.")
    assert "<i>" not in outcome.html
    assert "FAILED" in outcome.html


def test_an_unforeseen_failure_stops_no_other_experiment(readout, monkeypatch):
    monkeypatch.setattr(kinds, "sales_lift", lambda *_, **__: 1 / 0)
    outcome = readout(entry("mail", "lift", "study.csv", LIFT) + SPLIT)
    assert (outcome.code, outcome.verdicts) == (1, ["failed", "cheaper"])


def test_a_look_before_the_planned_end_is_marked(readout):
    outcome = readout(SPLIT + "planned_end = 2999-01-01")
    assert (outcome.code, outcome.saved["experiments"][0]["interim"]) == (0, True)
    assert "Cheaper so far (ends 2999-01-01)" in outcome.out
    assert "split: This is an early look" in outcome.err


def test_the_seed_flag_yields_to_an_experiments_own(readout):
    rest = "outcome = 'sales'\ntreatment = 'saw_ad'\ncovariates = ['region']\nmethod = 'cem'\n"
    table, seeds = ROOT / "examples" / "households.csv", ("", "seed = 5", "seed = 0")
    outcome = readout("".join(entry(f"a {seed}", "lift", table, rest + seed) for seed in seeds), "--seed", 5)
    flag, five, zero = (one["result"]["estimate"] for one in outcome.saved["experiments"])
    assert flag == five != zero


def test_goals_that_disagree_are_mixed_and_an_extrapolation_is_unreliable(tmp_path, readout):
    campaigns = pl.read_csv(ROOT / "examples" / "budget-shared.csv")
    halved = pl.col("reward_test") // pl.when(goal="cpa").then(2).otherwise(1)
    campaigns.with_columns(halved).write_csv(tmp_path / "campaigns.csv")
    rng = np.random.default_rng(0)
    x = rng.normal(size=2_000)
    t = rng.random(2_000) < expit(30 * x)
    pl.DataFrame({"y": 50 * t + rng.normal(size=2_000), "t": t, "x": x}).write_csv(tmp_path / "study.csv")
    outcome = readout(entry("a", "budget", "campaigns.csv") + entry("b", "lift", "study.csv", LIFT))
    assert outcome.verdicts == ["mixed", "unreliable"]


def test_a_geo_experiment_is_refused_without_the_advertisers_sales(tables, readout):
    outcome = readout(
        entry("no table", "geo", None, GEO + "spend = 'spend.csv'")
        + entry("the export", "geo", "spend.csv", GEO)
        + entry("by name", "geo", "spend.csv", GEO + "columns = { response = 'Attributed Conversions' }")
        + entry("clicks", "geo", "spend.csv", GEO + "columns = { response = 'clicks' }")
    )
    assert (outcome.code, outcome.verdicts) == (2, ["failed"] * 4)
    assert all("advertiser's own sales" in one["error"] for one in outcome.saved["experiments"])


@pytest.mark.parametrize(("requests_test", "verdict"), [(2_000, "cheaper"), (2_400, "failed")])
def test_the_bidders_export_is_read_and_its_traffic_checked(tmp_path, requests_test, verdict):
    node, names = Node(tmp_path), [f"c{number}" for number in range(6)]
    toml = (tmp_path / "bidder.toml").read_text()
    shoes = toml[toml.index("[[campaigns]]") : toml.index('[[campaigns]]\nid = "hats"')]
    node.configure(rest="".join(shoes.replace("shoes", name) for name in names))
    counts = {"test": requests_test, "control": 10_000 - requests_test}
    records = [TrafficRecord(time=MONDAY, experiment="trial", design="split", test_share=0.2, **counts)]
    for name in names:
        # The test copy spends its fifth on 5 impressions, where control's price would buy 4.
        for arm, impressions, cost in (("test", 5, 800_000), ("control", 16, 1_000_000)):
            for _ in range(impressions):
                one = bid(len(records), campaign=name, experiment="trial", arm=arm)
                records += [one, notice(one, "bill", cost=cost)]
    write_log(node.log, records)
    assert node.run("campaigns", out="campaigns.csv").code == 0
    (tmp_path / "readout.toml").write_text(entry("trial", "budget", "campaigns.csv"))

    (experiment,) = write_readout(tmp_path / "readout.toml", tmp_path / "out").experiments
    (goal,) = experiment.data["goals"]
    assert (goal["estimate"], goal["balanced"]) == (pytest.approx(np.log(0.8)), True)
    assert experiment.verdict == verdict
    assert ("not split as configured" in experiment.conclusion) == (verdict == "failed")


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (SPLIT + "bandwith = 0.2", "Did you mean 'bandwidth'?"),
        (SPLIT + "outcome = 'y'", "unknown key 'outcome'"),
        (entry("a", "gio", "a.csv"), "Did you mean 'geo'?"),
        (entry("a", "lift", "a.csv"), "'outcome' is missing"),
        (SPLIT + SPLIT, "2 experiments are named 'split'"),
        ("".join(entry(number, "budget", "a.csv") for number in range(201)), "200"),
        ("", "'experiments' is missing"),
    ],
    ids=range(7),
)
def test_a_fault_in_the_settings_writes_nothing(readout, tmp_path, toml, message):
    outcome = readout(toml)
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_the_example_finds_the_effects_that_were_simulated():
    shared, split, geo, lift = (
        one.data for one in run_readout(ROOT / "examples" / "readout.toml").experiments
    )
    truths = [(goal["interval"], -0.02) for goal in shared["goals"] + split["goals"]]
    for (low, high), truth in [*truths, (geo["exact_interval"], 3), (lift["interval"], 5)]:
        assert low < truth < high
        assert low * high > 0


def test_an_early_look_that_was_never_moved_on_is_pointed_out(tables):
    dates = GEO.replace("03-14", "03-12") + "spend = 'spend.csv'\nplanned_end = 2026-03-14"
    (tables / "stale.toml").write_text(entry("geo", "geo", "sales.csv", dates))
    (experiment,) = run_readout(tables / "stale.toml").experiments
    assert "still an early look" in experiment.warnings[-1]


def test_a_quoted_bandwidth_is_told_that_numbers_go_bare(readout):
    assert "'auto', or a number without quotation marks" in readout(SPLIT + "bandwidth = '0.2'").err
