"""Follow a trend with a line, a parabola, moving averages or exponential smoothing."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer, check_number
from pdqc.core.table import Table
from pdqc.core.text import join
from pdqc.core.types import Columns, Data, Missing
from pdqc.timeseries import tuning
from pdqc.timeseries.curve_results import CurveTrendResults
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.smoothed_results import SmoothedTrendResults
from pdqc.timeseries.smoothers import Start
from pdqc.timeseries.trend_results import TERMS, TrendResults
from pdqc.timeseries.tuning import METHODS, Recipe

_FEWEST_COMPARED = 6


class Trend(SeriesModel):
    """Describe a trend, forecast from it, and say when it will reach a limit.

    A line or parabola is fitted by least squares against real time, which may be uneven. The other
    methods follow a trend that changes, by weighting recent periods more (Brown 1963; Holt 1957;
    Winters 1960). Constants that are not given minimise the squared one-step errors.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    method : str
        "linear" or "quadratic"; "moving_average" (a level) or "double_moving_average" (a line);
        Brown's "simple", "double" or "triple" exponential smoothing (a level, line or parabola);
        "holt" (a line); "winters" (a line with seasons); or "auto", for the one with the smallest
        one-step errors.
    window : int, optional
        The values in a moving average.
    smoothing, trend_smoothing, seasonal_smoothing : float, optional
        The weight, up to 1, that the newest value has in the level, the slope (Holt and Winters)
        and its season's term (Winters).
    period : int, optional
        The rows in one seasonal cycle; by default the calendar's, such as 12 for months.
    seasonal : {"additive", "multiplicative"}
        Whether Winters' seasonal terms are added to the trend or multiply it.
    start : mapping, optional
        Any of "level", "slope", "quadratic" (per period) and "seasonal" (a list), just before the
        first row that exponential smoothing forecasts.
    autocorrelation : bool
        For a line or parabola, allow for AR(1) noise in all intervals and p-values. The summary
        says when this is needed.
    time : hashable, optional
        The column that orders the rows and sets the slope's unit; without it, the index.
    by : hashable or list, optional
        Fit each group.
    missing : {"drop", "raise"}
        What to do about missing values. A dropped value keeps its place in time.

    Examples
    --------
    >>> wear = pd.Series([0.11, 0.13, 0.12, 0.16, 0.17, 0.17, 0.20, 0.21], index=range(1, 9))
    >>> res = wear.qc.trend()
    >>> res.forecast(2).round(3).to_dict()
    {9: 0.224, 10: 0.238}
    >>> limit = res.crossing(upper=0.3)
    >>> print(limit.earliest, limit.time, limit.latest)
    13 15 18
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        method: str = "linear",
        window: int | None = None,
        smoothing: float | None = None,
        trend_smoothing: float | None = None,
        seasonal_smoothing: float | None = None,
        period: int | None = None,
        seasonal: Literal["additive", "multiplicative"] = "additive",
        start: Mapping[str, Any] | None = None,
        autocorrelation: bool = False,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.method = check_choice("method", method, [*METHODS, "auto"])
        self.seasonal = check_choice("seasonal", seasonal, ("additive", "multiplicative"))
        self.period = None if period is None else check_integer("period", period, minimum=2)
        self.autocorrelation = check_choice("autocorrelation", autocorrelation, (False, True))
        weights = {
            "smoothing": smoothing,
            "trend_smoothing": trend_smoothing,
            "seasonal_smoothing": seasonal_smoothing,
        }
        self._constants = {
            name: _check_weight(name, value) for name, value in weights.items() if value is not None
        }
        if window is not None:
            fewest = 2 if method == "double_moving_average" else 1
            self._constants["window"] = check_integer("window", window, minimum=fewest)
        self._start = _check_start(start)
        self._refuse_unused_options()

    def _refuse_unused_options(self) -> None:
        takers = {
            name: [key for key, method in METHODS.items() if name in method.constants]
            for name in self._constants
        }
        if self.period:
            takers["period"] = ["winters", "auto"]
        if self.seasonal != "additive":
            takers["seasonal"] = ["winters", "auto"]
        if self.autocorrelation:
            takers["autocorrelation"] = ["linear", "quadratic"]
        for term in self._start:
            takers[f"start[{term!r}]"] = [
                key
                for key, method in METHODS.items()
                if "smoothing" in method.constants
                and (key == "winters" if term == "seasonal" else term in TERMS[: method.size])
            ]
        for name, methods in takers.items():
            if self.method not in methods:
                raise ValueError(
                    f"{name} means nothing to method={self.method!r}. It is for "
                    f"{join([repr(method) for method in methods])}."
                )

    def fit(self) -> TrendResults:
        """Fit the trend.

        Returns
        -------
        TrendResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> TrendResults:
        readings = self._read(table)
        comparison = self._compare(readings) if self.method == "auto" else None
        method = self.method if comparison is None else comparison.index[0]
        if not METHODS[method].constants:
            return CurveTrendResults(
                self, table, readings, Recipe(method), comparison, self.autocorrelation
            )
        recipe = Recipe(method, self._constants)
        if method == "winters":
            period = readings.season_length(self.period, "method='winters'")
            recipe = replace(recipe, period=period, multiplicative=self.seasonal != "additive")
        readings.require(recipe.values_needed(), f"this {METHODS[method].title}")
        if recipe.period:
            readings.require_seasons(recipe.period, recipe.multiplicative)
        recipe = tuning.tune(replace(recipe, start=self._starting(recipe, readings)), readings.grid)
        return SmoothedTrendResults(self, table, readings, recipe, comparison)

    def _starting(self, recipe: Recipe, readings: Readings) -> Start | None:
        start = tuning.default_start(recipe, readings.grid)
        if start is None or not self._start:
            return start
        state = [self._start.get(*default) for default in zip(TERMS, start.state, strict=False)]
        terms: Any = self._start.get("seasonal", start.seasonal)
        if recipe.period and len(terms) != recipe.period:
            raise ValueError(f"start['seasonal'] needs {recipe.period} terms, not {len(terms)}.")
        if recipe.multiplicative and min(terms) <= 0:
            raise ValueError("start['seasonal'] must be above zero to multiply the trend.")
        return Start(start.first, np.array(state), seasonal=terms)

    def _compare(self, readings: Readings) -> pd.DataFrame:
        period = self.period or readings.natural_period or 0
        if not self.period and readings.nobs < 2 * period + max(period, _FEWEST_COMPARED):
            period = 0
        readings.require(tuning.warm_up_length(0, period) + _FEWEST_COMPARED, "method='auto'")
        multiplicative = self.seasonal != "additive"
        if self.period or multiplicative:
            readings.require_seasons(readings.season_length(period, "seasonal="), multiplicative)
        times = readings.timeline.elapsed()[0][readings.present]
        scores = tuning.compare(readings.grid, times, period, multiplicative)
        frame = pd.DataFrame.from_dict(scores, orient="index", columns=["rmse", "penalised"])
        return frame.sort_values("penalised", kind="stable").rename_axis("method")


def _check_weight(name: str, value: Any) -> float:
    weight = check_number(name, value)
    if not 0 <= weight <= 1 or (name == "smoothing" and not weight):
        lowest = "above 0" if name == "smoothing" else "at least 0"
        raise ValueError(f"{name} must be {lowest} and at most 1, not {value!r}.")
    return weight


def _check_start(start: Mapping[str, Any] | None) -> dict[str, Any]:
    if start is None:
        return {}
    if not isinstance(start, Mapping | pd.Series):
        raise ValueError(f"start must be a dict such as {{'level': 10}}, not {start!r}.")
    checked: dict[str, Any] = {}
    for term, value in start.items():
        check_choice("Each key of start", term, [*TERMS, "seasonal"])
        name = f"start[{term!r}]"
        if term == "seasonal":
            checked[term] = np.array([check_number(name, one) for one in np.atleast_1d(value)])
        else:
            checked[term] = check_number(name, value)
    return checked
