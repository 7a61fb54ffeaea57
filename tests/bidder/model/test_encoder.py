import numpy as np
import pytest

from bidder.model.encoder import Encoder, Feature, Inputs, canonical

INPUTS = Inputs(
    [Feature("device", ["2", "007", "true"]), Feature("score", edges=[0.5, 1.5])],
    floor_edges=[1.0],
    value_range=(1.0, 100.0),
)


def code(name, value):
    return Encoder(INPUTS).codes([{name: value}])[0, ["device", "score"].index(name)]


@pytest.mark.parametrize("spelling", ["2", "2.0", " 2.00 ", 2, 2.0])
def test_a_number_means_the_same_however_it_is_typed(spelling):
    assert code("device", spelling) == 1


def test_identifiers_keep_their_zeros_and_flags_lose_their_case():
    assert [code("device", text) for text in ("007", "7", "TRUE")] == [2, 0, 3]


@pytest.mark.parametrize("text", ["", "unknown", "Unknown", "never seen", "x" * 100_000, None])
def test_missing_and_unseen_values_are_unknown(text):
    assert code("device", text) == 0


@pytest.mark.parametrize("known", [["2", "word", "x" * 256], ["2", "false"]])
def test_every_text_gets_the_code_of_its_canonical_spelling(known):
    encoder = Encoder(Inputs([Feature("name", known)]))
    for text in ["2", "02", "2.0", "Word", " word", "word", "FALSE", "x" * 255, "x" * 257, "٢", "Unknown"]:
        expected = 1 + known.index(canonical(text)) if canonical(text) in known else 0
        assert encoder.codes([{"name": text}])[0, 0] == expected


def test_a_measurement_falls_into_bands():
    assert [code("score", text) for text in ("nan", "n/a", "-3", "0.5", "inf")] == [4, 4, 5, 6, 7]


def test_unseen_values_are_not_remembered():
    encoder = Encoder(INPUTS)
    before = len(encoder.books[0][1])
    encoder.codes([{"device": f"new-{index}"} for index in range(100)])
    assert len(encoder.books[0][1]) == before


def test_prices_outside_the_training_range_count_as_its_ends():
    encoder = Encoder(INPUTS)
    codes = encoder.codes([{}] * 4)
    numbers = encoder.numbers(np.array([[0, 10, 100, 1e300], [0, 0.99, 1, 50]]), codes)
    assert numbers[:, 0] == pytest.approx([-1, 0, 1, 1], abs=1e-6)
    assert codes[:, -1].tolist() == [8, 8, 9, 9]
