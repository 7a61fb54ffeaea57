"""`import bidlift`, in a new interpreter and in the folders that users work in."""

import os
import pkgutil
import subprocess
import sys
import typing

import pytest

import bidlift
from analysis.geo.paired.experiment import GeoAnalysis
from bidlift.report import Result
from tests.interface.surface import PYTHON
from tests.support import ROOT


def python(folder, *arguments):
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)


def test_importing_and_listing_load_nothing_else(tmp_path):
    code = "import sys; old = {*sys.modules}; import bidlift; dir(bidlift); print(*{*sys.modules} - old)"
    loaded = python(tmp_path, "-c", code).stdout.split()
    assert {name for name in loaded if name.split(".")[0] not in sys.stdlib_module_names} == {
        "bidlift",
        "bidlift.lazy",
    }


def test_the_old_paths_give_the_same_functions():
    for module, names in PYTHON.items():
        for name in (name for name in names.split() if "." not in name):
            assert name in dir(bidlift)
            assert getattr(bidlift, name) is pkgutil.resolve_name(f"{module}:{name}")
    assert not hasattr(bidlift, "sale_lift")


def test_every_job_returns_a_result():
    for name in bidlift.__all__:
        if name.islower() and name not in ("load_config", "load_model", "save_design"):
            # That class is imported only on use, to spare an unpaired analysis the compiler.
            returned = typing.get_type_hints(getattr(bidlift, name), localns={"GeoAnalysis": GeoAnalysis})[
                "return"
            ]
            assert all(issubclass(one, Result) for one in typing.get_args(returned) or [returned]), name


@pytest.mark.parametrize(
    ("mine", "function", "command"),
    [
        ("analysis.py", "sales_lift", "lift"),
        ("training/__init__.py", "evaluate_model", "evaluate"),
        ("bidder.py", "evaluate_model", "status"),
    ],
)
def test_a_users_module_that_hides_ours_is_named_and_never_run(tmp_path, mine, function, command):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("print('ran')")
    said = f"{tmp_path / mine.removesuffix('/__init__.py')} hides bidlift's own package"
    called = python(tmp_path, "-c", f"from bidlift import {function}")
    assert said in called.stderr.splitlines()[-1]
    typed = python(tmp_path, "-m", "bidlift", command, "--help")
    [line] = typed.stderr.splitlines()
    assert line.startswith(f"error: {said}")
    assert (typed.returncode, typed.stdout, called.stdout) == (1, "", "")


def test_one_that_was_imported_first_is_named_too(tmp_path):
    (tmp_path / "analysis.py").touch()
    run = python(tmp_path, "-c", "import analysis, bidlift; bidlift.sales_lift")
    assert "analysis.py hides" in run.stderr.splitlines()[-1]


def test_a_folder_of_data_or_a_module_that_is_not_needed_hides_nothing(tmp_path):
    (tmp_path / "analysis").mkdir()
    (tmp_path / "training.py").touch()
    run = python(tmp_path, "-c", "import bidlift; bidlift.load_design")
    assert (run.returncode, run.stderr) == (0, "")


def test_without_the_train_extra_training_fails_only_when_called(monkeypatch):
    monkeypatch.delitem(sys.modules, "training.train", raising=False)
    monkeypatch.delitem(sys.modules, "training.fitting.distributed", raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)
    train = bidlift.train_model
    with pytest.raises(bidlift.BidliftError, match="needs the train extra"):
        train("auctions.csv", "model")
