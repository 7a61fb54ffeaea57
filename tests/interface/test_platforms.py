import json
import shutil
import subprocess
import sys

import pytest

from bidlift.cli import COMMANDS
from tests.support import ROOT, free_port

ANYWHERE = [
    "--help",
    *(f"{name} --help" for name in COMMANDS),
    "ab budget-shared.csv --report ab.html",
    "geo design geo-pretest.csv --budget 60000 --test-days 28 --simulations 50 --out design",
    "lift households.csv --outcome sales --treatment saw_ad --covariates age,region",
    "readout readout.toml --out readout",
    "shade model auctions-later.csv --out bids.parquet",
    "export auctions --config bidder.toml --out auctions.csv",
    "status --config bidder.toml",
]
LINUX_ONLY = [
    "serve --config bidder.toml --http 127.0.0.1:0 --grpc 127.0.0.1:0",
    "retrain --config bidder.toml",
    "market --auctions 1 --address 127.0.0.1:{port}",
    "loadtest --seconds 1 --address 127.0.0.1:{port}",
    "demo",
]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyst")
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("state"))
    shutil.copytree(ROOT / "tests" / "fixtures" / "model-v1", folder / "model")
    shutil.copytree(ROOT / "tests" / "fixtures" / "log-v1", folder / "state" / "log")
    script = ROOT / "tests" / "interface" / "as_on_windows.py"
    lines = {line: line.format(port=free_port()) for line in (*ANYWHERE, *LINUX_ONLY)}
    command = [sys.executable, "-X", "warn_default_encoding", script, *lines.values()]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return dict(zip(lines, json.loads(run.stdout), strict=True))


def test_help_and_the_analyses_need_nothing_that_windows_lacks(outcomes):
    assert {line: outcomes[line] for line in ANYWHERE if outcomes[line][0]} == {}


@pytest.mark.parametrize("line", LINUX_ONLY)
def test_a_command_that_needs_linux_says_so_in_one_line(outcomes, line):
    code, said = outcomes[line]
    assert code == 1
    [message] = said.splitlines()
    assert "needs Linux" in message
