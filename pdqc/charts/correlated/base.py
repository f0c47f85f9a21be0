"""What the charts for serially correlated subgroups share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.charts.correlated.estimation import Subsamples, WithinFit, fit_within
from pdqc.charts.correlated.means import Structure, mean_weights, stacked_covariance
from pdqc.charts.correlated.sample import SerialSample, read_gaps
from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, R
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.multivariate import vectors
from pdqc.charts.multivariate.base import refuse_singular
from pdqc.core.blocks import Blocks, divide
from pdqc.core.errors import ColumnError, ConvergenceWarning, warn
from pdqc.core.options import check_choice
from pdqc.core.points import Points
from pdqc.core.table import Table
from pdqc.core.text import count
from pdqc.core.types import Array
from pdqc.process import check_orders
from pdqc.process.matrices import check_covariance
from pdqc.process.structures import Process

Order: TypeAlias = tuple[int, int, int] | Literal["auto"]
Statistic: TypeAlias = Literal["gls", "mean"]
_STATISTICS = {"gls": "efficient (GLS) mean", "mean": "plain mean"}


class CorrelatedResults(ChartResults):
    """A fitted chart for serially correlated subgroups."""

    model: CorrelatedChart

    @property
    def process(self) -> Any:
        """The process within subgroups, given or estimated; a Series by group and stage."""
        return self._per_segment(self.model._structure, "process")


class CorrelatedChart(Chart[R]):
    """A chart of subgroups that are independent of each other and correlated within.

    Parameters
    ----------
    order : tuple of int or "auto"
        Without `process`, the (p, 0, q) of the ARMA process that is fitted within the baseline's
        subgroups by maximum likelihood. "auto" chooses by BIC.
    statistic : {"gls", "mean"}
        Chart the efficient mean, or the plain mean with limits corrected for the correlation.
    """

    _mean: Array | None

    def _set_process(
        self,
        process: Process | ArrayLike | None,
        order: Order,
        statistic: Statistic,
        names: list[Hashable],
    ) -> None:
        self._names, self.order = names, order
        self.statistic = check_choice("statistic", statistic, _STATISTICS)
        self._order: tuple[int, int] | None = None
        if order != "auto":
            (p, d, q), _ = check_orders(order, None)
            if d or process is not None:
                raise ValueError(
                    "order= is (p, 0, q) for a stationary process, in place of process=."
                )
            self._order = (p, q)
        self.process: Structure | None = None
        if isinstance(process, Process):
            self.process, fits = process, process.variables == len(names)
        elif process is not None:
            self.process = check_covariance("process", process)
            fits = len(self.process) % len(names) == 0
        if process is not None and not fits:
            raise ColumnError(f"process= does not describe {count(len(names), 'variable')}.")

    @property
    def _estimates_anything(self) -> bool:
        return self._mean is None or self.process is None

    @property
    def _clock(self) -> Hashable | None:
        return self.time

    def _read(self, table: Table, points: Points) -> SerialSample:
        values = table.matrix(self._names)[points.rows]
        assert points.starts is not None
        return SerialSample(values, points.starts, read_gaps(table, points, self.time))

    def _structure(self, params: dict[str, Any]) -> Structure:
        return params["process"] if self.process is None else self.process

    def _mean_covariance(self, params: dict[str, Any], size: int) -> Array:
        return self._whole(self._structure(params), size)[1]

    def _whole(self, structure: Structure, size: int, statistic: str = "") -> tuple[Array, Array]:
        """Return the weights and the covariance of the mean of a subgroup with no gaps."""
        cells = np.arange(size * len(self._names))
        return self._weights(structure, cells, statistic or self.statistic)

    def _weights(self, structure: Structure, cells: Array, statistic: str) -> tuple[Array, Array]:
        cov = stacked_covariance(structure, cells, len(self._names))
        return mean_weights(cov, cells, len(self._names), statistic == "gls")

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs, use, k = baseline.sample, baseline.runs, baseline.use, len(self._names)
        size = np.nan_to_num(runs.median(sample.n, use), nan=1).round()
        params = {"size": size, "period": baseline.constant(np.nan), "bias": baseline.constant(1.0)}
        if sample.gaps is not None:
            params |= baseline.each(lambda points: {"period": sample.period(points)})
        if self.process is None:
            params |= self._estimate_process(baseline, params)
        else:
            cov = stacked_covariance(self.process, np.arange(k), k)
            infinite = baseline.constant(np.inf)
            params |= {"cov": baseline.constant(cov), "df": infinite, "cov_df": infinite}
        params["center_se"] = np.sqrt(divide(np.ones(1), runs.total(use))) * (self._mean is None)
        if self._mean is not None or len(baseline.reasons) == runs.count:
            mean = np.zeros(k) if self._mean is None else self._mean
            return params | {
                "mean": baseline.constant(mean),
                "mean_cov": np.zeros((runs.count, k, k)),
            }
        failed = np.isin(np.arange(runs.count), list(baseline.reasons))
        use = use & ~runs.spread(failed)
        means, covs = self._means(sample, params, runs, use, "gls")
        precision = np.linalg.inv(np.where(use[:, None, None], covs, np.eye(k)))
        mean_cov = np.linalg.inv(runs.total(precision, use) + failed[:, None, None] * np.eye(k))
        rough = runs.mean(means, use)
        pull = runs.total(precision @ (means - runs.spread(rough))[..., None], use)
        return params | {"mean": rough + (mean_cov @ pull)[..., 0], "mean_cov": mean_cov}

    def _estimate_process(self, baseline: Baseline, params: Params) -> Params:
        sample, runs = baseline.sample, baseline.runs
        rows = Blocks(sample.subgroups.bounds[runs.bounds], runs.owner, runs.count)
        used = sample.subgroups.spread(baseline.use) & ~np.isnan(sample.values).any(axis=1)
        baseline.require(rows.total(used), len(self._names) + 2, "estimating the process", "row")
        mean = rows.mean(sample.values, used)
        sums = vectors.scatter(sample.values - rows.spread(mean), rows, used)
        cov = divide(sums, rows.total(used)[:, None, None])
        refuse_singular(baseline, self._names, cov, mean, "process")

        def estimate(points: Array) -> dict[str, Any]:
            segment = runs.codes[points[0]]
            center = mean[segment] if self._mean is None else self._mean
            patterns = sample.patterns(points, params["period"][segment])
            data = Subsamples(patterns, center, vectors.standard_deviations(cov[segment]))
            fit = fit_within(data, self._order, self._mean is not None)
            return self._describe_fit(fit, int(params["size"][segment]))

        return baseline.each(estimate)

    def _describe_fit(self, fit: WithinFit, size: int) -> dict[str, Any]:
        process = fit.process()
        if not fit.converged:
            warn(f"The estimate of the process, {process}, did not converge.", ConvergenceWarning)
        df = fit.degrees_of_freedom(lambda one: self._whole(one, size)[1])
        return {
            "process": process,
            "cov": process.covariance(1),
            "df": df,
            # Maximum likelihood does not allow for the degree of freedom that the mean takes.
            "bias": np.sqrt(df / (df + (self._mean is None))),
            "cov_df": fit.degrees_of_freedom(lambda one: one.covariance(1)),
        }

    def _means(
        self, sample: SerialSample, params: Params, runs: Blocks, use: Array, statistic: str = ""
    ) -> tuple[Array, Array]:
        """Return the mean vector of each point in `use`, and its covariance; NaN elsewhere."""
        k = len(self._names)
        means, covs = np.full((len(use), k), np.nan), np.full((len(use), k, k), np.nan)
        if self.process is None:
            shared = list(zip(params["process"], runs.members(use), strict=True))
        else:
            shared = [(self.process, np.flatnonzero(use))]
        for structure, points in shared:
            for alike, cells, values in sample.patterns(
                points, params["period"][runs.codes[points]]
            ):
                weights, covs[alike] = self._weights(structure, cells, statistic or self.statistic)
                # Weighting deviations keeps a large offset from leaking between variables.
                first = values[:, np.argmax(cells[:, None] % k == np.arange(k), axis=0)]
                means[alike] = first + (values - first[:, cells % k]) @ weights
        return means, covs

    def _process_facts(self, results: ChartResults) -> dict[str, Any]:
        if self.process is not None:
            shown = repr(self.process) if len(self._names) == 1 else "a VARMA"
            process = "known, " + (
                shown if isinstance(self.process, Process) else "as a covariance matrix"
            )
        else:
            fits = results._params["process"]
            orders = pd.unique(np.array([f"({len(one.ar)}, 0, {len(one.ma)})" for one in fits]))
            shown = (
                repr(fits[0])
                if len(fits) == 1 == len(self._names)
                else f"order {' or '.join(orders)}"
            )
            process = f"{shown}, by maximum likelihood" + (
                " and BIC" if self._order is None else ""
            )
        mean = "estimated" if self._mean is None else "known"
        return {"Statistic": _STATISTICS[self.statistic], "Mean": mean, "Process": process}

    def _between_subgroups(self, results: ChartResults) -> list[str]:
        layout = results._layout
        means, covs = self._means(layout.sample, results._params, layout.runs, layout.sample.n > 0)
        z = (means - layout.runs.spread(results._params["mean"])) / vectors.standard_deviations(
            covs
        )
        remedy = "take subgroups further apart, or chart their means with arima_chart"
        notes = [
            checks.autocorrelation(results, checks.in_baseline(results, one), remedy) for one in z.T
        ]
        return next(filter(None, notes), [])
