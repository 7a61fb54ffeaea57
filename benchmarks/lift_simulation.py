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
