"""Stored bundles keep opening and bidding as they did; damaged and newer ones are refused."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from bidder.model import load_model
from bidder.model.bundle import BUNDLE_FILES, make_bundle, read_bundle, write_bundle
from bidlift.errors import InputError
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
MODEL = FIXTURES / "model-v1"
ASKED = (
    [{"domain": "site-1.example", "format": "video"}, {"domain": "site-7.example", "device_type": "4"}, {}],
    [4.0, 2.5, 9.0],
    [0.0, 0.5, 5.0],
)
# What the release that wrote each bundle answered.
ANSWERS = {
    "model-v1": [[2.11374, 0.677253, 1.277475], [1.741589, 0.390647, 0.296271], [5.0, 0.842318, 3.369273]],
    "model-v1-grid": [[1.6, 0.713638, 1.712731], [1.6, 0.383934, 0.34554], [5.0, 0.962033, 3.848132]],
    "model-v2": [[1.836246, 0.803226, 1.737983], [1.751939, 0.274684, 0.20548], [5.0, 0.962033, 3.848132]],
    "model-v1-binary": [
        [2.238473, 0.678318, 1.194876],
        [1.750736, 0.383733, 0.287517],
        [5.0, 0.841955, 3.36782],
    ],
}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(MODEL, tmp_path / "model")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", ANSWERS)
def test_a_stored_bundle_bids_as_it_did(name):
    np.testing.assert_allclose(load_model(FIXTURES / name).quote(*ASKED), ANSWERS[name], rtol=1e-4)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_row_gets_the_same_quote_alone_and_in_a_large_batch(name):
    model = load_model(FIXTURES / name)
    together = model.quote(*(column * 100 for column in ASKED))
    alone = np.vstack([model.quote(*([cell] for cell in row)) for row in zip(*ASKED, strict=True)])
    np.testing.assert_allclose(together, np.tile(alone, (100, 1)), rtol=1e-5)
    assert model.quote([], [], []).shape == (0, 3)


def test_optimism_lowers_the_quoted_chance_and_leaves_the_bid(tmp_path):
    bundle = read_bundle(FIXTURES / "model-v1-grid")
    found = []
    for optimism in (0.0, 0.5):
        market = replace(bundle.manifest.market, optimism=optimism)
        write_bundle(make_bundle(market, bundle.inputs, bundle.graph, {}), tmp_path / "model")
        found.append(load_model(tmp_path / "model").quote(*ASKED))
    odds = [quotes[:, 1] / (1 - quotes[:, 1]) for quotes in found]
    assert found[0][:, 0].tolist() == found[1][:, 0].tolist()
    assert np.log(odds[0] / odds[1]) == pytest.approx(0.5)


@pytest.mark.parametrize("name", BUNDLE_FILES)
@pytest.mark.parametrize("fault", ["absent", "cut", "binary"])
def test_a_damaged_file_is_refused(copy, name, fault):
    file = copy / name
    if fault == "absent":
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:200] if fault == "cut" else bytes(range(256)))
    with pytest.raises(InputError, match=r"damaged|not a model"):
        load_model(copy)


def test_a_manifest_that_would_change_the_bids_is_refused(copy):
    edit_manifest(copy, lambda manifest: manifest["market"].update(price_scale=100.0))
    with pytest.raises(InputError, match="changed after training"):
        load_model(copy)


def test_a_newer_format_asks_for_an_upgrade(copy):
    edit_manifest(copy, lambda manifest: manifest.update(format_version=3, market="of another shape"))
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        load_model(copy)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"family": "gamma"}, "Upgrade"), ({"grid": (1.0, 2.0)}, "damaged"), ({"price_scale": 0.0}, "damaged")],
)
def test_a_manifest_that_does_not_fit_its_graph_is_refused(tmp_path, change, message):
    bundle = read_bundle(MODEL)
    market = replace(bundle.manifest.market, **change)
    write_bundle(make_bundle(market, bundle.inputs, bundle.graph, {}), tmp_path / "model")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model")


def test_replacing_a_bundle_keeps_the_users_files_and_leaves_no_scratch(copy):
    (copy / "notes.txt").write_text("mine")
    write_bundle(read_bundle(FIXTURES / "model-v1-grid"), copy)
    assert load_model(copy).family == "grid"
    assert (copy / "notes.txt").read_text() == "mine"
    assert list(copy.parent.iterdir()) == [copy]


def test_a_write_that_fails_leaves_the_old_bundle(copy, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_bundle(read_bundle(FIXTURES / "model-v1-grid"), copy)
    assert load_model(copy).version == load_model(MODEL).version
    assert list(copy.parent.iterdir()) == [copy]


def test_bidding_imports_neither_torch_nor_polars():
    script = (
        "import sys; from bidder.model import load_model; load_model(sys.argv[1]).quote([{}], [4], [0]); "
        "print({'torch', 'polars', 'onnx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, MODEL], text=True).strip() == "set()"
