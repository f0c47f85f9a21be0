"""Sample autocorrelations, and the Ljung-Box check of them. NaN marks a gap."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.types import Array

_DIRECT_LAGS = 64


def autocorrelations(values: Array, lags: int) -> Array:
    """Return the sample autocorrelations at lags 0 to `lags`, all divided by the same count."""
    n = len(values)
    centred = np.nan_to_num(values - np.nanmean(values))
    if lags <= _DIRECT_LAGS:
        sums = np.array([centred[lag:] @ centred[: max(n - lag, 0)] for lag in range(lags + 1)])
    else:
        size = 1 << (n + lags).bit_length()
        sums = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2, size)[: lags + 1]
    return sums / sums[0] if sums[0] > 0 else np.eye(1, lags + 1)[0]


def ljung_box(values: Array, lags: int, fitted: int = 0) -> tuple[Array, Array]:
    """Return the Ljung-Box statistics and p-values up to each of lags 1 to `lags`.

    `fitted` counts the ARMA coefficients behind residuals; p-values are NaN up to that lag.
    """
    present = ~np.isnan(values)
    n, lag = int(present.sum()), np.arange(1, lags + 1)
    if n == len(values):
        pairs = n - lag
    else:
        pairs = np.array([np.count_nonzero(present[h:] & present[:-h]) for h in lag])
    terms = autocorrelations(values, lags)[1:] ** 2 / np.maximum(pairs, 1)
    statistic = n * (n + 2.0) * np.cumsum(terms)
    df = np.cumsum(pairs > 0) - fitted
    return statistic, special.chdtrc(np.where(df > 0, df, np.nan), statistic)
