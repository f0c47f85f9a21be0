"""Tests of independence, from a correlation matrix and its sample size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from pdqc.core.types import Array


class FisherZ(NamedTuple):
    """Fisher's test of a correlation, and the two-sided interval that goes with it."""

    z: Any
    statistic: Any
    pvalue: Any
    lower: Any
    upper: Any


class ChiSquare(NamedTuple):
    """A statistic that is referred to the chi-square distribution."""

    statistic: float
    df: int
    pvalue: float


def fisher_z(
    r: Any, nobs: Any, *, null: float = 0.0, alternative: str = "two-sided", alpha: float = 0.05
) -> FisherZ:
    """Test correlations by ``(arctanh(r) - arctanh(null)) * sqrt(nobs - 3)``, which is normal.

    `r` and `nobs` (above 3, and not always whole) may be arrays. `alternative` is "two-sided",
    "greater" or "less". A perfect correlation gives an infinite statistic.
    """
    with np.errstate(divide="ignore"):
        z = np.arctanh(np.clip(r, -1, 1))
    precision = np.sqrt(np.asarray(nobs) - 3)
    statistic = (z - np.arctanh(null)) * precision
    above, below = special.ndtr(-statistic), special.ndtr(statistic)
    tails = {"greater": above, "less": below, "two-sided": 2 * np.minimum(above, below)}
    margin = -special.ndtri(alpha / 2) / precision
    return FisherZ(z, statistic, tails[alternative], np.tanh(z - margin), np.tanh(z + margin))


def multiple_correlations(corr: Array, nobs: int) -> tuple[Array, Array, Array]:
    """Return each variable's R² on all the others, with its exact F and p-value."""
    others, df_resid = len(corr) - 1, nobs - len(corr)
    inflation = np.diag(np.linalg.inv(corr)).clip(1)
    f = (inflation - 1) * df_resid / others
    return 1 - 1 / inflation, f, special.fdtrc(others, df_resid, f)


def independent_sets(corr: Array, sets: Sequence[Sequence[int]], nobs: int) -> ChiSquare:
    """Test that sets of variables are independent: the likelihood ratio, with Box's correction.

    With one variable in each set, this is Bartlett's test that `corr` is the identity.
    """

    def log_det(members: Sequence[int]) -> float:
        return np.linalg.slogdet(corr[np.ix_(members, members)])[1]

    log_ratio = log_det([i for members in sets for i in members]) - sum(map(log_det, sets))
    sizes = [len(members) for members in sets]
    squares, cubes = (sum(sizes) ** j - sum(size**j for size in sizes) for j in (2, 3))
    df = squares // 2
    statistic = max(0.0, -(nobs - 1 - (2 * cubes + 3 * squares) / (12 * df)) * log_ratio)
    return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)))


def lag_one_correlations(deviations: Array, adjacent: Array) -> Array:
    """Return each column's correlation with the row before, over the `adjacent` pairs of rows."""
    products = np.einsum("i,ij,ij->j", adjacent.astype(float), deviations[1:], deviations[:-1])
    variances = np.einsum("ij,ij->j", deviations, deviations) / len(deviations)
    return products / adjacent.sum() / variances


def proportional_covariance(products: Array, cov: Array, df: int) -> ChiSquare:
    """Test that cross-products come from a multiple of `cov` (Mauchly, 1940)."""
    p = len(cov)
    roots = linalg.eigvalsh(products, cov)
    statistic = -(df - (2 * p**2 + p + 2) / (6 * p)) * np.sum(np.log(roots / roots.mean()))
    free = p * (p + 1) // 2 - 1
    return ChiSquare(statistic, free, float(special.chdtrc(free, max(statistic, 0))))
