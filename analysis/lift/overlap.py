"""Whether the arms overlap, and whether weighting has made them alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from analysis.lift.effect import Model, Weighted
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, TREATED, Floats
from analysis.lift.terms import ARM_NAMES, Estimand, Terms, target_arms
from bidlift.errors import listing

BALANCED = 0.1
# Odds of 19 to 1 are a propensity of 0.95.
_THIN_ODDS = 19
_MOSTLY_THIN = 0.5
_HANDFUL = 30
_RESTRICT = "Restrict the table to the kinds of row that both arms have."
_REACH, _BINS_PER_UNIT = 15, 100
LOG_ODDS_EDGES = np.linspace(-_REACH, _REACH, 2 * _REACH * _BINS_PER_UNIT + 1)


class Histogram:
    """One arm's log odds of treatment. The end bins take all that lies beyond them."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(LOG_ODDS_EDGES) - 1, dtype=np.int64)
        self.low = math.inf
        self.high = -math.inf

    def add(self, log_odds: Floats, counts: Floats | None = None) -> None:
        bins = np.clip((log_odds + _REACH) * _BINS_PER_UNIT, 0, len(self.counts) - 1).astype(np.intp)
        self.counts += np.bincount(bins, counts, len(self.counts)).astype(np.int64)
        self.low, self.high = min(self.low, log_odds.min()), max(self.high, log_odds.max())


@dataclass(frozen=True)
class ArmOverlap:
    rows: int
    effective_rows: float
    largest_weight_share: float
    propensity_range: tuple[float, float]
    thin_share: float
    """The share of the arm's rows that lie where the other arm has hardly any."""
    thin_peers: int
    """How many the other arm has there."""


@dataclass(frozen=True)
class CovariateBalance:
    """One term's difference in means, treated less control, in standard deviations."""

    covariate: str
    before: float
    after: float


def measure_overlap(histograms: Sequence[Histogram], weighted: Sequence[Weighted]) -> tuple[ArmOverlap, ...]:
    sizes = [int(histogram.counts.sum()) for histogram in histograms]
    centres = (LOG_ODDS_EDGES[1:] + LOG_ODDS_EDGES[:-1]) / 2
    found = []
    for arm, histogram in zip(ARMS, histograms, strict=True):
        # Where one arm is much the larger, high odds of being in it are normal.
        limit = math.log(_THIN_ODDS * max(1, sizes[arm] / sizes[1 - arm]))
        thin = (centres if arm == TREATED else -centres) > limit
        found.append(
            ArmOverlap(
                rows=sizes[arm],
                effective_rows=weighted[arm].effective_rows,
                largest_weight_share=weighted[arm].largest / weighted[arm].total,
                propensity_range=(float(expit(histogram.low)), float(expit(histogram.high))),
                thin_share=float(histogram.counts[thin].sum() / sizes[arm]),
                thin_peers=int(histograms[1 - arm].counts[thin].sum()),
            )
        )
    return tuple(found)


def weights_rest_on_few(overlap: Sequence[ArmOverlap]) -> bool:
    return any(_rests_on_few(overlap[arm], overlap[1 - arm]) for arm in ARMS)


def _rests_on_few(arm: ArmOverlap, other: ArmOverlap) -> bool:
    is_handful = arm.effective_rows < min(_HANDFUL, 0.2 * min(arm.rows, other.rows))
    return is_handful or arm.largest_weight_share > max(0.2, 20 / arm.rows)


def overlap_faults(overlap: Sequence[ArmOverlap], estimand: Estimand, model: Model) -> list[str]:
    """Overlap so poor that the estimate is the models' guess, or the luck of a handful of rows."""
    advice = _RESTRICT
    if model == "linear":
        advice = f"Try --model splines, which a far-out row sways less. {_RESTRICT}"
    for arm in target_arms(estimand):
        own, other = overlap[arm], overlap[1 - arm]
        name, other_name = ARM_NAMES[arm], ARM_NAMES[1 - arm]
        # Trees never diverge, so this is how separation shows in them.
        is_apart = own.thin_share > 0.1 and own.thin_peers < 0.01 * own.thin_share * own.rows
        if is_apart or own.thin_share > _MOSTLY_THIN:
            return [
                f"The arms hardly overlap: {own.thin_share:.0%} of {name} rows have hardly any {other_name} "
                f"rows like them, so the models extrapolate. {_RESTRICT}"
            ]
        if _rests_on_few(other, own):
            return [
                f"The weights rest on a few rows: the {other.rows:,} {other_name} rows count as "
                f"{other.effective_rows:,.0f}, and one has {other.largest_weight_share:.0%} of the weight. "
                f"{advice}"
            ]
    return []


def overlap_warnings(overlap: Sequence[ArmOverlap], estimand: Estimand) -> list[str]:
    signs = []
    for arm in target_arms(estimand):
        own, other = overlap[arm], overlap[1 - arm]
        name, other_name = ARM_NAMES[arm], ARM_NAMES[1 - arm]
        if own.thin_share > 0.02:
            signs.append(f"{own.thin_share:.0%} of {name} rows have hardly any {other_name} rows like them")
        if other.effective_rows < 0.2 * min(own.rows, other.rows):
            signs.append(
                f"the {other.rows:,} {other_name} rows count as {other.effective_rows:,.0f} once weighted"
            )
        if other.largest_weight_share > max(0.05, 10 / other.rows):
            signs.append(f"one {other_name} row has {other.largest_weight_share:.0%} of its arm's weight")
    if not signs:
        return []
    return [
        f"Poor overlap: {'; '.join(signs)}. The estimate leans on the models and on few rows, and its "
        f"interval may be too narrow. {_RESTRICT}"
    ]


def hardly_overlap(overlap: Sequence[ArmOverlap], estimand: Estimand) -> bool:
    """Near separation: the logistic fit converges, but most of the estimate is extrapolation."""
    return any(overlap[arm].thin_share > _MOSTLY_THIN for arm in target_arms(estimand))


def measure_balance(terms: Terms, weighted: Sequence[Weighted]) -> tuple[CovariateBalance, ...]:
    plain = [gram[CONSTANT] / gram[CONSTANT, CONSTANT] for gram in terms.grams]
    before, after = plain[TREATED] - plain[CONTROL], weighted[TREATED].means - weighted[CONTROL].means
    spread = terms.spread()
    return tuple(
        CovariateBalance(label, float(before[term] / spread[term]), float(after[term] / spread[term]))
        for term, label in terms.labels.items()
        if spread[term] > 0
    )


def balance_warnings(balance: Sequence[CovariateBalance], model: Model) -> list[str]:
    worst = sorted((one for one in balance if abs(one.after) > BALANCED), key=lambda one: -abs(one.after))
    if not worst:
        return []
    named = listing(f"{one.covariate!r} ({one.after:+.2f})" for one in worst)
    advice = "Try --model splines, with aipw." if model == "linear" else "The models must make up for it."
    return [f"As compared, the arms still differ by over {BALANCED} standard deviations in {named}. {advice}"]
