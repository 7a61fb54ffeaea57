import numpy as np
import pytest

from loadtest.market.two_layer import TwoLayerMarket
from training import train_model
from training.fitting import hyperparameters

MARKET = TwoLayerMarket(sites=50)
FEATURES = ["domain", "exchange", "format", "device_type"]


def written(log, folder, name="log.parquet"):
    path = folder / name
    log.write_parquet(path) if name.endswith(".parquet") else log.write_csv(path)
    return path


def fitted(log, folder, family="lognormal", **options):
    """Train on a frame. Gives the result; the bundle is in folder / "model"."""
    features = [name for name in FEATURES if name in log.columns]
    return train_model(written(log, folder), folder / "model", family=family, features=features, **options)


def quotes(model, log):
    """By the path that a server takes, row by row from text."""
    rows = log.select(model.features).to_dicts() if model.features else [{}] * log.height
    floors = log["floor"].to_list() if "floor" in log.columns else np.zeros(log.height)
    return model.quote(rows, log["value"].to_list(), floors)


@pytest.fixture(scope="session")
def past():
    return MARKET.auctions(5_000)


@pytest.fixture(scope="session")
def future():
    return MARKET.auctions(3_000, seed=1, start=5_000)


@pytest.fixture
def one_member(monkeypatch):
    """A single network in place of the ensemble, which takes a third of the time."""
    monkeypatch.setattr(hyperparameters, "MEMBERS", 1)
