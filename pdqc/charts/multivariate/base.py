"""The base of the charts that estimate a mean vector and a covariance matrix."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import combinations
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, R, known, plus_or_minus
from pdqc.charts.engine.keywords import ChartOptions
from pdqc.charts.engine.layout import cross_labels
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.multivariate import vectors
from pdqc.charts.multivariate.hotelling import successive_df
from pdqc.charts.multivariate.standards import read_covariance, read_vector
from pdqc.core.blocks import Blocks, divide
from pdqc.core.options import check_choice
from pdqc.core.points import Points
from pdqc.core.sigma import Sigma, sigma_interval
from pdqc.core.table import Table
from pdqc.core.text import join, quote
from pdqc.core.types import Array, Data

_METHODS = {"sample": "sample", "successive_differences": "successive differences"}


class MultivariateOptions(ChartOptions, total=False):
    """The keywords of every multivariate chart."""

    subgroup: Any
    mean: ArrayLike | dict[Hashable, float] | None
    cov: ArrayLike | None
    sigma_method: Literal["sample", "successive_differences"]


class MultivariateResults(ChartResults):
    """A fitted chart of several variables."""

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of one observation, under any groups and stages."""
        return self._by_variable(self._params["cov"])

    def _by_variable(self, matrices: Array) -> pd.DataFrame:
        columns = pd.Index(self.model.column)
        index = cross_labels(self._layout.segments.index, columns)
        return pd.DataFrame(matrices.reshape(-1, len(columns)), index, columns, copy=True)


