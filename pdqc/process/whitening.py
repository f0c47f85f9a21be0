"""Whiten data under a known process, for generalised least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core.errors import DataError
from pdqc.core.types import Array
from pdqc.process import banded
from pdqc.process.noise import Filters
from pdqc.process.prediction import predict
from pdqc.process.structures import ARMA, Autocorrelation


def whiten(
    process: ARMA | Autocorrelation, values: ArrayLike, periods: ArrayLike | None = None
) -> tuple[Array, float]:
    """Return ``inv(L) @ values`` and ``log|Cov|``, where ``Cov = L L'`` is the rows' covariance.

    Parameters
    ----------
    process : ARMA or Autocorrelation
        The process, whose variance counts: its own draws come out with unit variance.
    values : array_like
        A vector, or rows by columns. A row with a NaN is a gap, and comes back as NaN.
    periods : array_like of int, optional
        Each row's period, rising; consecutive by default.
    """
    if not isinstance(process, ARMA | Autocorrelation):
        raise ValueError(f"process must be a pdqc.ARMA or pdqc.Autocorrelation, not {process!r}.")
    given = np.asarray(values, dtype=float)
    matrix = given[:, None] if given.ndim == 1 else given
    present = ~np.isnan(matrix).any(axis=1)
    times = check_periods(periods, len(matrix))[present]
    white, logdet = np.full(matrix.shape, np.nan), 0.0
    if len(times):
        if isinstance(process, ARMA) and len(process.ar):
            white[present], logdet = _whiten_autoregression(process, matrix[present], times)
        else:
            white[present], logdet = _whiten_banded(process, matrix[present], times)
    return white.reshape(given.shape), logdet


def check_periods(periods: ArrayLike | None, n: int) -> Array:
    """Return one rising whole number for each of `n` rows."""
    if periods is None:
        return np.arange(n)
    times = np.asarray(periods)
    if times.shape != (n,) or times.dtype.kind not in "iu" or (times[1:] <= times[:-1]).any():
        raise ValueError("periods must hold one whole number for each row, strictly rising.")
    return times.astype(np.int64, copy=False)


def spread(values: Array, periods: Array, span: int = 0) -> Array:
    """Return the rows at their periods, counted from 0, with NaN in the gaps."""
    grid = np.full((max(span, periods[-1] + 1), *values.shape[1:]), np.nan)
    grid[periods] = values
    return grid


def _whiten_autoregression(process: ARMA, matrix: Array, times: Array) -> tuple[Array, float]:
    ar, ma = np.r_[1.0, -process.ar], np.r_[1.0, process.ma]
    filters = Filters(ar[None, None], ma[None, None], np.ones((1, 1)))
    if banded.stationary_start(ar[None], ma[None])[1][0, 0] < 0:
        raise DataError(f"{process!r} is too close to a unit root. Difference the series.")
    times = times - times[0]
    mean, variance = predict(spread(matrix, times), filters, np.ones(1))
    deviation = process.sigma * np.sqrt(variance[times])
    return (matrix - mean[times]) / deviation[:, None], 2 * float(np.log(deviation).sum())


def _whiten_banded(
    process: ARMA | Autocorrelation, matrix: Array, times: Array
) -> tuple[Array, float]:
    """Leaving rows out of a banded covariance keeps it banded."""
    q = len(process.ma if isinstance(process, ARMA) else process.correlations)
    autocovariance, n = process.autocovariance(q + 2), len(times)
    bands = np.zeros((1, n, min(q + 1, n)))
    for h in range(bands.shape[2]):
        bands[0, : n - h, h] = autocovariance[np.minimum(times[h:] - times[: n - h], q + 1)]
    factor, logdet = banded.cholesky(bands)
    if np.isinf(logdet[0]):
        raise DataError(f"The covariance of {n:,} values of {process!r} is singular to rounding.")
    return banded.forward_solve(factor, matrix.T[:, None].copy())[:, 0].T, float(logdet[0])
