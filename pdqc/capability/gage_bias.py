"""The type 1 gage study: repeated readings of one reference part."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.capability import checks, indices
from pdqc.capability.estimates import Diagnosis
from pdqc.capability.specification import Limit, Specification, check_setting, read_setting
from pdqc.core import plotting
from pdqc.core.blocks import Blocks
from pdqc.core.control_plot import draw_series, draw_signals
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, warn
from pdqc.core.model import Model
from pdqc.core.options import check_positive, check_probability
from pdqc.core.results import Results, with_limits
from pdqc.core.sigma import Sigma, sigma_interval
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import format_label, format_number, pvalue_phrase
from pdqc.core.timeline import Timeline
from pdqc.core.types import Columns, Data, Missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REQUIRED = 1.33


class GageBias(Model):
    """The bias and repeatability of a gage on one part of known size: a type 1 study.

    By default, ``Cg = 0.2 tolerance / (6 s)`` and ``Cgk = (0.1 tolerance - |bias|) / (3 s)``.
    The bias is tested by Student's t, as in AIAG (2010), *Measurement Systems Analysis*.

    Parameters
    ----------
    data : DataFrame or Series
        Repeated readings of one part.
    column : hashable, optional
        The reading.
    reference : float or str
        The part's true value, as a number or a column.
    tolerance : float or str, optional
        The width of the specification; Cg and Cgk need it.
    share : float
        The fraction of the tolerance that the gage may take up.
    study_sigmas : float
        The standard deviations in the gage's spread; some standards use 4.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        One study for each group.
    missing : {"drop", "raise"}
        What to do with missing readings.

    Examples
    --------
    >>> readings = pd.Series([10.02, 10.01, 9.99, 10.02, 10.00, 10.03, 10.01, 10.00])
    >>> readings.qc.gage_bias(reference=10, tolerance=1).params.round(3).to_dict()
    {'bias': 0.01, 'sigma': 0.013, 'Cg': 2.546, 'Cgk': 2.291}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        reference: Limit,
        tolerance: Limit = None,
        share: float = 0.2,
        study_sigmas: float = 6,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.column, self.time = self._table.resolve(column), time
        if reference is None:
            raise ValueError("reference must be the part's true value, or a column that holds it.")
        self.reference = check_setting(self._table, "reference", reference, positive=False)
        self.tolerance = check_setting(self._table, "tolerance", tolerance)
        self.share = check_probability("share", share)
        self.study_sigmas = check_positive("study_sigmas", study_sigmas)

    def fit(self) -> GageBiasResults:
        """Run the study."""
        return self._fit_each(lambda table: GageBiasResults(self, table))


