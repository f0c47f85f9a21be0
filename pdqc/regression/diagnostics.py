"""Measures of influence, and checks of a regression's assumptions. All work on arrays."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.blocks import divide
from pdqc.core.least_squares import LeastSquares
from pdqc.core.serial import autocorrelations, ljung_box
from pdqc.core.types import Array
from pdqc.process.whitening import spread
from pdqc.regression.inference import t_critical

# The summary runs several checks, so each is strict, lest clean data draw notes.
CHECK_LEVEL, SERIAL_LEVEL = 0.01, 0.02
_FEWEST_TO_CHECK = 8
_COSTLY = 1e9  # operations for one lag
_FULL_LEVERAGE = 1e-10


def remaining(leverage: Array) -> Array:
    """Return one minus the leverage; NaN for a row that the model fits whatever its value."""
    return np.where(leverage < 1 - _FULL_LEVERAGE, 1 - leverage, np.nan)


def influence_measures(errors: Array, leverage: Array, scale: float, rank: int) -> dict[str, Array]:
    """Return each row's influence, from residuals that would share one variance."""
    df = len(errors) - rank
    rest = remaining(leverage)
    standardized = divide(errors, np.sqrt(scale * rest))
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


def serial_correlation(
    errors: Array, positions: Array, fit: LeastSquares, estimated: int = 0
) -> tuple[float, float]:
    """Return the lag-one correlation of residuals at these positions, and a p-value for any.

    Two thirds of the level go to a positive lag-one correlation, the usual and most harmful kind,
    and the rest to either sign at up to ten lags. After `estimated` ARMA coefficients the test is
    Ljung and Box's, which allows for them.
    """
    if fit.df_resid < _FEWEST_TO_CHECK:
        return np.nan, np.nan
    series = spread(errors, positions - positions[0])
    correlation, lags = autocorrelations(series, 1)[1], min(10, len(errors) // 5)
    if estimated:
        return correlation, ljung_box(series, lags + estimated, estimated)[1][-1]
    above = lag_pvalues(series, 1 if fit.nobs * fit.rank**2 > _COSTLY else lags, _basis(fit))
    either = 2 * len(above) * np.minimum(above, 1 - above)
    return correlation, float(np.fmin.reduce([1.5 * above[0], *(3 * either), 1]))


def lag_pvalues(series: Array, lags: int, basis: Array) -> Array:
    """Return, from lag 1, the chance that independent errors leave a higher correlation.

    `series` has residuals with NaN in its gaps, and `basis` the orthonormal columns fitted. Fitting
    distorts the correlations, so their exact mean and variance under the design are matched to a
    beta distribution, as in Durbin and Watson (1971).
    """
    present = ~np.isnan(series)
    resid, columns = np.nan_to_num(series), np.zeros((len(series), basis.shape[1]))
    columns[present] = basis
    df, pvalues = len(basis) - basis.shape[1], np.full(lags, np.nan)
    for lag in range(1, lags + 1):
        neighbours = np.zeros_like(columns)
        neighbours[lag:] += columns[:-lag] / 2
        neighbours[:-lag] += columns[lag:] / 2
        neighbours[~present] = 0
        inner, pairs = columns.T @ neighbours, np.count_nonzero(present[lag:] & present[:-lag])
        mean = -np.trace(inner) / df
        squares = pairs / 2 - 2 * np.sum(neighbours**2) + np.sum(inner**2)
        variance = 2 * (squares / df - mean**2) / (df + 2)
        if variance > 1e-12 and resid.any():
            observed = resid[lag:] @ resid[:-lag] / (resid @ resid)
            size = ((1 - mean**2) / variance - 1) / 2
            shape = size * (1 - mean), size * (1 + mean)
            pvalues[lag - 1] = special.betainc(*shape, (1 - observed) / 2)
    return pvalues


def _basis(fit: LeastSquares) -> Array:
    if fit.nobs > 500 * fit.rank:  # with so many rows a column, the design no longer matters
        return np.empty((fit.nobs, 0))
    basis = fit.x @ fit.cov_root
    return basis if fit.weights is None else basis * np.sqrt(fit.weights)[:, None]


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
