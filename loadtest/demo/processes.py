"""The demo's child processes. Each is stopped when the demo ends, however it ends."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bidlift.errors import BidliftError

# -P keeps the working folder off the import path.
_BIDLIFT = [sys.executable, "-P", "-m", "loadtest.demo.child"]
# These are meant for the user's own bidder.
_NOT_INHERITED = ("BIDLIFT_", "PROMETHEUS_")
_PATIENCE_SECONDS = 900
_STOP_SECONDS = 30
SERVER_LOG = "server.log"


class Bidder:
    """The running server, on the ports that it chose."""

    def __init__(self, process: subprocess.Popen[str], log: Path) -> None:
        self._process = process
        self._log = log
        ready = json.loads(self.wait_until("start", lambda: self.lines_with('"grpc":'))[0])
        self.http: str = ready["http"]
        self.grpc: str = ready["grpc"]

    def lines_with(self, text: str) -> list[str]:
        """The whole lines of its output so far that hold the text."""
        lines = self._log.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
        return [line for line in lines if text in line]

    def wait_until(self, what: str, condition: Callable[[], Any]) -> Any:
        """Poll until the condition gives something true. Fails at once if the bidder ends."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (result := condition()):
            if self._process.poll() is not None or time.monotonic() > deadline:
                said = _last_line(self._log.read_text(encoding="utf-8", errors="replace"))
                raise BidliftError(f"The bidder did not {what}. It last said: {said}")
            time.sleep(0.1)
        return result


def run(folder: Path, command: str) -> Any:
    """Show a bidlift command, run it in the folder, and return what it gives as JSON."""
    with _process(folder, command, subprocess.PIPE, subprocess.PIPE) as process:
        try:
            out, err = process.communicate(timeout=_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise BidliftError(f"`bidlift {command}` did not end in {_PATIENCE_SECONDS} seconds.") from None
    if process.returncode:
        raise BidliftError(f"`bidlift {command}` failed: {_last_line(err or out)}")
    return json.loads(out)


@contextmanager
def serving(folder: Path, config: str) -> Iterator[Bidder]:
    command = f"serve --config {config} --http 127.0.0.1:0 --grpc 127.0.0.1:0"
    with (folder / SERVER_LOG).open("ab") as log, _process(folder, command, log, log) as process:
        yield Bidder(process, folder / SERVER_LOG)


@contextmanager
def _process(folder: Path, command: str, stdout: Any, stderr: Any) -> Iterator[subprocess.Popen[str]]:
    print(f"   $ bidlift {command}", file=sys.stderr)
    arguments = [*_BIDLIFT, *command.split(), "--json"]
    env = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
    theirs, ours = os.pipe()
    with (
        os.fdopen(theirs) as lifeline,
        os.fdopen(ours, "w"),
        subprocess.Popen(
            arguments, cwd=folder, env=env, stdin=lifeline, stdout=stdout, stderr=stderr, text=True
        ) as process,
    ):
        try:
            yield process
        finally:
            _stop(process)


def _stop(process: subprocess.Popen[str]) -> None:
    process.terminate()
    try:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
    finally:
        process.kill()


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].removeprefix("error: ") or "nothing"
