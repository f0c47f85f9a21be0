"""The banded form of ARMA noise (Ansley 1979), for many candidate coefficients at once.

Applying the autoregression to all but the first p values leaves a moving average, whose covariance
is banded. Candidates are laid end to end as one long banded matrix, so that a single LAPACK call
serves them all. Data are held as columns by candidates by periods.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from pdqc.core.types import Array
from pdqc.process.noise import Filters

# Beyond this ratio of the process's variance to the shocks', its autocovariances are rounding.
_LARGEST_VARIANCE = 1e11


class Layout:
    """Where the regimes of a series lie.

    The bands repeat inside a regime, so they are worked out for a short series in which one period
    stands for the middle of each regime.

    Parameters
    ----------
    n : int
        The length of the series, which is at least p, as is its first regime.
    p, q : int
        The degrees of the two polynomials.
    breaks : sequence of int
        The first period of each new regime.
    """

    def __init__(self, n: int, p: int, q: int, breaks: Sequence[int] = ()) -> None:
        self.n, self.p, self.q = n, p, q
        self.width = max(p - 1, q)
        self.spans = list(zip([0, *breaks], [*breaks, n], strict=True))
        lead = max(p, q)
        repeats: list[int] = []
        regimes: list[int] = []
        for regime, (start, stop) in enumerate(self.spans):
            middle = stop - start - lead - self.width
            part = [1] * lead + [middle] + [1] * self.width if middle > 0 else [1] * (stop - start)
            repeats += part
            regimes += [regime] * len(part)
        self._repeats, self._regimes = np.array(repeats), np.array(regimes)
        self._shock_times = np.arange(len(regimes))[:, None] - np.arange(q + 1)

    def bands(self, filters: Filters, from_rest: bool = False) -> Array:
        """Return ``Cov(w[t + h], w[t])`` as candidates by t by h, where w is the filtered series.

        With `from_rest`, the noise and the shocks before the series are zero.
        """
        p, q = self.p, self.q
        loadings = filters.ma[:, self._regimes]
        if len(self.spans) > 1:
            loadings *= filters.scale[:, self._regimes[np.maximum(self._shock_times, 0)]]
        if from_rest:
            loadings *= self._shock_times >= 0
        elif p:
            weights, autocovariance = stationary_start(filters.ar[:, 0], filters.ma[:, 0])
            loadings[:, :p] = weights[:, None]
        candidates, short = loadings.shape[:2]
        bands = np.zeros((candidates, short, self.width + 1))
        for h in range(min(q + 1, short)):
            later, earlier = loadings[:, h:, h:], loadings[:, : short - h, : q + 1 - h]
            bands[:, : short - h, h] = np.einsum("gtj,gtj->gt", later, earlier)
        if not from_rest:
            for t in range(p):
                bands[:, t, : p - t] = autocovariance[:, : p - t]
        return bands.repeat(self._repeats, axis=1)

    def autoregress(self, filters: Filters, columns: Array, from_rest: bool = False) -> Array:
        """Return each candidate's filtered copy of the columns."""
        filtered = np.empty((len(columns), len(filters.ar), self.n))
        filtered[:] = columns
        for lag in np.flatnonzero(filters.ar.any(axis=(0, 1)))[1:] if self.p else ():
            for regime, (start, stop) in enumerate(self.spans):
                start = max(start, lag if from_rest else self.p)
                earlier = columns[..., start - lag : stop - lag]
                filtered[..., start:stop] += filters.ar[:, regime, lag, None] * earlier
        return filtered


def stationary_start(ar: Array, ma: Array) -> tuple[Array, Array]:
    """Return each candidate's first q + 1 impulse responses and p + 1 autocovariances.

    The autocovariances of a candidate too close to a unit root are all -1, which no solver accepts.
    """
    p, q = ar.shape[1] - 1, ma.shape[1] - 1
    weights = ma.copy()
    for lag in range(q):
        reach = min(p, q - lag)
        weights[:, lag + 1 : lag + 1 + reach] -= weights[:, lag, None] * ar[:, 1 : reach + 1]
    forcing = np.zeros((len(ar), p + 1, 1))
    for lag in range(min(p, q) + 1):
        forcing[:, lag, 0] = np.einsum("gj,gj->g", ma[:, lag:], weights[:, : q + 1 - lag])
    system = np.zeros((len(ar), p + 1, p + 1))
    rows = np.arange(p + 1)
    for lag in rows:
        system[:, rows, np.abs(rows - lag)] += ar[:, lag, None]
    try:
        autocovariance = np.linalg.solve(system, forcing)[..., 0]
    except np.linalg.LinAlgError:
        system[np.linalg.slogdet(system)[0] == 0] = -np.eye(p + 1)
        autocovariance = np.linalg.solve(system, forcing)[..., 0]
    autocovariance[~((autocovariance[:, 0] > 0) & (autocovariance[:, 0] < _LARGEST_VARIANCE))] = -1
    return weights, autocovariance


def cholesky(bands: Array) -> tuple[Array, Array]:
    """Factor every candidate's bands in place; return them and the log-determinants.

    A candidate that is not positive definite gets the identity and an infinite log-determinant.
    """
    candidates, n, depth = bands.shape
    bands, failed, start = np.ascontiguousarray(bands), [], 0
    while start < candidates:
        info = lapack.dpbtrf(bands[start:].reshape(-1, depth).T, lower=1, overwrite_ab=1)[1]
        if not info:
            break
        failed.append(start + (info - 1) // n)
        bands[failed[-1]] = np.eye(1, depth)
        start = failed[-1] + 1
    logdet = 2 * np.log(bands[..., 0]).sum(axis=1)
    logdet[failed] = np.inf
    return bands, logdet


def forward_solve(factor: Array, columns: Array) -> Array:
    """Whiten the columns with each candidate's Cholesky factor, overwriting them."""
    if not columns.size:
        return columns
    flat = columns.reshape(len(columns), -1).T
    solved = lapack.dtbtrs(factor.reshape(-1, factor.shape[2]).T, flat, uplo="L", overwrite_b=1)[0]
    return solved.T.reshape(columns.shape)


def cross_products(bands: Array, columns: Array) -> tuple[Array, Array]:
    """Return each candidate's ``W' inv(Cov) W`` and the log-determinant; both inputs are spent."""
    if bands.shape[2] == 1 and bands.min() > 0:
        return gram(columns, columns / bands[..., 0]), np.log(bands[..., 0]).sum(axis=1)
    if bands.shape[2] == 2:
        # LAPACK's tridiagonal solver is several times faster than its banded one.
        flat = columns.reshape(len(columns), -1).T
        pivots, _, solved, info = lapack.dptsv(
            bands[..., 0].flatten(), bands[..., 1].flatten()[:-1], flat, 1, 1
        )
        if not info:
            logdet = np.log(pivots, out=pivots).reshape(len(bands), -1).sum(axis=1)
            return gram(columns, solved.T.reshape(columns.shape)), logdet
    factor, logdet = cholesky(bands)
    white = forward_solve(factor, columns)
    return gram(white, white), logdet


def gram(left: Array, right: Array) -> Array:
    """Return each candidate's inner products of the columns on the left and on the right."""
    return left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)


def difference(values: Array, polynomial: Array) -> Array:
    """Apply a differencing polynomial along the last axis, which shortens it."""
    lost = len(polynomial) - 1
    result = values[..., lost:]
    for lag in np.flatnonzero(polynomial)[1:] if lost else ():
        result = result + polynomial[lag] * values[..., lost - lag : values.shape[-1] - lag]
    return result
