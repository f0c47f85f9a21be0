"""Forecasts from an intervention model."""

from __future__ import annotations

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

    def __init__(self, source: InterventionResults, mean: Array, mixture: Marginals) -> None:
        self._source, self._mixture, schedule = source, mixture, source._schedule
        se = np.sqrt(mixture.weights @ (mixture.scales**2 + (mixture.centers - mean) ** 2))
        super().__init__(source._heading, schedule.facts(), schedule.timeline, mean, se)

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
