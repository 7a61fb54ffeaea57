"""Driving a loopback port with h2load from nghttp2.

One h2load repeats one body, so each body gets its own process.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_GRPC = ["-H", "content-type: application/grpc", "-H", "te: trailers"]
_HTTP = ["--h1", "-H", "content-type: application/json"]


def answers(address: str, path: str, bodies: Sequence[bytes], seconds: int, *, grpc: bool) -> int:
    """Send as fast as it answers, with four requests in flight for each body, and count the answers."""
    options = ["-D", seconds, "-m" if grpc else "-c", 4, f"http://{address}{path}"]
    with tempfile.TemporaryDirectory() as folder:
        return _send(Path(folder), options, bodies, grpc)


def paced(
    address: str, path: str, bodies: Sequence[bytes], rate: float, connections: int, *, grpc: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Send at a rate for ten seconds, and give each answer's status and milliseconds.

    An HTTP connection has one request at a time, so a server that falls behind gets fewer than asked for.
    """
    each = ["-c", connections // len(bodies), "--rps", rate / connections, *["-m", 100] * grpc]
    with tempfile.TemporaryDirectory() as folder:
        _send(Path(folder), ["-D", 10, *each, f"http://{address}{path}"], bodies, grpc, logged=True)
        rows = np.concatenate([np.loadtxt(log) for log in Path(folder).glob("*.log")])
    return rows[:, 1], rows[:, 2] / 1000


def fetched(urls: Sequence[str], connections: int) -> int:
    """Get each URL once, and count the answers."""
    with tempfile.TemporaryDirectory() as folder:
        senders = []
        for number in range(connections):
            share = urls[number::connections]
            (file := Path(folder, str(number))).write_text("\n".join(share))
            senders.append(_start(["--h1", "-n", len(share), "-i", file]))
        return sum(map(_succeeded, senders))


def _send(folder: Path, options: list, bodies: Sequence[bytes], grpc: bool, logged: bool = False) -> int:
    senders = []
    for number, body in enumerate(bodies):
        (file := folder / str(number)).write_bytes(b"\0" + len(body).to_bytes(4) + body if grpc else body)
        log = [f"--log-file={file}.log"] * logged
        senders.append(_start([*(_GRPC if grpc else _HTTP), *options, "-d", file, *log]))
        # Each one's connections send in step, so the senders are started apart.
        time.sleep(0.013 * logged)
    return sum(map(_succeeded, senders))


def _start(options: list) -> subprocess.Popen[str]:
    if shutil.which("h2load") is None:
        sys.exit("h2load is not installed. Debian has it in nghttp2-client.")
    return subprocess.Popen(["h2load", *map(str, options)], stdout=subprocess.PIPE, text=True)


def _succeeded(sender: subprocess.Popen[str]) -> int:
    output = sender.communicate()[0]
    found = re.search(r"(\d+) succeeded, 0 failed", output)
    if found is None:
        sys.exit(f"Some requests failed:\n{output}")
    return int(found[1])
