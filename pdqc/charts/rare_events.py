"""Charts of the gaps between rare events: g for counts of opportunities, t for times."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy import special

from pdqc.charts.engine import checks
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.chart import Chart, known
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.keywords import ChartOptions, Sides
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.core.blocks import Blocks, divide
from pdqc.core.options import check_choice, check_positive, check_probability
from pdqc.core.points import Points
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.timeline import as_times
from pdqc.core.types import Array, Data

_DAY = pd.Timedelta(days=1)
_DRIFT = "look for a drift in the rate with trend_test"


class GChart(Chart[ChartResults]):
    """Chart the number of opportunities between rare events, as geometric counts from 0.

    A point below the lower limit means that events have become more frequent. The counts are so
    skewed that the default is probability limits around the median; `k` gives sigma limits around
    the mean instead (Benneyan, 2001).

    Parameters
    ----------
    p : float, optional
        The known chance of an event at each opportunity; ``1 / (mean + 1)`` by default.

    Examples
    --------
    >>> pd.Series([900, 2400, 0, 1500]).qc.g_chart(p=0.001).signals.index.tolist()
    [2]
    """

    _title, _statistic = "g chart", "opportunities between events"

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        p: float | None = None,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.k, self.alpha, self.arl0 = self._table.resolve(column), k, alpha, arl0
        self.p = None if p is None else check_probability("p", p)
        self._width = Width(k, 0.0027 if (k, alpha, arl0) == (None, None, None) else alpha, arl0)

    @property
    def _estimates_anything(self) -> bool:
        return self.p is None

    def _read(self, table: Table, points: Points) -> Subgroups:
        return Subgroups(table.counts(self.column)[points.rows], None)

    def _estimate(self, baseline: Baseline) -> Params:
        if self.p is not None:
            return {"p": baseline.constant(self.p)}
        mean = baseline.runs.mean(baseline.sample.mean, baseline.use)
        baseline.require_variation(mean == 0, "p")
        return {"p": 1 / (mean + 1)}

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        p, gaps = flow.runs.spread(params["p"]), sample.mean
        se, miss = np.sqrt(1 - p) / p, np.log1p(-p)
        if not self._width.exact:
            return Trace.around(gaps, (1 - p) / p, se, self._width.k).within(0)
        lower, upper = self._width.tails
        with np.errstate(divide="ignore"):
            lcl, ucl = np.floor(np.log1p(-lower) / miss), np.ceil(np.log(upper) / miss) - 1

        def scores() -> Array:
            return -special.ndtri_exp((gaps + 0.5) * miss)

        return Trace(gaps, np.log(0.5) / miss - 0.5, lcl + 0.0, ucl, se, scores=scores)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        if self.p is not None:
            return {"p": known(params["p"])}
        events = params["points"]
        misses = events * (1 / params["p"] - 1)
        lower = special.betaincinv(events, misses + 1, alpha / 2)
        return {"p": (params["p"], lower, special.betaincinv(events, misses, 1 - alpha / 2))}

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        return {
            "p": "maximum likelihood" if self.p is None else "known",
            "Limits": str(self._width),
        }

    def _notes(self, results: ChartResults) -> list[str]:
        gaps = checks.in_baseline(results, results._layout.sample.mean)
        return checks.autocorrelation(results, gaps, _DRIFT)


@dataclass
class _Events:
    """Days between events or, if `dated`, the days on which they fell."""

    days: Array
    dated: bool
    n: Array
    missing: int


class TChart(Chart[ChartResults]):
    """Chart the time between rare events, with probability limits around the median.

    A point below the lower limit means that events have become more frequent.

    Parameters
    ----------
    column : hashable, optional
        The times between events, as numbers or durations, or the events' own dates. Durations and
        dates are charted in days.
    distribution : {"weibull", "exponential"}
        The distribution fitted by maximum likelihood. It is exponential if `rate` is given.
    rate : float, optional
        The known number of events per unit of time.
    k : float or (float, float), optional
        Gives the tails that this many standard deviations have under the normal law; 3 by default.

    Examples
    --------
    >>> pd.Series([31.0, 12.5, 0.01, 44.0]).qc.t_chart(rate=1 / 30).signals.index.tolist()
    [2]
    """

    _title, _statistic = "t chart", "time between events"

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        distribution: Literal["weibull", "exponential"] = "weibull",
        rate: float | None = None,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        **options: Unpack[ChartOptions],
    ) -> None:
        super().__init__(data, **options)
        self.column, self.k, self.alpha, self.arl0 = self._table.resolve(column), k, alpha, arl0
        self.distribution = check_choice("distribution", distribution, ("weibull", "exponential"))
        self.rate = None if rate is None else check_positive("rate", rate)
        self._weibull, self._width = (
            distribution == "weibull" and rate is None,
            Width(k, alpha, arl0),
        )

    @property
    def _estimates_anything(self) -> bool:
        return self.rate is None

    @property
    def _clock(self) -> Hashable | None:
        return self.column

    def _read(self, table: Table, points: Points) -> _Events:
        column = table.column(self.column)
        times = as_times(pd.Index(column))
        dated = isinstance(times, pd.DatetimeIndex)
        if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
            table.refuse_missing(column, times.isna())
            spans = times - pd.Timestamp("2000", tz=times.tz) if dated else times
            days = (spans / _DAY).to_numpy(dtype=float)
        else:
            days = table.numbers(self.column)
        early = np.zeros(len(table), dtype=bool)
        days = days[points.rows]
        early[points.rows] = (_differences(days, points.groups) if dated else days) < 0
        remedy = f"Order the rows with time={self.column!r}." if dated else "Correct it."
        table.refuse(self.column, early, "so the time between events is negative", remedy)
        absent = np.isnan(days)
        return _Events(days, dated, (~absent).view(np.int8), int(absent.sum()))

    def _estimate(self, baseline: Baseline) -> Params:
        if self.rate is not None:
            return {"shape": baseline.constant(1.0), "scale": baseline.constant(1 / self.rate)}
        sample, runs = baseline.sample, baseline.runs
        gaps = _differences(sample.days, runs) if sample.dated else sample.days
        use = baseline.use = baseline.use & ~np.isnan(gaps)
        baseline.require(runs.total(use), 2, "a t chart", "interval")
        mean = runs.mean(gaps, use)
        baseline.require_variation(mean == 0, "rate")
        if not self._weibull:
            return {"shape": baseline.constant(1.0), "scale": mean}
        baseline.fail(
            runs.total(use & (gaps == 0)) > 0,
            f"Column {quote(self.column)} has events with no time between them, which a Weibull "
            "law cannot give. Record finer times, or pass distribution='exponential'.",
        )
        with np.errstate(all="ignore"):
            shape, scale = _fit_weibull(np.log(gaps), runs, use)
        baseline.require_variation(~(shape < 1e12), "rate")
        return {"shape": shape, "scale": scale}

    def _trace(self, sample: _Events, params: Params, flow: Flow) -> Trace:
        gaps = sample.days
        if sample.dated:
            days, own = flow.window("day", sample.days, 1)
            gaps = np.diff(days, prepend=np.nan)[own]
        shape, scale = (flow.runs.spread(params[name]) for name in ("shape", "scale"))
        with np.errstate(divide="ignore"):
            hazards = -np.log([1 - self._width.tails[0], 0.5, self._width.tails[1]]) + 0.0
        lcl, center, ucl = (scale * hazard ** (1 / shape) for hazard in hazards)

        def scores() -> Array:
            return -special.ndtri_exp(-((gaps.clip(0) / scale) ** shape)).clip(-40, 40)

        return Trace(gaps, center, lcl, ucl, lcl, scores=scores)

    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        shape, scale = params["shape"], params["scale"]
        if self.rate is not None:
            return {"rate": known(1 / scale)}
        n = params["points"]
        if not self._weibull:
            lower, upper = (
                special.gammaincinv(n, q) / (n * scale) for q in (alpha / 2, 1 - alpha / 2)
            )
            return {"rate": (1 / scale, lower, upper)}
        # The logarithms' variances, from the Weibull law's Fisher information.
        t, of_shape = special.stdtrit(n - 1, 1 - alpha / 2), 6 / np.pi**2
        of_scale = (1 + of_shape * (1 - np.euler_gamma) ** 2) / shape**2
        factors = (np.exp(t * np.sqrt(variance / (n - 1))) for variance in (of_shape, of_scale))
        return {
            name: (params[name], params[name] / factor, params[name] * factor)
            for name, factor in zip(("shape", "scale"), factors, strict=True)
        }

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        law = "Weibull" if self._weibull else "exponential"
        law += ", by maximum likelihood" if self.rate is None else ", known"
        return {"Distribution": law, "Limits": f"probability, alpha {self._width.tails.sum():.3g}"}

    def _notes(self, results: ChartResults) -> list[str]:
        gaps = checks.in_baseline(results, results._trace.statistic)
        return checks.autocorrelation(results, gaps, _DRIFT)


def _differences(days: Array, blocks: Blocks) -> Array:
    return np.where(blocks.positions() > 0, np.diff(days, prepend=np.nan), np.nan)


def _fit_weibull(logs: Array, runs: Blocks, use: Array) -> tuple[Array, Array]:
    """Solve each segment's likelihood equation for the shape by Newton's method."""
    centre = runs.mean(logs, use)
    logs = logs - runs.spread(centre)
    shape = divide(np.pi / np.sqrt([6.0]), np.sqrt(runs.mean(logs**2, use)))
    for _ in range(100):
        weights = np.exp(runs.spread(shape) * logs)
        first, second = (runs.mean(logs**power, use, weights) for power in (1, 2))
        step = (first - 1 / shape) / (second - first**2 + shape**-2)
        shape = np.maximum(shape - step, shape / 4)
        if not (np.abs(step) > 1e-13 * shape).any():
            break
    return shape, np.exp(centre) * runs.mean(np.exp(runs.spread(shape) * logs), use) ** (1 / shape)
