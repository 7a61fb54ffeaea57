"""Each public function explains its parameters, and its example runs beside a copy of examples/."""

import doctest
import inspect
import re
import shutil

import pytest

import bidlift
from tests.bidder.running import MODEL, RunningServer
from tests.support import ROOT, free_port

FUNCTIONS = [name for name in bidlift.__all__ if name.islower()]
USUAL_ADDRESS = "127.0.0.1:8080"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    address, settings = f"127.0.0.1:{free_port()}", tmp_path_factory.mktemp("server") / "bidder.toml"
    settings.write_text((ROOT / "examples" / "bidder.toml").read_text().replace(USUAL_ADDRESS, address))
    with RunningServer("--config", settings, "--workers", "1", "--grpc", "127.0.0.1:0"):
        yield address


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_explained(name):
    function = getattr(bidlift, name)
    explained = re.findall(r"^    (\w+): ", inspect.getdoc(function), re.MULTILINE)
    assert explained == list(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("state"))
    shutil.copytree(MODEL, tmp_path / "model")
    text = inspect.getdoc(getattr(bidlift, name))
    assert f"bidlift.{name}(" in text
    if USUAL_ADDRESS in text:
        text = text.replace(USUAL_ADDRESS, request.getfixturevalue("address"))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed
