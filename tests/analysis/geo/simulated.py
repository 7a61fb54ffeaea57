"""Small panels with a known iROAS."""

from datetime import date, timedelta

import numpy as np
import polars as pl

START = date(2026, 1, 5)
DAYS = [START + timedelta(day) for day in range(42)]
TEST = ["--test-start", "2026-01-26", "--test-end", "2026-02-08"]
IROAS = 3.0


def experiment(pairs=12, dates=DAYS, test=slice(21, 35), noise=1.0):
    """Geos "t1" and "c1" are pair 1. Only the treated one spends, and only in the test."""
    rng, rows = np.random.default_rng(pairs), []
    for pair in range(1, pairs + 1):
        for arm in ("treatment", "control"):
            for day in dates:
                spend = 10.0 + pair if arm == "treatment" and day in dates[test] else 0.0
                response = round(1000 + 100 * pair + IROAS * spend + noise * rng.normal(), 2)
                rows.append((day, f"{arm[0]}{pair}", response, spend, pair, arm))
    return pl.DataFrame(rows, ["date", "geo", "response", "spend", "pair", "assignment"], orient="row")


def pretest(geos=26, dates=DAYS):
    """``geos`` is a count or a list of names."""
    names = [f"g{at:02}" for at in range(geos)] if isinstance(geos, int) else geos
    rng = np.random.default_rng(len(names))
    response = rng.lognormal(7, 0.5, (len(names), 1)) * rng.normal(1, 0.05, (len(names), len(dates)))
    return pl.DataFrame(
        {
            "date": dates * len(names),
            "geo": np.repeat(names, len(dates)),
            "response": response.ravel().round(2),
            "spend": (response * rng.uniform(0.01, 0.03, response.shape)).ravel().round(2),
        }
    )


def saved(frame, folder, name="panel.csv"):
    frame.write_csv(folder / name)
    return folder / name


def refusal(outcome):
    assert outcome.code == 2, outcome.err
    assert outcome.err.count("\n") == 1
    return outcome.err


def figures(result):
    return {key: value for key, value in result.items() if key != "columns"}


def faulted(result, *words):
    return any(all(word in fault for word in words) for fault in result["faults"])


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result["warnings"])
