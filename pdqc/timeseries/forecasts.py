"""Forecasts with prediction intervals, for any model that can project its series."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.text import count, format_label, format_number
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

    def get_forecast(self, steps: int = 1) -> Forecast:
        """Forecast the periods after the last row, with prediction intervals.

        Parameters
        ----------
        steps : int
            How many.

        Returns
        -------
        Forecast
        """
        return Forecast(self, check_integer("steps", steps, maximum=MOST_STEPS))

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


class Forecast(Results):
    """Forecasts with their prediction intervals.

    Attributes
    ----------
    predicted_mean, se_mean : Series
        The forecasts, and the standard errors of single new values about them.
    """

    def __init__(self, source: Forecaster, steps: int) -> None:
        self._source = source
        path = source._path(np.arange(1.0, steps + 1))
        self._mean, self._se = path.mean, np.sqrt(path.forecast_variance)
        self._df = path.df
        try:
            self._labels = source._readings.timeline.future(steps)
        except (OverflowError, ValueError):
            raise ValueError(f"steps={steps:,} runs past the last date that pandas has.") from None

    @property
    def predicted_mean(self) -> pd.Series:
        """The forecasts."""
        return pd.Series(self._mean, self._labels, name="forecast", copy=True)

    @property
    def se_mean(self) -> pd.Series:
        """The standard errors of single new values about the forecasts."""
        return pd.Series(self._se, self._labels, name="se", copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the prediction interval of each new value, as columns 0 and 1."""
        half = -special.stdtrit(self._df, check_probability("alpha", alpha) / 2) * self._se
        return pd.DataFrame({0: self._mean - half, 1: self._mean + half}, index=self._labels)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each period's ``forecast``, ``se``, ``lower`` and ``upper``."""
        lower, upper = self.conf_int(alpha).to_numpy().T
        columns = {"forecast": self._mean, "se": self._se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._labels, copy=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the series, its fit and the forecasts with their 95% prediction intervals."""
        ax = plotting.axes(ax)
        frame = self.to_frame()
        past, future = np.split(self._source._readings.draw(ax, self._labels), [-len(frame)])
        self._source._draw_fit(ax, past)
        ax.plot(future, frame["forecast"], **plotting.FIT, linestyle="--", label="Forecast")
        name = "95% prediction interval"
        if len(frame) > 1:
            ax.fill_between(future, frame["lower"], frame["upper"], **plotting.BAND, label=name)
        else:
            ax.vlines(future, frame["lower"], frame["upper"], plotting.ORANGE, label=name)
            ax.plot(future, frame["forecast"], "o", color=plotting.ORANGE)
        plotting.label(ax, title=self._source._title)
        plotting.legend(ax)
        return ax

    def _sentence(self, row: int) -> str:
        forecast, se, lower, upper = self.to_frame().iloc[row]
        shown = [format_number(value, se, digits=3) for value in (forecast, lower, upper)]
        dated = self._source._readings.timeline.times is not None
        when = f"At {format_label(self._labels[row])}" if dated else self._periods_ahead(row + 1)
        return f"{when}, expect about {shown[0]} (19 times in 20, {shown[1]} to {shown[2]})."

    @staticmethod
    def _periods_ahead(steps: int) -> str:
        return "Next time" if steps == 1 else f"In {count(steps, 'period')}"

    def _describe(self) -> Description:
        readings = self._source._readings
        facts = readings.facts() | {"Intervals": "95%, for new values"}
        conclusion = " ".join(map(self._sentence, sorted({0, len(self._mean) - 1})))
        title = f"{self._source._title}: forecasts"
        return Description(title, facts, {"": self.to_frame()}, conclusion)
