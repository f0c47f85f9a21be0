"""Predict each period of ARIMA noise from the values observed before it.

This is the Kalman filter, taken a block of periods at a time so that the work is done by LAPACK.
The state is the latest values and shocks, oldest first. Forecasts are gaps at the end.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pdqc.core.errors import DataError
from pdqc.core.types import Array
from pdqc.process import banded
from pdqc.process.noise import Filters

_BLOCK = 64
_LONGEST_START = 3000


class Prediction(NamedTuple):
    """Predictions and the variances of their errors; NaN where differencing leaves none."""

    mean: Array
    variance: Array


def predict(
    values: Array, filters: Filters, difference: Array, breaks: Sequence[int] = ()
) -> Prediction:
    """Predict periods by columns of values, NaN in the gaps, for shocks of unit variance.

    `filters` holds one candidate, and `breaks` the first period of each new regime.
    """
    p, q, lost = filters.ar.shape[2] - 1, filters.ma.shape[2] - 1, len(difference) - 1
    if np.isnan(values).any() or len(values) <= p + lost:
        return _filter_blocks(values, filters, difference, breaks)[0]
    layout = banded.Layout(len(values) - lost, p, q, [start - lost for start in breaks])
    factor, _ = banded.cholesky(layout.bands(filters))
    filtered = layout.autoregress(filters, banded.difference(values.T[:, None], difference))
    errors = banded.forward_solve(factor, filtered)[:, 0] * factor[0, :, 0]
    mean, variance = np.full(values.shape, np.nan), np.full(len(values), np.nan)
    mean[lost:], variance[lost:] = values[lost:] - errors.T, factor[0, :, 0] ** 2
    return Prediction(mean, variance)


def predict_next(
    values: Array, ar: Array, ma: Array, difference: Array, state: Array | None = None
) -> tuple[Array, Array, Array]:
    """Carry on predicting a series of noise that arrives in pieces.

    Parameters
    ----------
    values : ndarray
        The next values, about a mean of zero, with NaN in the gaps. The first piece of a
        differenced series must be long enough to fix its level.
    ar, ma, difference : ndarray
        As in ``ArimaFit.polynomials``.
    state : ndarray, optional
        What the previous piece returned; None at the start.

    Returns
    -------
    mean, variance, state : ndarray
        Each value's prediction, its variance for shocks of unit variance, and the new state, whose
        length depends only on the orders.
    """
    polynomials = np.r_[1.0, np.negative(ar)], np.r_[1.0, ma]
    filters = Filters(polynomials[0][None, None], polynomials[1][None, None], np.ones((1, 1)))
    size, carried = len(ar) + len(ma) + len(difference) - 1, None
    if state is not None:
        rows = np.asarray(state, dtype=float).reshape(size + 1, size)
        carried = rows[:1].T, rows[1:]
    column = np.asarray(values, dtype=float)[:, None]
    (mean, variance), (center, cov) = _filter_blocks(
        column, filters, np.asarray(difference), (), carried
    )
    return mean[:, 0], variance, np.concatenate([center.ravel(), cov.ravel()])


def starting_periods(observed: Array, difference: Array) -> Array:
    """Return the earliest observed periods that fix the levels which differencing leaves free."""
    lost = len(difference) - 1
    if observed[:lost].sum() == lost:
        return np.arange(lost)
    levels = _free_levels(difference, min(len(observed), _LONGEST_START))[lost:]
    chosen: list[int] = []
    for period in np.flatnonzero(observed[: len(levels)]).tolist():
        if np.linalg.matrix_rank(levels[[*chosen, period]]) > len(chosen):
            chosen.append(period)
        if len(chosen) == lost:
            return np.array(chosen)
    raise DataError(
        "The series cannot be differenced: it is too short, or some season is never observed. "
        "Supply more data, or difference less."
    )


def _free_levels(difference: Array, n: int) -> Array:
    """Return the sequences that differencing removes, from their starting values on."""
    lost = len(difference) - 1
    levels = np.eye(lost + n, lost)
    for period in range(lost, lost + n):
        levels[period] = -difference[:0:-1] @ levels[period - lost : period]
    return levels


def _filter_blocks(
    values: Array,
    filters: Filters,
    difference: Array,
    breaks: Sequence[int],
    carried: tuple[Array, Array] | None = None,
) -> tuple[Prediction, tuple[Array, Array]]:
    """Return the predictions, and the state's mean and covariance after the last period."""
    observed, pinned = ~np.isnan(values.sum(axis=1)), np.arange(0)
    if carried is None:
        pinned, state_cov = (
            starting_periods(observed, difference),
            _first_state(filters, difference),
        )
        state = np.zeros((len(state_cov), values.shape[1]))
    else:
        state, state_cov = carried
    mean, variance = np.empty(values.shape), np.empty(len(values))
    first = int(pinned.max(initial=0)) + 1
    for start, stop, on_state, fresh in _blocks(len(values), first, filters, difference, breaks):
        size, seen = stop - start, observed[start:stop].copy()
        # The rows are the block's periods, and then the state at its end.
        center, cov = on_state @ state, on_state @ state_cov @ on_state.T + fresh
        unknown = np.zeros(size, dtype=bool)
        if not start and len(pinned):
            center, cov, unknown = _pin_levels(cov, values, pinned, size, filters, difference)
            seen[pinned] = False
        used = np.flatnonzero(seen)
        sides = _whiten(
            cov[used][:, used], np.hstack([cov[used], values[start + used] - center[used]])
        )
        gains, surprises = sides[:, : len(cov)].T, sides[:, len(cov) :]
        gains = gains * (np.arange(len(cov))[:, None] > used)
        center = center + gains @ surprises
        spread = np.diag(cov)[:size] - (gains[:size] ** 2).sum(axis=1)
        mean[start:stop] = np.where(unknown[:, None], np.nan, center[:size])
        variance[start:stop] = np.where(unknown, np.nan, spread)
        state, state_cov = center[size:], cov[size:, size:] - gains[size:] @ gains[size:].T
    return Prediction(mean, variance), (state, state_cov)


