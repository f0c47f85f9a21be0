"""Autocovariances of ARMA and vector ARMA processes.

Coefficients have statsmodels' sign: ``y[t] = ar[0] y[t-1] + ... + a[t] + ma[0] a[t-1] + ...``.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array


def arma_autocovariance(ar: Array, ma: Array, lags: int) -> Array:
    """Return the autocovariances at lags 0 to ``lags - 1`` for unit innovation variance."""
    from scipy.signal import lfilter

    p, q = len(ar), len(ma)
    phi, theta = np.concatenate([[1.0], -ar]), np.concatenate([[1.0], ma])
    psi = lfilter([1.0], phi, theta)
    forcing = np.zeros(max(lags, p + 1, q + 1))
    forcing[: q + 1] = np.correlate(theta, psi, "full")[q:]
    if not p:
        return forcing[:lags]
    # The first p + 1 difference equations involve only the first p + 1 autocovariances.
    steps = np.arange(p + 1)
    system = np.zeros((p + 1, p + 1))
    np.add.at(system, (steps[:, None], np.abs(steps[:, None] - steps)), phi)
    head = np.linalg.solve(system, forcing[: p + 1])
    forcing[: p + 1] = np.convolve(phi, head)[: p + 1]
    return lfilter([1.0], phi, forcing)[:lags]


def state_form(ar: Array, ma: Array, cov: Array) -> tuple[Array, Array]:
    """Return the transition matrix and the stationary covariance of the state.

    The state stacks the last ``max(p, 1)`` values and then the last q shocks, newest first.
    """
    k = len(cov)
    values = k * max(len(ar), 1)
    size = values + k * len(ma)
    transition = np.eye(size, k=-k)
    transition[values : values + k] = 0
    for start, matrices in ((0, ar), (values, ma)):
        if len(matrices):
            transition[:k, start : start + k * len(matrices)] = np.hstack(list(matrices))
    loading = np.eye(size, k) + np.eye(size, k, k=-values)
    state = linalg.solve_discrete_lyapunov(transition, loading @ cov @ loading.T)
    return transition, (state + state.T) / 2


def varma_autocovariance(ar: Array, ma: Array, cov: Array, lags: int) -> Array:
    """Return ``Cov(y[t + h], y[t])`` for h from 0 to ``lags - 1``, as lags by k by k."""
    k = len(cov)
    transition, state = state_form(ar, ma, cov)
    result, moment = np.empty((lags, k, k)), state[:, :k]
    for lag in range(lags):
        result[lag], moment = moment[:k], transition @ moment
    return result


def block_toeplitz(autocovariance: Array) -> Array:
    """Return the covariance of consecutive vectors stacked in time order."""
    n, k, _ = autocovariance.shape
    both_ways = np.concatenate([autocovariance[:0:-1].transpose(0, 2, 1), autocovariance])
    lag = np.subtract.outer(np.arange(n), np.arange(n))
    return both_ways[lag + n - 1].transpose(0, 2, 1, 3).reshape(n * k, n * k)


def largest_root(matrices: Array) -> float:
    """Return the largest modulus among the eigenvalues of an autoregression's companion matrix."""
    if not len(matrices):
        return 0.0
    k = matrices.shape[1]
    companion = np.eye(k * len(matrices), k=-k)
    companion[:k] = np.hstack(list(matrices))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def lowest_spectrum(correlations: Array) -> float:
    """Return the minimum over frequency of ``1 + 2 sum(rho[h] cos(h w))``."""
    spectrum = np.polynomial.Chebyshev(np.concatenate([[1.0], 2 * correlations])).trim()
    turning = spectrum.deriv().roots().real
    return float(spectrum(np.concatenate([[-1, 1], np.clip(turning, -1, 1)])).min())
