"""How a gage's bias changes over its range."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.capability import checks
from pdqc.capability.specification import Limit, check_setting, read_setting
from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import Model
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import format_label, format_pvalue, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression import CoefficientResults, lack_of_fit_table, t_critical

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GageLinearity(Model):
    """Fit a gage's bias as a straight line in the true value.

    The model is ``reading - reference = Intercept + slope * reference + error``, as in AIAG
    (2010), *Measurement Systems Analysis*. A gage without bias has both coefficients zero.

    Parameters
    ----------
    data : DataFrame
        Repeated readings of parts that span the gage's range.
    column : hashable
        The reading.
    reference : hashable
        The column of true values.
    process_variation : float or str, optional
        Six process standard deviations, or the tolerance, which linearity and bias are set against.
    by : hashable or list, optional
        One study for each group.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"true": [2, 2, 6, 6, 10, 10], "mm": [2.5, 2.3, 5.9, 6.1, 9.7, 9.5]})
    >>> df.qc.gage_linearity("mm", reference="true").params.round(3).to_dict()
    {'Intercept': 0.6, 'slope': -0.1}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        reference: Hashable,
        process_variation: Limit = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.column, self.reference = self._table.resolve_all([column, reference])
        self.process_variation = check_setting(self._table, "process_variation", process_variation)

    def fit(self) -> GageLinearityResults:
        """Fit the line."""
        return self._fit_each(lambda table: GageLinearityResults(self, table))


class GageLinearityResults(CoefficientResults):
    """The results of a linearity and bias study.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The line's ``Intercept`` and ``slope``, and their tests.
    bias, bias_pvalue : float
        The average bias, and its t test about the line.
    linearity, pct_linearity, pct_bias : float
        ``|slope| * process_variation``; ``100 |slope|``; and ``100 |bias| / process_variation``.
    f_pvalue : float
        The joint test that the bias is zero throughout the range.
    lack_of_fit_pvalue : float
        The test of the straight line against the replicates.
    scale, rsquared : float
        The variance about the line, and the share of the bias's variance that the line explains.
    nobs, df_resid : int
        The readings used, and that less 2.
    """

    def __init__(self, model: GageLinearity, table: Table) -> None:
        values, reference = table.matrix([model.column, model.reference]).T
        used = ~np.isnan(values + reference)
        self.nobs, self._omitted = int(used.sum()), int((~used).sum())
        require_rows(self.nobs, 3, model.column, "a linearity study")
        require_variation(values[used], model.column, "a linearity study")
        self._x, self._errors = reference[used], (values - reference)[used]
        if not np.ptp(self._x):
            raise DataError(
                f"Column {quote(model.reference)} has 1 reference value, but a line needs at "
                "least 2. For one part, use gage_bias()."
            )
        self._line = line = LeastSquares(_with_constant(self._x), self._errors)
        if np.sqrt(line.scale) <= 4 * np.spacing(np.abs(values[used]).max()):
            raise DataError(
                f"Column {quote(model.column)} has no variation about the line, so nothing can be "
                "tested. Record more digits, or use a finer gage."
            )
        self.df_resid, self.scale = line.df_resid, float(line.scale)
        self.rsquared = float(1 - line.ssr / line.centered_tss)
        cov = self.scale * line.cov_unscaled
        super().__init__(model, ["Intercept", "slope"], line.coef, cov, line.kept, self.df_resid)
        self.bias = float(self._errors.mean())
        self.bias_pvalue = _two_sided(self.bias * np.sqrt(self.nobs / self.scale), self.df_resid)
        self.f_pvalue = special.fdtrc(2, self.df_resid, (line.fitted**2).sum() / (2 * self.scale))
        variation, slope = read_setting(table, model.process_variation), abs(self.params["slope"])
        self.linearity, self.pct_linearity = slope * variation, 100 * slope
        self.pct_bias = 100 * abs(self.bias) / variation
        misfit = lack_of_fit_table(pd.DataFrame(self._x), line.resid, None, line.rank)
        self.lack_of_fit_pvalue = float(misfit["pvalue"].iloc[0])
        self._notes = []
        if self.lack_of_fit_pvalue < checks.LEVEL:
            self._notes.append(
                "The bias does not follow a straight line "
                f"({pvalue_phrase(self.lack_of_fit_pvalue)}). Judge each reference by to_frame()."
            )
            warn(self._notes[-1], AssumptionWarning)

    def _band(self, x: Array) -> tuple[Array, Array]:
        """Return the fitted bias, and the half-width of its pointwise 95% interval."""
        rows = _with_constant(x)
        error = np.sqrt(self.scale * self._line.variance(rows))
        return rows @ self._line.coef, t_critical(self.df_resid, 0.05) * error

    def to_frame(self) -> pd.DataFrame:
        """Return each reference value's own bias and t test, and the line with its 95% limits."""
        frame = pd.Series(self._errors).groupby(self._x).agg(n="size", bias="mean", std="std")
        t = frame["bias"] * np.sqrt(frame["n"]) / frame["std"].where(frame["std"] > 0)
        fitted, margin = self._band(frame.index.to_numpy())
        frame["pvalue"] = _two_sided(t, frame["n"] - 1)
        frame = frame.assign(fitted=fitted, lower=fitted - margin, upper=fitted + margin)
        return frame.rename_axis(index=[self.model.reference])

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw every error, their means and the line with its 95% band; return the Axes."""
        ax, frame = plotting.axes(ax), self.to_frame()
        x = np.linspace(self._x.min(), self._x.max(), 101)
        fitted, margin = self._band(x)
        ax.axhline(0, **plotting.CENTER)
        ax.fill_between(x, fitted - margin, fitted + margin, **plotting.BAND)
        ax.plot(x, fitted, label="line with 95% band", **plotting.FIT)
        ax.plot(self._x, self._errors, label="reading", alpha=0.4, **plotting.POINTS)
        means = plotting.Style(plotting.POINTS, color="black", marker="_", markersize=16)
        ax.plot(frame.index, frame["bias"], label="mean", **means)
        plotting.legend(ax)
        plotting.label(ax, title=self._title(), x=self.model.reference, y="Bias")
        return ax

    def _title(self) -> str:
        return f"Gage linearity and bias of {format_label(self.model.column)}"

    def _describe(self) -> Description:
        facts: dict[str, Any] = {
            "Estimator": "least squares",
            "Std about the line": self.scale**0.5,
            "Readings": self.nobs,
            "Rows left out": self._omitted,
            "Average bias": self.bias,
            "Its p-value": format_pvalue(self.bias_pvalue),
            "% linearity": self.pct_linearity,
            "R-squared": self.rsquared,
        }
        if np.isfinite(self.linearity):
            facts |= {"Linearity": self.linearity, "% bias": self.pct_bias}
        tables = {
            "The line": self._coefficient_table(),
            "Bias at each reference value": self.to_frame(),
        }
        slope, changing = self.params["slope"], self.pvalues["slope"]
        if changing <= 0.05:
            conclusion = (
                f"The bias changes by {slope:.3g} for each unit of the reference "
                f"({pvalue_phrase(changing)}), so the gage is not linear."
            )
        elif self.bias_pvalue <= 0.05:
            conclusion = (
                f"The gage has a bias of {self.bias:.3g} ({pvalue_phrase(self.bias_pvalue)}), with "
                "no clear change over its range."
            )
        else:
            conclusion = f"There is no clear bias in this range ({pvalue_phrase(self.f_pvalue)})."
        return Description(self._title(), facts, tables, conclusion, list(self._notes))


def _with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def _two_sided(t: Any, df: Any) -> Any:
    return 2 * special.stdtr(df, -abs(t))
