"""What the results of linear and nonlinear least squares have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.blocks import divide
from pdqc.core.errors import ColumnError, DataWarning, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_choice
from pdqc.core.table import Table
from pdqc.core.text import count, format_number, join, pvalue_phrase, quote
from pdqc.core.types import Array
from pdqc.regression import diagnostics, plots
from pdqc.regression.anova import lack_of_fit_table
from pdqc.regression.diagnostics import CHECK_LEVEL, SERIAL_LEVEL
from pdqc.regression.inference import (
    CoefficientResults,
    Combinations,
    Interval,
    t_critical,
)
from pdqc.regression.sample import NewData, new_table, read_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Observations:
    """The rows behind a fit, in time order; `positions` has a hole wherever one was left out."""

    formula: str
    response_name: str
    y: Array
    inputs: pd.DataFrame
    labels: pd.Index
    positions: Array
    weights: Array | None
    weights_name: Hashable | None
    omitted: int


class FittedResults(CoefficientResults):
    """The results of a least-squares fit.

    Attributes
    ----------
    nobs, df_resid : int
        The rows used, and the residual degrees of freedom.
    ssr, scale, sigma : float
        The residual sum of squares, its mean square and the root of that.
    """

    def __init__(
        self, model: Any, data: Observations, names: list[str], coef: Array, solution: LeastSquares
    ) -> None:
        self._data, self._solution = data, solution
        self.nobs, self.df_resid = solution.nobs, solution.df_resid
        self.ssr = self._residual_sum()
        self.scale = self.ssr / (self.df_resid or np.nan)
        self.sigma = float(np.sqrt(self.scale))
        cov = self.scale * solution.cov_unscaled
        super().__init__(model, names, coef, cov, solution.kept, self.df_resid)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row used."""
        return pd.Series(self._fitted, index=self._data.labels, name="fitted", copy=True)

    @property
    def resid(self) -> pd.Series:
        """The observed minus the fitted values."""
        return pd.Series(self._resid, index=self._data.labels, name="resid", copy=True)

    @property
    def rsquared(self) -> float:
        """The share of the variation explained: about the mean, or zero without a constant."""
        return 1 - self.ssr / self._total

    @property
    def durbin_watson(self) -> float:
        """The Durbin-Watson statistic, which is near 2 for independent errors."""
        return float(divide(np.sum(np.diff(self._errors) ** 2), self.ssr))

    @property
    def mae(self) -> float:
        """The mean absolute error."""
        return self._average(np.abs(self._resid))

    @property
    def me(self) -> float:
        """The mean error."""
        return self._average(self._resid)

    @property
    def mpe(self) -> float:
        """The mean percentage error; NaN if a response is zero."""
        return 100 * self._average(divide(self._resid, self._data.y))

    @property
    def mape(self) -> float:
        """The mean absolute percentage error; NaN if a response is zero."""
        return 100 * self._average(np.abs(divide(self._resid, self._data.y)))

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood."""
        if not self.ssr:
            return np.inf
        deviance = self.nobs * (np.log(2 * np.pi * self.ssr / self.nobs) + 1)
        return -float(deviance + self._log_determinant()) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion; as in statsmodels, the variance is not counted."""
        return -2 * self.llf + 2 * self._parameter_count()

    @property
    def bic(self) -> float:
        """Schwarz's criterion; as in statsmodels, the variance is not counted."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._parameter_count()

    def to_frame(self) -> pd.DataFrame:
        """Return the ``observed`` and ``fitted`` value and the ``resid`` of each row used."""
        columns = {"observed": self._data.y, "fitted": self._fitted, "resid": self._resid}
        return pd.DataFrame(columns, index=self._data.labels, copy=True)

    def influence(self) -> pd.DataFrame:
        """Measure how unusual each row is, and how much it moves the fit.

        Returns
        -------
        DataFrame
            ``leverage``; the ``standardized`` residual; the ``studentized`` one, whose sigma
            leaves the row out; ``dffits``; and ``cooks_distance``. Linear models add
            ``mahalanobis``, the squared distance of the predictors from those of the other rows.
        """
        return pd.DataFrame(self._influence, index=self._data.labels, copy=True)

    def lack_of_fit(self) -> pd.DataFrame:
        """Test the model's form against the scatter of rows that repeat the same inputs.

        Returns
        -------
        DataFrame
            The rows ``"Lack of fit"`` and ``"Pure error"``, with the columns of an ANOVA table.
            Without replicates, or without spare settings, F is NaN and a warning says why.
        """
        table = self._lack_of_fit
        if not table.loc["Pure error", "df"]:
            warn("Lack of fit cannot be tested: no two rows have the same inputs.", DataWarning)
        elif not table.loc["Lack of fit", "df"]:
            warn("Lack of fit cannot be tested: the model fits every setting's mean.", DataWarning)
        return table.copy()

    def predict(
        self, new: NewData | None = None, *, interval: Interval | None = None, alpha: float = 0.05
    ) -> Any:
        """Predict the response, on the scale of the formula's left side.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The inputs; by default, the rows of the fit. A row with a missing input gives NaN.
        interval : {"mean", "prediction"}, optional
            Add limits for the mean response, or for one new value. For the latter, a weighted
            model needs its column of weights in `new`.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Series or DataFrame
            The predictions; with `interval`, the columns ``predicted, se, lower, upper``.
        """
        check_choice("interval", interval, (None, "mean", "prediction"))
        table = None if new is None else new_table(new)
        index = self._data.labels if table is None else table.index
        predicted, rows = self._evaluate(table)
        if interval is None:
            return pd.Series(predicted, index=index, name="predicted", copy=True)
        variance = np.where(np.isnan(predicted), np.nan, self._solution.variance(rows))
        means = Combinations(rows, predicted, np.sqrt(self.scale * variance))
        frame = self._inference.frame(means, alpha, index, "predicted")
        if interval == "prediction":
            scatter = np.sqrt(self.scale * self._new_variance(table))
            margin = t_critical(self.df_resid, alpha) * scatter
            frame["se"] = np.hypot(means.se, scatter)
            frame["lower"] = predicted - np.hypot(predicted - frame["lower"], margin)
            frame["upper"] = predicted + np.hypot(frame["upper"] - predicted, margin)
        return frame

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the fitted curve for one numeric input, or else observed against fitted values."""
        data = self._data
        ax = plots.plot_fit(ax, self, data.inputs, self._outliers, data.weights is not None)
        plotting.label(ax, title=self._plot_title(), y=data.response_name)
        return ax

    def plot_residuals(self, ax: Any = None) -> Array:
        """Draw the residuals against the fit, normal scores, their order and leverage."""
        return plots.plot_residuals(ax, self._fitted, self.influence(), self._outliers)

    @property
    @abstractmethod
    def _fitted(self) -> Array:
        """The fitted values."""

    @property
    @abstractmethod
    def _total(self) -> float:
        """The sum of squares that there is to explain."""

    @abstractmethod
    def _evaluate(self, table: Table | None) -> tuple[Array, Array]:
        """Return the predictions for new rows or the fit's own, and their model matrix."""

    def _residual_sum(self) -> float:
        """Return the residual sum of squares, as zero if it is mere rounding error."""
        return 0.0 if self._solution.exact else self._solution.ssr

    @cached_property
    def _resid(self) -> Array:
        return self._data.y - self._fitted

    @cached_property
    def _errors(self) -> Array:
        """The residuals, rescaled so that the errors behind them are independent and alike."""
        weights = self._data.weights
        return self._resid if weights is None else self._resid * np.sqrt(weights)

    @cached_property
    def _influence(self) -> dict[str, Array]:
        fit = self._solution
        return diagnostics.influence_measures(self._errors, fit.leverage(), self.scale, fit.rank)

    @cached_property
    def _outliers(self) -> Array:
        return diagnostics.outliers(self._influence["studentized"], self.df_resid, CHECK_LEVEL)

    @cached_property
    def _lack_of_fit(self) -> pd.DataFrame:
        resid = self._resid if self.ssr else np.zeros(self.nobs)
        return lack_of_fit_table(self._data.inputs, resid, self._data.weights, self._solution.rank)

    def _plot_title(self) -> str:
        return plots.shorten(self._data.formula)

    def _average(self, values: Array) -> float:
        return float(np.average(values, weights=self._data.weights))

    def _parameter_count(self) -> int:
        return self._solution.rank

    def _log_determinant(self) -> float:
        """Return that of the errors' covariance, in units of `scale`."""
        weights = self._data.weights
        return 0.0 if weights is None else -float(np.log(weights).sum())

    def _new_variance(self, table: Table | None) -> Any:
        """Return the variance of new values about their means, in units of `scale`."""
        name = self._data.weights_name
        if self._data.weights is None:
            return 1.0
        if table is not None and name not in table:
            raise ColumnError(
                f"A new value's variance depends on its weight. Add a column {quote(name)}."
            )
        return divide(1.0, self._data.weights if table is None else read_weights(table, name))

    def _fit_facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "Rows used": self.nobs,
            "Rows left out": self._data.omitted,
            "Residual df": self.df_resid,
            "Residual sigma": self.sigma,
        }
        if self.ssr:
            mean_error = self.me if abs(self.me) > 1e-6 * self.mae else 0.0
            facts |= {"MAE": self.mae, "ME": mean_error}
            if np.isfinite(self.mape):
                facts |= {"MAPE (%)": self.mape, "MPE (%)": self.mpe}
            facts["Durbin-Watson"] = self.durbin_watson
        return facts

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"Lack of fit": self._lack_of_fit} if self._lack_of_fit["F"].notna().any() else {}

    def _residual_notes(self) -> list[str]:
        if not self.df_resid:
            return ["There are no residual degrees of freedom, so nothing can be tested."]
        if not self.ssr:
            return ["The model fits the data exactly, so there is no error to test it against."]
        notes = (self._serial_note(), self._form_note(), self._spread_note(), self._outlier_note())
        return [note for note in notes if note]

    def _serial_note(self) -> str | None:
        positions, fit = self._data.positions, self._solution
        correlation, pvalue = diagnostics.serial_correlation(self._errors, positions, fit)
        if not pvalue < SERIAL_LEVEL:
            return None
        return (
            f"The residuals are serially correlated ({format_number(correlation, digits=2)} at lag "
            f"1, {pvalue_phrase(pvalue)}), so the intervals and p-values cannot be trusted. "
            f"{self._serial_remedy()}"
        )

    def _serial_remedy(self) -> str:
        return "If the rows are sorted by an input, the model's form is wrong."

    def _form_note(self) -> str | None:
        pvalue = self._lack_of_fit.loc["Lack of fit", "pvalue"]
        if not pvalue < 0.05:
            return None
        return (
            f"The model misses more than the replicates' scatter explains ({pvalue_phrase(pvalue)}"
            "). Add curvature or interactions, or change its form."
        )

    def _spread_note(self) -> str | None:
        pvalue = diagnostics.spread_pvalue(self._errors, self._influence["leverage"], self._fitted)
        if not pvalue < CHECK_LEVEL:
            return None
        return (
            f"The residuals' spread changes with the fitted value ({pvalue_phrase(pvalue)}). Pass "
            "weights=, or transform the response, for example with np.log()."
        )

    def _outlier_note(self) -> str | None:
        labels = self._data.labels[self._outliers]
        if not len(labels):
            return None
        return (
            f"The fit has {count(len(labels), 'outlier')}, at {join(labels)}. Check the data "
            "there; influence() shows the effect on the fit."
        )
