import pytest


@pytest.fixture(autouse=True)
def few_placebos_for_the_optimisers(monkeypatch):
    """Their placebos are most of an analysis's time, and test_methods.py holds them to their coverage."""
    monkeypatch.setattr("analysis.geo.unpaired.experiment._OPTIMISER_WORK", 0)