class GageBiasResults(Results):
    """The results of a type 1 gage study.

    Attributes
    ----------
    params : Series
        The ``bias``, the repeatability ``sigma``, ``Cg`` and ``Cgk``.
    statistic, pvalue : float
        The t test of no bias, on `df_resid` degrees of freedom.
    nobs : int
        The readings used.
    """

    def __init__(self, model: GageBias, table: Table) -> None:
        timeline = Timeline(table, model.time)
        self.model, self._labels = model, timeline.labels
        self._values = table.numbers(model.column)[timeline.rows]
        values = self._values[~np.isnan(self._values)]
        require_rows(len(values), 2, model.column, "a type 1 study")
        require_variation(values, model.column, "a type 1 study")
        self.nobs, self.df_resid, self._omitted = (
            len(values),
            len(values) - 1,
            len(table) - len(values),
        )
        self._reference = read_setting(table, model.reference, positive=False)
        self._tolerance = read_setting(table, model.tolerance)
        self._allowance = model.share * self._tolerance / 2
        bias, sigma = (values - self._reference).mean(), values.std(ddof=1)
        reach = model.study_sigmas * sigma / 2
        cg, cgk = self._allowance / reach, (self._allowance - abs(bias)) / reach
        self.params = pd.Series({"bias": bias, "sigma": sigma, "Cg": cg, "Cgk": cgk})
        self.statistic = float(bias / sigma * np.sqrt(self.nobs))
        self.pvalue = float(2 * special.stdtr(self.df_resid, -abs(self.statistic)))
        self._notes = []
        whole = Blocks(np.array([0, len(self._values)]))
        stability = Diagnosis(Subgroups(self._values, None), whole).stability[0]
        if stability < checks.LEVEL:
            self._notes.append(
                f"The readings drift or jump ({pvalue_phrase(stability)}), so the gage is not "
                "stable and the intervals are too narrow. Look for the cause in plot()."
            )
            warn(self._notes[-1], AssumptionWarning)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return t, chi-square and Bissell's limits, in columns 0 and 1."""
        alpha, one = check_probability("alpha", alpha), np.ones(1)
        bias, std = self.params[["bias", "sigma"]]
        margin = -special.stdtrit(self.df_resid, alpha / 2) * std / np.sqrt(self.nobs)
        sigma = Sigma(std * one, self.df_resid * one, one)
        # Cg and Cgk are the Cp and Cpk of the errors, against the gage's share of the tolerance.
        spec = Specification(-self._allowance * one, self._allowance * one, 0 * one)
        limits = indices.normal_intervals(spec, bias * one, self.nobs * one, sigma, alpha)
        capability = limits[:, 0, :2].T * 6 / self.model.study_sigmas
        rows = [[bias - margin, bias + margin], np.ravel(sigma_interval(sigma, alpha)), *capability]
        return pd.DataFrame(np.array(rows), index=self.params.index)

    def to_frame(self) -> pd.DataFrame:
        """Return each ``estimate``, with the ``lower`` and ``upper`` 95% limits."""
        return with_limits(self.params, self.conf_int())

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the readings against the reference and the gage's allowance; return the Axes."""
        ax = plotting.axes(ax)
        x = plotting.time_axis(ax, self._labels)
        draw_series(ax, x, self._values)
        ax.axhline(self._reference, label="reference", **plotting.CENTER)
        ax.axhline(self._reference + self.params["bias"], label="mean", **plotting.GUIDE)
        if np.isfinite(self._allowance):
            name = f"± {50 * self.model.share:g}% of the tolerance"
            ax.axhline(self._reference - self._allowance, label=name, **plotting.LIMIT)
            ax.axhline(self._reference + self._allowance, **plotting.LIMIT)
            draw_signals(ax, x, self._values, abs(self._values - self._reference) > self._allowance)
        ax.margins(y=0.2)
        plotting.legend(ax, loc="upper center", ncols=4)
        plotting.label(ax, title=self._title(), y=self.model.column)
        return ax

    def _title(self) -> str:
        return f"Type 1 gage study of {format_label(self.model.column)}"

    def _describe(self) -> Description:
        bias, sigma, cg, cgk = self.params
        facts: dict[str, Any] = {
            "Reference": format_number(self._reference, sigma),
            "Mean": format_number(self._reference + bias, sigma),
            "Readings": self.nobs,
            "Rows left out": self._omitted,
            "Sigma estimator": "sample s",
            "t for the bias": self.statistic,
        }
        clear = "clear" if self.pvalue <= 0.05 else "not clearly different from zero"
        conclusion = f"The bias of {bias:.3g} is {clear} ({pvalue_phrase(self.pvalue)})"
        if np.isfinite(cg):
            facts["Tolerance"] = self._tolerance
            facts["Gage's share"] = f"{self.model.share:.0%} in {self.model.study_sigmas:g} sigmas"
            verdict = "meets" if cgk >= _REQUIRED else "misses"
            conclusion += f"; with Cg {cg:.2f} and Cgk {cgk:.2f} the gage {verdict} the usual 1.33"
        tables = {"Estimates with 95% intervals": self.to_frame().dropna()}
        return Description(self._title(), facts, tables, conclusion + ".", list(self._notes))
