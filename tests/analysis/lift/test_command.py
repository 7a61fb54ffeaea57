import subprocess
import sys

import polars as pl
import pytest

from tests.analysis.lift.support import figures, lift
from tests.support import bidlift


@pytest.fixture
def command(tmp_path, study):
    def run(*flags, table=study, covariates="x,z,flag,region", name="study.csv"):
        frame, path = pl.DataFrame(table), tmp_path / name
        getattr(frame, {".csv": "write_csv", ".parquet": "write_parquet"}[path.suffix])(path)
        return bidlift("lift", path, "--outcome", "Y", "--treatment", "t", "--covariates", covariates, *flags)

    return run


@pytest.mark.parametrize("name", ["study.csv", "study.parquet"])
def test_files_give_what_the_arrays_give(command, study, name):
    expected = lift(study, estimand="ate", outcome_covariates=["z"], confidence_level=0.8)
    flags = ["--estimand", "ate", "--outcome-covariates", "z", "--confidence", 0.8]
    result = command(*flags, "--json", name=name).json()
    assert (result["estimate"], result["standard_error"]) == pytest.approx(figures(expected))
    assert result["interval"][1] == pytest.approx(expected.estimate + 1.2815516 * expected.standard_error)
    assert result["total_lift"] == pytest.approx(1_500 * expected.estimate)


def test_json_keys_and_defaults_are_kept(command, study):
    effect = "method model estimate standard_error interval standard_error_valid baseline relative_lift "
    effect += "relative_lift_interval unmatched settings "
    rest = "estimand rows confidence total_lift total_lift_interval methods skipped_methods arms "
    rest += "poor_overlap extrapolated balance sensitivity missing dropped_covariates warnings "
    rest += "model_reason split exposure faults columns"
    result = command("--method", "all", "--json").json()
    assert set(result) == set((effect + rest).split())
    assert set(result["methods"][0]) == set(effect.split())
    assert (result["method"], result["estimand"], result["rows"]) == ("aipw", "att", 1_500)
    assert result["total_lift"] == pytest.approx(study["t"].sum() * result["estimate"])
    invalid = [one["method"] for one in result["methods"] if not one["standard_error_valid"]]
    assert (len(result["methods"]), invalid) == (6, ["psm", "cem", "strata"])


def test_the_conclusion_names_the_direction(command, study):
    size = f"{lift(study, estimand='ate').estimate:.3f}"
    assert f"t = yes raises y by {size} on average" in command("--estimand", "ate").out
    assert f"t = no lowers y by {size} on average" in command("--estimand", "ate", "--treated", "no").out
    assert command(table=study | {"y": study["y"][::-1]}).out.startswith("There is no clear effect")
    assert "matching has no valid standard error" in command("--method", "cem").out.splitlines()[0]


@pytest.mark.parametrize(
    ("covariates", "flags", "message"),
    [
        ("x,regoin", [], "Did you mean 'region'?"),
        ("x,y", [], "The outcome 'y' cannot be a covariate"),
        ("x", ["--categorical", "z"], "--categorical names 'z'"),
        ("x", ["--treated", "maybe"], "has no level 'maybe'"),
        ("x", ["--treated", "1", "--control", "yes"], "both name the level"),
        ("x", ["--ratio", "0"], "The ratio must be from 1 to 100"),
    ],
)
def test_bad_flags_are_named(command, covariates, flags, message):
    outcome = command(*flags, covariates=covariates)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_the_page_keeps_names_as_text(command, study, tmp_path):
    name, page = "<b>$x^$ 価格", tmp_path / "lift.html"
    assert command("--report", page, table=study | {name: study["x"]}, covariates=name).code == 0
    html = page.read_text()
    assert "<b>" not in html
    assert html.count("<svg") == 2
    for text in ("&lt;b&gt;$x^$ 価格", "Effective sample size", "hidden confounder", "before and after"):
        assert text in html


CAPPED = """
import pathlib, resource, sys
import polars as pl
import analysis.lift.cli
from bidlift.cli import main
pl.read_csv(b"a\\n1\\n").lazy().sum().collect()
at_rest = int(pathlib.Path("/proc/self/status").read_text().split("VmData:")[1].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (at_rest + 2**30,) * 2)
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads its memory from /proc")
def test_an_identifier_as_a_covariate_is_refused_under_a_cap_on_memory(tmp_path):
    row, path = pl.int_range(300_000), tmp_path / "study.parquet"
    pl.select(y=row % 7, t=row % 2, user=pl.format("u{}", row)).write_parquet(path)
    flags = ["--outcome", "y", "--treatment", "t", "--covariates", "user"]
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, "lift", path, *flags], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert "'user' has over 500 levels" in done.stderr
