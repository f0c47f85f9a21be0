"""Draw from stationary Gaussian processes, in time linear in their length."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array
from pdqc.process.moments import state_form


def simulate_varma(
    ar: Array, ma: Array, cov: Array, n: int, size: int, rng: np.random.Generator
) -> Array:
    """Return `size` by `n` by k values, started from the stationary distribution."""
    k, p, q = len(cov), len(ar), len(ma)
    # Working in units of each shock's deviation keeps small variables from being lost.
    scale = np.sqrt(np.diag(cov))
    ar, ma = (matrices * scale / scale[:, None] for matrices in (ar, ma))
    cov = cov / np.outer(scale, scale)
    variances, axes = np.linalg.eigh(state_form(ar, ma, cov)[1])
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    past = (rng.standard_normal((size, len(root))) @ root).reshape(size, -1, k)
    fresh = rng.standard_normal((size, n, k)) @ np.linalg.cholesky(cov).T
    shocks = np.concatenate([past[:, max(p, 1) :][:, ::-1], fresh], axis=1)
    driven = fresh
    for lag, matrix in enumerate(ma, 1):
        driven += shocks[:, q - lag : q - lag + n] @ matrix.T
    for lag, matrix in enumerate(ar, 1):
        driven[:, :lag] += (past[:, :lag][:, ::-1] @ matrix.T)[:, :n]
    return (_autoregress(ar, driven) if p else driven) * scale


def _autoregress(ar: Array, driven: Array) -> Array:
    """Run the recursion from rest; for vectors it is a banded triangular system."""
    size, n, k = driven.shape
    if k == 1:
        from scipy.signal import lfilter

        return lfilter([1.0], np.concatenate([[1.0], -ar.ravel()]), driven, axis=1)
    pattern = np.zeros((k * (len(ar) + 1), k))
    for column in range(k):
        pattern[k - column : len(pattern) - column, column] = -ar[:, :, column].ravel()
    flat = driven.reshape(size, n * k).T
    solved, _ = linalg.lapack.dtbtrs(np.tile(pattern, n), flat, uplo="L", diag="U")
    return solved.T.reshape(size, n, k)


def simulate_banded(autocovariance: Array, n: int, size: int, rng: np.random.Generator) -> Array:
    """Return `size` by `n` values whose autocovariance is zero beyond the lags given."""
    factor = linalg.cholesky_banded(np.repeat(autocovariance[:n, None], n, axis=1), lower=True)
    shocks = rng.standard_normal((size, n))
    values = np.zeros((size, n))
    for lag, band in enumerate(factor):
        values[:, lag:] += (band * shocks)[:, : n - lag]
    return values
