"""The results of `Trend`."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_integer, check_number, check_probability
from pdqc.core.table import Table, require_rows
from pdqc.core.text import format_label, format_number, pvalue_phrase, quote
from pdqc.core.timeline import DATED, Timeline
from pdqc.core.types import Array
from pdqc.timeseries.crossing import Crossing
from pdqc.timeseries.extension import extend
from pdqc.timeseries.forecasts import MOST_STEPS, Forecaster, Path
from pdqc.timeseries.polynomial import Polynomial
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.smoothers import Winters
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
        return Crossing(self, limits, check_probability("alpha", alpha), horizon, self._notes())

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


class CurveTrendResults(TrendResults):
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
        coefficients, self._cov = self._curve.coefficients(origin=-first)
        self.params = pd.Series(coefficients, ["Intercept", *TERMS[1 : method.size]])
        self.bse = pd.Series(np.sqrt(np.diag(self._cov)), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`."""
        return pd.DataFrame(self._cov, self.params.index, self.params.index, copy=True)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the coefficients."""
        return 2 * special.stdtr(self._df, -self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the t intervals of `params`, as columns 0 and 1."""
        half = self._quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _path(self, steps: Array) -> Path:
        mean, variance = self._curve.at(self._elapsed[-1] + self._step * steps)
        return Path(mean, variance, variance + self._curve.noise)

    def _refit(self, table: Table, readings: Readings) -> Self:
        return type(self)(
            self.model, table, readings, self._recipe, self.comparison, self._corrected
        )

    def _notes(self) -> list[str]:
        readings, size = self._readings, self._curve.size
        if self._corrected or not self._curve.noise:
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
        lower, upper = self.conf_int().to_numpy().T
        table = pd.DataFrame({"coef": self.params, "std err": self.bse, "pvalue": self.pvalues})
        tables = {"": table.assign(lower=lower, upper=upper), "Residuals": self._error_table()}
        tables["Residuals"] = tables["Residuals"].drop(columns="me")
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
        self._variance = float(np.nansum(errors**2)) / self._df
        size, step = len(smoother.state), self._elapsed[-1] / np.ptp(readings.periods)
        self.params = pd.Series(smoother.state / step ** np.arange(size), TERMS[:size])
        self.seasonal = None
        if isinstance(smoother, Winters):
            ahead = pd.RangeIndex(1, recipe.period + 1, name="ahead")
            self.seasonal = pd.Series(np.roll(smoother.seasonal, -self._silent), ahead)

    def _path(self, steps: Array) -> Path:
        trend, forecast = self._smoother.variances(steps + self._silent)
        mean = self._smoother.mean(steps + self._silent)
        return Path(mean, self._variance * trend, self._variance * forecast)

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
        tables = {"Trend at the last value": self.params.to_frame("coef")}
        tables["One-step errors"] = self._error_table()
        level = format_number(self.params["level"], self.errors["rmse"], digits=3)
        verdict = f"{self._readings.name} is now at about {level}"
        verdict += ", apart from the season" if recipe.period else ""
        if self.params.get("slope"):
            verdict += f", and has lately been {self._rate(self.params['slope'])}"
        return self._description(facts, tables, verdict + ".")
