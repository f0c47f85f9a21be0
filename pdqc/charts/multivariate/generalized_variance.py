"""The generalised variance chart."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.charts.multivariate import vectors
from pdqc.charts.multivariate.base import MultivariateChart, MultivariateResults
from pdqc.core.blocks import divide
from pdqc.core.constants import by_size
from pdqc.core.points import Points
from pdqc.core.table import Table
from pdqc.core.types import Array, Data


class GeneralizedVarianceChart(MultivariateChart[MultivariateResults]):
    """Chart the determinant of each subgroup's covariance matrix, the spread of several variables.

    The determinant is so skewed that the default is exact probability limits; `k` gives the
    textbook limits at multiples of its standard deviation. A subgroup needs more rows than there
    are variables, and is otherwise a gap.

    Examples
    --------
    >>> plant = pdqc.datasets.stack_loss()
    >>> plant.qc.generalized_variance_chart(["water_temp", "acid_conc"], subgroup=7).in_control
    True
    """

    _title, _statistic = "Generalised variance chart", "determinant of the covariance"

    def __init__(
        self,
        data: Data,
        columns: list[Hashable] | None = None,
        *,
        subgroup: Any,
        cov: ArrayLike | None = None,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, columns, subgroup=subgroup, cov=cov, **options)
        if subgroup is None:
            raise ValueError("A generalised variance needs subgroups: pass subgroup=.")
        self.k, self.alpha, self.arl0 = k, alpha, arl0
        self._width = Width(k, 0.0027 if (k, alpha, arl0) == (None, None, None) else alpha, arl0)

    @property
    def _estimates_anything(self) -> bool:
        return self.cov is None

    def _read(self, table: Table, points: Points) -> vectors.Vectors:
        sample = super()._read(table, points)
        sample.missing += int(sample.n[sample.n <= len(self.columns)].sum())
        return sample

    def _estimate(self, baseline: Baseline) -> Params:
        variables = len(self.columns)
        large = baseline.runs.total(baseline.use & (baseline.sample.n > variables))
        baseline.require(large, 1, "this chart", f"{variables + 1}-row subgroup")
        return super()._estimate(baseline)

    def _determinant(self, params: Params) -> Array:
        """Return the unbiased estimate of the true determinant."""
        shrinkage = np.prod(1 - np.arange(len(self.columns)) / params["df"][:, None], axis=1)
        return np.linalg.det(params["cov"]) / shrinkage

    def _trace(self, sample: vectors.Vectors, params: Params, flow: Flow) -> Trace:
        assert sample.subgroups is not None
        variables, truth = len(self.columns), flow.runs.spread(self._determinant(params))
        n = np.where(sample.n > variables, sample.n, 0)
        sums = vectors.scatter(sample.deviations(), sample.subgroups, sample.complete)
        statistic = divide(np.linalg.det(sums).clip(0), np.maximum(n - 1.0, 0) ** variables)
        factors = np.arange(variables)
        mean = by_size(lambda size: np.prod(1 - factors / (size - 1)), n)
        square = by_size(lambda size: np.prod(1 + (2 - factors) / (size - 1)), n)
        center, se = mean * truth, np.sqrt(mean * (square - mean)) * truth
        if not self._width.exact:
            return Trace.around(statistic, center, se, self._width.k).within(0)

        def line(q: float) -> Array:
            return truth * by_size(lambda size: _quantile(q, variables, size - 1), n)

        lcl, ucl = line(self._width.tails[0]), line(1 - self._width.tails[1])
        return Trace(statistic, line(0.5), lcl, ucl, se)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        moments = super()._intervals(params, alpha)
        found = np.linalg.det(params["cov"])
        lower, upper = (
            found
            / [1 if np.isinf(df) else _quantile(q, len(self.columns), df) for df in params["df"]]
            for q in (1 - alpha / 2, alpha / 2)
        )
        spreads = {name: three for name, three in moments.items() if name[0] != "mean"}
        return {("determinant", ""): (self._determinant(params), lower, upper)} | spreads

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return {"Covariance": super()._facts(results)["Covariance"], "Limits": str(self._width)}


@functools.lru_cache(maxsize=4096)
def _quantile(q: float, variables: int, df: float) -> float:
    """A quantile of det(S) / det(Sigma), a product of chi-squares, by Gil-Pelaez's inversion."""
    from scipy.optimize import brentq

    if q in (0, 1):
        return 0.0 if q == 0 else np.inf
    halves = (df - np.arange(variables)) / 2
    mean = special.digamma(halves).sum()
    sd = np.sqrt(special.polygamma(1, halves).sum())
    # Midpoints this close resolve 60 standard deviations of the logarithm on either side.
    t = (np.arange(1500) + 0.5) * 0.04
    transform = special.loggamma(halves + 1j * t[:, None] / sd) - special.gammaln(halves)
    characteristic = np.exp(transform.sum(axis=1) - 1j * t * mean / sd)

    def below(z: float) -> float:
        return 0.5 - 0.04 / np.pi * ((np.exp(-1j * t * z) * characteristic).imag / t).sum() - q

    return float(np.exp(mean + sd * brentq(below, -60, 60, xtol=1e-12)) * (2 / df) ** variables)
