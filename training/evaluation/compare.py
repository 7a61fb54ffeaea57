"""Which of two ways to bid is better, on rows that neither was fitted to."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.special import entr

from bidder.model import ConstantFactor, Model, Policy
from bidlift.errors import InputError
from bidlift.report import Page, Result, number
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import Batch, Logs, LogTables
from training.data.rows import UNKNOWN, Floats, Rows, final_outcomes
from training.evaluation.scores import Evidence, Scored, coded, peek

MARGIN = 1.0
"""In standard errors of the paired difference. A smaller lead is a tie, and the incumbent stays."""
MIN_ROWS = 30
_GUESSED_LEAD = 1.1
"""How far ahead of a factor a model must be, if the steepness of its win curve is partly a guess."""


@dataclass(frozen=True)
class Comparison(Result):
    better: bool
    reason: str
    measure: str
    candidate: float
    incumbent: float
    standard_error: float
    rows: int
    warnings: tuple[str, ...] = ()

    def page(self) -> Page:
        verdict = "The candidate beats the incumbent." if self.better else "The incumbent stays."
        return Page("Candidate against incumbent", f"{verdict} {self.reason}", self.warnings)

    def data(self) -> dict[str, object]:
        return asdict(self)


@names_keywords
def compare_policies(
    candidate: Model, incumbent: Policy, logs: LogTables, *, reading: ReadOptions | None = None
) -> Comparison:
    """Compare a model with another, or with a constant factor, on logs that neither was fitted to.

    Two models are compared by how well they predict, and a model and a factor by surplus.

    Args:
        candidate: A model from `load_model`.
        incumbent: Another model, or a `ConstantFactor`.
        logs: The auctions. A path, a pandas or polars DataFrame, or a mapping of columns; a folder of Parquet
            shards; or a list of these.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> model, timid = bidlift.load_model("model"), bidlift.ConstantFactor(0.05)
    >>> bidlift.compare_policies(model, timid, "examples/auctions-later.csv").better
    True
    """
    source = Logs(logs, reading)
    others = incumbent.features if isinstance(incumbent, Model) else ()
    evidence, batches = peek(source.batches(list(dict.fromkeys([*candidate.features, *others]))))
    if isinstance(incumbent, Model):
        pairs = (
            pair
            for batch in batches
            for pair in zip(coded(candidate, batch), coded(incumbent, batch), strict=True)
        )
        result = compare_models(candidate, incumbent, pairs, evidence)
    elif isinstance(incumbent, ConstantFactor) and evidence.values:
        result = _against_factor(candidate, incumbent, batches, evidence)
    else:
        raise InputError(f"{source.name} has no values, so {incumbent.version} cannot be scored on it.")
    if result.rows < MIN_ROWS:
        result = replace(result, better=False, reason=f"{result.rows} rows are too few to tell them apart.")
    return replace(result, warnings=tuple(source.tally.warnings))


def compare_models(
    candidate: Model, incumbent: Model, pairs: Iterable[tuple[Rows, Rows]], evidence: Evidence
) -> Comparison:
    """``pairs`` holds the same rows as each model codes them."""
    ranked = evidence.sees_prices(candidate) and evidence.sees_prices(incumbent)
    layered = "binary" not in (candidate.family, incumbent.family)
    some_prices = layered and bool(len(evidence.thresholds))

    def loss(model: Model, rows: Rows) -> Floats:
        scored = Scored(model, rows, evidence)
        outcome = scored.layered_loss() if layered else scored.outcome_loss()
        if ranked:
            return outcome + scored.price_loss() + scored.ranked_score()
        return outcome + scored.price_loss_given_outcome() if some_prices else outcome

    scored_on = ["prices"] * (ranked or some_prices) + ["wins"] * (evidence.bids or not ranked)
    figures = ((loss(candidate, first), loss(incumbent, second)) for first, second in pairs)
    return paired(figures, f"loss on {' and '.join(scored_on)}", lower_is_better=True)


def paired(figures: Iterable[tuple[Floats, Floats]], measure: str, *, lower_is_better: bool) -> Comparison:
    """Judge the candidate's and the incumbent's figures for the same rows."""
    sums = sum(np.array([len(new), new.sum(), old.sum(), ((new - old) ** 2).sum()]) for new, old in figures)
    rows, new, old, squares = np.asarray(sums).tolist()
    new, old = new / rows, old / rows
    error = math.sqrt(max(squares / rows - (new - old) ** 2, 0) / max(rows - 1, 1))
    lead = old - new if lower_is_better else new - old
    verdict = "better" if lead > MARGIN * error else "worse" if lead < -MARGIN * error else "no better"
    reason = (
        f"Its {measure} is {verdict} on {rows:,.0f} held-out rows: {number(new)} against {number(old)}, "
        f"with a standard error of {number(error, 2)}."
    )
    return Comparison(verdict == "better", reason, measure, new, old, error, int(rows))


def _against_factor(
    model: Model, factor: ConstantFactor, batches: Iterable[Batch], evidence: Evidence
) -> Comparison:
    outcomes = np.zeros(3)

    def surpluses() -> Iterator[tuple[Floats, Floats]]:
        for rows in (rows for batch in batches for rows in coded(model, batch)):
            scored = Scored(model, rows, evidence)
            values = np.nan_to_num(rows["value"])
            bids = np.column_stack([scored.quotes()[:, 0], np.maximum(factor.factor * values, rows["floor"])])
            surplus = (values[:, None] - bids).clip(min=0) * scored.would_win(bids)
            final = final_outcomes(rows)
            outcomes[:] += (final != UNKNOWN).sum(), (final == 1).sum(), scored.outcome_loss().sum()
            yield surplus[:, 0], surplus[:, 1]

    replay = evidence.basis(model) == "replay"
    result = paired(surpluses(), f"{'replayed' if replay else 'model-based'} surplus", lower_is_better=False)
    bids, wins, loss = outcomes
    # A model that is its own judge always wins, so it must first show that it predicts what happened.
    if not replay and (not bids or loss > 1.01 * bids * (entr(wins / bids) + entr(1 - wins / bids))):
        reason = (
            "It predicts the held-out wins no better than their average does, so its surplus is unproven."
        )
        return replace(result, better=False, reason=reason)
    if (
        result.better
        and not evidence.shows_surplus(model)
        and result.candidate < _GUESSED_LEAD * result.incumbent
    ):
        reason = "Its lead in surplus is small, and rests on a guess at what other bids would have won."
        return replace(result, better=False, reason=reason)
    return result
