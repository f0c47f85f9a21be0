"""The cumulative sum chart, tabular or with a V-mask."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from pdqc import runlength
from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.describe import episodes
from pdqc.charts.engine.flow import Flow, Memory
from pdqc.charts.engine.recursions import reflected_sum, running_total
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.measurement import MeasurementChart, MeasurementOptions, MeasurementResults
from pdqc.core import plotting
from pdqc.core.control_plot import draw_control, draw_series, draw_signals
from pdqc.core.description import Description
from pdqc.core.options import check_positive, check_probability
from pdqc.core.rules import TIE
from pdqc.core.subgroups import Subgroups
from pdqc.core.text import format_label, format_number
from pdqc.core.types import Array, Columns, Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CusumResults(MeasurementResults):
    """A fitted CUSUM chart."""

    model: CusumChart

    @cached_property
    def _ages(self) -> tuple[dict[str, Array], Memory]:
        """For how many points each sum has been above zero."""
        flow = Flow(self._layout, self._broken == 0, self._state.memory)
        sums = self._trace.extra
        return {side: flow.scan(f"{side}.age", sums[side], 0, _age) for side in sums}, flow.memory

    @property
    def _memory(self) -> Memory:
        return self._ages[1] | super()._memory

    def change_points(self) -> pd.DataFrame:
        """Estimate when the shift behind each run of signals began, and its size.

        Returns
        -------
        DataFrame
            A row for the first signal of each run: ``began`` (the first point after the sum was
            last zero; missing if that was before these rows), ``points`` since then, the
            ``shift`` in standard errors, and the new ``mean``. The size tends to be overstated.
        """
        layout, sums, ages = self._layout, self._trace.extra, self._ages[0]
        first = episodes(self)[0]
        rose = sums["upper"][first] >= sums["lower"][first]
        total, age = (np.where(rose, by["upper"][first], by["lower"][first]) for by in (sums, ages))
        shift = np.where(rose, 1, -1) * (self.model.reference + total / age)
        present = np.flatnonzero(layout.sample.n > 0)
        place = np.searchsorted(present, first) - age.astype(int) + 1
        run_start = layout.runs.bounds[np.searchsorted(layout.runs.bounds, first, "right") - 1]
        began = pd.Series(layout.points.labels.to_flat_index()[present[place.clip(0)]])
        se = self.model._standard_errors(layout.sample, self._params, layout.runs)
        mean = self._params["mean"][layout.runs.codes[first]]
        columns = {
            "began": began.where(place >= np.searchsorted(present, run_start)),
            "points": age.astype(int),
            "shift": shift,
            "mean": mean + shift * np.broadcast_to(se, self._broken.shape)[first],
        }
        return pd.DataFrame(columns).set_axis(layout.index(first))

    def _describe(self) -> Description:
        description = super()._describe()
        if self.groups is None and not self.in_control:
            change = self.change_points().astype(object).iloc[0]
            when = f"{change['points']} points before the first signal"
            when = when if pd.isna(change["began"]) else f"at {format_label(change['began'])}"
            level = format_number(change["mean"], self._params["sigma"][0])
            description.conclusion += (
                f" The shift probably began {when}, to a mean of about {level}."
            )
        return description

    def _draw(self, ax: Axes, x: Array) -> None:
        trace, signal = self._trace, self._broken > 0
        if self.model.shift is not None:
            self._draw_mask(ax, x, signal)
            return
        upper, lower = trace.extra["upper"], -trace.extra["lower"]
        draw_control(ax, x, upper, 0, trace.lcl, trace.ucl, upper > trace.ucl + TIE)
        draw_series(ax, x, lower, color=plotting.SKY)
        draw_signals(ax, x, lower, lower < trace.lcl - TIE)

    def _draw_mask(self, ax: Axes, x: Array, signal: Array) -> None:
        """Lay the mask at the first signal, or else at the last point."""
        sums, runs = self._trace.statistic, self._layout.runs
        draw_series(ax, x, sums)
        draw_signals(ax, x, sums, signal)
        ax.axhline(0, **plotting.CENTER)
        present = np.flatnonzero(~np.isnan(sums))
        if not len(present):
            return
        tip = int(signal.argmax()) if signal.any() else present[-1]
        start = runs.bounds[np.searchsorted(runs.bounds, tip, "right") - 1]
        behind = present[(present >= start) & (present <= tip)]
        interval = self._params["interval"][runs.codes[tip]]
        arm = interval + self.model.reference * np.arange(len(behind))[::-1]
        low, high = ax.get_ylim()
        ax.plot(
            np.r_[x[behind], x[behind[::-1]]], sums[tip] + np.r_[arm, -arm[::-1]], **plotting.LIMIT
        )
        ax.set_ylim(min(low, sums[tip] - 1.6 * interval), max(high, sums[tip] + 1.6 * interval))


class CusumChart(MeasurementChart[CusumResults]):
    """Chart cumulative sums of deviations, which find small, lasting shifts quickly (Page, 1954).

    With z in standard errors, ``upper = max(0, upper + z - reference)`` and
    ``lower = max(0, lower - z - reference)``; either signals above `interval`. They are columns of
    the table, whose ``statistic`` is the larger of them, the lower one negated. The sums pass over
    gaps, and do not restart after a signal. ``change_points()`` says when a shift began.

    Parameters
    ----------
    reference : float
        The allowance in standard errors, half of the shift to find; 0.5 by default.
    interval : float
        The decision interval in standard errors; 5 by default.
    head_start : float
        Where both sums start; half of `interval` gives a fast initial response.
    shift : float, optional
        Use a V-mask for this shift in standard errors, in place of `reference` and `interval`.
        ``statistic`` is then the plain sum of z, and its limits are where the mask would signal.
    alpha, beta : float
        The V-mask's nominal risks of a false alarm (0.0027) and of a miss (0.01).

    Examples
    --------
    >>> readings = pd.Series([0.2, -0.4, 0.1, 2.1, 1.9, 2.4, 1.6])
    >>> print(readings.qc.cusum_chart(mean=0, sigma=1).change_points())
       began  points  shift  mean
    6      3       4    2.0   2.0
    """

    _title = "CUSUM chart"
    _statistic = "cumulative sum, in standard errors"
    _results = CusumResults
    _takes_runs_rules = False

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        reference: float | None = None,
        interval: float | None = None,
        head_start: float = 0,
        arl0: float | None = None,
        guarantee: float | None = None,
        shift: float | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        **options: Unpack[MeasurementOptions],
    ) -> None:
        super().__init__(data, column, **options)
        self.shift, self.alpha, self.beta = shift, alpha, beta
        if (shift, alpha, beta) != (None, None, None):
            if (reference, interval) != (None, None):
                raise ValueError(
                    "A V-mask's shift=, alpha= and beta= replace reference= and interval=."
                )
            self.shift = check_positive("shift", 1 if shift is None else shift)
            reference = self.shift / 2
            interval = _mask_interval(self.shift, alpha, beta) if arl0 is None else None
        self.reference = 0.5 if reference is None else reference
        self.interval, self.head_start, self.arl0 = interval, head_start, arl0
        self.guarantee = None if guarantee is None else check_probability("guarantee", guarantee)
        self._interval = self._scheme(interval=interval, arl0=arl0).interval

    def _trace(self, sample: Subgroups, params: Params, flow: Flow) -> Trace:
        z = self._scores(sample, params, flow.runs)
        upper = flow.scan("upper", z - self.reference, self.head_start, reflected_sum)
        lower = flow.scan("lower", -self.reference - z, self.head_start, reflected_sum)
        interval, sums = flow.runs.spread(params["interval"]), {"upper": upper, "lower": lower}
        if self.shift is None:
            larger = np.maximum(upper, lower, out=z)
            larger *= 1 - 2 * (lower > upper).view(np.int8)
            return Trace(larger, 0.0, -interval, interval, 1, sums)
        total = flow.scan("total", z, 0, running_total)
        return Trace(total, 0.0, total + lower - interval, total - upper + interval, 1, sums)

    def _scheme(self, **width: Any) -> Any:
        return runlength.CusumScheme(reference=self.reference, head_start=self.head_start, **width)

    def _widths(self) -> dict[str, Any]:
        return {"interval": self._interval}

    def _settings(self) -> dict[str, Any]:
        derived = {} if self.shift is None else {"reference": None, "interval": None}
        return super()._settings() | derived

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        intervals = results._params["interval"]
        words = " to ".join(
            dict.fromkeys(f"{end:.4g}" for end in (intervals.min(), intervals.max()))
        )
        words += f", for an in-control ARL of {self.arl0:g}" if self.arl0 else ""
        facts = {"Reference": self.reference, "Interval": self._design_words(words)}
        if self.head_start:
            facts["Head start"] = self.head_start
        if self.shift:
            facts["V-mask's lead distance"] = intervals[0] / self.reference
        return super()._facts(results) | facts


def _mask_interval(shift: float, alpha: float | None, beta: float | None) -> float:
    alpha = check_probability("alpha", 0.0027 if alpha is None else alpha)
    beta = check_probability("beta", 0.01 if beta is None else beta)
    if alpha / 2 + beta >= 1:
        raise ValueError("alpha / 2 and beta must add up to less than 1.")
    return float(np.log((1 - beta) / (alpha / 2)) / shift)


def _age(sums: Array, start: Array) -> Array:
    place = np.arange(1.0, sums.shape[1] + 1)
    return place - np.maximum.accumulate(np.where(sums <= TIE, place, -start[:, None]), axis=1)
