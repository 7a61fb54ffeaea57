"""Driving a loopback port with h2load from nghttp2.

One h2load repeats one body, so each body gets its own process.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_HTTP = ["--h1", "-H", "content-type: application/json"]


def answers(address: str, path: str, bodies: Sequence[bytes], seconds: int) -> int:
    """Send as fast as it answers, with four requests in flight for each body, and count the answers."""
    options = ["-D", seconds, "-c", 4, f"http://{address}{path}"]
    with tempfile.TemporaryDirectory() as folder:
        return _send(Path(folder), options, bodies)


def fetched(urls: Sequence[str], connections: int) -> int:
    """Get each URL once, and count the answers."""
    with tempfile.TemporaryDirectory() as folder:
        senders = []
        for number in range(connections):
            share = urls[number::connections]
            (file := Path(folder, str(number))).write_text("\n".join(share))
            senders.append(_start(["--h1", "-n", len(share), "-i", file]))
        return sum(map(_succeeded, senders))


def _send(folder: Path, options: list, bodies: Sequence[bytes]) -> int:
    senders = []
    for number, body in enumerate(bodies):
        (file := folder / str(number)).write_bytes(body)
        senders.append(_start([*_HTTP, *options, "-d", file]))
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
