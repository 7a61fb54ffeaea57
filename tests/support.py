"""Helpers that tests of every package use."""

import contextlib
import io
import json
import os
import socket
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from bidlift.cli import main

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "bidlift"]


def reference_data(name):
    """A file or folder of the reference data, which is not part of the repository."""
    path = Path(os.environ.get("BIDLIFT_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"the reference data {name} is absent; BIDLIFT_TEST_DATA names its folder")
    return path


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def bidlift(*arguments):
    """Run the command in this process, which spares each test the imports."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Outcome(stop.value.code, out.getvalue(), err.getvalue())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=60):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result
