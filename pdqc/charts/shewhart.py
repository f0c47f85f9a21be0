"""Shewhart charts of a measurement: X-bar and individuals."""

from __future__ import annotations

from typing import Any, Unpack

from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart
from pdqc.charts.measurement import MeasurementChart, MeasurementOptions, MeasurementResults
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Columns, Data


class ShewhartOptions(MeasurementOptions, total=False):
    """The keywords of a Shewhart chart of measurements."""

    k: Sides
    alpha: Sides
    arl0: float | None
    guarantee: float | None
    standardize: bool


class ShewhartChart(MeasurementChart[MeasurementResults], NormalChart[MeasurementResults]):
    """A chart of each point's mean, with the chart of its spread."""

    _shows_dispersion = True

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        guarantee: float | None = None,
        standardize: bool = False,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self._set_width(k, alpha, arl0, guarantee)
        self.standardize = standardize

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        se = self._standard_errors(sample, params, flow.runs)
        return self._around(sample.mean, flow.runs.spread(params["mean"]), se, params, flow)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return super()._facts(results) | {"Limits": self._limit_words(results)}


class XbarChart(ShewhartChart):
    """Chart subgroup means, with an R, S or variance chart of the spread within subgroups.

    The limits are ``mean ± k * sigma / sqrt(n)``, for each subgroup's own size.

    Examples
    --------
    >>> data = pd.DataFrame({"lot": [1, 1, 2, 2, 3, 3], "x": [9, 11, 10, 14, 13, 15]})
    >>> chart = data.qc.xbar_chart("x", subgroup="lot")
    >>> chart.params.round(3).to_dict()
    {'mean': 12.0, 'sigma': 2.363}
    """

    _title = "X-bar chart"

    def __init__(
        self, data: Data, column: Columns = None, **options: Unpack[ShewhartOptions]
    ) -> None:
        super().__init__(data, column, **options)
        if not self._subgrouped:
            raise ValueError(
                "An X-bar chart needs subgroups: pass subgroup= (a column, a size or a time "
                "window) or a list of columns. For single values, use individuals_chart."
            )


class IndividualsChart(ShewhartChart):
    """Chart single values, with a chart of their moving ranges.

    The limits are ``mean ± k * sigma``. With `subgroup`, the subgroups' means are charted as
    single values, which suits a process whose batches differ by more than their contents do.

    Examples
    --------
    >>> chart = pd.Series([10, 12, 11, 13, 40]).qc.individuals_chart(baseline=slice(0, 3))
    >>> print(chart.signals[["statistic", "lcl", "ucl"]].round(3))
       statistic    lcl     ucl
    4       40.0  7.069  15.931
    """

    _title = "Individuals chart"
    _means_as_values = True
