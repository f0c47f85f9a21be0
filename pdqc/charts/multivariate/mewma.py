"""The multivariate EWMA chart."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, Unpack

import numpy as np
from scipy import special

from pdqc import runlength
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace, extend
from pdqc.charts.multivariate import vectors
from pdqc.charts.multivariate.base import (
    MultivariateChart,
    MultivariateOptions,
    MultivariateResults,
)
from pdqc.charts.smoothed import ewma_variance
from pdqc.core.blocks import divide
from pdqc.core.types import Array, Data


class MewmaChart(MultivariateChart[MultivariateResults]):
    """Chart a multivariate EWMA, which finds small, lasting shifts in several variables.

    The statistic is the squared Mahalanobis length of the smoothed deviations from the mean
    (Lowry, Woodall, Champ and Rigdon, 1992). The centre line is its median in control.

    Parameters
    ----------
    smoothing : float
        The weight of the newest point, up to 1.
    limit : float, optional
        The control limit. By default it is found for `arl0`.
    arl0 : float, optional
        In place of `limit`, the in-control average run length; 370 by default.
    limits : {"varying", "fixed"}
        Measure by the exact covariance at each point, or by the one that it settles to.

    Examples
    --------
    >>> data = pd.DataFrame({"a": [0.1, 1.5, 1.8, 1.6], "b": [0.2, -1.2, -1.6, -1.9]})
    >>> data.qc.mewma_chart(["a", "b"], mean=[0, 0], cov=np.eye(2)).signals.index.tolist()
    [3]
    """

    _title, _statistic = "MEWMA chart", "T2 of the moving average"
    _takes_runs_rules = False

    def __init__(
        self,
        data: Data,
        columns: list[Hashable] | None = None,
        *,
        smoothing: float = 0.2,
        limit: float | None = None,
        arl0: float | None = None,
        limits: Literal["varying", "fixed"] = "varying",
        **options: Unpack[MultivariateOptions],
    ) -> None:
        super().__init__(data, columns, **options)
        self.smoothing, self.limits, self.limit = smoothing, limits, limit
        self.arl0 = 370 if (limit, arl0) == (None, None) else arl0
        self._limit = self._scheme(limit=limit, arl0=self.arl0).limit

    def _scheme(self, **width: Any) -> runlength.MewmaScheme:
        settings: dict[str, Any] = {"smoothing": self.smoothing, "limits": self.limits}
        return runlength.MewmaScheme(variables=len(self.columns), **settings, **width)

    def _design(self, params: Params) -> Params:
        return {"limit": np.full(len(params["df"]), self._limit)}

    def _trace(self, sample: vectors.Vectors, params: Params, flow: Flow) -> Trace:
        weight = self.smoothing
        white = self._whitened(sample, params, flow.runs)
        smoothed = flow.smooth("ewma", white, weight, 1 - weight)
        variance = ewma_variance(
            flow, divide(np.ones(1), sample.n), sample.n > 0, weight, self.limits
        )
        median, limit = special.chdtri(len(self.columns), 0.5), flow.runs.spread(params["limit"])
        return Trace(
            vectors.row_dot(smoothed, smoothed) / extend(variance, len(white)),
            median,
            0.0,
            limit,
            1.0,
        )

    def _outliers(self, results: ChartResults) -> Array:
        # The average signals long after the point at fault, so each point's own distance decides.
        sample = results._layout.sample
        white = self._whitened(sample, results._params, results._layout.runs)
        return sample.n * vectors.row_dot(white, white) > special.chdtri(len(self.columns), 0.0027)

    def _fitted_scheme(self, params: dict[str, Any]) -> runlength.MewmaScheme:
        return self._scheme(limit=params["limit"])

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        limit = f"{self._limit:.4g}, {self.limits}"
        limit += f", for an in-control ARL of {self.arl0:g}" if self.arl0 else ""
        return super()._facts(results) | {"Smoothing": self.smoothing, "Limit": limit}

    def _notes(self, results: ChartResults) -> list[str]:
        rough = self._estimates_anything and results._params["points"].min() < 100 * len(
            self.columns
        )
        note = (
            "The limit takes the estimated mean and covariance as true. With so short a baseline "
            "false alarms come sooner than the nominal run length; t2_chart allows for that."
        )
        return super()._notes(results) + [note] * bool(rough)
