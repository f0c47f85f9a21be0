"""The T2 chart for serially correlated subgroups of several variables."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pdqc.charts.correlated.base import CorrelatedChart, CorrelatedResults, Order, Statistic
from pdqc.charts.correlated.sample import SerialSample
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.multivariate import vectors
from pdqc.charts.multivariate.base import moment_intervals
from pdqc.charts.multivariate.quadratic import QuadraticChart, T2Results
from pdqc.charts.multivariate.standards import read_vector
from pdqc.core.blocks import Blocks
from pdqc.core.types import Array, Data
from pdqc.process.structures import Process


class CorrelatedT2Results(CorrelatedResults, T2Results):
    """A fitted T2 chart for serially correlated subgroups."""

    model: CorrelatedT2Chart

    @property
    def statistic_cov(self) -> Any:
        """The covariance of the charted mean vector, for a subgroup of the usual size."""
        segments = map(self._segment, range(len(self._params["size"])))
        covs = [self.model._mean_covariance(one, int(one["size"])) for one in segments]
        return self._by_variable(np.array(covs))


class CorrelatedT2Chart(CorrelatedChart[T2Results], QuadraticChart):
    """Chart several variables at once, in subgroups whose rows are serially correlated.

    The statistic is the squared Mahalanobis distance of the subgroup's efficient (or plain) mean
    vector from the centre, under that mean's true covariance (Alt, 1977). A row that lacks some
    values keeps the others. The limit is chi-square for a known process, and allows for the
    uncertainty of an estimated one. ``contributions()`` says which variables caused a signal.

    Parameters
    ----------
    subgroup : hashable, list, int or str
        A column (or several) that labels the subgroups, a fixed size, or a time window.
    mean : sequence, Series or dict, optional
        The known mean of each variable; estimated from the baseline by default.
    process : VARMA or matrix, optional
        The known process, or the covariance of a subgroup's rows stacked in time order; estimated
        from the baseline by default.

    Examples
    --------
    >>> process = pdqc.VARMA(ar=[[[0.6, 0.2], [0.0, 0.5]]])
    >>> values = process.simulate(5, size=20, rng=1).reshape(-1, 2)
    >>> simulated = pd.DataFrame(values, columns=["a", "b"])
    >>> simulated.loc[95:, "b"] += 5
    >>> chart = simulated.qc.correlated_t2_chart(subgroup=5, mean=[0, 0], process=process)
    >>> chart.contributions()["signal"].to_dict()
    {(95, 'a'): False, (95, 'b'): True}
    """

    _title = "Correlated T2 chart"
    _results = CorrelatedT2Results

    def __init__(
        self,
        data: Data,
        columns: list[Hashable] | None = None,
        *,
        subgroup: Any,
        mean: ArrayLike | dict[Hashable, float] | None = None,
        process: Process | ArrayLike | None = None,
        order: Order = "auto",
        statistic: Statistic = "gls",
        alpha: float | None = None,
        arl0: float | None = None,
        guarantee: float | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        if subgroup is None:
            raise ValueError("This chart needs subgroup=: a column, a size or a time window.")
        self.subgroup = subgroup
        self.columns = self.column = self._variables(columns)
        self.mean = self._mean = None if mean is None else read_vector("mean", mean, self.columns)
        self._set_process(process, order, statistic, self.columns)
        self._set_rate(alpha, arl0, guarantee)

    def _trace(self, sample: SerialSample, params: Params, flow: Flow) -> Trace:
        present, runs, k = sample.n > 0, flow.runs, len(self.columns)
        means, covs = self._means(sample, params, runs, present)
        precision = np.linalg.inv(np.where(present[:, None, None], covs, np.eye(k)))
        distance = means - runs.spread(params["mean"])
        t2 = vectors.row_dot(distance, (precision @ distance[..., None])[..., 0])
        leverage = (precision * runs.spread(params["mean_cov"])).sum(axis=(1, 2)) / k
        scale = np.where(present, 1 + np.where(flow.monitored, leverage, -leverage), np.nan)
        return self._limited(t2, scale, params, runs, flow.monitored)

    def _point_means(
        self, sample: SerialSample, params: Params, runs: Blocks, monitored: Array
    ) -> tuple[Array, Array]:
        means, covs = self._means(sample, params, runs, sample.n > 0)
        error = np.where(monitored, 1, -1)[:, None, None] * runs.spread(params["mean_cov"])
        return means, vectors.standard_deviations(covs + error)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        se = vectors.standard_deviations(params["mean_cov"])
        return moment_intervals(self.columns, params, se, params["df"], params["cov_df"], alpha)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return self._process_facts(results) | super()._facts(results)

    def _notes(self, results: ChartResults) -> list[str]:
        return self._between_subgroups(results) + super()._notes(results)
