"""Charts of averages over time: EWMA and moving average."""

from __future__ import annotations

from typing import Any, Literal, Unpack

import numpy as np

from pdqc import runlength
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.chart import Chart
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart, finite_k
from pdqc.charts.measurement import MeasurementChart, MeasurementOptions, MeasurementResults
from pdqc.core.options import check_integer
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array, Columns, Data
from pdqc.runlength.inputs import check_limits, check_smoothing


class EwmaChart(MeasurementChart[MeasurementResults], NormalChart[MeasurementResults]):
    """Chart an exponentially weighted moving average, which finds small, lasting shifts quickly.

    The statistic is ``z[t] = smoothing * x[t] + (1 - smoothing) * z[t-1]``, started at the mean
    (Roberts, 1959). It passes over gaps, and does not restart after a signal.

    Parameters
    ----------
    smoothing : float
        The weight of the newest point, up to 1.
    limits : {"varying", "fixed"}
        Limits from the statistic's exact variance at each point, uneven subgroups included, or
        from the variance that it settles to.

    Examples
    --------
    >>> readings = pd.Series([0.2, -0.4, 0.1, 1.6, 1.4, 1.9, 1.7])
    >>> readings.qc.ewma_chart(mean=0, sigma=1, smoothing=0.3).signals.index.tolist()
    [6]
    """

    _title = "EWMA chart"
    _takes_runs_rules = False

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        smoothing: float = 0.2,
        k: Sides = None,
        limits: Literal["varying", "fixed"] = "varying",
        alpha: Sides = None,
        arl0: float | None = None,
        guarantee: float | None = None,
        standardize: bool = False,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self._set_width(k, alpha, arl0, guarantee)
        self.smoothing, self.limits = check_smoothing(smoothing), check_limits(limits)
        self.standardize = standardize

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        mean, weight = flow.runs.spread(params["mean"]), self.smoothing
        smoothed = flow.smooth("ewma", sample.mean - mean, weight, 1 - weight)
        smoothed += mean
        variance = self._standard_errors(sample, params, flow.runs) ** 2
        variance = ewma_variance(flow, variance, sample.n > 0, weight, self.limits)
        return self._around(smoothed, mean, np.sqrt(variance, out=variance), params, flow)

    def _scheme(self, **width: Any) -> Any:
        return runlength.EwmaScheme(smoothing=self.smoothing, limits=self.limits, **finite_k(width))

    def _widths(self) -> dict[str, Any]:
        return {"k": self._width.k}

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        limits = f"{self._limit_words(results)}, {self.limits}"
        return super()._facts(results) | {"Smoothing": self.smoothing, "Limits": limits}


def ewma_variance(flow: Flow, variance: Array, present: Array, weight: float, limits: str) -> Array:
    """Return the variance of an EWMA of points that have these variances, as a `Trace` line."""
    if limits == "fixed":
        return variance * weight / (2 - weight)
    if len(variance) == 1 == len(flow.runs.owner) and present.all():
        return flow.settle("variance", variance[0], weight**2, (1 - weight) ** 2)
    return flow.smooth(
        "variance", np.where(present, variance, np.nan), weight**2, (1 - weight) ** 2
    )


class MovingAverageChart(MeasurementChart[MeasurementResults], NormalChart[MeasurementResults]):
    """Chart the plain average of the latest points.

    At the start, and near a gap, the average is of the points that the window has, and the limits
    are wider to match.

    Parameters
    ----------
    window : int
        The number of points averaged.

    Examples
    --------
    >>> chart = pd.Series([1, 3, 2, 7]).qc.moving_average_chart(window=3, mean=2, sigma=1)
    >>> chart.to_frame()["statistic"].tolist(), chart.signals.index.tolist()
    ([1.0, 2.0, 2.0, 4.0], [3])
    """

    _title = "Moving average chart"
    _takes_runs_rules = False
    _fitted_scheme = Chart._fitted_scheme

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        window: int = 5,
        k: Sides = None,
        alpha: Sides = None,
        standardize: bool = False,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self._set_width(k, alpha, None, None)
        self.window = check_integer("window", window, maximum=10_000)
        self.standardize = standardize

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        mean, present = flow.runs.spread(params["mean"]), sample.n > 0
        variance = self._standard_errors(sample, params, flow.runs) ** 2

        def total(name: str, values: Any) -> Array:
            longer, own = flow.window(name, np.where(present, values, np.nan), self.window - 1)
            return np.where(present, _window_sums(np.nan_to_num(longer), self.window)[own], np.nan)

        count = total("count", 1.0)
        average = mean + total("deviation", sample.mean - mean) / count
        return self._around(
            average, mean, np.sqrt(total("variance", variance)) / count, params, flow
        )

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return super()._facts(results) | {"Window": self.window, "Limits": str(self._width)}


def _window_sums(values: Array, window: int) -> Array:
    """Sum windows by doubling: unlike a running total, one wild value spoils no later sum."""
    sums, block, covered = np.zeros(len(values)), values.copy(), 0
    for bit in range(window.bit_length()):
        size = 1 << bit
        if window & size:
            sums[covered:] += block[: max(len(values) - covered, 0)]
            covered += size
        block[size:] = block[size:] + block[:-size]
    return sums
