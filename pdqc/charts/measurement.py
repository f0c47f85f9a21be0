"""The base of the charts that set limits from a measurement's mean and within sigma."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias, Unpack

import numpy as np

from pdqc.charts.dispersion import DispersionResults
from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import R, known, plus_or_minus
from pdqc.charts.engine.flow import Flow, Memory
from pdqc.charts.engine.keywords import ChartOptions
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.tuning import TunedChart
from pdqc.charts.engine.width import Width
from pdqc.charts.summaries import read_summaries
from pdqc.core import sigma as estimators
from pdqc.core.blocks import divide
from pdqc.core.constants import c4
from pdqc.core.options import check_choice, check_integer, check_number, check_positive
from pdqc.core.points import Points
from pdqc.core.subgroups import Subgroups, read_subgroups
from pdqc.core.table import Table
from pdqc.core.types import Array, Columns, Data

Dispersion: TypeAlias = Literal["range", "std", "variance"]
_DEFAULT_METHODS = {"range": "range", "std": "std", "variance": "rms"}
_BY_SIZE = "pooled_by_size"
_METHODS = estimators.METHODS | {_BY_SIZE: "pooled s / c4 of each subgroup's size"}


class MeasurementOptions(ChartOptions, total=False):
    """The keywords of every chart of measurements."""

    subgroup: Any
    mean: float | None
    sigma: float | None
    sigma_method: str | None
    dispersion: Dispersion
    span: int
    size: Hashable | None
    spread: Hashable | None


class MeasurementResults(ChartResults):
    """A fitted chart of measurements."""

    model: MeasurementChart

    @cached_property
    def dispersion(self) -> DispersionResults:
        """The companion R, S, variance or moving-range chart."""
        return DispersionResults(self)

    def capability(
        self, *, lsl: Any = None, usl: Any = None, target: Any = None, **options: Any
    ) -> Any:
        """Study the capability of the baseline, with this chart's subgroups and sigma.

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
        model = self.model
        if model.size is not None:
            raise ValueError("Capability needs the values themselves, not subgroup summaries.")
        chart = {"subgroup": model.subgroup, "span": model.span}
        if model._subgrouped or not model._has_subgroups:
            chart |= {"sigma": model.sigma} if model.sigma else {"sigma_method": model._method}
        return self._study(lsl=lsl, usl=usl, target=target, **chart | options)

    @property
    def _panels(self) -> list[ChartResults]:
        return [self, self.dispersion] if self.model._shows_dispersion else [self]

    @property
    def _memory(self) -> Memory:
        return self.dispersion._remembered | self._remembered


