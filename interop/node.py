"""Running this folder's scripts."""

import json
import subprocess
from pathlib import Path

FOLDER = Path(__file__).parent


def node(script, *arguments):
    """The JSON that the script prints."""
    command = ["node", script, *map(str, arguments)]
    done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
