"""Checks of a fitted intervention model against its own residuals."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from pdqc.core.serial import ljung_box
from pdqc.core.text import format_number, pvalue_phrase, quote
from pdqc.core.types import Array
from pdqc.intervention.sample import Sample
from pdqc.intervention.schedule import Schedule
from pdqc.process.estimation import ArimaFit

#: A summary mentions an assumption when its test has a smaller p-value than this.
DOUBT = 0.01


class Residuals:
    """The level of a fitted series, and the errors of predicting each row from those before it.

    Attributes
    ----------
    regression : ndarray
        The regression terms' share of each row.
    predicted, standardized : ndarray
        The one-step predictions, and their errors in units of their own deviation.
    """

    def __init__(self, sample: Sample, fit: ArimaFit, rates: Array) -> None:
        self._sample, self._fit, self._schedule = sample, fit, sample.schedule
        self._x = sample.with_curves(sample.x, sample.schedule.periods, rates)
        self.regression = self._x @ fit.beta
        self.noise = sample.y - self.regression
        mean, variance = fit.predict_noise(sample.schedule.on_grid(self.noise[:, None]))
        expected = sample.schedule.off_grid(mean[:, 0])
        self.predicted = self.regression + expected
        self.errors = np.where(sample.schedule.used, self.noise - expected, np.nan)
        self.standardized = self.errors / np.sqrt(sample.schedule.off_grid(variance))

    @cached_property
    def ljung_box(self) -> tuple[Array, Array]:
        """The statistics and p-values up to each lag, from 1."""
        noise = self._fit.noise
        fitted = sum(factor.positions.shape[1] for factor in noise.factors)
        wanted = max(10, 2 * noise.seasonal_order[3], fitted + 3)
        lags = max(min(wanted, self._fit.nobs // 2), 1)
        return ljung_box(self._schedule.on_grid(self.standardized), lags, fitted)

    def notes(self) -> list[str]:
        """Return a note for each assumption that the residuals contradict."""
        found = [self._correlation(), self._trend(), self._variance(), self._outlier()]
        return [note for note in found if note]

    def _correlation(self) -> str | None:
        pvalue = self.ljung_box[1][-1]
        if not pvalue < DOUBT:
            return None
        remedy = "order='auto', " * (not self._fit.candidates) + "differences or seasonal_order="
        return (
            f"The residuals are still correlated (Ljung-Box {pvalue_phrase(pvalue)}), so "
            f"{self._fit.noise} noise does not fit and the intervals may mislead. Try {remedy}."
        )

    def _trend(self) -> str | None:
        """A drift that is left out passes for a step. This is the t test of adding one."""
        fit, schedule = self._fit, self._schedule
        if "trend" in self._sample.names or fit.boundary or fit.df_resid < 3:
            return None
        columns = schedule.on_grid(np.column_stack([self._x, schedule.periods, self.noise]))
        mean, variance = fit.predict_noise(columns)
        columns -= mean
        columns /= np.sqrt(variance)[:, None]
        white = columns[~np.isnan(columns[:, -1])]
        triangle = np.asarray(np.linalg.qr(white, mode="r"))
        if abs(triangle[-2, -2]) <= 1e-7 * np.linalg.norm(triangle[:, -2]) or not triangle[-1, -1]:
            return None
        ratio = abs(triangle[-2, -1] / triangle[-1, -1]) * np.sqrt(fit.df_resid - 1)
        pvalue = 2 * special.stdtr(fit.df_resid - 1, -ratio)
        # The test takes the noise coefficients as known, which overstates the evidence.
        if not pvalue < DOUBT / 10:
            return None
        return (
            f"The series drifts apart from the intervention ({pvalue_phrase(pvalue)}), and a drift "
            "can pass for an effect. Try trend=True."
        )

    def _variance(self) -> str | None:
        if "variance" in self._fit.noise.changes:
            return None
        ratio, pvalue = variance_ratio(self.standardized, self._schedule)
        if not pvalue < DOUBT:
            return None
        return (
            f"The residuals' standard deviation after the intervention is "
            f"{format_number(np.sqrt(ratio), digits=2)} times that before it "
            f"({pvalue_phrase(pvalue)}). Try changes=['variance']."
        )

    def _outlier(self) -> str | None:
        worst = int(np.nanargmax(np.abs(self.standardized)))
        size, df = abs(self.standardized[worst]), self._fit.df_resid - 1
        others = max(np.nansum(self.standardized**2) - size**2, 1e-12) / df
        if 2 * self._fit.nobs * special.stdtr(df, -size / np.sqrt(others)) >= DOUBT:
            return None
        return (
            f"Row {quote(self._schedule.labels[worst])} is {size:.1f} standard deviations from its "
            "prediction. Check it; if it has a cause, give it a 'pulse' with at={label: effect}."
        )


def variance_ratio(standardized: Array, schedule: Schedule) -> tuple[float, float]:
    """Return the variance after the first intervention over that before, and its p-value."""
    before, after = (
        part[~np.isnan(part)] for part in np.split(standardized, schedule.positions[:1])
    )
    if min(len(before), len(after)) < 4 or not before.any():
        return np.nan, np.nan
    df = len(after) - 1, len(before) - 1
    ratio = (after @ after / df[0]) / (before @ before / df[1])
    return ratio, 2 * min(special.fdtr(*df, ratio), special.fdtrc(*df, ratio))