class MeasurementChart(TunedChart[R]):
    """A chart of a measurement, in subgroups or one value at a time.

    Parameters
    ----------
    column : hashable or list, optional
        The measurement; left out on a Series. A list of columns holds one subgroup a row.
    sigma_method : str, optional
        For subgroups: "range", "std", "pooled" (with c4), "rms" (pooled, without c4),
        "weighted_range", "weighted_std" or "pooled_by_size" (Montgomery's limits for uneven
        sizes); the default follows `dispersion`. For individual values: "moving_range" (the
        default), "median_moving_range" or "overall".
    dispersion : {"range", "std", "variance"}
        The spread that the companion chart of subgroups shows, and that `spread` holds.
    span : int
        The number of values in a moving range.
    size : hashable or int, optional
        For rows that summarise subgroups, `column` holding their means: the column of sizes, or
        one size for all.
    spread : hashable, optional
        With `size`, the column of the subgroups' spreads.
    """

    _results = MeasurementResults
    _shows_dispersion: ClassVar[bool] = False
    #: Whether subgroup means are treated as individual values.
    _means_as_values: ClassVar[bool] = False
    _width = Width()

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        subgroup: Any = None,
        mean: float | None = None,
        sigma: float | None = None,
        sigma_method: str | None = None,
        dispersion: Dispersion = "range",
        span: int = 2,
        size: Hashable | None = None,
        spread: Hashable | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.subgroup = self._measurement(column, subgroup)
        self.size, self.spread = size, spread
        self.mean = None if mean is None else check_number("mean", mean)
        self.sigma = None if sigma is None else check_positive("sigma", sigma)
        self.dispersion = check_choice("dispersion", dispersion, _DEFAULT_METHODS)
        self.span = check_integer("span", span, minimum=2, maximum=1000)
        self._has_subgroups = isinstance(self.column, list) or (self.subgroup, size) != (None, None)
        self._subgrouped = self._has_subgroups and not self._means_as_values
        if sigma_method is None and self._subgrouped:
            sigma_method = _DEFAULT_METHODS[dispersion]
        by_size = sigma_method == _BY_SIZE
        self._method = estimators.choose_method(
            "rms" if by_size else sigma_method, self._subgrouped
        )
        self.sigma_method = _BY_SIZE if by_size else self._method
        self._check_summaries()

    def _check_summaries(self) -> None:
        if self.size is None:
            if self.spread is not None:
                raise ValueError("spread= goes with size=, for rows that summarise subgroups.")
        elif self.subgroup is not None or isinstance(self.column, list):
            raise ValueError("With size= each row summarises a subgroup: label them with time=.")
        elif self._subgrouped and self.sigma is None:
            if self.spread is None:
                raise ValueError("Subgroup summaries need spread= to estimate sigma, or sigma=.")
            if self._method.endswith("range") != (self.dispersion == "range"):
                raise ValueError(
                    f"sigma_method={self.sigma_method!r} cannot be computed from a column of "
                    f"{self.dispersion!r}. Say what spread= holds with dispersion=."
                )

    @property
    def _estimates_anything(self) -> bool:
        return self.mean is None or self.sigma is None

    def _read(self, table: Table, points: Points) -> Subgroups:
        if self.size is None:
            return read_subgroups(table, self.column, points)
        return read_summaries(table, points, self.column, self.size, self.spread, self.dispersion)

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs, use = baseline.sample, baseline.runs, baseline.use
        weights = sample.n if self._subgrouped else None
        values = runs.total(use) if weights is None else runs.total(weights, use)
        if self.mean is None:
            mean = runs.mean(sample.mean, use, weights)
            center_se = np.sqrt(divide(np.ones(1), runs.total(use)))
        else:
            mean, center_se = baseline.constant(self.mean), baseline.constant(0.0)
        centre = {"mean": mean, "values": values, "center_se": center_se}
        return centre | self._estimate_sigma(baseline, sample)

    def _estimate_sigma(self, baseline: Baseline, sample: Subgroups) -> Params:
        if self.sigma is not None:
            standard = {"sigma": self.sigma, "df": np.inf, "bias": 1.0}
            return {name: baseline.constant(value) for name, value in standard.items()}
        found = estimators.estimate_sigma(
            sample, baseline.runs, baseline.use, self._method, self.span
        )
        if self._subgrouped:
            lack = "no baseline subgroup of 2 values or more"
            remedy = "Use individuals_chart, or give sigma=."
        else:
            lack = f"no {self.span} consecutive values in the baseline"
            remedy = "Pass sigma_method='overall', or give sigma=."
        problem = f"Column {self.column!r} has {lack}, and sigma needs at least 1. {remedy}"
        baseline.fail(np.isnan(found.value), problem)
        where = " within subgroups" if self._subgrouped else ""
        if self._method == "median_moving_range":
            where = " between most of its neighbouring values"
        baseline.require_variation(found.value == 0, "sigma", where)
        return {"sigma": found.value, "df": found.df, "bias": found.bias}

    def _sigma_at(self, sample: Subgroups, params: Params, runs: Any) -> Array:
        """Return the sigma of one value, for each point."""
        sigma = runs.spread(params["sigma"])
        if self.sigma_method == _BY_SIZE and self.sigma is None:
            return sigma / np.where(sample.n > 1, c4(sample.n), 1)
        return sigma

    def _standard_errors(self, sample: Subgroups, params: Params, runs: Any) -> Array:
        """Return the standard error of each point's mean."""
        sigma = self._sigma_at(sample, params, runs)
        return divide(sigma, np.sqrt(sample.n)) if self._subgrouped else sigma

    def _scores(self, sample: Subgroups, params: Params, runs: Any) -> Array:
        """Return each point's distance from the mean, in standard errors."""
        deviation = sample.mean - runs.spread(params["mean"])
        deviation /= self._standard_errors(sample, params, runs)
        return deviation

    def _individuals(self, sample: Subgroups, params: Params, flow: Flow) -> Array:
        """Return the values whose moving ranges are charted."""
        return sample.mean

    def _residuals(self, results: ChartResults) -> Array:
        return self._scores(results._layout.sample, results._params, results._layout.runs)

    def _outliers(self, results: Any) -> Array:
        # A chart with memory signals long after the point at fault, so Shewhart's limits decide.
        shewhart = self._takes_runs_rules
        trace = results._trace if shewhart else Trace(self._residuals(results), 0, -3, 3, 1)
        if self._subgrouped:
            return trace.beyond() | results.dispersion._trace.beyond()
        return trace.beyond()

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        mean, sigma = known(params["mean"]), self._sigma_interval(params, alpha)
        if self.mean is None:
            se = params["sigma"] / params["bias"] / np.sqrt(params["values"])
            mean = plus_or_minus(params["mean"], se, params["df"], alpha)
        return {"mean": mean, "sigma": sigma}

    def _sigma_interval(self, params: Params, alpha: float) -> tuple[Array, Array, Array]:
        if self.sigma is not None:
            return known(params["sigma"])
        estimate = estimators.Sigma(params["sigma"], params["df"], params["bias"])
        return params["sigma"], *estimators.sigma_interval(estimate, alpha)

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        sigma = _METHODS[self.sigma_method] if self.sigma is None else "known"
        if self.sigma is None and self.span > 2 and self._method.endswith("moving_range"):
            sigma += f", span {self.span}"
        return {"Mean": "estimated" if self.mean is None else "known", "Sigma": sigma}

    def _notes(self, results: ChartResults) -> list[str]:
        return self._assumption_notes(results) + super()._notes(results)

    def _assumption_notes(self, results: ChartResults) -> list[str]:
        z = checks.in_baseline(results, self._residuals(results))
        notes = []
        if self._subgrouped:
            correlated = f"use {checks.call(results, 'correlated_mean_chart')}"
            notes = checks.within_correlation(
                results, results._layout.sample, correlated
            ) or checks.extra_variation(
                results,
                z,
                "the means vary {:.1f} times as much as the spread within subgroups explains. "
                "If that is normal for this process,",
                f"use {checks.call(results, 'individuals_chart')}",
            )
        notes += checks.autocorrelation(results, z, f"use {checks.call(results, 'arima_chart')}")
        if self._takes_runs_rules:
            transform = f"transform the values first, with df.qc.boxcox({self.column!r})"
            notes += checks.skewness(results, z, transform)
        return notes
