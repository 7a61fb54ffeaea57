import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.support import ROOT, bidlift


@pytest.fixture
def tables(tmp_path):
    """A table of each kind. The geo test runs from 9 to 14 March, with an iROAS of 3."""
    campaigns = pl.read_csv(ROOT / "examples" / "budget-shared.csv")
    campaigns.rename({"campaign": "line"}).with_columns(experiment=pl.lit("trial")).write_csv(
        tmp_path / "campaigns.csv"
    )
    pl.read_csv(ROOT / "examples" / "households.csv").write_excel(tmp_path / "households.xlsx", "rows")

    geo, day = np.divmod(np.arange(24 * 14), 14)
    spend = 10.0 * (geo % 2) * (day >= 7) * (day <= 12)
    sales = 100 * (1 + geo // 2) + 3 * spend + np.random.default_rng(0).normal(size=len(geo))
    keys = {"date": [date(2026, 3, 2) + timedelta(int(one)) for one in day], "geo": geo + 500}
    pl.DataFrame(keys | {"sales": sales}).write_csv(tmp_path / "sales.csv")
    counts = {"spend": spend, "impressions": 100 * spend, "clicks": spend, "attributed_conversions": spend}
    pl.DataFrame(keys | counts).write_csv(tmp_path / "spend.csv")
    geo = np.arange(24)
    arms = {"geo": geo + 500, "pair": geo // 2, "assignment": np.where(geo % 2, "treatment", "control")}
    pl.DataFrame(arms).write_csv(tmp_path / "assignment.csv")
    return tmp_path


@pytest.fixture
def readout(tmp_path):
    """Run the command on a TOML text. The outcome also has the two files, if they were written."""

    def run(toml, *flags):
        (tmp_path / "readout.toml").write_text(toml, encoding="utf-8")
        out = tmp_path / "out"
        outcome = bidlift("readout", tmp_path / "readout.toml", "--out", out, *flags)
        if out.exists():
            outcome.saved = json.loads((out / "readout.json").read_text(encoding="utf-8"))
            outcome.html = (out / "readout.html").read_text(encoding="utf-8")
            outcome.verdicts = [one["verdict"] for one in outcome.saved["experiments"]]
        return outcome

    return run
