import shutil
import sys
from pathlib import Path

import pytest

from tests.deploy.tools import DEPLOY, run


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_finds_no_fault(tmp_path):
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/bidlift/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    done = run("systemd-analyze", "verify", "--man=no", *tmp_path.iterdir())
    # A misspelt key is only a message.
    assert (done.returncode, [line for line in done.stderr.splitlines() if "bidlift" in line]) == (0, [])
