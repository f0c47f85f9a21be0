"""The results of a least-squares line or parabola."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.description import Description
from pdqc.core.table import Table, require_rows
from pdqc.core.text import format_label, format_number, pvalue_phrase
from pdqc.core.timeline import DATED, Timeline
from pdqc.core.types import Array
from pdqc.regression import CoefficientResults
from pdqc.timeseries.forecasts import Path
from pdqc.timeseries.polynomial import Polynomial
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.trend_results import TERMS, TrendResults
from pdqc.timeseries.tuning import METHODS, Recipe


class CurveTrendResults(TrendResults, CoefficientResults):
    """A least-squares line or parabola: `TrendResults` with standard errors.

    Attributes
    ----------
    bse : Series
        The standard errors of `params`.
    df_resid : float
        The degrees of freedom of intervals and p-values.
    """

    def __init__(
        self,
        model: SeriesModel,
        table: Table,
        readings: Readings,
        recipe: Recipe,
        comparison: pd.DataFrame | None,
        autocorrelation: bool,
    ) -> None:
        method, present = METHODS[recipe.method], readings.present
        purpose = f"a {method.title}" + " with autocorrelation=True" * autocorrelation
        readings.require(10 if autocorrelation else method.size + 1, purpose)
        super().__init__(model, table, readings, recipe, comparison)
        times, values = self._elapsed[present], readings.values[present]
        self._distinct = 1 + int(np.count_nonzero(np.diff(times)))
        require_rows(self._distinct, method.size, readings.column, purpose, "time")
        self._curve, self._corrected = Polynomial(times, values, method.size - 1), autocorrelation
        if autocorrelation:
            self._curve.allow_for_persistence(readings.periods[present])
        self.df_resid = self._df = self._curve.df
        self._fitted = self._trend = self._curve.at(self._elapsed)[0]
        self._step = _future_step(readings.timeline, self._elapsed)
        clock = readings.timeline.times
        self._counted = clock is None or isinstance(clock, DATED)
        first = 1.0 if clock is None or self._counted else float(clock[0])
        coefficients, cov = self._curve.coefficients(origin=-first)
        names, known = ["Intercept", *TERMS[1 : method.size]], np.ones(method.size, dtype=bool)
        CoefficientResults.__init__(self, model, names, coefficients, cov, known, self._df)

    def _path(self, steps: Array) -> Path:
        times = self._elapsed[-1] + self._step * steps
        silent = int(self._readings.present[::-1].argmax())
        return Path(*self._curve.at(times), *self._curve.new_values(times, steps + silent))

    def _refit(self, table: Table, readings: Readings) -> Self:
        return type(self)(
            self.model, table, readings, self._recipe, self.comparison, self._corrected
        )

    def _notes(self) -> list[str]:
        readings, size = self._readings, self._curve.size
        if not self._curve.noise:
            return ["The values lie exactly on the trend, so there is no error to test it against."]
        if self._corrected:
            return []
        present = readings.present
        notes = []
        if size == 2 and self._distinct > 2 and self.nobs > 4:
            bent = Polynomial(self._elapsed[present], readings.values[present], 2)
            coefficients, cov = bent.coefficients(origin=0)
            if abs(coefficients[2]) > -special.stdtrit(bent.df, 0.005) * np.sqrt(cov[2, 2]):
                notes.append(
                    "The values bend away from a straight line, so its forecasts will drift off. "
                    "Try method='quadratic', or method='auto'."
                )
        if lag_one := readings.lag_one(self._curve.solution.resid, fitted=size):
            notes.append(
                f"Neighbouring values stray from the trend together (lag-one autocorrelation "
                f"{lag_one:.2f}), so the p-values are too small and the intervals too narrow. "
                f"Call trend again with method={self.method!r}, autocorrelation=True."
            )
        return notes

    def _verdict(self) -> str:
        coefficients, cov = self._curve.coefficients(origin=self._elapsed[-1])
        slope, error = coefficients[1], np.sqrt(cov[1, 1])
        pvalue = 2 * special.stdtr(self._df, -abs(slope) / error) if error else 0.0
        half = self._quantile(0.05) * error
        span = " to ".join(format_number(end, digits=3) for end in (slope - half, slope + half))
        subject = f"{self._readings.name} is{' now' if self.method == 'quadratic' else ''}"
        if pvalue <= 0.05:
            return f"{subject} {self._rate(slope)} (95% interval of the slope {span})."
        return (
            f"There is no clear evidence that {subject} drifting ({pvalue_phrase(pvalue)}): a "
            f"change of anything from {span} per {self.unit} would fit the data."
        )

    def _describe(self) -> Description:
        facts: dict[str, Any] = {"Scatter (sigma)": float(np.sqrt(self._curve.noise))}
        if self._curve.persistence is not None:
            facts["AR(1) coefficient"] = round(self._curve.persistence, 2)
        if self._counted:
            facts["Time 1"] = f"row {format_label(self._readings.labels[0])}"
        tables = {"": self._coefficient_table()}
        if self._curve.noise:
            tables["Residuals"] = self._error_table().drop(columns="me")
        return self._description(facts, tables, self._verdict())


def _future_step(timeline: Timeline, elapsed: Array) -> float:
    """Return the elapsed time between the labels of `Timeline.future`."""
    times = timeline.times
    if timeline.spacing:
        return elapsed[-1] / timeline.spacing.positions[-1]
    if isinstance(times, pd.PeriodIndex):
        return elapsed[-1] / np.ptp(times.asi8) * times.freq.n
    gaps = np.sort(np.diff(np.unique(elapsed)))
    return float(gaps[len(gaps) // 2])
