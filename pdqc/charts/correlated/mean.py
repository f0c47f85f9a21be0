"""The chart of a mean whose subgroups are serially correlated."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pdqc.charts.correlated.base import CorrelatedChart, CorrelatedResults, Order, Statistic
from pdqc.charts.correlated.means import stacked_covariance
from pdqc.charts.correlated.sample import SerialSample
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import NormalChart
from pdqc.charts.multivariate.base import moment_intervals
from pdqc.core.options import check_choice, check_integer, check_number
from pdqc.core.points import Points
from pdqc.core.table import Table
from pdqc.core.types import Array, Columns, Data
from pdqc.process.matrices import finite_array
from pdqc.process.structures import Process


class CorrelatedMeanResults(CorrelatedResults):
    """A fitted chart of a correlated mean."""

    model: CorrelatedMeanChart

    def power(self, shift: ArrayLike, *, n: int | None = None) -> Any:
        """Return the chance that one subgroup falls beyond the limits.

        Parameters
        ----------
        shift : float or array
            The change in the mean, in the data's units.
        n : int, optional
            The subgroup's size; the baseline's usual one by default.

        Returns
        -------
        float, ndarray, Series or DataFrame
            One value for each shift, with a row for each group and stage if there are any.
        """
        shifts = finite_array("shift", shift)

        def chance(params: dict[str, Any]) -> Array:
            size = int(params["size"]) if n is None else check_integer("n", n)
            z = shifts / np.sqrt(self.model._mean_covariance(params, size)[0, 0])
            return special.ndtr(-params["k"][0] - z) + special.ndtr(z - params["k"][1])

        return self._per_segment(chance, "power", shifts)

    def capability(
        self, *, lsl: Any = None, usl: Any = None, target: Any = None, **options: Any
    ) -> Any:
        """Study the capability of the baseline, allowing for this chart's process.

        Parameters
        ----------
        lsl, usl, target : float or hashable, optional
            The specification, as numbers or as columns. One limit is enough.
        **options
            As for `pdqc.Capability`.

        Returns
        -------
        CapabilityResults
        """
        process = self.process if self.model.process is None else self.model.process
        if not isinstance(process, Process):
            raise ValueError(
                "Capability needs one process: give process= as a pdqc.ARMA, or call "
                "res[key].capability() for each group."
            )
        chart = {"subgroup": self.model.subgroup, "process": process}
        return self._study(lsl=lsl, usl=usl, target=target, **chart | options)

    @property
    def xbar_false_alarm_rate(self) -> Any:
        """The real false-alarm rate of limits at ``k * sigma / sqrt(n)`` on this process."""
        return self._per_segment(
            lambda one: self.model._xbar_rates(one)[0], "xbar_false_alarm_rate"
        )


class CorrelatedMeanChart(
    CorrelatedChart[CorrelatedMeanResults], NormalChart[CorrelatedMeanResults]
):
    """Chart the mean of subgroups whose values are serially correlated.

    With S the covariance of a subgroup and j a vector of ones, the efficient mean is
    ``j' inv(S) x / j' inv(S) j``, with variance ``1 / j' inv(S) j``; the plain mean has variance
    ``j' S j / n**2`` (Alt, 1977). Short subgroups, missing values and absent periods use the
    covariance of their own positions.

    Parameters
    ----------
    column : hashable or list, optional
        The measurement; left out on a Series. A list of columns holds one subgroup a row.
    subgroup : hashable, list, int or str
        A column (or several) that labels the subgroups, a fixed size, or a time window.
    process : ARMA, Autocorrelation or matrix, optional
        The known process, or a subgroup's covariance; estimated from the baseline by default.
    form : {"mean", "chi2"}
        Plot the mean, or its squared distance from the centre in standard errors.

    Examples
    --------
    >>> process = pdqc.Autocorrelation([0.47], variance=13.41)
    >>> data = pdqc.datasets.correlated_subgroups()
    >>> chart = data.qc.correlated_mean_chart("value", subgroup="sample", mean=30, process=process)
    >>> chart.to_frame().loc[1, ["lcl", "ucl"]].astype(float).round(2).tolist()
    [23.68, 36.32]
    """

    _title = "Correlated-mean chart"
    _results = CorrelatedMeanResults

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        subgroup: Any = None,
        mean: float | None = None,
        process: Process | ArrayLike | None = None,
        order: Order = "auto",
        statistic: Statistic = "gls",
        form: Literal["mean", "chi2"] = "mean",
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        guarantee: float | None = None,
        standardize: bool = False,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.subgroup = self._measurement(column, subgroup)
        if (self.subgroup is None) != isinstance(self.column, list):
            raise ValueError(
                "Pass either subgroup= (a column, a size or a time window) or a list of columns. "
                "For one long series of single values, use arima_chart."
            )
        self.mean = None if mean is None else check_number("mean", mean)
        self._mean = None if mean is None else np.array([self.mean])
        name: Hashable = self._subject() if isinstance(self.column, list) else self.column
        self._set_process(process, order, statistic, [name])
        self._set_width(k, alpha, arl0, guarantee)
        self.form, self.standardize = check_choice("form", form, ("mean", "chi2")), standardize
        if form == "chi2" and (standardize or self._width.k[0] != self._width.k[1]):
            raise ValueError("form='chi2' has one limit, and is standardised already.")

    def _read(self, table: Table, points: Points) -> SerialSample:
        if not isinstance(self.column, list):
            return super()._read(table, points)
        values = table.matrix(self.column)[points.rows].reshape(-1, 1)
        return SerialSample(values, np.arange(len(points) + 1) * len(self.column), None)

    def _trace(self, sample: SerialSample, params: Params, flow: Flow) -> Trace:
        means, variances = self._means(sample, params, flow.runs, sample.n > 0)
        center, se = flow.runs.spread(params["mean"][:, 0]), np.sqrt(variances[:, 0, 0])
        trace = self._around(means[:, 0], center, se, params, flow)
        if self.form == "mean":
            return trace
        z, k = (means[:, 0] - center) / se, flow.runs.spread(params["k"][:, 1])
        median = special.chdtri(1, 0.5)
        return Trace(
            z**2, median, 0.0, k**2, 1.0, scores=lambda: z / trace.zone_scale, detrended=True
        )

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        se = np.sqrt(params["mean_cov"][:, 0])
        table = moment_intervals(self._names, params, se, params["df"], params["cov_df"], alpha)
        return {name: three for (name, _), three in table.items()}

    def _xbar_rates(self, params: dict[str, Any]) -> Array:
        """An X-bar chart's real false-alarm rates, with the true sigma and with the within one."""
        n = int(params["size"])
        cov = stacked_covariance(self._structure(params), np.arange(n), 1)
        total = np.trace(cov) / n
        within = (total - cov.mean()) * n / (n - 1) if n > 1 else total
        ratio = np.sqrt(np.array([total, within]) / n / cov.mean())
        return special.ndtr(-self._width.k * ratio[:, None]).sum(axis=1)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return self._process_facts(results) | {"Limits": self._limit_words(results)}

    def _notes(self, results: ChartResults) -> list[str]:
        segments = range(len(results._params["size"]))
        true, within = max(self._xbar_rates(results._segment(one)).tolist() for one in segments)
        ordinary = (
            f"On this process an ordinary X-bar chart's false-alarm rate would be "
            f"{'up to ' * (len(segments) > 1)}{true:.3g}, not {self._width.tails.sum():.3g}; with "
            f"sigma taken from within the subgroups, about {within:.2g}."
        )
        return [ordinary, *self._between_subgroups(results), *super()._notes(results)]
