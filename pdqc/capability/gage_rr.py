"""The repeatability and reproducibility of a measurement system."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.capability import gage_plots
from pdqc.capability.gage_models import GageFit, Readings, fit_anova, fit_ranges
from pdqc.capability.specification import Limit, check_setting, read_setting
from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_positive, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import format_label, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each reported variance, and the sources that it sums.
_SUMS = {
    "repeatability": ["repeatability"],
    "reproducibility": ["operator", "interaction"],
    "operator": ["operator"],
    "interaction": ["interaction"],
    "gage_rr": ["repeatability", "operator", "interaction"],
    "part": ["part"],
    "total": ["repeatability", "operator", "interaction", "part"],
}


class GageRr(Model):
    """Split measurements' variance among the gage, the operators and the parts.

    The model is ``value = mean + part + operator + interaction + repeatability``, all random.
    Conventions are those of AIAG (2010), *Measurement Systems Analysis*, and intervals those of
    Burdick, Borror and Montgomery (2005), *Design and Analysis of Gauge R&R Studies*.

    Parameters
    ----------
    data : DataFrame
        A row for each reading.
    column : hashable
        The reading.
    part : hashable
        The column that names the part.
    operator : hashable, optional
        The column that names the operator. Without two, only repeatability is estimated.
    tolerance : float or str, optional
        The width of the specification, ``usl - lsl``, as a number or a column.
    method : {"anova", "range", "reml"}
        "anova" turns to REML if the study is unbalanced; "range" is the average-and-range method.
    pool : float or bool
        The p-value above which the interaction is pooled with repeatability, or whether to.
    nested : bool, optional
        Whether each operator had parts of their own, as in a destructive test. By default it is
        true if no part's label is shared.
    study_sigmas : float
        The standard deviations in the study variation; older manuals use 5.15.
    by : hashable or list, optional
        One study for each group.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"part": [1, 1, 2, 2, 3, 3] * 2, "who": ["A"] * 6 + ["B"] * 6})
    >>> df["mm"] = [5.0, 5.1, 7.0, 6.9, 9.1, 9.0, 5.2, 5.1, 7.1, 7.2, 9.2, 9.3]
    >>> res = df.qc.gage_rr("mm", part="part", operator="who", tolerance=10)
    >>> print(res.pct_tolerance["gage_rr"].round(1), res.ndc)
    8.0 21
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        part: Hashable,
        operator: Hashable | None = None,
        tolerance: Limit = None,
        method: Literal["anova", "range", "reml"] = "anova",
        pool: float | bool = 0.05,
        nested: bool | None = None,
        study_sigmas: float = 6,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        roles = [column, part] if operator is None else [column, part, operator]
        self.column, self.part = self._table.resolve_all(roles)[:2]
        self.operator, self.tolerance = operator, check_setting(self._table, "tolerance", tolerance)
        self.method = check_choice("method", method, ("anova", "range", "reml"))
        flag = isinstance(pool, bool | np.bool_)
        self.pool = bool(pool) if flag else check_probability("pool", pool)
        self.nested = check_choice("nested", nested, (None, True, False))
        self.study_sigmas = check_positive("study_sigmas", study_sigmas)

    def fit(self) -> GageRrResults:
        """Estimate the variances."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> GageRrResults:
        readings = self._read(table)
        if self.method == "range":
            fit = fit_ranges(readings)
        else:
            fit = fit_anova(readings, self.method == "reml", self.pool)
        if not fit.variances.any():
            raise DataError("The readings vary only by interaction. Pass method='anova'.")
        tolerance, omitted = read_setting(table, self.tolerance), len(table) - len(readings.values)
        return GageRrResults(self, readings, fit, tolerance, omitted)

    def _read(self, table: Table) -> Readings:
        values, (part, parts) = table.numbers(self.column), table.codes(self.part)
        operator, operators = np.zeros(len(table), dtype=int), pd.Index([""])
        if self.operator is not None:
            operator, operators = table.codes(self.operator)
        used = ~np.isnan(values) & (part >= 0) & (operator >= 0)
        require_rows(int(used.sum()), 3, self.column, "a gage study")
        require_variation(values[used], self.column, "a gage study")
        (part, parts), (operator, operators) = (
            _used(part[used], parts),
            _used(operator[used], operators),
        )
        readings = Readings(values[used], part, operator, parts, operators, nested=False)
        unshared = len(operators) > 1 and len(readings.trials) == len(parts)
        if unshared and self.nested is False:
            raise DataError(f"No {quote(self.part)} is shared by two operators. Leave nested= out.")
        readings.nested = len(operators) > 1 and bool(unshared or self.nested)
        if len(parts) < 2:
            raise DataError(
                f"Column {quote(self.part)} has 1 part, but a gage study needs at least 2. For "
                "repeated readings of one part, use gage_bias()."
            )
        if readings.nested and not unshared:
            readings.part = readings.cell
            readings.parts = parts[part[np.unique(readings.cell, return_index=True)[1]]]
        return readings


def _used(codes: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Renumber the levels that occur, in their own order if they are numbers."""
    kept = np.unique(codes)
    if levels.dtype.kind in "iuf":
        kept = kept[levels[kept].argsort()]
    renumbered = np.empty(len(levels), dtype=int)
    renumbered[kept] = np.arange(len(kept))
    return renumbered[codes], levels[kept]


