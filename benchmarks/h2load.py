"""Driving a loopback port as fast as it answers, with h2load from nghttp2."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_GRPC = ["-m", "4", "-H", "content-type: application/grpc", "-H", "te: trailers"]
_HTTP = ["--h1", "-c", "4", "-H", "content-type: application/json"]


def answers(address: str, path: str, bodies: Sequence[bytes], seconds: int, *, grpc: bool) -> int:
    """Send for ``seconds``, and count the answers.

    One h2load repeats one body, so each body gets its own process, with four requests in flight.
    """
    if shutil.which("h2load") is None:
        sys.exit("h2load is not installed. Debian has it in nghttp2-client.")
    command = ["h2load", "-D", str(seconds), *(_GRPC if grpc else _HTTP), f"http://{address}{path}"]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(number)) for number in range(len(bodies))]
        for file, body in zip(files, bodies, strict=True):
            file.write_bytes(b"\0" + len(body).to_bytes(4) + body if grpc else body)
        senders = [
            subprocess.Popen([*command, "-d", file], stdout=subprocess.PIPE, text=True) for file in files
        ]
        return sum(_succeeded(sender.communicate()[0]) for sender in senders)


def _succeeded(output: str) -> int:
    found = re.search(r"(\d+) succeeded, 0 failed", output)
    if found is None:
        sys.exit(f"Some requests failed:\n{output}")
    return int(found[1])
