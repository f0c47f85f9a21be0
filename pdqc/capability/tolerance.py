"""Limits that contain a stated share of the population."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from pdqc.capability import checks, plots
from pdqc.core import plotting
from pdqc.core.blocks import Blocks
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import format_label, format_number, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# SciPy's series for the noncentral t can fail to converge in large samples.
_LARGEST_FOR_SERIES = 200


@functools.lru_cache(maxsize=4096)
def normal_factor(n: int, coverage: float, alpha: float, two_sided: bool) -> float:
    """Return the exact k for which ``mean ± k s`` covers the share with confidence 1 - alpha."""
    from scipy import optimize, stats

    if not two_sided:
        return _one_sided_factor(n, float(special.ndtri(coverage)), alpha)
    # For each standardised error of the mean, the squared half-width that covers enough.
    nodes, weights = np.polynomial.legendre.leggauss(96)
    z = 4.5 * (nodes + 1)
    weights = 9 * weights * stats.norm.pdf(z)
    needed = stats.ncx2.isf(1 - coverage, 1, z**2 / n)

    def excess_risk(k: float) -> float:
        return weights @ special.chdtr(n - 1, (n - 1) * needed / k**2) - alpha

    low, high = np.sqrt((n - 1) * needed[[0, -1]] / special.chdtri(n - 1, 1 - alpha))
    return optimize.brentq(excess_risk, 0.999 * low, 1.001 * high, xtol=1e-13)


def _one_sided_factor(n: int, z: float, alpha: float) -> float:
    from scipy import optimize, stats

    if n <= _LARGEST_FOR_SERIES:
        with np.errstate(all="ignore"):  # older SciPy leaks flags from its root search
            return float(stats.nct.isf(alpha, n - 1, z * np.sqrt(n)) / np.sqrt(n))
    # The same probability, as an average over the narrow distribution of s.
    s = 1 + np.linspace(-12, 12, 481) / np.sqrt(2 * n)
    weights = special.softmax((n - 2) * np.log(s) - (n - 1) * (s**2 - 1) / 2)

    def excess_risk(k: float) -> float:
        return weights @ special.ndtr(np.sqrt(n) * (z - k * s)) - alpha

    return optimize.brentq(excess_risk, z - 2 - abs(z), z + 2 + abs(z), xtol=1e-13)


def order_confidence(n: Any, excluded: Any, coverage: float) -> Array:
    """Return the confidence of order-statistic limits that cut off this many of the n + 1 gaps."""
    return special.betainc(excluded, n + 1 - excluded, 1 - coverage)


def fewest_values(sides: int, coverage: float, alpha: float) -> int:
    """Return the least n whose extremes are distribution-free limits."""
    from scipy.optimize import brentq

    if order_confidence(sides, sides, coverage) >= 1 - alpha:
        return sides
    size = brentq(lambda n: order_confidence(n, sides, coverage) - 1 + alpha, sides, 1e18)
    return int(np.ceil(size - 1e-9))


class ToleranceInterval(Model):
    """Limits that contain at least a stated share of the population, with stated confidence.

    Normal limits are ``mean ± k s``, with k from the noncentral t for one side and from the exact
    integral for two. Distribution-free limits are order statistics (Wilks 1941). See
    Krishnamoorthy and Mathew (2009), *Statistical Tolerance Regions*.

    Parameters
    ----------
    data : DataFrame or Series
        Independent measurements.
    column : hashable, optional
        The measurement.
    coverage : float
        The share of the population to contain.
    alpha : float
        One minus the confidence.
    alternative : {"two-sided", "less", "greater"}
        As in SciPy, "less" gives an upper limit alone and "greater" a lower limit alone.
    method : {"normal", "lognormal", "nonparametric"}
        What is assumed of the population.
    by : hashable or list, optional
        One interval for each group.
    missing : {"drop", "raise"}
        What to do with missing values.

    Examples
    --------
    >>> x = pd.Series([9.8, 10.1, 10.0, 10.3, 9.9, 10.2, 9.7, 10.0, 10.1, 9.9])
    >>> res = x.qc.tolerance_interval(coverage=0.99)
    >>> print(round(res.k, 3), round(res.lower, 2), round(res.upper, 2))
    4.437 9.19 10.81
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        coverage: float = 0.95,
        alpha: float = 0.05,
        alternative: Literal["two-sided", "less", "greater"] = "two-sided",
        method: Literal["normal", "lognormal", "nonparametric"] = "normal",
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.column = self._table.resolve(column)
        self.coverage = check_probability("coverage", coverage)
        self.alpha = check_probability("alpha", alpha)
        self.alternative = check_choice(
            "alternative", alternative, ("two-sided", "less", "greater")
        )
        self.method = check_choice("method", method, ("normal", "lognormal", "nonparametric"))

    def fit(self) -> ToleranceResults:
        """Compute the limits."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> ToleranceResults:
        values = table.numbers(self.column)
        if self.method == "lognormal":
            table.refuse(self.column, values <= 0, "which has no logarithm", "Use another method.")
        values = values[~np.isnan(values)]
        require_rows(len(values), 2, self.column, "a tolerance interval")
        require_variation(values, self.column, "a tolerance interval")
        return ToleranceResults(self, values, len(table) - len(values))


class ToleranceResults(Results):
    """A tolerance interval.

    Attributes
    ----------
    lower, upper : float
        The limits, also in `params`; infinite on the open side of a one-sided interval.
    k : float
        The tolerance factor; NaN for distribution-free limits.
    confidence : float
        The confidence attained, which for order statistics exceeds that asked for.
    nobs : int
        The values used.
    """

    def __init__(self, model: ToleranceInterval, values: Array, omitted: int) -> None:
        self.model, self.nobs, self._values, self._omitted = model, len(values), values, omitted
        self.k, self.confidence = np.nan, 1 - model.alpha
        self._notes: list[str] = []
        self._sides = 2 if model.alternative == "two-sided" else 1
        lower, upper = self._ordered() if model.method == "nonparametric" else self._normal()
        self.lower = -np.inf if model.alternative == "less" else float(lower)
        self.upper = np.inf if model.alternative == "greater" else float(upper)
        self.params = pd.Series({"lower": self.lower, "upper": self.upper})

    def _normal(self) -> Array:
        model, logged = self.model, self.model.method == "lognormal"
        values = np.log(self._values) if logged else self._values
        self.k = normal_factor(self.nobs, model.coverage, model.alpha, self._sides == 2)
        self._estimator = {"Method": f"exact {model.method}", "Factor k": self.k}
        pvalue = checks.normality_pvalue(values, Blocks(np.array([0, self.nobs])))[0]
        if pvalue < checks.LEVEL:
            self._notes.append(
                f"{quote(model.column)} is not {model.method} (Anderson-Darling "
                f"{pvalue_phrase(pvalue)}), so the limits may cover less than they claim. Pass "
                "method='nonparametric'."
            )
            warn(self._notes[-1], AssumptionWarning)
        limits = values.mean() + self.k * values.std(ddof=1) * np.array([-1, 1])
        with np.errstate(over="ignore"):
            return np.exp(limits) if logged else limits

    def _ordered(self) -> Array:
        model, n = self.model, self.nobs
        ranks = np.arange(1, n // self._sides + 1)
        confidence = order_confidence(n, self._sides * ranks, model.coverage)
        rank = int((confidence >= 1 - model.alpha - 1e-12).sum())
        if not rank:
            needed = fewest_values(self._sides, model.coverage, model.alpha)
            raise DataError(
                f"Column {quote(model.column)} has {n:,} usable values, whose extremes give only "
                f"{confidence[0]:.1%} confidence; distribution-free limits need at least "
                f"{needed:,}. Supply more data, lower coverage=, or assume a distribution."
            )
        self.confidence = float(confidence[rank - 1])
        self._estimator = {"Method": "order statistics", "Rank from the end": rank}
        return np.sort(self._values)[[rank - 1, n - rank]]

    def to_frame(self) -> pd.DataFrame:
        """Return one row with the limits, the coverage and the confidence attained."""
        row = {**self.params, "coverage": self.model.coverage, "confidence": self.confidence}
        return pd.DataFrame([row], index=pd.Index([self.model.column], tupleize_cols=False))

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw a histogram with the limits, and return the Axes."""
        ax = plotting.axes(ax)
        plots.histogram(ax, self._values)
        plots.mark_limits(ax, {"Lower": self.lower, "Upper": self.upper}, self._values.std())
        plotting.label(ax, title=self._title(), x=self.model.column, y="Count")
        return ax

    def _title(self) -> str:
        return f"Tolerance interval for {format_label(self.model.column)}"

    def _describe(self) -> Description:
        std = self._values.std(ddof=1)
        lower, upper, mean = (format_number(x, std) for x in (*self.params, self._values.mean()))
        facts = self._estimator | {"Mean": mean, "Standard deviation": std}
        facts |= {"Rows used": self.nobs, "Rows left out": self._omitted}
        where = {"less": f"below {upper}", "greater": f"above {lower}"}
        attained = np.floor(1e4 * self.confidence) / 100
        confidence = max(attained, 100 * (1 - self.model.alpha))
        conclusion = (
            f"With {confidence:g}% confidence, at least "
            f"{100 * self.model.coverage:g}% of the population lies "
            f"{where.get(self.model.alternative, f'between {lower} and {upper}')}."
        )
        return Description(self._title(), facts, {"": self.to_frame()}, conclusion, self._notes[:])
