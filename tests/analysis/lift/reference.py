"""AIPW and IPW as a textbook states them: all equations stacked, and the sandwich from their Jacobian."""

import numpy as np


def design(table, names, categorical=()):
    columns = [np.ones(len(next(iter(table.values()))))]
    for name in names:
        values = np.asarray(table[name])
        if name in categorical or values.dtype.kind in "UO":
            columns += [values == level for level in np.unique(values)[1:]]
        else:
            columns.append((values - values.mean()) / values.std())
    return np.column_stack(columns).astype(float)


def logistic(x, t):
    slopes = np.zeros(x.shape[1])
    for _ in range(30):
        b = 1 / (1 + np.exp(-x @ slopes))
        slopes += np.linalg.solve((x.T * (b * (1 - b))) @ x, x.T @ (t - b))
    return slopes


def stacked(y, t, x, z, method, estimand):
    """The estimate and its standard error, with propensity terms x and outcome terms z."""
    y, t = np.asarray(y, float), np.asarray(t, float)
    cuts = np.cumsum([x.shape[1], z.shape[1], z.shape[1]])

    def equations(theta):
        slopes, model0, model1, (mean0, mean1) = np.split(theta, cuts)
        b, m0, m1 = 1 / (1 + np.exp(-x @ slopes)), z @ model0, z @ model1
        w0, w1, target = (1 - t) / (1 - b), t / b, 1
        if estimand == "att":
            w0, w1, target = w0 * b, t, t
        if method == "ipw":
            means = [w0 * (y - mean0), w1 * (y - mean1)]
        else:
            means = [w0 * (y - m0) + target * (m0 - mean0), w1 * (y - m1) + target * (m1 - mean1)]
        return np.vstack([x.T * (t - b), z.T * (1 - t) * (y - m0), z.T * t * (y - m1), *means])

    def jacobian(theta):
        # A complex step gives derivatives that are exact to rounding.
        steps = np.eye(len(theta)) * 1e-20j
        return np.column_stack([equations(theta + step).sum(axis=1).imag * 1e20 for step in steps])

    fits = [np.linalg.lstsq(z[t == arm], y[t == arm])[0] for arm in (0, 1)]
    theta = np.concatenate([logistic(x, t), *fits, [0, 0]])
    theta -= np.linalg.solve(jacobian(theta), equations(theta).sum(axis=1))
    influence = np.linalg.solve(jacobian(theta), equations(theta))
    return theta[-1] - theta[-2], np.linalg.norm(influence[-1] - influence[-2])