class GageRrResults(Results):
    """The variances of a measurement system.

    Attributes
    ----------
    params : Series
        The variances ``repeatability, reproducibility, operator, interaction, gage_rr, part,
        total``. A pooled interaction is 0; what the study cannot estimate is NaN.
    pct_contribution, pct_study_var, pct_tolerance : Series
        Each variance as a percentage of the total; each standard deviation as one of the total's;
        and each study variation as one of the tolerance.
    ndc : int
        The number of distinct categories, ``1.41 * part std / gage std`` rounded down, and at
        least 1; NaN if the gage shows no variation.
    interaction_pvalue : float
        The F test of the interaction, before any pooling.
    pooled, nested : bool
        Whether the interaction was pooled, and whether parts are nested within operators.
    nobs : int
        The readings used.
    """

    def __init__(
        self, model: GageRr, readings: Readings, fit: GageFit, tolerance: float, omitted: int
    ) -> None:
        self.model, self._readings, self._fit = model, readings, fit
        self._tolerance, self._omitted, self.nobs = tolerance, omitted, len(readings.values)
        self.interaction_pvalue, self.pooled = fit.interaction_pvalue, fit.pooled
        self.nested = readings.nested
        sums = pd.DataFrame([np.isin(fit.names, parts) for parts in _SUMS.values()], list(_SUMS))
        sums = sums.astype(float).where(sums.any(axis=1), axis=0)
        if fit.pooled and "interaction" not in fit.names:
            sums.loc["interaction"] = 0.0
        self.params, self._weights = sums @ fit.variances, sums @ fit.weights
        self.pct_contribution = 100 * self.params / self.params["total"]
        self.pct_study_var = 10 * self.pct_contribution**0.5
        self.pct_tolerance = 100 * model.study_sigmas * self.params**0.5 / tolerance
        gage, part = self.params[["gage_rr", "part"]]
        self.ndc: Any = max(1, int(1.41 * np.sqrt(part / gage))) if gage else np.nan
        self._notes = list(fit.notes)
        self._check_study()

    def _check_study(self) -> None:
        doubts: list[str] = []
        if len(self._readings.operators) == 1:
            single = (
                "With a single operator reproducibility cannot be estimated, and gage_rr is the "
                "repeatability alone."
            )
            (self._notes if self.model.operator is None else doubts).append(single)
        readings = self._readings
        last = np.empty(len(readings.trials))
        last[readings.cell] = readings.values
        identical = readings.trials.max() > 1 and (last[readings.cell] == readings.values).all()
        if identical or not self.params["repeatability"]:
            doubts.append(
                f"Repeated readings of {quote(self.model.column)} are identical, so the study "
                "shows zero repeatability. The gage probably rounds away its own error: record "
                "more digits, or use a finer gage."
            )
        for doubt in doubts:
            warn(doubt, DataWarning)
        self._notes += doubts

    def anova(self) -> pd.DataFrame:
        """Return the analysis of variance of the model used, with the denominator of each F."""
        if self._fit.anova is None:
            raise ValueError("The range method has no analysis of variance. Pass method='anova'.")
        table = self._fit.anova.table()
        total = table[["df", "sum_sq"]].sum().to_frame("total").T.astype({"df": int})
        return pd.concat([table, total]).fillna({"denominator": ""})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return modified large-sample limits for the variances, in columns 0 and 1."""
        alpha = check_probability("alpha", alpha)
        return _around(self._fit.squares.intervals(self._weights.to_numpy(), alpha), self.params)

    def pct_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return limits for the percentages, with columns by measure and then 0 and 1."""
        deviations, weights = self.conf_int(alpha) ** 0.5, self._weights.to_numpy()
        shares = self._fit.squares.share_intervals(weights[:-1], weights[-1], alpha)
        contribution = _around(100 * np.vstack([shares, [1, 1]]), self.pct_contribution)
        limits = {"pct_contribution": contribution, "pct_study_var": 10 * contribution**0.5}
        if np.isfinite(self._tolerance):
            limits["pct_tolerance"] = 100 * self.model.study_sigmas * deviations / self._tolerance
        return pd.concat(limits, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Return each source's variance with 95% limits, its spread and its percentages."""
        limits, std = self.conf_int(), self.params**0.5
        columns = {"variance": self.params, "lower": limits[0], "upper": limits[1], "std": std}
        columns["study_var"] = self.model.study_sigmas * std
        columns |= {"pct_contribution": self.pct_contribution, "pct_study_var": self.pct_study_var}
        if np.isfinite(self._tolerance):
            columns["pct_tolerance"] = self.pct_tolerance
        return pd.DataFrame(columns)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the six usual panels and return their Axes; given one, draw the components alone."""
        grid, readings = plotting.panels(ax, 3, 2, width=11, height=8.5), self._readings
        if len(grid) not in (1, 6):
            raise ValueError(f"The study has 6 panels, but ax holds {len(grid)} Axes.")
        gage_plots.components(grid[0], self.to_frame())
        if len(grid) == 1:
            return grid
        values = readings.values
        gage_plots.charts_by_operator(grid[[4, 2]], readings)
        gage_plots.by_level(grid[1], values, readings.part, readings.parts, "Readings by part")
        title = "Readings by operator"
        gage_plots.by_level(grid[3], values, readings.operator, readings.operators, title)
        gage_plots.interaction(grid[5], readings)
        for panel in grid[[1, 3, 4, 5]]:
            plotting.label(panel, y=self.model.column)
        return grid

    def _conclusion(self, limits: pd.DataFrame) -> str:
        if not self.params["gage_rr"]:
            return "The readings show no measurement error, so the study cannot judge the gage."
        bases = {"pct_study_var": "study variation", "pct_tolerance": "tolerance"}
        findings = []
        for name in (name for name in bases if name in limits):
            value, (lower, upper) = getattr(self, name)["gage_rr"], limits[name].loc["gage_rr"]
            verdict = "acceptable" if value < 10 else "marginal" if value <= 30 else "unacceptable"
            findings.append(
                f"{value:.1f}% of the {bases[name]} (95% interval {lower:.1f}% to {upper:.1f}%), "
                f"which is {verdict}"
            )
        return f"Gage R&R takes {', and '.join(findings)} by AIAG's limits of 10% and 30%."

    def _describe(self) -> Description:
        readings, fit, frame = self._readings, self._fit, self.to_frame().dropna()
        layout = (
            "nested" if self.nested else "crossed" if len(readings.operators) > 1 else "one-way"
        )
        facts: dict[str, Any] = {
            "Estimator": fit.estimator,
            "Design": f"{layout}, {'balanced' if readings.balanced else 'unbalanced'}",
            "Parts": len(readings.parts),
            "Operators": len(readings.operators),
            "Readings": self.nobs,
            "Rows left out": self._omitted,
            "Study variation": f"{self.model.study_sigmas:g} sigmas",
            "Distinct categories": self.ndc if self.params["gage_rr"] else "undefined",
        }
        if np.isfinite(self._tolerance):
            facts["Tolerance"] = self._tolerance
        if np.isfinite(self.interaction_pvalue):
            fate = "pooled" if self.pooled else "kept"
            facts["Interaction"] = f"{fate} ({pvalue_phrase(self.interaction_pvalue)})"
        if self.pooled:
            frame = frame.drop("interaction")
        tables = {
            "Variances with 95% intervals": frame.iloc[:, :5],
            "Percentages": frame.iloc[:, 5:],
        }
        if fit.anova is not None:
            tables["Analysis of variance"] = self.anova().drop(columns="df_den")
        notes = list(self._notes)
        if self.ndc < 5:
            notes.append("With under 5 distinct categories, the gage cannot rank these parts well.")
        title = f"Gage R&R of {format_label(self.model.column)}"
        return Description(title, facts, tables, self._conclusion(self.pct_conf_int()), notes)


def _around(limits: Array, estimates: pd.Series) -> pd.DataFrame:
    """Widen limits to hold estimates that were bounded at zero, or came from the likelihood."""
    lower, upper = limits.T
    return pd.DataFrame({0: np.minimum(estimates, lower), 1: np.maximum(estimates, upper)})
