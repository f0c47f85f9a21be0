"""Period means against a stated standard, with a trend to be judged against the limits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack

import numpy as np
import pandas as pd
from scipy import special

from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, known
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.phases import EXCLUDED
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.charts.summaries import read_summaries
from pdqc.core import plotting
from pdqc.core.blocks import divide
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.grouped import fit_groups
from pdqc.core.options import check_choice, check_number, check_positive
from pdqc.core.points import Points
from pdqc.core.results import Results
from pdqc.core.subgroups import Subgroups, read_subgroups
from pdqc.core.table import Table
from pdqc.core.types import Array, Columns, Data
from pdqc.timeseries.crossing import Crossing
from pdqc.timeseries.trend import Trend
from pdqc.timeseries.trend_results import TrendResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R = TypeVar("R", bound=Results)
# A sample of more than 30 values counts as large.
_LARGE_DF = 30


class StandardChartResults(ChartResults):
    """A fitted chart against a standard."""

    model: StandardChart

    @cached_property
    def trend(self) -> TrendResults:
        """The trend of the period means, apart from excluded ones; a line unless ``trend=``."""
        return self._each_group(self._fit_trend)

    def crossing(self, *, alpha: float = 0.05, horizon: int | None = None) -> Crossing:
        """Find when `trend` reaches a limit; limits that vary are taken at their median.

        Parameters
        ----------
        alpha : float
            One minus the confidence of the interval.
        horizon : int, optional
            How many periods ahead to look.

        Returns
        -------
        Crossing
        """

        def cross(points: Array) -> Crossing:
            trend = self._fit_trend(points)
            limits = np.nanmedian([self._trace.lcl[points], self._trace.ucl[points]], axis=1)
            lower, upper = (float(at) if np.isfinite(at) else None for at in limits)
            return trend.crossing(lower=lower, upper=upper, alpha=alpha, horizon=horizon)

        return self._each_group(cross)

    def _fit_trend(self, points: Array) -> TrendResults:
        means = np.where(self._state.phase == EXCLUDED, np.nan, self._trace.statistic)[points]
        series = pd.Series(means, self._layout.points.labels[points], name=self._statistic)
        return Trend(series, **self.model._trend_options).fit()

    def _each_group(self, analyse: Callable[[Array], R]) -> R:
        points = np.arange(len(self._broken))
        if self.groups is None:
            return analyse(points)
        keys = self.groups[self._layout.groups_of(points)].to_frame(index=False)
        return fit_groups(Table(keys), list(keys), lambda rows: analyse(rows.index.to_numpy()))

    def _draw(self, ax: Axes, x: Array) -> None:
        super()._draw(ax, x)
        self._crop(ax)
        if self.model.trend is None:
            return
        try:
            ax.plot(x, self.trend.to_frame()["trend"], **plotting.FIT, label="trend")
        except DataError:
            ax.plot([], [], **plotting.FIT, label="no trend can be fitted")

    def _crop(self, ax: Axes) -> None:
        """Let the vast t limits of a period of two or three values run off the plot."""
        trace, standard = self._trace, self.model.mean
        widths = np.abs(np.concatenate([trace.lcl, trace.ucl]) - standard)
        widths = widths[np.isfinite(widths)]
        if len(widths):
            reach = max(2 * np.median(widths), 1.3 * np.nanmax(np.abs(trace.statistic - standard)))
            if widths.max() > 1.5 * reach:
                ax.set_ylim(np.clip(ax.get_ylim(), standard - reach, standard + reach).tolist())

    def _describe(self) -> Description:
        description = super()._describe()
        if self.nobs and self.in_control:
            description.conclusion = "No period's mean clearly misses the standard so far."
        if self.model.trend is None:
            return description
        try:
            crossing = self.crossing()
        except DataError as error:
            description.notes.append(f"No trend can be fitted. {error}")
            return description
        if self.groups is None:
            description.conclusion += f" {crossing._describe().conclusion}"
            description.notes += crossing._describe().notes
        else:
            description.tables["Trends reaching a limit"] = crossing.to_frame().droplevel(-1)
        return description


class StandardChart(Chart[StandardChartResults]):
    """Chart each period's mean against a stated standard (Brunstetter 1979).

    The limits are ``mean ± t * s / sqrt(n)``, from the period's own standard deviation and size,
    so a point signals when its one-sample t test rejects the standard. With more than 30 values,
    z takes the place of t. A period of one value, or of equal ones, borrows the pooled s.

    Parameters
    ----------
    column : hashable or list, optional
        The measurement, or with `size` the period means; left out on a Series. A list of columns
        holds one period a row.
    mean : float
        The standard.
    size, spread : hashable or number, optional
        For rows that hold period means: the column of sizes and the column of standard deviations,
        or one number for all.
    alpha : float or (float, float), optional
        The chance that a period which meets the standard signals, or a (lower, upper) pair of
        chances. By default each limit has that of three sigma, 0.00135.
    alternative : {"two-sided", "less", "greater"}
        Draw both limits, only the lower, or only the upper.
    distribution : {"auto", "t", "z"}
        What sets the width. "t" is exact for normal values at any size.
    pooled : bool
        Use the baseline's pooled s and its degrees of freedom for every period.
    trend : str or dict, optional
        Draw this method of `Trend` over the means, and say when it reaches a limit. A dict gives
        further options, as in ``{"method": "triple", "smoothing": 0.3}``.

    Examples
    --------
    >>> scores = pd.Series([91.5, 91, 89, 88, 92.1, 90, 90, 89, 89, 88, 88, 87.5], range(1, 13))
    >>> chart = scores.qc.standard_chart(mean=90, spread=3, size=6, alpha=0.01, alternative="less")
    >>> print(chart.to_frame()["lcl"].round(3).iloc[-1], chart.crossing().time)
    85.879 19
    """

    _title = "Standard chart"
    _results = StandardChartResults

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        mean: float,
        subgroup: Any = None,
        size: Hashable | None = None,
        spread: Hashable | None = None,
        alpha: Sides = None,
        alternative: Literal["two-sided", "less", "greater"] = "two-sided",
        distribution: Literal["auto", "t", "z"] = "auto",
        pooled: bool = False,
        trend: str | Mapping[str, Any] | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        wide = isinstance(column, list)
        resolve: Callable[[Any], Any] = self._table.resolve_all if wide else self._table.resolve
        self.column = resolve(column)
        self.mean = check_number("mean", mean)
        self.subgroup, self.size, self.spread = subgroup, size, spread
        if (size is None) != (spread is None) or (size is None) != (wide or subgroup is not None):
            raise ValueError(
                "Give the values of each period with subgroup= or a list of columns, or else its "
                "mean with size= and spread=. For one value a period, use trend_test."
            )
        self.alpha, self.alternative = alpha, alternative
        self._width = _width(alpha, alternative)
        self.distribution = check_choice("distribution", distribution, ("auto", "t", "z"))
        self.pooled = check_choice("pooled", pooled, (False, True))
        self.trend = dict(trend) if isinstance(trend, Mapping) else trend
        self._trend_options: dict[str, Any] = (
            self.trend if isinstance(self.trend, dict) else {"method": trend or "linear"}
        )
        Trend(pd.Series(dtype=float), **self._trend_options)  # to refuse bad options now

    @property
    def _estimates_anything(self) -> bool:
        return self.pooled or self.baseline is not None or self.exclude is not None

    def _read(self, table: Table, points: Points) -> Subgroups:
        if self.size is None:
            return read_subgroups(table, self.column, points)
        if self.spread in table or not isinstance(self.spread, int | float | np.number):
            return read_summaries(table, points, self.column, self.size, self.spread, "std")
        sample = read_summaries(table, points, self.column, self.size, None, "std")
        sample.std = np.where(sample.n > 1, check_positive("spread", self.spread), np.nan)
        return sample

    def _estimate(self, baseline: Baseline) -> Params:
        sample, runs = baseline.sample, baseline.runs
        use = baseline.use & (sample.n > 1)
        baseline.require(runs.total(use), 1, "a chart against a standard", "period of 2 or more")
        variance = runs.mean(_own_spread(sample) ** 2, use, sample.n - 1)
        baseline.require_variation(variance == 0, "spread", " within periods")
        df = runs.total(sample.n - 1, use).astype(float)
        return {"mean": baseline.constant(self.mean), "sigma": np.sqrt(variance), "df": df}

    def _scales(self, sample: Subgroups, params: Params, runs: Any) -> tuple[Array, Array]:
        """Return each period's standard error, and its degrees of freedom; infinite for z."""
        own = (_own_spread(sample) > 0) & (not self.pooled)
        spread = np.where(own, sample.std, runs.spread(params["sigma"]))
        df = np.where(own, sample.n - 1, runs.spread(params["df"]))
        normal = df >= {"auto": _LARGE_DF, "t": np.inf, "z": 0}[self.distribution]
        return divide(spread, np.sqrt(sample.n)), np.where(normal, np.inf, df)

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        se, df = self._scales(sample, params, flow.runs)
        distinct, which = np.unique(df, return_inverse=True)
        tails = self._width.tails
        k = np.where(tails > 0, -special.stdtrit(distinct[:, None], tails), np.inf)

        def scores() -> Array:
            t = (sample.mean - self.mean) / se
            return -np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t)))

        return Trace.around(sample.mean, self.mean, se, k[which], scores=scores)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        sigma, df = params["sigma"], params["df"]
        low, high = (
            sigma * np.sqrt(df / special.chdtri(df, p)) for p in (alpha / 2, 1 - alpha / 2)
        )
        return {"mean": known(params["mean"]), "sigma": (sigma, low, high)}

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        layout = results._layout
        df = self._scales(layout.sample, results._params, layout.runs)[1][layout.sample.n > 0]
        kinds = " and ".join(np.unique(np.where(np.isinf(df), "z", "t"))) or self.distribution
        limits = f"{kinds}, alpha {self._width.tails.sum():.3g}"
        return {"Limits": limits, "Sigma": "pooled s" if self.pooled else "each period's s"}

    def _notes(self, results: ChartResults) -> list[str]:
        remedy = "use correlated_mean_chart with mean="
        notes = checks.within_correlation(results, results._layout.sample, remedy)
        expected = results.nobs * self._width.tails.sum()
        if expected >= 0.25 and not results.in_control:
            notes.append(
                f"At this alpha, {expected:.1f} of these periods would signal on average even if "
                "all met the standard. Do not act on one signal alone."
            )
        return notes


def _own_spread(sample: Subgroups) -> Array:
    """Return each period's s, with the rounding error of equal values set to zero."""
    return np.where(sample.std <= 1e-14 * np.abs(sample.mean), 0, sample.std)


def _width(alpha: Sides, alternative: str) -> Width:
    if check_choice("alternative", alternative, ("two-sided", "less", "greater")) == "two-sided":
        return Width(alpha=alpha)
    if isinstance(alpha, tuple | list):
        raise ValueError("With a (lower, upper) pair for alpha, leave alternative= out.")
    tail = float(special.ndtr(-3)) if alpha is None else alpha
    return Width(alpha=(tail, None) if alternative == "less" else (None, tail))
