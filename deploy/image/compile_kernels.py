"""Fill a cache with the kernels that a server needs: compile_kernels.py MODEL CACHE

A worker compiles them all before it reports ready, so this starts a server on loopback and stops it.
Any model will do, since every family calls the same kernels with the same types.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

BIDLIFT = Path(sys.executable).with_name("bidlift")
ANY_PORTS = ("--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0")


def compile_kernels(model: Path, cache: Path) -> None:
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([BIDLIFT, "init", folder], check=True, stdout=subprocess.DEVNULL)
        serve = [BIDLIFT, "serve", "--config", f"{folder}/bidder.toml", "--model", model, *ANY_PORTS]
        with subprocess.Popen([*map(str, serve)], env=environment, stdout=subprocess.PIPE) as server:
            ready = server.stdout and server.stdout.readline()
            server.terminate()
    if not ready or not any(cache.rglob("*.nbc")):
        sys.exit("The server did not start, or compiled nothing.")
    # The image's user is not the one that builds it.
    for path in (cache, *cache.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)


if __name__ == "__main__":
    compile_kernels(*(Path(argument).resolve() for argument in sys.argv[1:]))
