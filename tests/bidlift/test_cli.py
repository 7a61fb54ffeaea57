"""Faults that are not in the input. Each gets one line that says what to do."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support import COMMAND, bidlift


@pytest.fixture
def campaigns(tmp_path):
    rows = [f"c{n},{100 + n % 7},{100 + n % 5},{10 + n % 3},{10 + n % 4}" for n in range(200)]
    path = tmp_path / "campaigns.csv"
    path.write_text("\n".join(["campaign,spend_test,spend_control,reward_test,reward_control", *rows]))
    return path


def errors(stderr):
    return [line for line in stderr.splitlines() if not line.startswith("warning:")]


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "grpc", "numpy", "polars", "matplotlib"}
    assert "readout" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["trian"], "train"),
        (["ab"], "Missing"),
        (["ab", "x", "--confidence", "95"], "0.9"),
        (["serve"], "--config"),
    ],
)
def test_a_mistyped_command_exits_with_2(arguments, cause):
    outcome = bidlift(*arguments)
    [line] = errors(outcome.err)
    assert outcome.code == 2
    assert cause in line


def test_an_unwritable_folder(campaigns):
    outcome = bidlift("ab", campaigns, "--report", campaigns / "report.html")
    [line] = errors(outcome.err)
    assert outcome.code == 2
    assert "Choose a place that is writable" in line


def test_a_closed_pipe(campaigns):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, "ab", campaigns], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    [line] = errors(run.stderr)
    assert run.returncode == 1
    assert "pipe was closed" in line


def with_module(tmp_path, name, source):
    (tmp_path / f"{name}.py").write_text(source)
    return {**os.environ, "PYTHONPATH": str(tmp_path)}


def test_ctrl_c(campaigns, tmp_path):
    # A slow import holds the command at a known point.
    env = with_module(tmp_path, "polars", "import time\nprint('loading', flush=True)\ntime.sleep(120)")
    with subprocess.Popen(
        [*COMMAND, "ab", campaigns],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=env,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "loading\n"
        process.send_signal(signal.SIGINT)
        [line] = errors(process.communicate()[1])
    assert process.returncode == 1
    assert "Interrupted" in line


def test_a_missing_train_extra(tmp_path):
    env = with_module(tmp_path, "torch", "raise ModuleNotFoundError(name='torch')")
    (tmp_path / "log.csv").write_text("min_to_win\n1\n")
    command = [*COMMAND, "train", tmp_path / "log.csv", "--out", tmp_path / "model"]
    run = subprocess.run(command, capture_output=True, text=True, env=env)
    [line] = errors(run.stderr)
    assert run.returncode == 1
    assert "pip install '.[train]'" in line
