"""Ridge logistic regression in PyTorch: a term for each campaign, and one for each feature's value."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import expit

from training.data.rows import Floats
from training.rates.sample import Impressions

PENALTIES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3)
"""Each is the precision of a normal prior on the features' terms."""
USUAL_PENALTY = 10.0
CAMPAIGN_PENALTY = 1.0
"""A campaign's rate is taken to lie within a factor of e of its prior, two times in three."""
_ITERATIONS = 200


@dataclass(frozen=True)
class Terms:
    penalty: float
    """Infinite for the model that has only a constant rate for each campaign."""
    campaigns: Floats
    """Each one's log odds on an average impression."""
    values: Floats
    """By code."""
    centre: float
    """The log of the mean factor that the features put on the odds, which the campaigns' terms leave out."""

    def shifts(self, rows: Impressions) -> Floats:
        return np.asarray(self.values[rows.codes].sum(axis=1))

    def log_odds(self, rows: Impressions) -> Floats:
        return np.asarray(self.campaigns[rows.campaign] - self.centre + self.shifts(rows))

    def precisions(self, rows: Impressions) -> tuple[Floats, Floats]:
        """Of the campaigns' terms and the values', each with the others held still."""
        rates = expit(self.log_odds(rows))
        information = rows.weight * rates * (1 - rates)
        by_campaign = np.bincount(rows.campaign, information, len(self.campaigns))
        by_code = np.bincount(rows.codes.ravel(), information.repeat(rows.codes.shape[1]), len(self.values))
        return np.asarray(by_campaign + CAMPAIGN_PENALTY), np.asarray(by_code + self.penalty)


def fit_constant(rows: Impressions, priors: Floats, codes: int) -> Terms:
    """``priors`` are the log odds that the campaigns are shrunk toward."""
    events = np.bincount(rows.campaign, rows.weight * rows.event, len(priors))
    others = np.bincount(rows.campaign, rows.weight * ~rows.event, len(priors))
    start = np.log((events + 1) / (others + np.exp(-priors)))
    return fit(rows, priors, math.inf, Terms(math.inf, start, np.zeros(codes), 0.0))


def fit(rows: Impressions, priors: Floats, penalty: float, start: Terms) -> Terms:
    """The most probable terms, by L-BFGS from ``start``."""
    objective = _Objective(rows, priors, penalty)
    first = np.concatenate([start.campaigns, start.values])
    # Steps in standard errors, so that a rare value converges as fast as a common one.
    precisions = Terms(penalty, start.campaigns, start.values, start.centre).precisions(rows)
    scales = np.concatenate(precisions) ** -0.5

    def loss_and_gradient(steps: Floats) -> tuple[float, Floats]:
        terms = torch.tensor(first + scales * steps, requires_grad=True)
        loss = objective.loss(terms)
        [gradient] = torch.autograd.grad(loss, terms)
        return loss.item(), scales * gradient.numpy()

    options = {"maxiter": _ITERATIONS, "gtol": 0.02, "ftol": 0.0}
    found = minimize(loss_and_gradient, np.zeros(len(first)), jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    campaigns, values = np.split(first + scales * found.x, [len(priors)])
    return Terms(penalty, campaigns, values, objective.centre(objective.shifts(torch.tensor(values))).item())


def choose_penalty(early: Impressions, late: Impressions, priors: Floats, constant: Terms) -> Terms:
    """Of the fits to the early rows, the one that predicts the late rows best. It may be ``constant``."""
    path = [constant]
    losses = [_log_loss(constant, late)]
    for penalty in PENALTIES:
        path.append(fit(early, priors, penalty, path[-1]))
        losses.append(_log_loss(path[-1], late))
        # Under a heavy penalty the terms are tiny, and the loss moves by less than its noise.
        if losses[-1] > min(losses) + 2:
            break
    return path[int(np.argmin(losses))]


def _log_loss(terms: Terms, rows: Impressions) -> float:
    log_odds = terms.log_odds(rows)
    return float(rows.weight @ np.logaddexp(0, np.where(rows.event, -log_odds, log_odds)))


class _Objective:
    def __init__(self, rows: Impressions, priors: Floats, penalty: float) -> None:
        self._penalty = penalty if math.isfinite(penalty) else 0.0
        self._priors = torch.tensor(priors)
        self._campaign = torch.tensor(rows.campaign)
        self._codes = torch.tensor(rows.codes if self._penalty else rows.codes[:, :0]).long()
        self._sign = torch.tensor(np.where(rows.event, -1.0, 1.0))
        self._weight = torch.tensor(rows.weight)
        self._log_share = (self._weight / self._weight.sum()).log()

    def shifts(self, values: torch.Tensor) -> torch.Tensor:
        return values.index_select(0, self._codes.view(-1)).view(self._codes.shape).sum(dim=1)

    def centre(self, shifts: torch.Tensor) -> torch.Tensor:
        """Taking this off keeps the features from moving the mean rate, which the priors are about."""
        return torch.logsumexp(shifts + self._log_share, dim=0)

    def loss(self, terms: torch.Tensor) -> torch.Tensor:
        campaigns, values = terms[: len(self._priors)], terms[len(self._priors) :]
        shifts = self.shifts(values)
        log_odds = campaigns.index_select(0, self._campaign) + shifts - self.centre(shifts)
        misfit = self._weight @ torch.nn.functional.softplus(self._sign * log_odds)
        ridge = CAMPAIGN_PENALTY * (campaigns - self._priors).square().sum() + self._penalty * values @ values
        return misfit + ridge / 2
