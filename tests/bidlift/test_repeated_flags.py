import pytest

from tests.support import ROOT, bidlift

EXAMPLES = ROOT / "examples"
LIFT = "lift", EXAMPLES / "households.csv", "--outcome", "sales", "--treatment", "saw_ad", "--json"


def test_lists_of_names_add_up():
    together = bidlift(*LIFT, "--covariates", "past_sales,age,region").json()
    assert bidlift(*LIFT, "--covariates", "past_sales,age", "--covariates=region").json() == together


def test_lists_add_up_in_the_commands_of_models_too():
    run = "evaluate", ROOT / "tests/fixtures/model-v1", EXAMPLES / "auctions-later.csv", "--json"
    segments = bidlift(*run, "--by", "format", "--by", "domain").json()["segments"]
    assert {one["feature"] for one in segments} == {"format", "domain"}


@pytest.mark.parametrize(
    ("flags", "last", "said"),
    [
        (["--confidence", 0.8, "--confidence=0.9"], ["--confidence", 0.9], "Only the last, 0.9, is used"),
        (["--propensity", "--no-propensity"], ["--no-propensity"], "Only the last, --no-propensity,"),
    ],
)
def test_any_other_flag_keeps_its_last_value_and_says_so(flags, last, said):
    run = "ab", EXAMPLES / "budget-shared.csv"
    found = bidlift(*run, *flags, "--json").json()
    assert found["goals"] == bidlift(*run, *last, "--json").json()["goals"]
    assert said in found["warnings"][0]
    assert bidlift(*run, *flags).err.count(said) == 1


def test_the_same_value_twice_loses_nothing():
    assert "times" not in bidlift("ab", EXAMPLES / "budget-shared.csv", "--seed", 1, "--seed", 1).err
