"""Standard errors, tests and intervals, for any model with a table of coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.blocks import divide
from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.types import Array
from pdqc.process.mixture import t_cdf, t_quantile

Interval = Literal["mean", "prediction"]


def t_critical(df: float, alpha: float) -> float:
    """Return the multiple of a standard error in a two-sided interval; `df` may be infinite."""
    tail = check_probability("alpha", alpha) / 2
    return -t_quantile(df or np.nan, tail)


def t_tail(df: float, statistic: Any) -> Any:
    """Return the probability that Student's t exceeds the statistic; `df` may be infinite."""
    return t_cdf(df or np.nan, -statistic)


@dataclass(frozen=True)
class Combinations:
    """Linear combinations of the coefficients, with their estimates and standard errors."""

    rows: Array
    estimate: Array
    se: Array


class StudentInference:
    """Intervals and tests from Student's t, or from the normal if `df` is infinite."""

    def __init__(self, df: float) -> None:
        self.df = df

    def limits(self, of: Combinations, alpha: float) -> tuple[Array, Array]:
        """Return the lower and upper confidence limits."""
        margin = t_critical(self.df, alpha) * of.se
        return of.estimate - margin, of.estimate + margin

    def statistics(self, of: Combinations) -> Array:
        """Return the t statistics against zero."""
        return divide(of.estimate, of.se)

    def frame(self, of: Combinations, alpha: float, index: pd.Index, name: str) -> pd.DataFrame:
        """Return the estimates, in the column `name`, with their standard errors and limits."""
        lower, upper = self.limits(of, alpha)
        return pd.DataFrame({name: of.estimate, "se": of.se, "lower": lower, "upper": upper}, index)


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
        self._inference = StudentInference(df)
        self._cov = np.where(np.outer(known, known), cov, np.nan)
        self.params = pd.Series(np.where(known, coef, np.nan), index=names)
        self.bse = pd.Series(np.sqrt(np.diag(self._cov)), index=names)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return divide(self.params, self.bse)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient against zero."""
        statistics = self._inference.statistics(self._coefficients())
        return pd.Series(2 * t_tail(self._inference.df, np.abs(statistics)), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        return pd.DataFrame(self._cov.copy(), index=self.params.index, columns=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' confidence limits, in columns 0 and 1."""
        limits = self._inference.limits(self._coefficients(), alpha)
        return pd.DataFrame(dict(enumerate(limits)), index=self.params.index)

    def _coefficients(self) -> Combinations:
        return Combinations(np.eye(len(self.params)), self.params.to_numpy(), self.bse.to_numpy())

    def _coefficient_table(self) -> pd.DataFrame:
        limits = self.conf_int()
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "z" if np.isinf(self._inference.df) else "t": self.tvalues,
            "pvalue": self.pvalues,
            "lower": limits[0],
            "upper": limits[1],
        }
        return pd.DataFrame(columns)
