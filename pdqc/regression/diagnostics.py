"""Measures of influence, and checks of a regression's assumptions. All work on arrays."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.least_squares import LeastSquares
from pdqc.core.serial import autocorrelations, ljung_box
from pdqc.core.types import Array
from pdqc.regression.inference import ratio, t_critical

_FEWEST_TO_CHECK = 10
_FULL_LEVERAGE = 1e-10


def remaining(leverage: Array) -> Array:
    """Return one minus the leverage; NaN for a row that the model fits whatever its value."""
    return np.where(leverage < 1 - _FULL_LEVERAGE, 1 - leverage, np.nan)


def influence_measures(errors: Array, leverage: Array, scale: float, rank: int) -> dict[str, Array]:
    """Return each row's influence, from residuals that would share one variance."""
    df = len(errors) - rank
    rest = remaining(leverage)
    standardized = ratio(errors, np.sqrt(scale * rest))
    with np.errstate(divide="ignore"):  # the other rows may fit exactly
        inflation = (df - 1 if df > 1 else np.nan) / np.maximum(df - standardized**2, 0)
    studentized = standardized * np.sqrt(inflation)
    return {
        "leverage": leverage,
        "standardized": standardized,
        "studentized": studentized,
        "dffits": studentized * np.sqrt(leverage / rest),
        "cooks_distance": standardized**2 * leverage / (rank * rest),
    }


def mahalanobis(fit: LeastSquares, leverage: Array) -> Array:
    """Return each row's squared distance from the centre of the other rows' predictors."""
    n = fit.nobs
    if not fit.has_constant:
        leverage = LeastSquares(np.column_stack([np.ones(n), fit.x]), fit.y, fit.weights).leverage()
    share = 1 / n if fit.weights is None else fit.weights / fit.weights.sum()
    return n * (n - 2) * np.maximum(leverage - share, 0) / ((n - 1) * remaining(leverage))


def outliers(studentized: Array, df_resid: int, alpha: float) -> Array:
    """Mark the studentized residuals that are too large, by Bonferroni's bound over all rows."""
    return np.abs(studentized) > t_critical(max(df_resid - 1, 0), alpha / len(studentized))


def serial_correlation(errors: Array, positions: Array, fitted: int = 0) -> tuple[float, float]:
    """Return the lag-one correlation of residuals at these positions, and a p-value for any.

    The Ljung-Box test is run to the first lag, which is the more powerful against the usual kind of
    correlation, and to a fifth of the series, at most ten; the smaller p-value is doubled.
    """
    if len(errors) < _FEWEST_TO_CHECK:
        return np.nan, np.nan
    series = np.full(positions[-1] - positions[0] + 1, np.nan)
    series[positions - positions[0]] = errors
    lags = min(10, len(errors) // 5) + fitted
    pvalues = ljung_box(series, lags, fitted)[1]
    return autocorrelations(series, 1)[1], min(2 * np.fmin(pvalues[0], pvalues[-1]), 1)


def spread_pvalue(errors: Array, leverage: Array, fitted: Array) -> float:
    """Test whether the variance changes with the fitted value, by Koenker's (1981) statistic."""
    squares = errors**2 / remaining(leverage)
    used = np.isfinite(squares)
    if used.sum() < _FEWEST_TO_CHECK:
        return np.nan
    line = LeastSquares(np.column_stack([np.ones(used.sum()), fitted[used]]), squares[used])
    if line.rank < 2 or line.exact:
        return np.nan
    return float(special.chdtrc(1, line.nobs * line.effects[1] ** 2 / line.centered_tss))
