"""The regression control chart."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple, Self, Unpack

import numpy as np
import pandas as pd
from scipy import special

from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, plus_or_minus
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.charts.recipe import Recipe
from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.points import Points
from pdqc.core.sigma import Sigma, sigma_interval
from pdqc.core.table import Table, require_rows
from pdqc.core.text import join
from pdqc.core.types import Array, Data


class _Rows(NamedTuple):
    y: Array
    x: Array
    n: Array
    missing: int


class RegressionChart(Chart[ChartResults], FormulaModel):
    """Chart a response against what other columns predict for it (Mandel, 1969).

    The centre is the least-squares fit to the baseline, and the limits lie `k` residual standard
    deviations from it.

    Parameters
    ----------
    formula : str
        A patsy formula. Formulas are code: never pass one from an untrusted source.
    estimation_error : bool
        Allow for the error of the fit: prediction limits for new points, and limits for the
        studentised residuals of the baseline. With `alpha`, the false-alarm rate is then exact.

    Examples
    --------
    >>> plant = pdqc.datasets.stack_loss()
    >>> chart = plant.qc.regression_chart("stack_loss ~ air_flow", baseline=slice(5, 20))
    >>> chart.signals.index.tolist()
    [1, 3, 4, 21]
    """

    _title = "Regression chart"
    _sloped = True
    _names: list[str]

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        estimation_error: bool = False,
        k: Sides = None,
        alpha: Sides = None,
        standardize: bool = False,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.formula, self.estimation_error = formula, estimation_error
        self.k, self.alpha, self._width, self.standardize = k, alpha, Width(k, alpha), standardize
        self._prepare()

    def _prepare(self) -> None:
        if isinstance(self.formula, dict):  # the recipes of a saved chart
            self.column, self._names = self.formula["response"], self.formula["names"]
            self._sides: list[Any] = [Recipe(terms) for terms in self.formula["sides"]]
            return
        design = Design(self.formula, self._table)
        design.response()
        self.column, self._names = design.response_names[0], design.names
        self._sides = [Design(f"0 + {self.formula.partition('~')[0]}", self._table), design]

    @property
    def _estimates_anything(self) -> bool:
        return True

    def _read(self, table: Table, points: Points) -> _Rows:
        y, x = (side.transform(table)[points.rows] for side in self._sides)
        present = ~np.isnan(y[:, 0] + x.sum(axis=1))
        return _Rows(
            np.where(present, y[:, 0], np.nan), x, present.view(np.int8), int((~present).sum())
        )

    def _estimate(self, baseline: Baseline) -> Params:
        sample = baseline.sample

        def estimate(points: Array) -> dict[str, Any]:
            require_rows(len(points), len(self._names) + 2, self.column, "this formula", "row")
            fit = LeastSquares(sample.x[points], sample.y[points])
            if not fit.kept.all():
                aliased = join(
                    [name for name, kept in zip(self._names, fit.kept, strict=True) if not kept]
                )
                raise DataError(
                    f"The baseline cannot estimate {aliased}: it is constant there, or collinear "
                    "with other terms. Drop it, or lengthen the baseline."
                )
            if fit.exact:
                raise DataError(
                    f"Column {self.column!r} has no variation about the fit, so the limits would "
                    "have no width. Check that the formula does not contain its own response."
                )
            return {
                "coef": fit.coef,
                "root": fit.cov_root,
                "sigma": fit.scale**0.5,
                "df": fit.df_resid,
            }

        return baseline.each(estimate)

    def _trace(self, sample: _Rows, params: Params, flow: Flow) -> Trace:
        runs, k = flow.runs, self._width.k
        center = (sample.x * runs.spread(params["coef"])).sum(axis=1)
        se = runs.spread(params["sigma"])
        if self.estimation_error:
            columns = params["root"].transpose(2, 0, 1)
            leverage = sum((sample.x * runs.spread(one)).sum(axis=1) ** 2 for one in columns)
            # A point that alone fixes a coefficient has no residual to judge.
            se = se * np.sqrt(
                np.where(flow.monitored, 1 + leverage, np.maximum(1 - leverage, 1e-6))
            )
            if self._width.exact:
                new, own = map(runs.spread, self._exact_multiples(params["df"][:, None]))
                k = np.where(flow.monitored[:, None], new, own)
        return Trace.around(sample.y, center, se, k, detrended=True)

    def _exact_multiples(self, df: Array) -> tuple[Array, Array]:
        """Return the quantiles of t, and of an internally studentised residual."""
        tails = self._width.tails
        new, deleted = (-special.stdtrit(df - lost, tails) for lost in (0, 1))
        own = np.sqrt(df / ((df - 1) / deleted**2 + 1))
        return np.where(tails > 0, new, np.inf), np.where(tails > 0, own, np.inf)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        sigma, df = params["sigma"], params["df"]
        se = sigma[:, None] * np.linalg.norm(params["root"], axis=2)
        table = {
            name: plus_or_minus(params["coef"][:, i], se[:, i], df, alpha)
            for i, name in enumerate(self._names)
        }
        return table | {"sigma": (sigma, *sigma_interval(Sigma(sigma, df, np.ones(1)), alpha))}

    def _settings(self) -> dict[str, Any]:
        if isinstance(self.formula, dict):
            return super()._settings()
        sides = [Recipe.from_design(side, self._table).terms for side in self._sides]
        formula = {"response": self.column, "names": self._names, "sides": sides}
        return super()._settings() | {"formula": formula}

    @classmethod
    def _restore(cls, empty: pd.DataFrame, settings: dict[str, Any]) -> Self:
        if not isinstance(settings["formula"], dict):
            raise ValueError("a saved formula must be data, not code")
        return super()._restore(empty, settings)

    def _columns(self) -> list[Hashable]:
        terms = (term for side in self._settings()["formula"]["sides"] for term in side)
        read = [factor["column"] for term in terms for factor in term["factors"]]
        return list(dict.fromkeys([*super()._columns(), *read]))

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        limits = f"{self._width}" + ", with the fit's error" * self.estimation_error
        return {"Centre": "least squares", "Sigma": "residual s", "Limits": limits}

    def _notes(self, results: ChartResults) -> list[str]:
        trace = results._trace
        z = checks.in_baseline(results, (trace.statistic - trace.center) / trace.se)
        serial = "chart the residuals of df.qc.regression(...) with arima_chart"
        return checks.autocorrelation(results, z, serial) + checks.skewness(
            results, z, "transform the response in the formula"
        )
