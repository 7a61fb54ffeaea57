"""The data of Hankin, Chan and Perry (2020), section 4.1 and appendix B, with the true ATT."""

import numpy as np
from scipy.special import expit

COVARIATES = [f"x{number}" for number in range(1, 6)]

_COVARIANCE = 0.25 * 0.25 ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
_TREATMENT_INTERCEPT, _TREATMENT_SLOPES = -2.33, np.array([0.0, 0.7, 0.55, 0.2, 0.0])
_OUTCOME_SLOPES = np.array([0.468, 0.223, 0.362, -0.516, -0.144])
_OUTCOME_CURVATURE = np.array([-0.1, 0.2, 0.24, -0.3, 0.15])
_OTHER_DIRECTION = np.array([1.48, -0.58, 1.28, -1.5, -1.08])
_EFFECT_INTERCEPT, _EFFECT_SPREAD, _CORRELATION = -2.0, 15.0, 0.4


def _standardised(direction: np.ndarray) -> np.ndarray:
    return direction / np.sqrt(direction @ _COVARIANCE @ direction)


def _effect_slopes(correlation: float) -> np.ndarray:
    along, across = _standardised(_TREATMENT_SLOPES), _standardised(_OTHER_DIRECTION)
    return _EFFECT_SPREAD * (correlation * along + np.sqrt(1 - correlation**2) * across)


def _treated_mean() -> np.ndarray:
    """The covariates' mean among the treated, by quadrature along the propensity's direction."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = np.sqrt(_TREATMENT_SLOPES @ _COVARIANCE @ _TREATMENT_SLOPES)
    treated = weights * expit(_TREATMENT_INTERCEPT + spread * nodes)
    return _COVARIANCE @ _standardised(_TREATMENT_SLOPES) * (treated @ nodes) / treated.sum()


_TREATED_MEAN = _treated_mean()
TRUE_ATT = float(_EFFECT_INTERCEPT + _effect_slopes(_CORRELATION) @ _TREATED_MEAN)


def simulate_study(
    rng: np.random.Generator, rows: int, correlation: float = _CORRELATION, *, curved: bool = True
) -> dict[str, np.ndarray]:
    """``correlation`` is that of the effect with the log odds of treatment. The ATT stays the same.

    Unless ``curved`` is off, the outcome has squares in it that a linear model lacks.
    """
    x = rng.standard_normal((rows, 5)) @ np.linalg.cholesky(_COVARIANCE).T
    treated = rng.random(rows) < expit(_TREATMENT_INTERCEPT + x @ _TREATMENT_SLOPES)
    effect = TRUE_ATT + (x - _TREATED_MEAN) @ _effect_slopes(correlation)
    untreated = 15.78 + x @ _OUTCOME_SLOPES + curved * x**2 @ _OUTCOME_CURVATURE
    sales = untreated + treated * effect + rng.normal(0, 2, rows)
    return {"sales": sales, "treated": treated, "effect": effect, **dict(zip(COVARIATES, x.T, strict=True))}


def linear_study(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Both linear models are right, with a skewed number, a count, a flag and a category. The effect is 2."""
    covariates = {
        "past": rng.gamma(2, 20, rows),
        "age": rng.integers(18, 81, rows),
        "visits": rng.poisson(3, rows),
        "member": rng.random(rows) < 0.3,
        "region": rng.choice(["north", "south", "west"], rows),
    }
    past, age, visits, member, region = covariates.values()
    west = region == "west"
    treated = rng.random(rows) < expit(
        -1.5 + 0.015 * past - 0.01 * age + 0.15 * visits + 0.4 * member - 0.3 * west
    )
    sales = (
        10 + 0.5 * past + 0.1 * age + visits + 4 * member + 3 * west + 2 * treated + rng.normal(0, 15, rows)
    )
    return {"sales": sales, "treated": treated, **covariates}


def skewed_study(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Past sales act by their logarithm, recency by a threshold, and age by a curve. The effect is 2."""
    level, recency = rng.standard_normal(rows), rng.exponential(40, rows)
    age, member, hot = rng.uniform(18, 80, rows), rng.random(rows) < 0.3, recency < 14
    treated = rng.random(rows) < expit(-1.5 + 0.8 * level + hot + 0.4 * member)
    untreated = 30 + 8 * level + 10 * hot + 4 * member - (age - 45) ** 2 / 150 + rng.normal(0, 15, rows)
    covariates = {"past": np.exp(3 + level), "recency": recency, "age": age, "member": member}
    return {"sales": untreated + 2 * treated, "treated": treated, **covariates}


def kang_schafer_study(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Kang and Schafer (2007): distorted covariates, an outcome with hardly any noise, and no effect."""
    z = rng.standard_normal((4, rows))
    treated = rng.random(rows) < expit(np.array([-1, 0.5, -0.25, -0.1]) @ z)
    sales = 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z + rng.standard_normal(rows)
    seen = (
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    )
    return {"sales": sales, "treated": treated, **dict(zip(COVARIATES, seen, strict=False))}


def holdout_study(rng: np.random.Generator, rows: int, share: float = 0.9) -> dict[str, np.ndarray]:
    """Assigned by lot. Keener customers are likelier to see the ads, which add 2 for each one who does."""
    keenness = rng.standard_normal(rows)
    assigned = rng.random(rows) < share
    exposed = assigned & (rng.random(rows) < expit(-0.5 + keenness))
    past = np.exp(3 + 0.5 * keenness + rng.normal(0, 0.3, rows))
    sales = np.exp(3 + 0.5 * keenness + rng.normal(0, 0.3, rows)) + 2 * exposed
    return {"sales": sales, "treated": assigned, "exposed": exposed, "past": past}


def aim(rng: np.random.Generator, values: np.ndarray, low: float, high: float) -> np.ndarray:
    """A placebo that reaches 70% of those between two quantiles of a covariate, and 12% of the rest."""
    edges = np.quantile(values, [low, high])
    return rng.random(len(values)) < np.where((edges[0] <= values) & (values <= edges[1]), 0.7, 0.12)
