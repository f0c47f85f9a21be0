"""Hotelling's T2 chart."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np

from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.trace import Trace
from pdqc.charts.multivariate import hotelling, vectors
from pdqc.charts.multivariate.base import MultivariateChart, MultivariateOptions
from pdqc.charts.multivariate.quadratic import QuadraticChart, T2Results
from pdqc.core.blocks import Blocks, divide
from pdqc.core.types import Array, Data


class T2Chart(MultivariateChart[T2Results], QuadraticChart):
    """Chart several variables at once by Hotelling's T2.

    The statistic is ``n * (x - mean)' inv(cov) (x - mean)``. The limit is chi-square for known
    standards. For estimated ones it is exact for each point's size and phase: beta for individual
    observations in the baseline, and F otherwise. The centre line is the median.
    ``contributions()`` says which variables caused a signal.

    Examples
    --------
    >>> plant = pdqc.datasets.stack_loss()
    >>> chart = plant.qc.t2_chart(["air_flow", "stack_loss"], baseline=slice(5, 20))
    >>> chart.signals.index.tolist()
    [1, 2, 3, 4, 21]
    """

    _title = "T2 chart"
    _results = T2Results

    def __init__(
        self,
        data: Data,
        columns: list[Hashable] | None = None,
        *,
        alpha: float | None = None,
        arl0: float | None = None,
        guarantee: float | None = None,
        **options: Unpack[MultivariateOptions],
    ) -> None:
        super().__init__(data, columns, **options)
        self._set_rate(alpha, arl0, guarantee)

    @property
    def _shares_covariance(self) -> bool:
        return self.subgroup is None and not self._successive

    @property
    def _law(self) -> str:
        return "simulated for each phase" if self._successive else super()._law

    def _refine(self, design: Params, params: Params) -> None:
        if not self._successive:
            return
        short = params["points"] <= hotelling.LONGEST_SIMULATED
        for points in np.unique(params["points"][short]):
            found = hotelling.successive_quantiles(
                self._rate, len(self.columns), int(points), self.mean is None
            )
            found = found / (1 + np.array([-1, 1]) * (self.mean is None) / points)
            alike = params["points"] == points
            design["quantile"][alike], design["median"][alike] = found[:2]
            design["critical"][alike] = np.sqrt(found[2])

    def _scale(self, sample: vectors.Vectors, params: Params, runs: Blocks, phase: Array) -> Array:
        """A point pulls an estimated mean towards itself; a new one meets that mean's error."""
        return 1 + np.where(phase, sample.n, -sample.n) / runs.spread(params["values"])

    def _trace(self, sample: vectors.Vectors, params: Params, flow: Flow) -> Trace:
        white = self._whitened(sample, params, flow.runs)
        scale = self._scale(sample, params, flow.runs, flow.monitored)
        t2 = sample.n * vectors.row_dot(white, white)
        return self._limited(
            t2, np.where(sample.n > 0, scale, np.nan), params, flow.runs, flow.monitored
        )

    def _point_means(
        self, sample: vectors.Vectors, params: Params, runs: Blocks, monitored: Array
    ) -> tuple[Array, Array]:
        variance = divide(self._scale(sample, params, runs, monitored), sample.n)
        sigma = runs.spread(vectors.standard_deviations(params["cov"]))
        return sample.mean, sigma * np.sqrt(variance)[:, None]

    def _mean_covariance(self, params: dict[str, Any], size: int) -> Array:
        return params["cov"] / size
