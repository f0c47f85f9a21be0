"""The toolwear chart."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdqc.charts import clock
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import plus_or_minus
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart
from pdqc.charts.measurement import MeasurementChart, MeasurementOptions, MeasurementResults
from pdqc.core.blocks import Blocks, divide
from pdqc.core.points import Points
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import Table
from pdqc.core.timeline import as_times
from pdqc.core.types import Array, Columns, Data


class ToolwearChart(MeasurementChart[MeasurementResults], NormalChart[MeasurementResults]):
    """Chart a measurement around the straight line along which it is expected to drift.

    The centre is ``Intercept + slope * t``, by least squares. With ``time=``, t is the time since
    the stage's first point (in days for dates); otherwise it numbers the points from 1. Give each
    tool its own `stage`.

    Parameters
    ----------
    estimation_error : bool
        Widen the limits by the line's own standard error, which grows away from the baseline.

    Examples
    --------
    >>> wear = pd.Series([10.1, 10.2, 10.45, 10.5, 10.7, 10.85, 12.0])
    >>> chart = wear.qc.toolwear_chart(baseline=slice(0, 5))
    >>> round(float(chart.params["slope"]), 3), chart.signals.index.tolist()
    (0.151, [6])
    """

    _title = "Toolwear chart"
    _shows_dispersion = _sloped = _moves_with_time = True
    _without = ("mean",)

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        estimation_error: bool = False,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        standardize: bool = False,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        if self.mean is not None:
            raise ValueError("A toolwear chart's centre is its fitted line, so it takes no mean=.")
        self._set_width(k, alpha, arl0, None)
        self.estimation_error, self.standardize = estimation_error, standardize

    @property
    def _clock(self) -> Hashable | None:
        return self.time

    def _read(self, table: Table, points: Points) -> Subgroups:
        sample = super()._read(table, points)
        times = None if self.time is None else as_times(pd.Index(table.column(self.time)))
        sample.clock = None if times is None else points.first(clock.ticks(times))
        return sample

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs, use = baseline.sample, baseline.runs, baseline.use
        baseline.require(runs.total(use), 3, "a toolwear chart", "point")
        origin, t = baseline.constant(0.0), runs.positions() + 1.0
        if sample.clock is not None:
            origin[runs.owner[::-1]] = sample.clock[runs.bounds[:-1]][::-1]
            t = sample.clock - runs.spread(origin)
        weights = sample.n.astype(float)
        middle, mean = (runs.mean(values, use, weights) for values in (t, sample.mean))
        away = t - runs.spread(middle)
        squares = runs.total(weights * away**2, use)
        baseline.fail(squares == 0, f"Column {self.time!r} has only one time. A line needs 2.")
        slope = divide(runs.total(weights * away * (sample.mean - runs.spread(mean)), use), squares)
        params = {"origin": origin, "middle": middle, "mean": mean, "slope": slope}
        params |= {"squares": squares, "values": runs.total(weights, use)}
        params["center_se"] = baseline.constant(0.0)
        if not self._subgrouped:
            sample = Subgroups(sample.mean - runs.spread(slope) * away, None)
        return params | self._estimate_sigma(baseline, sample)

    def _away(self, sample: Any, params: Params, flow: Flow) -> Array:
        if sample.clock is None:
            return flow.count("point") - flow.runs.spread(params["middle"])
        return sample.clock - flow.runs.spread(params["origin"] + params["middle"])

    def _individuals(self, sample: Subgroups, params: Params, flow: Flow) -> Array:
        return sample.mean - flow.runs.spread(params["slope"]) * self._away(sample, params, flow)

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        runs: Blocks = flow.runs
        away, se = self._away(sample, params, flow), self._standard_errors(sample, params, runs)
        center = runs.spread(params["mean"]) + runs.spread(params["slope"]) * away
        if self.estimation_error:
            leverage = 1 / runs.spread(params["values"]) + away**2 / runs.spread(params["squares"])
            se = np.sqrt(se**2 + runs.spread(params["sigma"]) ** 2 * leverage)
        trace = self._around(sample.mean, center, se, params, flow)
        trace.detrended = True
        return trace

    def _residuals(self, results: ChartResults) -> Array:
        return (results._trace.statistic - results._trace.center) / results._trace.se

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        sigma, df = params["sigma"] / params["bias"], params["df"]
        start = params["mean"] - params["slope"] * params["middle"]
        start_se = sigma * np.sqrt(1 / params["values"] + params["middle"] ** 2 / params["squares"])
        return {
            "Intercept": plus_or_minus(start, start_se, df, alpha),
            "slope": plus_or_minus(params["slope"], sigma / np.sqrt(params["squares"]), df, alpha),
            "sigma": self._sigma_interval(params, alpha),
        }

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        unit = "point"
        if results._layout.sample.clock is not None:
            numeric = results._layout.table.column(self.time).dtype.kind in "iuf"
            unit = f"unit of {self.time}" if numeric else "day"
        limits = self._limit_words(results) + ", with the line's error" * self.estimation_error
        sigma = super()._facts(results)["Sigma"]
        return {"Slope": f"per {unit}", "Sigma": sigma, "Limits": limits}

    def _notes(self, results: ChartResults) -> list[str]:
        return self._assumption_notes(results)
