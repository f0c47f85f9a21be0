"""Textbook dense formulas, which share no code with the package."""

import numpy as np
from scipy import linalg


def covariance(n, ar=((),), ma=((),), sigma=(1.0,), start=None, burn=400):
    """The covariance of ARMA noise whose last coefficients hold from period `start` on."""
    size = n + burn
    left, right, scale = np.eye(size), np.eye(size), np.empty(size)
    for t in range(size):
        regime = -1 if start is not None and t >= burn + start else 0
        scale[t] = sigma[regime]
        for matrix, values, sign in ((left, ar[regime], -1), (right, ma[regime], 1)):
            for lag, value in enumerate(values[:t], 1):
                matrix[t, t - lag] = sign * value
    loading = linalg.solve_triangular(left, right * scale, lower=True)[burn:]
    return loading @ loading.T


def gls(y, x, cov):
    """Coefficients, their unscaled covariance and the sum of squares."""
    precision = np.linalg.inv(cov)
    unscaled = np.linalg.inv(x.T @ precision @ x)
    beta = unscaled @ x.T @ precision @ y
    return beta, unscaled, (y - x @ beta) @ precision @ (y - x @ beta)


def log_density(resid, cov):
    quadratic = resid @ np.linalg.solve(cov, resid)
    return -(len(resid) * np.log(2 * np.pi) + np.linalg.slogdet(cov)[1] + quadratic) / 2
