"""The one shape of a forecast with its prediction intervals."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.text import count, format_label, format_number
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ForecastResults(Results):
    """Forecasts with their prediction intervals, as ``get_forecast`` returns them."""

    def __init__(self, title: str, facts: dict[str, Any], timeline: Timeline, mean: Array) -> None:
        self._title, self._facts, self._timeline = title, facts, timeline
        self._mean = mean
        try:
            self._labels = timeline.future(len(mean))
        except (OverflowError, ValueError):
            raise ValueError(
                f"steps={len(mean):,} runs past the last date that pandas has."
            ) from None

    @property
    @abstractmethod
    def _se(self) -> Array:
        """The standard errors of single new values."""

    @abstractmethod
    def _bounds(self, alpha: float) -> Array:
        """Return the prediction intervals, as periods by 2."""

    @abstractmethod
    def _draw_past(self, ax: Axes, x: Array) -> None:
        """Draw the series and its fit."""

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
        return pd.DataFrame(self._bounds(check_probability("alpha", alpha)), self._labels)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each period's ``forecast``, ``se``, ``lower`` and ``upper``."""
        lower, upper = self.conf_int(alpha).to_numpy().T
        columns = {"forecast": self._mean, "se": self._se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._labels, copy=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the series, its fit and the forecasts with their 95% prediction intervals."""
        ax, frame = plotting.axes(ax), self.to_frame()
        x = plotting.time_axis(ax, self._timeline.followed_by(self._labels))
        self._draw_past(ax, x[: -len(frame)])
        future, name = x[-len(frame) :], "95% prediction interval"
        ax.plot(future, frame["forecast"], **plotting.FIT, linestyle="--", label="Forecast")
        if len(frame) > 1:
            ax.fill_between(future, frame["lower"], frame["upper"], **plotting.BAND, label=name)
        else:
            ax.vlines(future, frame["lower"], frame["upper"], plotting.ORANGE, label=name)
            ax.plot(future, frame["forecast"], "o", color=plotting.ORANGE)
        plotting.label(ax, title=self._title)
        plotting.legend(ax)
        return ax

    def _sentence(self, row: int) -> str:
        forecast, se, lower, upper = self.to_frame().iloc[row]
        shown = [format_number(value, se, digits=3) for value in (forecast, lower, upper)]
        when = f"In {count(row + 1, 'period')}" if row else "Next time"
        if self._timeline.times is not None:
            when = f"At {format_label(self._labels[row])}"
        return f"{when}, expect about {shown[0]} (19 times in 20, {shown[1]} to {shown[2]})."

    def _describe(self) -> Description:
        facts = self._facts | {"Intervals": "95%, for new values"}
        conclusion = " ".join(map(self._sentence, sorted({0, len(self._mean) - 1})))
        return Description(f"{self._title}: forecasts", facts, {"": self.to_frame()}, conclusion)
