"""Standard errors, tests and intervals, for any model with a table of coefficients."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.types import Array

Interval = Literal["mean", "prediction"]


def t_critical(df: float, alpha: float) -> float:
    """Return the multiple of a standard error in a two-sided interval; `df` may be infinite."""
    tail = check_probability("alpha", alpha) / 2
    return -float(special.ndtri(tail) if np.isinf(df) else special.stdtrit(df or np.nan, tail))


def t_tail(df: float, statistic: Any) -> Any:
    """Return the probability that Student's t exceeds the statistic; `df` may be infinite."""
    return special.ndtr(-statistic) if np.isinf(df) else special.stdtr(df or np.nan, -statistic)


def ratio(numerator: Any, denominator: Any) -> Any:
    """Divide, with NaN where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def interval_frame(
    name: str, estimate: Array, se: Array, critical: float, index: pd.Index
) -> pd.DataFrame:
    """Return estimates with their standard errors and symmetric limits."""
    margin = critical * se
    columns = {name: estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns, index=index)


class CoefficientResults(Results):
    """Results with coefficients that are about normally distributed.

    Attributes
    ----------
    params, bse : Series
        The coefficients and their standard errors; NaN for any that cannot be estimated.
    """

    def __init__(
        self, model: Any, names: list[str], coef: Array, cov: Array, known: Array, df: float
    ) -> None:
        self.model = model
        self._df = df
        self._cov = np.where(np.outer(known, known), cov, np.nan)
        self.params = pd.Series(np.where(known, coef, np.nan), index=names)
        self.bse = pd.Series(np.sqrt(np.diag(self._cov)), index=names)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return ratio(self.params, self.bse)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient against zero."""
        return 2 * t_tail(self._df, self.tvalues.abs())

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        return pd.DataFrame(self._cov.copy(), index=self.params.index, columns=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' confidence limits, in columns 0 and 1."""
        margin = t_critical(self._df, alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _coefficient_table(self) -> pd.DataFrame:
        limits = self.conf_int()
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "z" if np.isinf(self._df) else "t": self.tvalues,
            "pvalue": self.pvalues,
            "lower": limits[0],
            "upper": limits[1],
        }
        return pd.DataFrame(columns)
