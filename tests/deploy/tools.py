"""Running the checkers, which `make deploy` puts on the PATH, and `bidlift check` on what they render."""

import json
import os
import subprocess
import tempfile
import tomllib

from tests.redis_server import RedisServer
from tests.support import COMMAND, ROOT

DEPLOY = ROOT / "deploy"
KEYS = {"BIDLIFT_SIGNING_KEY": "k" * 40, "BIDLIFT_ADMIN_TOKEN": "a" * 40, "BIDLIFT_SHADING_TOKEN": "s" * 40}
# After draining: the workers' end, and the last upload to the archive.
SECONDS_TO_STOP = 25 + 15


def run(*command, env=None, stdin=None):
    """With none of the user's settings, so that no tool finds an engine, a cluster or a collector."""
    with tempfile.TemporaryDirectory() as home:
        bare = {"PATH": os.environ["PATH"], "HOME": home, "DOCKER_HOST": f"unix://{home}/none"}
        return subprocess.run(
            [*map(str, command)],
            env=bare | (env or {}),
            input=stdin,
            capture_output=True,
            text=True,
            cwd=ROOT,
        )


def output(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check(text, folder, env):
    """`bidlift check --json`, with the store, the state folder and the ports moved to this machine."""
    server = tomllib.loads(text)["server"]
    with RedisServer() as redis:
        moved = text.replace(server["store"], redis.url).replace(server["state"], str(folder / "state"))
        (path := folder / "bidder.toml").write_text(moved)
        ports = ("--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0")
        return json.loads(output(*COMMAND, "check", "--config", path, "--json", *ports, env=env))
