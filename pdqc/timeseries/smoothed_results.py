"""The results of a moving average or an exponential smoother."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.table import Table
from pdqc.core.text import format_number, quote
from pdqc.core.types import Array
from pdqc.timeseries.forecasts import Path
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.smoothers import Smoother, Winters
from pdqc.timeseries.trend_results import TERMS, TrendResults
from pdqc.timeseries.tuning import Recipe, rivals


class SmoothedTrendResults(TrendResults):
    """A moving average or exponential smoother: `TrendResults` with its latest state.

    Attributes
    ----------
    seasonal : Series or None
        Winters' seasonal terms, by the number of periods after the last row.
    """

    def __init__(
        self,
        model: SeriesModel,
        table: Table,
        readings: Readings,
        recipe: Recipe,
        comparison: pd.DataFrame | None,
    ) -> None:
        super().__init__(model, table, readings, recipe, comparison)
        if recipe.multiplicative:
            readings.require_positive("a multiplicative season", "Use seasonal='additive'.")
        self._smoother = smoother = recipe.run(readings.grid)
        if not np.abs(smoother.state).max() < 1e150:
            raise DataError(
                f"The smoothing of {quote(readings.column)} runs away with these constants. "
                "Make them smaller, or leave them to be chosen."
            )
        if recipe.multiplicative and np.nanmin(smoother.predictions) <= 0:
            raise DataError(
                f"The forecasts of {quote(readings.column)} fall to zero or below, which a season "
                "cannot multiply. Use seasonal='additive'."
            )
        # Rows after the last value are missing, but still have a trend and a forecast.
        self._silent = int(readings.periods[-1]) - len(readings.grid) + 1
        beyond = np.arange(1.0, self._silent + 1)
        line = np.polynomial.polynomial.polyval(beyond, smoother.state)
        self._trend = readings.by_row(np.append(smoother.levels, line))
        self._fitted = readings.by_row(np.append(smoother.predictions, smoother.mean(beyond)))

        errors = (
            smoother.errors / smoother.predictions if recipe.multiplicative else smoother.errors
        )
        self._shocks = errors
        self._df = max(int(np.isfinite(errors).sum()) - recipe.values_absorbed(), 1)
        size, step = len(smoother.state), self._elapsed[-1] / np.ptp(readings.periods)
        self.params = pd.Series(smoother.state / step ** np.arange(size), TERMS[:size])
        self.seasonal = None
        if isinstance(smoother, Winters):
            ahead = pd.RangeIndex(1, recipe.period + 1, name="ahead")
            self.seasonal = pd.Series(np.roll(smoother.seasonal, -self._silent), ahead)

    def _path(self, steps: Array) -> Path:
        steps = steps + self._silent
        mean = self._smoother.mean(steps)
        variances = np.zeros((2, len(steps)))
        for weight, noise, smoother in self._plausible:
            bias = smoother.mean(steps) - mean
            variances += weight * (noise * np.array(smoother.variances(steps)) + bias**2)
        return Path(mean, variances[0], variances[1], self._df)

    @cached_property
    def _plausible(self) -> list[tuple[float, float, Smoother]]:
        """The passes that the intervals average over, with their weights and error variances."""
        others = rivals(self._recipe, self._readings.grid, int(self._df))
        found = [(weight, np.nansum(one.errors**2) / self._df, one) for weight, one in others]
        return found or [(1.0, np.nansum(self._shocks**2) / self._df, self._smoother)]

    def _refit(self, table: Table, readings: Readings) -> Self:
        return type(self)(self.model, table, readings, self._recipe, self.comparison)

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, ``trend``, ``fitted`` value and ``resid``.

        A double moving average adds its ``average`` and ``second_average``.
        """
        extra = {name: self._readings.by_row(one) for name, one in self._smoother.averages.items()}
        return super().to_frame().assign(**extra)

    def _notes(self) -> list[str]:
        errors = self._shocks[np.isfinite(self._shocks)]
        # Products of neighbouring errors average zero if nothing is left to forecast.
        products = errors[1:] * errors[:-1]
        one_sided = products.sum() > special.ndtri(0.99) * np.linalg.norm(products)
        if not one_sided or self.errors["rmse"] < 1e-9 * np.nanstd(self._readings.values):
            return []
        advice = "Try method='auto'." if self.comparison is None else "Try arima(order='auto')."
        return [
            "The forecasts miss on the same side for several periods running, so this method is "
            f"not keeping up and its intervals cannot be trusted. {advice}"
        ]

    def _describe(self) -> Description:
        recipe = self._recipe
        facts: dict[str, Any] = {
            name: f"{value:.4g} ({'chosen' if name in recipe.tuned else 'given'})"
            for name, value in self.constants.items()
        }
        if recipe.period:
            kind = "multiplicative" if recipe.multiplicative else "additive"
            facts["Seasons"] = f"{recipe.period}, {kind}"
        tables = {"Trend at the last value": self.params.to_frame("estimate")}
        tables["One-step errors"] = self._error_table()
        level = format_number(self.params["level"], self.errors["rmse"], digits=3)
        verdict = f"{self._readings.name} is now at about {level}"
        verdict += ", apart from the season" if recipe.period else ""
        if self.params.get("slope"):
            verdict += f", and has lately been {self._rate(self.params['slope'])}"
        return self._description(facts, tables, verdict + ".")
