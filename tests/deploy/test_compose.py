import json
import os
import re
import tomllib
from pathlib import Path

import pytest

from tests.deploy.tools import DEPLOY, KEYS, SECONDS_TO_STOP, check, output, run

FILE = DEPLOY / "compose" / "compose.yaml"
CONFIG = ("docker-compose", "--env-file", os.devnull, "--file", FILE, "--profile", "jobs", "config")
SETTINGS = (FILE.parent / "config" / "bidder.toml").read_text()
SERVER = tomllib.loads(SETTINGS)["server"]


@pytest.fixture(scope="module")
def services():
    return json.loads(output(*CONFIG, "--format", "json", env=KEYS | {"GRAFANA_PASSWORD": "p"}))["services"]


def test_the_bidder_accepts_its_file_and_environment(services, tmp_path):
    assert check(SETTINGS, tmp_path, services["bidder"]["environment"])["accepted"]


def test_no_key_has_a_default():
    done = run(*CONFIG)
    assert done.returncode
    assert "in .env" in done.stderr


def test_what_is_mounted_exists_and_ports_stay_local(services):
    for service in services.values():
        assert all(Path(one["source"]).exists() for one in service["volumes"] if one["type"] == "bind")
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))


def test_the_jobs_share_the_bidders_state(services):
    for name in ("bidder", "retrain", "recalibrate"):
        assert [one["source"] for one in services[name]["volumes"] if one["target"] == SERVER["state"]] == [
            "state"
        ]


def test_the_bidder_has_time_to_stop(services):
    minutes, seconds = re.fullmatch(r"(?:(\d+)m)?(\d+)s", services["bidder"]["stop_grace_period"]).groups(0)
    assert 60 * int(minutes) + int(seconds) >= SERVER["drain_seconds"] + SECONDS_TO_STOP
