"""The Dockerfile's steps, as far as they run without an engine."""

import shutil
import sys
from pathlib import Path

from tests.bidder.running import MODEL, RunningServer, banner_request, settings
from tests.deploy.tools import DEPLOY, output


def test_hadolint():
    output("hadolint", DEPLOY / "Dockerfile")


def test_a_server_started_from_the_cache_compiles_nothing(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic"}
    built, used = tmp_path / "kernels", tmp_path / "used"
    script = DEPLOY / "image" / "compile_kernels.py"
    output(sys.executable, script, MODEL.with_name("model-v1-grid"), built, env=generic)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "bidlift").symlink_to(Path(sys.executable).with_name("bidlift"))
    entrypoint = shutil.copy(DEPLOY / "image" / "entrypoint", tmp_path / "bin")
    (config := tmp_path / "bidder.toml").write_text(settings())

    env = generic | {"NUMBA_CACHE_DIR": str(used)}
    with RunningServer("--config", config, "--model", MODEL, env=env, command=[entrypoint]) as server:
        assert server.client.post("/openrtb/demo", json=banner_request()).status_code == 200
        assert server.stop() == 0
    assert {path.name for path in used.rglob("*.nbc")} == {path.name for path in built.rglob("*.nbc")}
