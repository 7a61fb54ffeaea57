"""The example notebook, run by a real Jupyter kernel."""

import html
import shutil

import nbformat
from nbclient import NotebookClient

import bidlift
from tests.support import ROOT


def test_frames_give_what_the_files_give(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("state"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read("analyses.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, startup_timeout=240).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [
        one.data["text/html"] for one in outputs if "<iframe" in one.get("data", {}).get("text/html", "")
    ]
    printed = "".join(one.text for one in outputs if one.get("name") == "stdout")
    geo = bidlift.analyze_panel(
        "geo-sales.csv",
        spend="geo-spend.csv",
        assignment="geo-assignment.csv",
        test_start="2026-03-02",
        test_end="2026-03-29",
    )
    covariates = ["past_sales", "age", "region", "member"]
    lift = bidlift.sales_lift("households.csv", outcome="sales", treatment="saw_ad", covariates=covariates)
    for result, page in zip([geo, lift], pages, strict=True):
        assert result.page().conclusion in html.unescape(page)
    assert printed == f"{bidlift.analyze_campaigns('budget-shared.csv')}\n"
    assert "<svg" in (tmp_path / "lift.html").read_text(encoding="utf-8")
