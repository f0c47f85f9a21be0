"""Is it drifting? Rank tests for a steady rise or fall, with Sen's slope."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.grouped import fit_groups
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.results import HypothesisTest
from pdqc.core.table import Table
from pdqc.core.text import format_number, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.timeseries import rank_trend
from pdqc.timeseries.readings import Readings
from pdqc.timeseries.slopes import PairwiseSlopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "kendall": ("Kendall's", "Kendall's S", "Tau-b"),
    "spearman": ("Spearman's", "squared rank differences", "Rho"),
    "cox_stuart": ("Cox and Stuart's", "pairs that rise", None),
}
_DIRECTIONS = {"two-sided": "drifting", "increasing": "rising", "decreasing": "falling"}


def trend_test(
    data: Data,
    column: Hashable | None = None,
    *,
    method: Literal["kendall", "spearman", "cox_stuart"] = "kendall",
    alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
    period: int | None = None,
    autocorrelation: bool = False,
    exact: bool | None = None,
    alpha: float = 0.05,
    time: Hashable | None = None,
    by: Columns = None,
    missing: Missing = "drop",
) -> TrendTestResults:
    """Test for a steady rise or fall, and estimate its rate by Sen's slope.

    The tests use only the order of the values, so outliers and skew do not mislead them. Kendall's
    S is the sum of ``sign(y[j] - y[i])`` over all pairs with j later than i (Mann 1945), and Sen's
    (1968) slope is the median of the pairs' slopes. Both take O(n log n) time.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    method : {"kendall", "spearman", "cox_stuart"}
        The `statistic` is Kendall's S, Spearman's sum of squared differences between the ranks of
        values and times, or the number of values in the second half that exceed their partner in
        the first.
    alternative : {"two-sided", "increasing", "decreasing"}
        The direction to look for.
    period : int, optional
        The rows in one seasonal cycle. Only values of the same season are then compared: the
        seasonal Kendall test (Hirsch, Slack and Smith 1982), or its Cox-Stuart counterpart.
    autocorrelation : bool
        Allow for AR(1) noise about the trend, in the p-value and the slope's interval. The summary
        says when this is needed.
    exact : bool, optional
        Whether to use the exact distribution, given the ties. By default it is used up to 100
        values for Kendall's test, 14 for Spearman's, and always for Cox and Stuart's.
    alpha : float
        The level of the conclusion and of the interval in the summary.
    time : hashable, optional
        The column that orders the rows and sets the slope's unit; without it, the index.
    by : hashable or list, optional
        Test each group.
    missing : {"drop", "raise"}
        What to do about missing values.

    Returns
    -------
    TrendTestResults

    Examples
    --------
    >>> res = pd.Series([96.6, 96.5, 96.2, 95.9, 95.8, 95.6, 94.8, 94.8]).qc.trend_test()
    >>> res.statistic, round(res.pvalue, 5), round(res.slope, 3)
    (-27.0, 0.0001, -0.266)
    """
    check_choice("method", method, _NAMES)
    check_choice("alternative", alternative, _DIRECTIONS)
    check_choice("autocorrelation", autocorrelation, (False, True))
    exact = None if check_choice("exact", exact, (None, False, True)) is None else bool(exact)
    alpha = check_probability("alpha", alpha)
    period = None if period is None else check_integer("period", period, minimum=2)
    if period and method == "spearman":
        raise ValueError("Spearman's test has no seasonal form. With period=, use 'kendall'.")
    if autocorrelation and exact:
        raise ValueError("There is no exact test with autocorrelation=True. Leave exact= out.")
    table = Table(data, missing)
    name = table.resolve(column)

    def test(rows: Table) -> TrendTestResults:
        sample = _Sample(Readings(rows, name, time), period, autocorrelation)
        return TrendTestResults(sample, method, alternative, exact, alpha)

    return fit_groups(table, None if by is None else table.resolve_all(by), test)


class _Sample:
    """The values with their times and seasons."""

    def __init__(self, readings: Readings, period: int | None, autocorrelation: bool) -> None:
        purpose = "a trend test with autocorrelation=True" if autocorrelation else "a trend test"
        readings.require(10 if autocorrelation else 3, purpose)
        self.readings, self.period, self.autocorrelation = readings, period, autocorrelation
        self.elapsed, self.unit = readings.timeline.elapsed()
        self.times, self.values = self.elapsed[readings.present], readings.values[readings.present]
        self.seasons = np.zeros(readings.nobs, dtype=np.int8)
        if period:
            self.seasons = readings.periods[readings.present] % period
        if not np.ptp(self.times):
            raise DataError(
                f"Every value of {quote(readings.column)} has the same time, but a trend test "
                "needs at least 2 different times. Check time=."
            )

    def slopes(self) -> PairwiseSlopes:
        slopes = PairwiseSlopes(self.times, self.values, self.seasons)
        if not slopes.size:
            raise DataError(
                f"No two values of {quote(self.readings.column)} share a season, but a seasonal "
                f"test needs at least {(self.period or 0) + 1:,} periods. Supply more data."
            )
        return slopes


class TrendTestResults(HypothesisTest):
    """The result of `trend_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The method's statistic and its p-value.
    exact : bool
        Whether the p-value is exact.
    slope : float
        Sen's slope, per `unit`.
    unit : str
        The unit of time.
    correlation : float
        Kendall's tau-b, Spearman's rho, or rises less falls as a share of the untied pairs.
    zvalue : float
        The standardised statistic behind an approximate p-value, positive for a rise.
    nobs : int
        The number of values.
    """

    def __init__(
        self, sample: _Sample, method: str, alternative: str, exact: bool | None, alpha: float
    ) -> None:
        self._sample, self._method, self._alternative = sample, method, alternative
        arrays = sample.times, sample.values, sample.seasons
        slopes = sample.slopes()
        self.slope, self.unit, self.nobs = slopes.median(), sample.unit, sample.readings.nobs
        exact = False if sample.autocorrelation else exact
        self._kendall = rank_trend.kendall(*arrays, slopes, exact if method == "kendall" else None)
        self._score = self._kendall
        if method == "spearman":
            self._score = rank_trend.spearman(*arrays[:2], exact, not sample.autocorrelation)
        elif method == "cox_stuart":
            self._score = rank_trend.cox_stuart(*arrays, exact)

        facts = sample.readings.facts() | self._method_facts()
        notes = []
        residuals = rank_trend.residual_scores(*arrays, self.slope)
        if residuals is not None and sample.autocorrelation:
            facts["AR(1) coefficient"] = round(self._allow_for_persistence(residuals), 2)
        elif residuals is not None and (lag_one := sample.readings.lag_one(residuals, fitted=2)):
            notes.append(
                f"Neighbouring values stray from the trend together (lag-one autocorrelation "
                f"{lag_one:.2f}), which can pass for a drift, so the p-value is too small and the "
                "interval too narrow. Call trend_test again with autocorrelation=True."
            )
        self.exact, self.zvalue = self._score.is_exact, self._score.zvalue
        self.correlation = self._score.correlation
        self._interval = self._slope_interval(slopes, alpha)
        kind = "seasonal trend test" if sample.period else "trend test"
        super().__init__(
            f"{_NAMES[method][0]} {kind} of {sample.readings.name}",
            statistic=self._score.statistic,
            pvalue=self._score.pvalue(alternative),
            finding=f"{sample.readings.name} is {_DIRECTIONS[alternative]}",
            alpha=alpha,
            facts=facts | {"P-value": "exact" if self.exact else "approximate"},
            notes=notes,
        )

    def _method_facts(self) -> dict[str, Any]:
        _, statistic, correlation = _NAMES[self._method]
        facts: dict[str, Any] = {"Statistic": statistic, "Alternative": self._alternative}
        if correlation:
            facts[correlation] = round(self._score.correlation, 4)
        facts |= {name.capitalize(): number for name, number in self._score.counts.items()}
        if self._sample.period:
            facts["Seasons"] = self._sample.period
        return facts | {"Slope": f"Sen's, per {self.unit}"}

    def _allow_for_persistence(self, residuals: Array) -> float:
        readings, seasons = self._sample.readings, self._sample.seasons
        positions = readings.periods[readings.present]
        noise = rank_trend.noise_persistence(residuals, positions)
        inflation = rank_trend.rank_inflation(noise, positions, seasons)
        self._kendall.widen(*inflation)
        if self._method == "spearman":
            self._score.widen(*inflation)
        elif self._method == "cox_stuart":
            self._score.widen(*rank_trend.sign_inflation(noise, positions, seasons))
        return noise.coefficient

    def _slope_interval(self, slopes: PairwiseSlopes, alpha: float) -> tuple[float, float]:
        outside = self._kendall.slope_rank(slopes.size, alpha)
        return slopes.select(outside), slopes.select(slopes.size - 1 - outside)

    @property
    def params(self) -> pd.Series:
        """Sen's slope."""
        return pd.Series({"slope": self.slope})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the two-sided interval for the slope: those that Kendall's test would accept.

        Parameters
        ----------
        alpha : float
            One minus the confidence. With too few values for it, the interval is infinite.

        Returns
        -------
        DataFrame
        """
        interval = self._interval
        if check_probability("alpha", alpha) != self.alpha:
            interval = self._slope_interval(self._sample.slopes(), alpha)
        return pd.DataFrame([interval], index=["slope"])

    def to_frame(self) -> pd.DataFrame:
        """Return one row: the statistic, the p-value, and the slope with its interval."""
        lower, upper = self._interval
        return super().to_frame().assign(slope=self.slope, lower=lower, upper=upper)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values with Sen's line and the fan of slopes in its interval."""
        ax = plotting.axes(ax)
        sample = self._sample
        x = sample.readings.draw(ax)
        middle = np.median(sample.times)
        level = np.median(sample.values - self.slope * (sample.times - middle))
        run = sample.elapsed - middle
        ax.plot(x, level + self.slope * run, **plotting.FIT, label="Sen's line")
        if np.isfinite(self._interval).all():
            fan = [level + slope * run for slope in self._interval]
            name = f"{100 * (1 - self.alpha):g}% interval of the slope"
            ax.fill_between(x, *fan, **plotting.BAND, label=name)
        plotting.label(ax, title=f"{self._title} ({pvalue_phrase(self.pvalue)})")
        plotting.legend(ax)
        return ax

    def _describe(self) -> Description:
        description = super()._describe()
        lower, upper = (format_number(end, digits=3) for end in self._interval)
        rate = f"{format_number(self.slope, digits=3)} per {self.unit}"
        span = f"{100 * (1 - self.alpha):g}% interval {lower} to {upper}"
        bounded = math.isfinite(self._interval[0])
        if self.reject:
            direction = "rising" if self._score.score > 0 else "falling"
            size = f"it changes by about {rate}{f' ({span})' if bounded else ''}"
            if not self.slope:
                size = "too many values are equal for Sen's slope to say how fast, but trend can"
            description.conclusion = (
                f"{self._sample.readings.name} is {direction} ({pvalue_phrase(self.pvalue)}): "
                f"{size}. Look for the cause."
            )
        elif bounded:
            description.conclusion += (
                f" A change of anything from {lower} to {upper} per {self.unit} would fit the "
                "data; if that much would matter, keep measuring."
            )
        else:
            description.conclusion += " There are too few values to tell; keep measuring."
        return description
