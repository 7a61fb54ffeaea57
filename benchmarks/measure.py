"""What the benchmark scripts share."""

import os
import subprocess
import sys
import threading
import time
import timeit
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

BIDLIFT = [sys.executable, "-m", "bidlift"]


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    stdout: str


def data(name: str) -> Path:
    """A file of the reference data, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("BIDLIFT_TEST_DATA", default)) / name
    if not path.exists():
        sys.exit(f"The reference data {name} is absent. BIDLIFT_TEST_DATA names its folder.")
    return path


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def best_seconds(job: Callable[[], object], repeat: int = 3) -> float:
    return min(timeit.repeat(job, number=1, repeat=repeat))


def run(command: Sequence[object]) -> Run:
    """Run a command to its end, and give its wall time and peak resident memory."""
    started = time.perf_counter()
    peaks = [0.0]
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True) as process:
        threading.Thread(target=_watch_memory, args=(process, peaks), daemon=True).start()
        stdout = process.communicate()[0]
    if process.returncode:
        sys.exit(f"{command} failed with exit code {process.returncode}")
    return Run(time.perf_counter() - started, max(peaks), stdout)


def _watch_memory(process: subprocess.Popen[str], peaks: list[float]) -> None:
    # Not getrusage: a child's figure there starts from its parent's size at the fork.
    status = Path(f"/proc/{process.pid}/status")
    with suppress(OSError, IndexError, psutil.Error):
        while process.returncode is None:
            if status.exists():
                peaks.append(int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024)
            else:
                peaks.append(psutil.Process(process.pid).memory_info().rss / 2**20)
            time.sleep(0.05)
