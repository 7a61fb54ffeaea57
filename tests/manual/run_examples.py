"""Run the manual's shell and Python examples as written, each page in a folder of its own.

python -m tests.manual.run_examples [PAGE.md ...]

A TOML block is appended to FILE if it follows the words "Save this as `FILE`:" or "Add this to `FILE`:".
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir
from pathlib import Path

from tests.bidder.running import RunningServer
from tests.manual.pages import PAGES
from tests.support import ROOT, free_port

# These show installation, benchmarks, or a deployment's own files.
SKIPPED = ("README.md", "architecture.md", "benchmarks.md", "deploying.md", "experiments.md", "operations.md")
_STEP = re.compile(
    r"^```(sh|python)\n(.*?)^```"
    r"|^With `(bidlift serve .*?)` running"
    r"|(?:Save this as|Add this to) `([^`]+)`:\n\n```toml\n(.*?)^```",
    re.MULTILINE | re.DOTALL,
)


def steps(text):
    """Each is a shell command, in the page's order."""
    for language, block, server, file, settings in _STEP.findall(text):
        if file:
            yield f"echo {shlex.quote(settings)} >> {file}"
        elif language == "python":
            yield shlex.join(["python", "-c", block])
        else:
            yield from (server or block).replace("\\\n", "").splitlines()


def run_page(page):
    ports = {f":{usual}": f":{free_port()}" for usual in (8080, 50051)}

    def moved(text):
        return re.sub("|".join(ports), lambda found: ports[found[0]], text)

    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as servers:
        shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("state"))
        for step in steps(moved(page.read_text())):
            print(f"{page.name}: {step.splitlines()[0]}", flush=True)
            for settings in Path().rglob("bidder.toml"):
                if (text := settings.read_text()) != moved(text):
                    settings.write_text(moved(text))
            if step.startswith("bidlift serve"):
                addresses = ["--http", f"127.0.0.1{ports[':8080']}", "--grpc", f"127.0.0.1{ports[':50051']}"]
                servers.enter_context(RunningServer(*step.rstrip(" &").split()[2:], *addresses))
                continue
            if re.match("bidlift (market|loadtest)", step) and "--config" not in step:
                step += f" --address 127.0.0.1{ports[':50051' if '--protocol' in step else ':8080']}"
            subprocess.run(["bash", "-eo", "pipefail", "-c", step], check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for each in PAGES:
        if each.name in sys.argv[1:] or (not sys.argv[1:] and each.name not in SKIPPED):
            run_page(each)
