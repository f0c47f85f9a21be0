"""Choose the chart. The charts fitted here are probes for the library's own checks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.charts import ChartResults, PChart, UChart, XbarChart
from pdqc.charts.engine import checks
from pdqc.charts.summaries import read_sizes
from pdqc.core.errors import DataError, hold_warnings
from pdqc.core.points import read_points
from pdqc.core.subgroups import Subgroups, read_subgroups
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array
from pdqc.review import screening
from pdqc.review.script import Script, Traced

if TYPE_CHECKING:
    from pdqc.review.model import Review

MEASUREMENTS, COUNTS, FAILURES = "measurements", "counts", "pass or fail"
_FEWEST_POINTS = 8
_ENOUGH_POINTS = 20
_FEWEST_DISTINCT = 6
_EXPECTED_FAILURES = 5
_LARGEST_FOR_RANGE = 10


class Choice:
    """What the data are, and the chart that suits them.

    Attributes
    ----------
    data, source : Traced
        The caller's rows, and the rows to chart, which may be transformed.
    kind : str
        Measurements, counts, or pass or fail.
    patterns : list of Pattern
        The accounts of the points, best first.
    evenly_timed : bool
        Whether the points' labels will do for a model of serial correlation.
    name, options, reasons
        The chart's method on the accessor, its own keywords, and why.
    """

    def __init__(self, model: Review, data: Traced, script: Script) -> None:
        self.model, self.data, self.source, self.script = model, data, data, script
        self.reasons: list[str] = []
        self.options: dict[str, Any] = {}
        self.boxcox: Traced | None = None
        self.between_subgroups = self.within_subgroups = False
        self.subgroup = model.subgroup
        self._table = Table(data.value, model.missing)
        values = self._read(None).values
        require_rows(int(np.isfinite(values).sum()), _FEWEST_POINTS, model.column, "a review")
        require_variation(values, model.column, "a review")
        self._group_by_time()
        self.kind = self._find_kind(values)
        if self.kind == MEASUREMENTS:
            self._choose_for_measurements()
        else:
            self._choose_for_counts(values)

    @property
    def shared(self) -> dict[str, Any]:
        """The keywords that arrange the rows, alike in every call."""
        missing = None if self.model.missing == "drop" else self.model.missing
        return {"subgroup": self.subgroup, "time": self.model.time, "missing": missing}

    @property
    def correlated(self) -> bool:
        """Whether neighbouring points are correlated, beyond what a shift or a drift explains."""
        return bool(self.patterns[0].correlation)

    def _read(self, subgroup: Any) -> Subgroups:
        points = read_points(self._table, subgroup=subgroup, time=self.model.time)
        sample = read_subgroups(self._table, self.model.column, points)
        self.labels, self.left_out = points.labels, sample.missing + points.unplaced
        return sample

    def _group_by_time(self) -> None:
        ungrouped = self.subgroup is None and not isinstance(self.model.column, list)
        if ungrouped and self.model.time is not None:
            times = self.labels.nunique()
            if _FEWEST_POINTS <= times <= len(self.labels) / 2:
                self.subgroup = self.model.time
                self.reasons.append("Rows that share a time are taken as a subgroup.")

    def _find_kind(self, values: Array) -> str:
        model, present = self.model, values[~np.isnan(values)]
        if model.size is not None:
            sizes = read_sizes(self._table, model.size, whole=False)
            beyond = (self._table.counts(model.column) > sizes) | (sizes > np.floor(sizes))
            if beyond.any():
                self.reasons.append("The values are counts of events in a varying exposure.")
                return COUNTS
            self.reasons.append(
                "No count exceeds its size, so they are taken as defective items; if one item can "
                "have several defects, use u_chart."
            )
            return FAILURES
        whole = (present >= 0).all() and (present == np.floor(present)).all()
        if not whole or isinstance(model.column, list):
            self.reasons.append("The values are measurements.")
            return MEASUREMENTS
        if (model.lsl, model.target) != (None, None):
            objection: str | None = "have a lower limit or a target"
        elif present.max() == 1:
            self.reasons.append("Every value is 0 or 1, so each row is an item that may fail.")
            return FAILURES
        else:
            objection = screening.why_not_counts(values)
        if objection:
            self.reasons.append(
                f"The values are whole numbers, but {objection}, so they are charted as "
                "measurements."
            )
            return MEASUREMENTS
        self.reasons.append(
            "The values are small whole numbers whose variance is near their mean, as counts of "
            "events are; if they are measurements, use individuals_chart."
        )
        return COUNTS

    def _screen(self, points: Array) -> None:
        self.size = int(np.isfinite(points).sum())
        require_rows(self.size, _FEWEST_POINTS, self.model.column, "a review", "point")
        require_variation(points, self.model.column, "a review")
        periods = _even_periods(self.labels)
        self.evenly_timed = periods is not None
        periods = np.arange(len(points)) if periods is None else periods
        self.patterns = screening.rank_patterns(points, periods)

    def _choose_for_counts(self, values: Array) -> None:
        model = self.model
        if self.kind == FAILURES and model.size is None and self.subgroup is None:
            rarer = min(np.nanmean(values), 1 - np.nanmean(values))
            wanted = math.ceil(_EXPECTED_FAILURES / rarer)
            self.subgroup = max(2, min(wanted, len(values) // _ENOUGH_POINTS))
            while self.subgroup in self._table:  # it would be read as that column's name
                self.subgroup += 1
            self.reasons.append(
                f"One item says little, so they are taken {self.subgroup} at a time."
            )
        self.options["size"] = model.size
        plain = model.size is None and self.subgroup is None
        self.name = "p_chart" if self.kind == FAILURES else "c_chart" if plain else "u_chart"
        chart = PChart if self.kind == FAILURES else UChart
        arranged = {"size": model.size, "subgroup": self.subgroup, "time": model.time}
        probe = chart(self._table.frame, model.column, **arranged).fit()
        self.labels = probe._layout.points.labels
        self.left_out = probe._layout.sample.missing + probe._layout.points.unplaced
        self._screen(probe._trace.statistic)
        if _varies_too_much(probe):
            self.options["laney"] = True
            self.reasons.append(
                "The rate varies from point to point by more than sampling explains, so the limits "
                "are Laney's."
            )

    def _choose_for_measurements(self) -> None:
        sample = self._read(self.subgroup)
        self._screen(sample.mean)
        subgrouped, best = bool((sample.n > 1).mean() > 0.5), self.patterns[0]
        residuals = (
            sample.values - np.repeat(best.fitted, sample.lengths) if subgrouped else best.shocks
        )
        # No power makes a handful of distinct readings symmetric.
        distinct = len(np.unique(sample.values[~np.isnan(sample.values)]))
        if distinct >= _FEWEST_DISTINCT and (skew := screening.clear_skew(residuals)):
            self._transform(skew, sample.values)
            sample = self._read(self.subgroup)
            self._screen(sample.mean)
        self.name = "individuals_chart"
        if not subgrouped:
            self.reasons.append("They come one at a time.")
        elif not self.correlated:
            self._choose_for_subgroups(sample)

    def _transform(self, skew: float, values: Array) -> None:
        column, data = self.model.column, self.data
        offset = screening.offset_for_power(values)
        if isinstance(column, list):
            fit = data[column].stack().qc.boxcox(shift=offset)
        else:
            fit = data.qc.boxcox(column, shift=offset)
        self.reasons.append(
            f"They are skewed to the {'right' if skew > 0 else 'left'}, even without the most "
            "extreme ones, so a power transformation makes them symmetric first."
        )
        self.boxcox = self.script.let("boxcox", fit, " ".join(self.reasons))
        self.source = self.script.let("transformed", data.copy())
        for name in column if isinstance(column, list) else [column]:
            self.script.set_column(self.source, name, self.boxcox.transform(data[name]))
        self._table, self.reasons = Table(self.source.value), []

    def _choose_for_subgroups(self, sample: Subgroups) -> None:
        model = self.model
        arranged = {"subgroup": self.subgroup, "time": model.time}
        probe = XbarChart(self._table.frame, model.column, **arranged).fit()
        if checks.within_correlation(probe, sample, ""):
            self.name, self.within_subgroups = "correlated_mean_chart", True
            self.reasons.append("They come in subgroups, within which neighbours are correlated.")
        elif _varies_too_much(probe):
            self.between_subgroups = True
            self.reasons.append(
                "The subgroups differ throughout by more than the spread within them explains, so "
                "their means are charted as single values; xbar_chart would show those differences."
            )
        else:
            self.name = "xbar_chart"
            self.options["dispersion"] = "std" if sample.n.max() > _LARGEST_FOR_RANGE else None
            self.reasons.append("They come in subgroups.")


def _varies_too_much(probe: ChartResults) -> bool:
    """Whether neighbouring points differ by more than their standard errors allow."""
    return bool(checks.extra_variation(probe, probe._trace.standardized().statistic, "", ""))


def _even_periods(labels: pd.Index) -> Array | None:
    """Return each point's period; None if the labels repeat, or are uneven times or tuples."""
    if not labels.is_unique or isinstance(labels[0], tuple):
        return None
    with hold_warnings() as doubts:
        try:
            periods = Timeline(Table(pd.DataFrame(index=labels))).periods()
        except DataError:
            return None
    return None if doubts else periods
