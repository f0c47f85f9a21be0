"""What the results of every method of `Trend` share."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_integer, check_number, check_probability
from pdqc.core.table import Table
from pdqc.core.text import format_number
from pdqc.core.types import Array
from pdqc.timeseries.crossing import Crossing
from pdqc.timeseries.extension import extend
from pdqc.timeseries.forecasts import MOST_STEPS, Forecaster
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.tuning import METHODS, Recipe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TERMS = ("level", "slope", "quadratic")


class TrendResults(Forecaster):
    """A fitted trend.

    Attributes
    ----------
    method : str
        The method; with "auto", the one chosen.
    params : Series
        The coefficients of the trend, with time in `unit`. For a line or parabola they are the
        ``Intercept``, ``slope`` and ``quadratic`` term in t: the time itself if it is a number,
        and otherwise 1 at the first row. For a smoother they are the ``level``, ``slope`` and
        ``quadratic`` term in the time since the last value.
    unit : str
        The unit of time.
    comparison : DataFrame or None
        With "auto", each method's root mean square one-step error, best first.
    nobs : int
        The number of values.
    """

    params: pd.Series
    _trend: Array

    def __init__(
        self,
        model: SeriesModel,
        table: Table,
        readings: Readings,
        recipe: Recipe,
        comparison: pd.DataFrame | None,
    ) -> None:
        self.model, self.method, self.comparison = model, recipe.method, comparison
        self._table, self._readings, self._recipe = table, readings, recipe
        self.nobs, self._title = readings.nobs, f"Trend of {readings.name}"
        self._elapsed, self.unit = readings.timeline.elapsed()

    @property
    def constants(self) -> pd.Series:
        """The window or smoothing constants, whether given or chosen."""
        names = METHODS[self.method].constants
        return pd.Series([self._recipe.constants[name] for name in names], names, float)

    @property
    def ssr(self) -> float:
        """The sum of the squares of `resid`."""
        return float(np.nansum((self._readings.values - self._fitted) ** 2))

    def crossing(
        self,
        *,
        lower: float | None = None,
        upper: float | None = None,
        alpha: float = 0.05,
        horizon: int | None = None,
    ) -> Crossing:
        """Find when the trend, with any seasonal swing, first reaches a limit.

        Single values scatter about the trend, so some will pass the limit before it does.

        Parameters
        ----------
        lower, upper : float, optional
            The limits; give one or both.
        alpha : float
            One minus the confidence of the interval.
        horizon : int, optional
            How many periods ahead to look: by default ten times the rows, and at least 1,000.

        Returns
        -------
        Crossing
        """
        given = {"lower": lower, "upper": upper}
        limits = {side: check_number(side, at) for side, at in given.items() if at is not None}
        if not limits:
            raise ValueError("Give the limit to be reached: lower=, upper= or both.")
        if len(limits) == 2 and limits["lower"] >= limits["upper"]:
            raise ValueError(f"lower must be below upper, but they are {lower!r} and {upper!r}.")
        if horizon is None:
            horizon = min(max(10 * len(self._fitted), 1000), MOST_STEPS)
        horizon = check_integer("horizon", horizon, maximum=MOST_STEPS)
        alpha, level_only = check_probability("alpha", alpha), "slope" not in self.params
        return Crossing(self, limits, alpha, horizon, self._notes(), level_only)

    def append(self, new: Any) -> Self:
        """Return the trend with new values taken in.

        A smoother carries on with the same constants and start; a line or parabola is refitted.

        Parameters
        ----------
        new : DataFrame, Series, list or number
            Later rows, like the first ones. Plain values are taken as the next periods.

        Returns
        -------
        TrendResults
        """
        table = extend(self.model, self._table, self._readings, new)
        return self._refit(table, self.model._read(table))

    @abstractmethod
    def _refit(self, table: Table, readings: Readings) -> Self:
        """Return results of the same recipe on more rows."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """Return the assumptions that the data contradict."""

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, ``trend``, ``fitted`` value and ``resid``."""
        resid = self._readings.values - self._fitted
        return self._readings.frame(trend=self._trend, fitted=self._fitted, resid=resid)

    def _draw_fit(self, ax: Axes, x: Array) -> None:
        name = METHODS[self.method].title
        ax.plot(x, self._trend, **plotting.FIT, label=name[0].upper() + name[1:])

    def _rate(self, slope: float) -> str:
        direction = "rising" if slope > 0 else "falling"
        return f"{direction} by about {format_number(abs(slope), digits=3)} per {self.unit}"

    def _description(
        self, facts: dict[str, Any], tables: dict[str, pd.DataFrame], verdict: str
    ) -> Description:
        method = METHODS[self.method].title
        if self.comparison is not None:
            method += ", chosen by its one-step errors"
            tables = tables | {"One-step errors of each method": self.comparison}
        facts = self._readings.facts() | {"Method": method, "Unit of time": self.unit} | facts
        conclusion = f"{verdict} {self._next_value()}"
        return Description(self._title, facts, tables, conclusion, self._notes())

    def _error_table(self) -> pd.DataFrame:
        return self.errors.dropna().to_frame().T.reset_index(drop=True)
