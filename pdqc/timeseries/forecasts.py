"""Forecasts with prediction intervals, for any model that can project its series."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.forecast import ForecastResults
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.types import Array
from pdqc.timeseries.readings import Readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STEPS = 1_000_000


class Path(NamedTuple):
    """A projection, with the error variances of the trend itself and of a single new value."""

    mean: Array
    trend_variance: Array
    forecast_variance: Array
    #: The degrees of freedom of `forecast_variance`.
    df: Array | float


class Forecaster(Results):
    """Results that can be projected beyond the last row.

    Attributes
    ----------
    nobs : int
        The number of values used.
    """

    _readings: Readings
    _fitted: Array
    _title: str
    _df: float

    @abstractmethod
    def _path(self, steps: Array) -> Path:
        """Project so many periods beyond the last row."""

    @abstractmethod
    def _draw_fit(self, ax: Axes, x: Array) -> None:
        """Draw the fit over the rows."""

    def _quantile(self, alpha: float) -> float:
        return -float(special.stdtrit(self._df, check_probability("alpha", alpha) / 2))

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's one-step forecast; for a line or parabola, the fitted curve."""
        return self._readings.series(self._fitted, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The values less `fittedvalues`."""
        return self._readings.series(self._readings.values - self._fitted, "resid")

    @property
    def errors(self) -> pd.Series:
        """Measures of `resid`: ``me``, ``mae``, ``rmse`` and, in percent, ``mpe`` and ``mape``.

        The percentages are missing if a value is zero.
        """
        errors = self._readings.values - self._fitted
        known = ~np.isnan(errors)
        errors, values = errors[known], self._readings.values[known]
        percent = 100 * errors / np.where(values == 0, np.nan, values)
        measures = {"me": errors.mean(), "mae": np.abs(errors).mean()}
        measures["rmse"] = np.sqrt(np.mean(errors**2))
        return pd.Series(measures | {"mpe": percent.mean(), "mape": np.abs(percent).mean()})

    def forecast(self, steps: int = 1) -> pd.Series:
        """Forecast the periods after the last row.

        Parameters
        ----------
        steps : int
            How many.

        Returns
        -------
        Series
            Labelled with the future periods.
        """
        return self.get_forecast(steps).predicted_mean

    def get_forecast(self, steps: int = 1) -> ForecastResults:
        """Forecast the periods after the last row, with prediction intervals.

        Parameters
        ----------
        steps : int
            How many.

        Returns
        -------
        ForecastResults
        """
        return _Projection(self, check_integer("steps", steps, maximum=MOST_STEPS))

    def plot(self, ax: Axes | None = None, *, steps: int | None = None) -> Any:
        """Draw the values, the fit and forecasts with their 95% prediction intervals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        steps : int, optional
            How far to forecast; by default a fifth of the series' length.

        Returns
        -------
        Axes
        """
        usual = min(max(3, len(self._fitted) // 5), 1000)
        return self.get_forecast(usual if steps is None else steps).plot(ax)

    def _next_value(self) -> str:
        """Return a sentence on the first forecast."""
        return self.get_forecast()._sentence(0)


class _Projection(ForecastResults):
    """Forecasts whose errors follow a t distribution."""

    def __init__(self, source: Forecaster, steps: int) -> None:
        readings, path = source._readings, source._path(np.arange(1.0, steps + 1))
        self._source, self._path = source, path
        super().__init__(source._title, readings.facts(), readings.timeline, path.mean)

    @property
    def _se(self) -> Array:
        return np.sqrt(self._path.forecast_variance)

    def _bounds(self, alpha: float) -> Array:
        half = -special.stdtrit(self._path.df, alpha / 2) * self._se
        return np.column_stack([self._mean - half, self._mean + half])

    def _draw_past(self, ax: Axes, x: Array) -> None:
        readings = self._source._readings
        readings.draw_line(ax, x, readings.values, **readings.style())
        plotting.label(ax, y=readings.column)
        self._source._draw_fit(ax, x)
