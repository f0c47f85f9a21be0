"""Forecasts from an intervention model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pdqc.core.forecast import ForecastResults
from pdqc.core.types import Array
from pdqc.intervention import plots
from pdqc.process.mixture import Marginals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.intervention.results import InterventionResults


class InterventionForecast(ForecastResults):
    """Forecasts whose errors are a mixture over the plausible noise models."""

    def __init__(self, source: InterventionResults, periods: Array, x: Array) -> None:
        self._source, self._future, schedule = source, (periods, x), source._schedule
        self._forecast = source._uncertainty.forecast(periods, x)
        super().__init__(source._heading, schedule.facts(), schedule.timeline, self._forecast[0])

    @cached_property
    def _mixture(self) -> Marginals:
        """It costs a forecast for each noise model, so it waits until it is asked for."""
        return self._source._uncertainty.future_values(*self._future, self._forecast)

    @property
    def _se(self) -> Array:
        mixture = self._mixture
        return np.sqrt(mixture.weights @ (mixture.scales**2 + (mixture.centers - self._mean) ** 2))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the series, its fitted level, and the forecasts with their 95% intervals."""
        ax = super().plot(ax)
        plots.add_legend(ax)
        return ax

    def _bounds(self, alpha: float) -> Array:
        return self._mixture.interval(alpha)

    def _draw_past(self, ax: Axes, x: Array) -> None:
        source = self._source
        plots.draw_series(ax, x, source._schedule, source.to_frame(), source._sample.name)
