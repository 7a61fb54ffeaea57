"""`bidlift init` and `bidlift check`."""

import json
import socket
from contextlib import closing

import pytest

from bidder.config import load_config
from bidder.money import open_store
from bidder.server import supervisor
from bidder.server.service import Service
from tests.bidder.running import campaign, settings
from tests.support import bidlift, free_port

ARM = '[[experiments]]\nid = "trial"\ndesign = "shared"\ntest = { model = "absent" }'
GEO = '[[experiments]]\nid = "trial"\ndesign = "geo"\nassignment = "absent.csv"'


@pytest.fixture
def serve(monkeypatch):
    """`serve` up to the moment that it is ready, with its worker in this process."""

    def start(self):
        with supervisor.ExitStack() as resources:
            self._on_ready(self._accepted, supervisor.Ready("", Service(self._accepted, resources).warnings))

    monkeypatch.setattr(supervisor._Supervisor, "run", start)
    monkeypatch.setattr(supervisor, "log_to_stderr", lambda: None)
    monkeypatch.setattr(supervisor.os, "environ", supervisor.os.environ.copy())
    return lambda path: bidlift("serve", "--config", path)


def in_euros(folder):
    (path := folder / "euros.toml").write_text(settings('currency = "EUR"'))
    open_store(load_config(path).server).close()


def writing(name, text):
    def write(folder):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)

    return write


REFUSED = {
    "unknown key": (settings("colour = 1"), None),
    "no exchange": (campaign(), None),
    "model": (settings('model = "absent"'), None),
    "arm's model": (settings(rest=campaign() + ARM), None),
    "assignment": (settings(rest=campaign() + GEO), None),
    "certificate": (settings('tls_certificate = "a.pem"\ntls_key = "a.pem"'), None),
    "state is a file": (settings(), writing("state", "")),
    "empty key": (settings(), writing("state/signing.key", "")),
    "damaged store": (settings(), writing("state/money.sqlite", "no database" * 20)),
    "store's currency": (settings(), in_euros),
    "one port twice": (settings().replace(":0", f":{free_port()}"), None),
}


@pytest.mark.parametrize(("text", "prepare"), REFUSED.values(), ids=REFUSED)
def test_check_refuses_what_serve_refuses(tmp_path, serve, text, prepare):
    (path := tmp_path / "bidder.toml").write_text(text)
    if prepare:
        prepare(tmp_path)
    checked = bidlift("check", "--config", path, "--json")
    served = serve(path)
    assert (checked.code, served.code > 0) == (2, True)
    assert json.loads(checked.out)["refusals"][0][:40] in served.err


def test_check_warns_of_what_serve_warns_of_and_makes_nothing(tmp_path, serve, monkeypatch):
    monkeypatch.setenv("BIDLIFT_SIGNING_KEY", "short")
    text = settings('public_url = "http://bid.example"')
    (path := tmp_path / "bidder.toml").write_text(text)
    warnings = bidlift("check", "--config", path, "--json").json()["warnings"]
    assert list(tmp_path.iterdir()) == [path]
    assert len(warnings) == 4
    assert [f"warning: {one}" for one in warnings] == serve(path).err.splitlines()


def test_check_gives_every_refusal_at_once(tmp_path):
    text = settings('model = "absent"\ntls_certificate = "a.pem"\ntls_key = "a.pem"')
    (path := tmp_path / "bidder.toml").write_text(text)
    assert len(json.loads(bidlift("check", "--config", path, "--json").out)["refusals"]) == 2


def test_a_port_in_use_and_a_redis_that_is_away_are_warnings(tmp_path):
    (path := tmp_path / "bidder.toml").write_text(settings(f'store = "redis://127.0.0.1:{free_port()}"'))
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        outcome = bidlift("check", "--config", path, "--http", f"127.0.0.1:{taken.getsockname()[1]}")
    assert outcome.code == 0
    assert "In use already" in outcome.err
    assert "Redis" in outcome.err


def test_init_writes_settings_without_a_warning_and_replaces_nothing(tmp_path):
    folder = tmp_path / "new"
    assert bidlift("init", folder).code == 0
    ports = ["--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0"]
    assert bidlift("check", "--config", folder / "bidder.toml", *ports, "--json").json()["warnings"] == []
    (folder / "bidder.toml").write_text("mine")
    (folder / "request.json").unlink()
    assert bidlift("init", folder).code == 2
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("bidder.toml", "mine")]


def test_help_starts_with_start_here():
    text = bidlift("--help").out
    assert text.index("Start here") < text.index(" init ") < min(map(text.index, ["Bidding", "Models"]))
