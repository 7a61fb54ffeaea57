"""A holdout that was drawn by lot: whether it was drawn as planned, and the effect on those exposed.

The propensity is one number. Covariates only take noise out of the outcome, with a model for each arm as
in Lin (2013), so nothing about them can bias the estimate or stop the study.
"""

import math
from dataclasses import dataclass, replace

from scipy.special import chdtrc

from analysis.budget.traffic import Traffic
from analysis.interval import Interval
from analysis.lift.effect import Effect, normal_quantile, ratio_interval
from analysis.lift.linear import independent, regress, with_treatment
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, TREATED
from analysis.lift.table import Study
from analysis.lift.terms import Terms

_ROWS_FOR_A_LEVEL = 10
_ROWS_FOR_A_TERM = 5
# Stricter than the test of the split, because rare levels make this one's tail too thin.
_UNLIKE_BELOW = 1e-4


@dataclass(frozen=True)
class Split:
    planned_share: float
    observed_share: float
    p_value: float


@dataclass(frozen=True)
class Exposure:
    """The effect of assignment over its effect on exposure: the instrumental-variable estimate."""

    treated_rate: float
    control_rate: float
    estimate: float | None
    """None unless assignment clearly raised exposure."""
    interval: Interval | None


def adjusting_terms(study: Study, terms: Terms) -> Terms:
    """No covariate in the propensity, and in the outcome models only what both arms can estimate."""
    levels = {term for one in study.covariates().values() if one.levels for term in one.terms}
    outcome = terms.outcome
    for gram in terms.grams:
        common = [term for term in outcome if term not in levels or gram[term, term] >= _ROWS_FOR_A_LEVEL]
        outcome = independent(gram, common)
    most = max(1, min(study.sample.size) // _ROWS_FOR_A_TERM)
    return replace(terms, propensity=[CONSTANT], outcome=outcome[:most])


def check_split(study: Study, planned: float) -> tuple[Split, list[str]]:
    control, treated = study.sample.size
    counts = Traffic(treated, control, planned)
    split = Split(planned, counts.observed_share, counts.p_value)
    if not counts.mismatch:
        return split, []
    advice = (
        "Look for rows that were lost from one arm, and check that --treatment names the assignment, not who "
        "saw the ads."
    )
    if not Traffic(treated, control, 1 - planned).mismatch:
        advice = (
            f"That is the plan reversed. If {planned:.0%} were held out, use --randomised {1 - planned:.6g}. "
            "If the arms are the other way round, name the treated one with --treated."
        )
    return split, [
        f"The split is not the one planned: {counts.observed_share:.2%} of {treated + control:,} are "
        f"treated, against {planned:.2%}, which chance does not explain. {advice}"
    ]


def unlike_arms(terms: Terms) -> list[str]:
    """After a fair draw, nothing that was known beforehand tells the arms apart."""
    pooled = with_treatment(terms.grams)
    treatment = len(pooled) - 1
    total, left = (regress(pooled, model, treatment)[1] for model in ([CONSTANT], terms.outcome))
    statistic = pooled[CONSTANT, CONSTANT] * (1 - left / total)
    if len(terms.outcome) == 1 or not chdtrc(len(terms.outcome) - 1, statistic) < _UNLIKE_BELOW:
        return []
    most = min(terms.outcome[1:], key=lambda term: regress(pooled, [CONSTANT, term], treatment)[1])
    return [
        f"The arms differ by more than a draw by lot allows, most in {terms.labels[most]!r}. If that dates "
        "from after the draw, take it out of the covariates. If ads were targeted, leave out --randomised."
    ]


def measure_exposure(study: Study, terms: Terms, effect: Effect, confidence_level: float) -> Exposure | None:
    if study.question.exposure is None:
        return None
    sample = study.sample
    term = sample.covariates()[study.question.exposure].terms[0]
    rates = [float(terms.grams[arm][CONSTANT, term] / sample.size[arm] + sample.shift[term]) for arm in ARMS]
    gain = rates[TREATED] - rates[CONTROL]
    variance = sum(rate * (1 - rate) / size for rate, size in zip(rates, sample.size, strict=True))
    z = normal_quantile(confidence_level)
    if gain <= z * math.sqrt(variance):
        return Exposure(rates[TREATED], rates[CONTROL], None, None)
    covariance = float(effect.covariances[TREATED][term] - effect.covariances[CONTROL][term])
    interval = ratio_interval(effect.estimate, effect.standard_error**2, gain, variance, covariance, z)
    return Exposure(rates[TREATED], rates[CONTROL], effect.estimate / gain, interval)


def exposure_warnings(exposure: Exposure | None) -> list[str]:
    if exposure is None or (exposure.estimate is not None and not exposure.control_rate):
        return []
    rates = f"{exposure.treated_rate:.1%} of the treated arm and {exposure.control_rate:.1%} of the controls"
    if exposure.estimate is None:
        return [f"{rates} were exposed, which is no clear gain, so no effect of exposure can be given."]
    return [f"The holdout leaked: {rates} were exposed. The effect of exposure allows for that."]
