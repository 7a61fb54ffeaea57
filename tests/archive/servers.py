"""A real S3 server and a real Dask cluster. Everything listens on loopback, and nothing reports anywhere."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import distributed
import httpx

from bidder.log.archive import Archive
from bidlift.errors import BidliftError
from tests.support import ROOT, eventually

BUCKET = "logs"
_KEY, _SECRET = "made-up-key", "made-up-secret"


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


class S3Server:
    def __init__(self, folder):
        self._folder = folder
        program = os.environ.get("BIDLIFT_TEST_WEED") or shutil.which("weed")
        assert program, "SeaweedFS is absent: run these tests with `make archive`"
        names = [
            f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")
        ]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        keys = [{"accessKey": _KEY, "secretKey": _SECRET}]
        user = {"name": "bidlift", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        self._command = [
            *(Path(program).absolute(), "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
            *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=30"),
            *("-volume.minFreeSpace=0", "-s3", "-s3.port.iceberg=0", f"-s3.config={folder / 's3.json'}"),
            *(f"-{name}={port}" for name, port in ports.items()),
            *(f"-{part}.localSocket={part}.sock" for part in ("s3", "filer")),
        ]
        self._filer = ports["filer.port"]
        self.port = ports["s3.port"]
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": _KEY,
            "AWS_SECRET_ACCESS_KEY": _SECRET,
            "NO_PROXY": "127.0.0.1",
        }

    def __enter__(self):
        with (self._folder / "weed.log").open("w") as log:
            self.process = subprocess.Popen(self._command, cwd=self._folder, stdout=log, stderr=log)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def make_bucket(self):
        """Also waits until it takes writes."""

        def ready():
            assert self.process.poll() is None, (self._folder / "weed.log").read_text()
            with suppress(httpx.HTTPError, BidliftError):
                httpx.post(f"http://127.0.0.1:{self._filer}/buckets/{BUCKET}/", trust_env=False)
                Archive(f"s3://{BUCKET}").write("ready", b"ready")
                return True

        eventually(ready, 240)


class DaskCluster:
    """A scheduler and its workers, started as a user would. No nanny, so a killed worker stays dead."""

    def __init__(self, folder):
        self._folder = folder
        self._processes = []
        self.workers = {}
        (self._port,) = free_ports(1)
        self.address = f"tcp://127.0.0.1:{self._port}"

    def __enter__(self):
        self._start("scheduler", "--port", str(self._port))
        try:
            self.client = distributed.Client(self.address, timeout=240, set_as_default=False)
        except BaseException:
            self._kill()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self._kill()

    def fill(self, count):
        """Start workers until this many are alive."""
        self.workers = {pid: one for pid, one in self.workers.items() if one.poll() is None}
        for _ in range(count - len(self.workers)):
            worker = self._start("worker", self.address, "--nthreads", "1", "--no-nanny")
            self.workers[worker.pid] = worker
        eventually(lambda: len(self.client.nthreads()) == count, 240)

    def _start(self, *words):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        env = {**os.environ, "PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        with (self._folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *words, *loopback]
            self._processes.append(
                subprocess.Popen(command, cwd=self._folder, env=env, stdout=log, stderr=log)
            )
        return self._processes[-1]

    def _kill(self):
        for process in self._processes:
            process.kill()
            process.wait()
