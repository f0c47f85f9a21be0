"""The textbook formulas of variance components, with dense matrices."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize


def indicators(codes):
    codes = np.asarray(codes)
    return (codes[:, None] == np.unique(codes)).astype(float)


def dense_anova(y, terms):
    """Return the sequential df, mean squares and coefficients of their expectations."""
    blocks = [np.ones((len(y), 1)), *map(indicators, terms), np.eye(len(y))]
    spans = [np.hstack(blocks[: end + 1]) for end in range(len(blocks))]
    forms = np.diff([x @ np.linalg.pinv(x, 1e-10) for x in spans], axis=0)
    df = np.array([np.trace(form) for form in forms])
    expectations = np.array([[np.trace(z.T @ form @ z) for z in blocks[1:]] for form in forms])
    return df, forms @ np.asarray(y) @ np.asarray(y) / df, expectations / df[:, None]


def dense_reml(y, terms):
    """Maximise the restricted likelihood with its analytic gradient."""
    y, n = np.asarray(y), len(y)
    pieces = np.array([*(z @ z.T for z in map(indicators, terms)), np.eye(n)])

    def loss(variances):
        inverse = np.linalg.inv(np.tensordot(variances, pieces, 1))
        weights = inverse.sum(axis=0)
        p = inverse - np.outer(weights, weights) / weights.sum()
        value = np.log(weights.sum()) - np.linalg.slogdet(inverse)[1] + y @ p @ y
        slope = (pieces * p).sum(axis=(1, 2)) - pieces @ (p @ y) @ (p @ y)
        return (value + (n - 1) * np.log(2 * np.pi)) / 2, slope / 2

    bounds = [(0, None)] * len(terms) + [(1e-3, None)]
    options = {"ftol": 1e-16, "gtol": 1e-10}
    found = optimize.minimize(loss, np.ones(len(pieces)), jac=True, bounds=bounds, options=options)
    weights = np.linalg.inv(np.tensordot(found.x, pieces, 1)).sum(axis=0)
    mean, se_mean = weights @ y / weights.sum(), weights.sum() ** -0.5
    return SimpleNamespace(variances=found.x, llf=-found.fun, mean=mean, se_mean=se_mean)
