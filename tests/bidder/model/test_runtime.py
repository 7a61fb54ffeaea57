import os
import subprocess
import sys

import pytest

from tests.support import ROOT

VARIABLE = "ORT_DISABLE_TELEMETRY"


@pytest.mark.parametrize(("chosen", "seen"), [({}, "1"), ({VARIABLE: "0"}, "0")])
def test_telemetry_is_off_when_onnxruntime_is_imported_unless_the_user_chose(tmp_path, chosen, seen):
    # A stand-in comes first on the path, since the real library would report in the second case.
    (tmp_path / "onnxruntime.py").write_text(f"import os\nprint(os.environ.get({VARIABLE!r}))\n")
    inherited = {name: value for name, value in os.environ.items() if name != VARIABLE}
    environment = inherited | chosen | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    script = "from bidder.model.runtime import load_runtime; load_runtime()"
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == (seen, "")
