"""Real server processes for tests."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import grpc
import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import COMMAND, ROOT, eventually

MODEL = ROOT / "tests" / "fixtures" / "model-v1"
ANY_PORTS = ("--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0")
CAMPAIGN = """
[[campaigns]]
id = "{id}"
budget = {budget}
value_cpm = {value}
{extra}
[[campaigns.creatives]]
id = "{id}-300x250"
format = "banner"
width = 300
height = 250
domains = ["{id}.example"]
markup = "<a href='{{click_url}}'>Buy</a><img src='{{conversion_url}}'>"
landing_url = "https://{id}.example/sale"
"""


def campaign(id="shoes", budget=500.0, value=4.0, extra=""):
    return CAMPAIGN.format(id=id, budget=budget, value=value, extra=extra)


def settings(server="", exchange="", rest=None):
    """A configuration whose ports the server chooses."""
    addresses = 'grpc = "127.0.0.1:0"\nhttp = "127.0.0.1:0"'
    return f"[server]\n{addresses}\n{server}\n[exchanges.demo]\n{exchange}\n{rest or campaign()}"


def banner_request(id="r1", floor=0.0, **fields):
    imp = {"id": "1", "banner": {"w": 300, "h": 250}, "bidfloor": floor}
    return {"id": id, "at": 1, "imp": [imp], "site": {"domain": "news.example"}, **fields}


def filled(url, **macros):
    """A notice URL with some macros replaced: filled(url, price=1.5, min_to_win="")."""
    for name, value in macros.items():
        url = url.replace(f"${{AUCTION_{name.upper()}}}", str(value))
    return url


def bearer(token):
    """HTTP headers or gRPC metadata."""
    return [("authorization", f"Bearer {token}")] if token else []


def refusal(call, *arguments, **options):
    """The status code's name and the message of a gRPC call that must fail."""
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value.code().name, caught.value.details()


class RunningServer:
    """`bidlift serve ARGUMENTS`, ready on entry. `grpc` and `http` are the addresses that it took."""

    def __init__(self, *arguments, env=None, command=COMMAND):
        self._command = [*command, "serve", "--json", *map(str, arguments)]
        self._env = {**os.environ, **(env or {})}

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = Path(self._folder.name, "out"), Path(self._folder.name, "err")
        with self._out.open("w") as out, self._err.open("w") as err:
            env = {**self._env, "TMPDIR": self._folder.name}
            self.process = subprocess.Popen(
                self._command, stdout=out, stderr=err, env=env, start_new_session=True
            )
        try:
            eventually(lambda: self._out.read_text().endswith("\n") or self.process.poll() is not None, 240)
            assert self.process.poll() is None, self.log()
        except BaseException:
            self.kill()
            self._folder.cleanup()
            raise
        self.facts = json.loads(self._out.read_text())
        self.grpc, self.http = self.facts["grpc"], self.facts["http"]
        self.client = httpx.Client(base_url=f"http://{self.http}", timeout=60, trust_env=False)
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()
        print(self.log())
        self._folder.cleanup()

    def channel(self, credentials=None):
        """A gRPC channel with a connection of its own."""
        options = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
        if credentials is None:
            return grpc.insecure_channel(self.grpc, options)
        return grpc.secure_channel(self.grpc, credentials, options)

    def log(self):
        return self._err.read_text()

    def workers(self):
        """The worker processes, as psutil sees them."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if "spawn_main" in " ".join(child.cmdline()):
                    found.append(child)
        return found

    def stop(self):
        """SIGTERM, and the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """SIGKILL for the supervisor and its workers."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def bid(self, request, exchange="demo", **options):
        """The first bid in the answer, or None for a no-bid."""
        response = self.client.post(f"/openrtb/{exchange}", json=request, **options)
        assert response.status_code in (200, 204), response.status_code
        return response.json()["seatbid"][0]["bid"][0] if response.status_code == 200 else None

    def metric(self, name, headers=None, **labels):
        """The sum of a metric's samples that have these labels."""
        text = self.client.get("/metrics", headers=headers).raise_for_status().text
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())