class MultivariateChart(Chart[R]):
    """A chart of several variables.

    Parameters
    ----------
    mean : sequence, Series or dict, optional
        The known mean of each variable; estimated from the baseline by default.
    sigma_method : {"sample", "successive_differences"}
        How the covariance of individual observations is estimated. Successive differences are not
        inflated by a shift in the baseline. Subgroups always use their pooled covariance.
    """

    _results = MultivariateResults

    def __init__(
        self,
        data: Data,
        columns: list[Hashable] | None = None,
        *,
        subgroup: Any = None,
        mean: ArrayLike | dict[Hashable, float] | None = None,
        cov: ArrayLike | None = None,
        sigma_method: Literal["sample", "successive_differences"] = "sample",
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.subgroup = subgroup
        self.columns = self.column = self._variables(columns)
        self.mean = None if mean is None else read_vector("mean", mean, self.columns)
        self.cov = None if cov is None else read_covariance("cov", cov, self.columns)
        self.sigma_method = check_choice("sigma_method", sigma_method, _METHODS)
        self._successive = sigma_method != "sample" and cov is None
        if self._successive and subgroup is not None:
            raise ValueError(
                "Successive differences are for individual observations, not subgroups."
            )

    @property
    def _estimates_anything(self) -> bool:
        return self.mean is None or self.cov is None

    def _read(self, table: Table, points: Points) -> vectors.Vectors:
        return vectors.Vectors(table.matrix(self.columns)[points.rows], points.starts)

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs, use = baseline.sample, baseline.runs, baseline.use
        mean = runs.mean(sample.mean, use, None if sample.subgroups is None else sample.n)
        params = {"mean": mean, "values": runs.total(sample.n, use), "bias": baseline.constant(1.0)}
        params["size"] = divide(params["values"], runs.total(use))
        params["center_se"] = np.sqrt(divide(np.ones(1), runs.total(use)))
        if self.mean is not None:
            params |= {"mean": baseline.constant(self.mean), "values": baseline.constant(np.inf)}
            params["center_se"] = baseline.constant(0.0)
        if self.cov is not None:
            return params | {"cov": baseline.constant(self.cov), "df": baseline.constant(np.inf)}
        cov, df = self._estimate_covariance(baseline, params["mean"])
        refuse_singular(baseline, self.columns, cov, mean, "cov")
        return params | {"cov": cov, "df": df}

    def _estimate_covariance(self, baseline: Baseline, mean: Array) -> tuple[Array, Array]:
        sample, runs, use = baseline.sample, baseline.runs, baseline.use
        variables, points = len(self.columns), runs.total(use)
        purpose = f"the covariance of {variables} variables"
        if sample.subgroups is not None:
            df = runs.total(sample.n - 1, use)
            baseline.require(df, variables, purpose, "within-subgroup repeat")
            rows = Blocks(sample.subgroups.bounds[runs.bounds], runs.owner, runs.count)
            used = sample.complete & sample.subgroups.spread(use)
            return divide(vectors.scatter(sample.deviations(), rows, used), df[:, None, None]), df
        baseline.require(points, variables + 2, purpose, "row")
        if not self._successive:
            df = points - (self.mean is None)
            sums = vectors.scatter(sample.mean - runs.spread(mean), runs, use)
            return divide(sums, df[:, None, None]), df
        paired = use & np.roll(use, 1) & (runs.positions() > 0)
        pairs = runs.total(paired)
        baseline.require(pairs, int(1.5 * variables) + 1, purpose, "successive difference")
        sums = vectors.scatter(sample.mean - np.roll(sample.mean, 1, axis=0), runs, paired)
        return divide(sums, 2 * pairs[:, None, None]), successive_df(pairs)

    def _whitened(self, sample: vectors.Vectors, params: Params, runs: Blocks) -> Array:
        return vectors.whiten(sample.mean - runs.spread(params["mean"]), params["cov"], runs)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        se = vectors.standard_deviations(params["cov"]) / np.sqrt(params["values"])[:, None]
        return moment_intervals(self.columns, params, se, params["df"], params["df"], alpha)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        method = _METHODS[self.sigma_method] if self.subgroup is None else "pooled within subgroups"
        return {
            "Mean": "estimated" if self.mean is None else "known",
            "Covariance": method if self.cov is None else "known",
        } | super()._facts(results)

    def _notes(self, results: ChartResults) -> list[str]:
        layout = results._layout
        remedy = "chart subgroups of neighbours with correlated_t2_chart"
        if self.subgroup is not None:
            remedy = f"use {checks.call(results, 'correlated_t2_chart')}"
        sample = layout.sample
        for column, name in enumerate(self.columns):
            within = checks.within_correlation(results, sample.variable(column), remedy)
            means = checks.in_baseline(results, sample.mean[:, column])
            if found := within or checks.autocorrelation(results, means, remedy):
                return [f"Column {quote(name)}: {found[0]}", *super()._notes(results)]
        return super()._notes(results)


def refuse_singular(
    baseline: Baseline, columns: list[Hashable], cov: Array, mean: Array, standard: str
) -> None:
    """Give up on segments with a constant or collinear column, and name it."""
    constant = vectors.standard_deviations(cov) <= 16 * np.spacing(np.abs(mean))
    dependent = vectors.first_dependent(cov)
    for position, name in enumerate(columns):
        baseline.require_variation(constant[:, position], standard, column=name)
    for position, name in enumerate(columns):
        earlier = join(list(map(quote, columns[:position])))
        baseline.fail(
            dependent == position,
            f"Column {quote(name)} is collinear with {earlier} in the baseline: it adds no "
            "variation of its own. Leave it out.",
        )


def moment_intervals(
    columns: list[Hashable], params: Params, se: Array, mean_df: Array, df: Array, alpha: float
) -> dict[Any, tuple[Array, Array, Array]]:
    """Return the means (t), standard deviations (chi-square) and correlations (Fisher's z)."""
    sigma, corr = vectors.standard_deviations(params["cov"]), vectors.correlations(params["cov"])
    estimated = np.isfinite(df).all()
    table = {
        ("mean", name): plus_or_minus(params["mean"][:, i], se[:, i], mean_df, alpha)
        for i, name in enumerate(columns)
    }
    for i, name in enumerate(columns):
        table["sigma", name] = known(sigma[:, i])
        if estimated:
            limits = sigma_interval(Sigma(sigma[:, i], df, np.ones(1)), alpha)
            table["sigma", name] = (sigma[:, i], *limits)
    margin = special.ndtri(1 - alpha / 2) / np.sqrt(np.maximum(df - 2, 1e-9))
    for i, j in combinations(range(len(columns)), 2):
        lower, upper = (np.tanh(np.arctanh(corr[:, i, j]) + side * margin) for side in (-1, 1))
        table["corr", f"{columns[i]}, {columns[j]}"] = (corr[:, i, j], lower, upper)
    return table