def _whiten(cov: Array, columns: Array) -> Array:
    if not len(cov):
        return columns
    factor, failed = linalg.lapack.dpotrf(cov, lower=1)
    if failed:
        raise DataError(
            "The noise is too close to a unit root, or to no variance, to be predicted. "
            "Difference the series, or choose a smaller model."
        )
    return linalg.solve_triangular(factor, columns, lower=True, check_finite=False)


def _blocks(
    n: int, first: int, filters: Filters, difference: Array, breaks: Sequence[int]
) -> Iterator[tuple[int, int, Array, Array]]:
    """Yield each block's span, its loadings on the state, and the covariance from new shocks."""
    length = max(_BLOCK, first, filters.ar.shape[2] + filters.ma.shape[2] + len(difference))
    known: dict[bytes, tuple[Array, Array]] = {}
    for start in range(0, n, length):
        stop = min(start + length, n)
        regimes = np.searchsorted(breaks, np.arange(start, stop), side="right")
        if regimes.tobytes() not in known:
            known[regimes.tobytes()] = _loadings(regimes, filters, difference)
        yield start, stop, *known[regimes.tobytes()]


def _loadings(regimes: Array, filters: Filters, difference: Array) -> tuple[Array, Array]:
    ar = [np.convolve(polynomial, difference) for polynomial in filters.ar[0]]
    p, q, size = len(ar[0]) - 1, filters.ma.shape[2] - 1, len(regimes)
    values, shocks = np.zeros((p + size, p + q + size)), np.eye(q + size, p + q + size, k=p)
    values[:p, :p] = np.eye(p)
    shocks[q:] *= filters.scale[0, regimes, None]
    for t, regime in enumerate(regimes):
        moving = filters.ma[0, regime, ::-1] @ shocks[t : t + q + 1]
        values[p + t] = moving - ar[regime][:0:-1] @ values[t : t + p]
    rows = np.vstack([values[p:], values[size:], shocks[size:]])
    return rows[:, : p + q], rows[:, p + q :] @ rows[:, p + q :].T


def _first_state(filters: Filters, difference: Array) -> Array:
    """Return the state's covariance before the first period, with the free levels at zero."""
    ar, ma = filters.ar[:, 0], filters.ma[:, 0]
    p, q, lost = ar.shape[1] - 1, ma.shape[1] - 1, len(difference) - 1
    cov = np.eye(lost + p + q)
    cov[:lost] = 0
    if p:
        weights, autocovariance = (part[0] for part in banded.stationary_start(ar, ma))
        lag = np.arange(-p, 0)[:, None] - np.arange(-q, 0)
        summed = np.linalg.inv(np.tril(linalg.toeplitz(np.pad(difference, (0, p))[:p])))
        cross = summed @ np.where(lag >= 0, weights[lag.clip(0, q)], 0)
        past, shocks = slice(lost, lost + p), slice(lost + p, None)
        cov[past, past] = summed @ linalg.toeplitz(autocovariance[:p]) @ summed.T
        cov[past, shocks], cov[shocks, past] = cross, cross.T
    return cov


def _pin_levels(
    cov: Array, values: Array, pinned: Array, size: int, filters: Filters, difference: Array
) -> tuple[Array, Array, Array]:
    """Fix the free levels by the pinned periods; also say which periods come too early."""
    p, q, lost = filters.ar.shape[2] - 1, filters.ma.shape[2] - 1, len(difference) - 1
    levels = _free_levels(difference, p + size)
    rows = np.vstack([levels[lost + p :], levels[size:], np.zeros((q, lost))])
    weights = np.linalg.solve(rows[pinned].T, rows.T).T
    contrast = np.eye(len(cov))
    contrast[:, pinned] -= weights
    unknown = ((np.abs(weights[:size]) > 1e-9) & (pinned >= np.arange(size)[:, None])).any(axis=1)
    return weights @ values[pinned], contrast @ cov @ contrast.T, np.asarray(unknown)
