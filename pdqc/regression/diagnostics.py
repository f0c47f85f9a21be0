"""Measures of influence, and checks of a regression's assumptions. All work on arrays."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.least_squares import LeastSquares
from pdqc.core.serial import autocorrelations, ljung_box
from pdqc.core.types import Array
from pdqc.regression.inference import ratio, t_critical

# The summary runs several checks, so each is strict, lest clean data draw notes.
CHECK_LEVEL, SERIAL_LEVEL = 0.01, 0.02
_FEWEST_TO_CHECK = 8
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


def serial_correlation(
    errors: Array, positions: Array, fit: LeastSquares, estimated: int = 0
) -> tuple[float, float]:
    """Return the lag-one correlation of residuals at these positions, and a p-value for any.

    Two thirds of the level go to a positive lag-one correlation, the usual and most harmful kind.
    The rest is shared by a negative one and by Ljung-Box over up to ten lags, which is the only
    test once `estimated` ARMA coefficients have absorbed the first lags.
    """
    if fit.df_resid < _FEWEST_TO_CHECK:
        return np.nan, np.nan
    series = np.full(positions[-1] - positions[0] + 1, np.nan)
    series[positions - positions[0]] = errors
    correlation = autocorrelations(series, 1)[1]
    overall = ljung_box(series, min(10, len(errors) // 5) + estimated, estimated)[1][-1]
    if estimated:
        return correlation, overall
    above = lag_one_pvalue(errors, np.diff(positions) == 1, fit)
    return correlation, float(np.fmin.reduce([1.5 * above, 6 * (1 - above), 6 * overall, 1]))


def lag_one_pvalue(errors: Array, adjacent: Array, fit: LeastSquares) -> float:
    """Return the chance that independent errors leave a higher lag-one correlation than this.

    Fitting pushes the correlation down, the more so the more columns there are. As in Durbin and
    Watson (1971), its exact mean and variance under the design are matched to a beta distribution.
    """
    # With hundreds of rows a column, the design no longer matters.
    basis = fit.x @ fit.cov_root[:, : 0 if fit.nobs > 500 * fit.rank else None]
    if fit.weights is not None:
        basis *= np.sqrt(fit.weights)[:, None]
    lagged = np.zeros_like(basis)
    lagged[1:] += basis[:-1] * adjacent[:, None] / 2
    lagged[:-1] += basis[1:] * adjacent[:, None] / 2
    inner, df = basis.T @ lagged, fit.nobs - basis.shape[1]
    mean = -np.trace(inner) / df
    squares = adjacent.sum() / 2 - 2 * np.sum(lagged**2) + np.sum(inner**2)
    variance = 2 * (squares / df - mean**2) / (df + 2)
    if variance < 1e-12 or not errors.any():
        return np.nan
    observed = (errors[1:] * adjacent) @ errors[:-1] / (errors @ errors)
    size = ((1 - mean**2) / variance - 1) / 2
    return float(special.betainc(size * (1 - mean), size * (1 + mean), (1 - observed) / 2))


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
