from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from bidlift.errors import InputError
from bidlift.tables import ReadOptions, reads_tables


def options_from(*words):
    app, seen = typer.Typer(), []

    @app.command()
    @reads_tables
    def command(table: Annotated[str, typer.Argument()], reading: ReadOptions):
        seen.append((table, reading))

    CliRunner().invoke(app, ["t.csv", *words], catch_exceptions=False)
    return seen


def test_the_flags_fill_the_options():
    assert options_from() == [("t.csv", ReadOptions())]
    words = ["--column", "spend = Cost=net", "--column", "geo=DMA", "--sheet", "2", "--decimal", "Comma"]
    assert options_from(*words, "--date-order", "dmy", "--encoding", "cp1250") == [
        ("t.csv", ReadOptions({"spend": ["Cost=net"], "geo": ["DMA"]}, "2", ",", "dmy", "cp1250"))
    ]


def test_a_role_given_twice_has_both_columns():
    assert options_from("--column", "a=b", "--column", "a=c") == [("t.csv", ReadOptions({"a": ["b", "c"]}))]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--column", "spend"], "ROLE=NAME"),
        (["--decimal", "dot"], "point or comma"),
    ],
)
def test_a_wrong_flag_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        options_from(*words)
