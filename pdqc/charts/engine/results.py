"""The results of every chart."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.charts.engine import describe, fitting, plots, storage
from pdqc.charts.engine.flow import Flow, Memory
from pdqc.charts.engine.layout import cross_labels
from pdqc.charts.engine.phases import BASELINE, MONITORED, PHASE_NAMES
from pdqc.charts.engine.trace import Trace, judge, rule_names
from pdqc.core.control_plot import draw_control
from pdqc.core.description import Description
from pdqc.core.groups import locate_group
from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.rules import Rule
from pdqc.core.table import require_rows
from pdqc.core.types import Array, Data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.charts.engine.chart import Chart


class ChartResults(Results):
    """A fitted control chart. With ``by=``, ``res[key]`` is one group's chart.

    Attributes
    ----------
    model : Chart
        The chart and its options.
    """

    _name = "chart"

    def __init__(self, model: Chart, state: fitting.State) -> None:
        self.model, self._state = model, state
        self._layout, self._params = state.layout, state.params
        flow = Flow(state.layout, state.phase != BASELINE, state.memory)
        trace = self._compute(flow)
        self._broken = judge(trace, self._rules, flow, self._name)
        trace = replace(trace, scores=None)
        self._trace = trace.standardized() if model.standardize else trace
        self._remembered = flow.memory

    def _compute(self, flow: Flow) -> Trace:
        return self.model._trace(self._layout.sample, self._params, flow)

    @property
    def _rules(self) -> tuple[Rule, ...]:
        return self.model.rules

    @property
    def _title(self) -> str:
        return self.model._title

    @property
    def _statistic(self) -> str:
        return self.model._statistic or self.model._subject()

    @property
    def _panels(self) -> list[ChartResults]:
        """The charts that the summary and the plot show together."""
        return [self]

    @property
    def _memory(self) -> Memory:
        """What the chart remembers after its last point."""
        return self._remembered

    @property
    def params(self) -> Any:
        """The parameters behind the limits: a Series, or a frame by group and stage."""
        estimates = {name: three[0] for name, three in self._intervals(0.05).items()}
        index = self._layout.segments.index
        frame = pd.DataFrame(estimates, index=index)
        return frame.iloc[0].rename(None) if index is None else frame

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for `params`; a known standard is its own interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower and upper limits in columns 0 and 1, under any groups and stages.
        """
        return self._estimate_table(alpha).iloc[:, 1:].set_axis([0, 1], axis=1)

    def _intervals(self, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        return self.model._intervals(self._params, check_probability("alpha", alpha))

    def _estimate_table(self, alpha: float) -> pd.DataFrame:
        intervals = self._intervals(alpha)
        names = cross_labels(self._layout.segments.index, pd.Index(list(intervals)))
        values = np.array(list(intervals.values()), dtype=float).transpose(2, 0, 1).reshape(-1, 3)
        return pd.DataFrame(values, names, ["estimate", "lower", "upper"])

    @property
    def nobs(self) -> int:
        """The number of points that have a value."""
        return int(np.count_nonzero(~np.isnan(self._trace.statistic)))

    @property
    def in_control(self) -> bool:
        """Whether no point signals, here or on a dispersion chart that is drawn with this one."""
        return not any(panel._broken.any() for panel in self._panels)

    @property
    def signals(self) -> pd.DataFrame:
        """The rows of `to_frame` that signal."""
        return self._frame(np.flatnonzero(self._broken > 0))

    @property
    def removed(self) -> pd.DataFrame:
        """The rows of `to_frame` that ``clean=True`` excluded, with the ``round`` of each."""
        cleaned = self._state.cleaned
        rounds = np.zeros(0, dtype=int) if cleaned is None else cleaned.astype(int)
        return self._frame(np.flatnonzero(rounds)).assign(round=rounds[rounds > 0])

    @property
    def groups(self) -> pd.Index | None:
        """With ``by=``, the keys of the groups that have limits."""
        return self._layout.segments.keys

    @property
    def failures(self) -> pd.Series:
        """With ``by=``, the reason for each group that could not be charted."""
        failures = self._state.failures
        return pd.Series(dtype=object, name="reason") if failures is None else failures.copy()

    def __getitem__(self, key: Any) -> Self:
        if self.groups is None:
            raise TypeError("This chart has no groups. Pass by= to make them.")
        group = locate_group(self.groups, key, self.failures)
        model = copy.copy(self.model)
        model.by = None
        state, _ = fitting.restrict(model, self._state, np.array([group]))
        model._table = state.source = state.layout.table
        state.layout.segments.keys, state.failures, state.rows = None, None, slice(None)
        return type(self)(model, state)

    def __iter__(self) -> Any:
        if self.groups is None:
            raise TypeError(
                "This chart has no groups to go through. Use to_frame() for its points."
            )
        return iter(self.groups)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each point.

        Returns
        -------
        DataFrame
            ``statistic``, ``center``, ``lcl``, ``ucl``, ``n``, ``signal``, ``rules`` (the names of
            all that the point breaks) and ``phase`` ("I" for the baseline, "II" or "excluded"),
            then any columns of the chart's own, and ``stage``.
        """
        return self._frame(slice(None))

    def _frame(self, points: Array | slice) -> pd.DataFrame:
        trace, layout = self._trace, self._layout

        def pick(values: Any) -> Array:
            return trace.at(values, points)

        def text(values: Array) -> pd.Series:
            return pd.Series(values, dtype=object, copy=False)

        lines = ("statistic", "center", "lcl", "ucl")
        columns: dict[str, Any] = {name: pick(getattr(trace, name)).astype(float) for name in lines}
        n = pick(layout.sample.n)
        columns["n"] = n.astype(np.int64 if n.dtype.kind in "iub" else float)
        columns["signal"] = self._broken[points] > 0
        columns["rules"] = text(rule_names(self._broken[points], self._rules))
        columns["phase"] = text(PHASE_NAMES[self._state.phase[points]])
        columns |= {name: pick(values).copy() for name, values in trace.extra.items()}
        if layout.segments.stage is not None:
            columns["stage"] = layout.segments.stage[layout.runs.codes[points]]
        frame = pd.DataFrame(columns, copy=False)
        frame.index = layout.index(points)
        return frame

    def augment(self) -> pd.DataFrame:
        """Return the caller's rows, each with its point's columns joined on.

        A column whose name is taken gains the suffix ``_chart``. A row that is in no point has
        missing values, and no signal.
        """
        source = self._state.source.frame
        point = np.full(len(source), -1)
        point[self._state.rows] = self._layout.point_of_row
        frame = self.to_frame().reset_index(drop=True).drop(columns="stage", errors="ignore")
        joined = frame.reindex(point).set_axis(source.index)
        joined["signal"] = np.append(frame["signal"].to_numpy(), False)[point]
        while taken := [name for name in joined.columns if name in source.columns]:
            joined = joined.rename(columns={name: f"{name}_chart" for name in taken})
        return pd.concat([source, joined], axis=1)

    def apply(self, new: Data, *, restart: bool = False) -> Self:
        """Judge new rows against the frozen limits, carrying on the chart's memory.

        This chart is left as it is: call `apply` on the result for the rows after those.

        Parameters
        ----------
        new : DataFrame or Series
            One row or more, in whole subgroups, with the columns that the chart reads.
        restart : bool
            Forget the sums, averages and runs so far, as after a repair of the process.

        Returns
        -------
        ChartResults
            The chart of the new rows alone.
        """
        table = self.model._as_table(new)
        require_rows(len(table), 1, self.model.column, "apply", "row")
        memory = {"segment": self._remembered["segment"]} if restart else self._memory
        state = fitting.resume(self.model, table, self._layout.segments, self._params, memory)
        return type(self)(self.model, state)

    def _untimed(self) -> Self:
        """Return the chart that takes new rows as consecutive periods, as simulated ones are."""
        if self.model._moves_with_time:
            return self
        chart = copy.copy(self)
        chart.model = copy.copy(self.model)
        chart.model.time = None
        chart._params = {name: one for name, one in self._params.items() if name != "clock"}
        return chart

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the limits and the memory, without the data, as JSON for `pdqc.load`.

        Parameters
        ----------
        path : path
            The file to write. It is replaced in one step, so a reader never sees half of it.
        """
        storage.write(path, self.model, self._layout.segments, self._params, self._memory)

    def arl(self, shift: ArrayLike = 0) -> Any:
        """Return the average number of points until a signal, taking the estimates as true.

        Parameters
        ----------
        shift : float or array
            The change in the mean, in standard errors of one subgroup's statistic. For several
            variables it is the Mahalanobis distance in those units.

        Returns
        -------
        float, ndarray, Series or DataFrame
            One value for each shift, with a row for each group and stage if there are any.
        """
        shifts = np.asarray(shift, dtype=float)
        scheme = self.model._fitted_scheme
        return self._per_segment(lambda one: scheme(one).arl(shifts), "arl", shifts)

    def _per_segment(
        self, compute: Callable[[dict[str, Any]], Any], name: str, shifts: Array | None = None
    ) -> Any:
        """Compute something from each segment's estimates, and stack it if there are several."""
        segments = self._layout.segments
        rows = [compute(self._segment(segment)) for segment in range(len(segments))]
        if segments.index is None:
            return float(rows[0]) if isinstance(rows[0], np.number) else rows[0]
        if np.ndim(rows[0]) == 1:
            return pd.DataFrame(rows, segments.index, shifts)
        return pd.Series(rows, segments.index, name=name)

    def _baseline_rows(self) -> pd.DataFrame:
        """Return the caller's rows behind the baseline; all of them if there is none."""
        require_rows(len(self._broken), 1, self.model.column, "capability", "point")
        rows = self._layout.table.frame
        if (self._state.phase == MONITORED).all():
            return rows
        phase = np.append(self._state.phase, MONITORED)[self._layout.point_of_row]
        rows, column = rows.copy(), self.model.column
        # Excluded points become gaps, so that no moving range spans them.
        for name in column if isinstance(column, list) else [column]:
            rows[name] = np.where(phase == BASELINE, self._layout.table.numbers(name), np.nan)
        return rows[phase != MONITORED]

    def _study(self, **options: Any) -> Any:
        """Run a capability study on the baseline, with a row for each group and stage."""
        from pdqc.capability import Capability

        model, rows = self.model, self._baseline_rows()
        staged = [model.stage] if model.stage in self._layout.table else []
        by = [*(model.by or []), *staged] or None
        return Capability(rows, model.column, time=model.time, by=by, **options).fit()

    def _segment(self, segment: int) -> dict[str, Any]:
        return {name: values[segment] for name, values in self._params.items()}

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the chart.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw. A single Axes gets the main chart alone.

        Returns
        -------
        Axes or ndarray of Axes
            An array if there is a dispersion chart below, or a panel for each group.
        """
        return plots.draw(self, ax)

    def plot_arl(self, ax: Axes | None = None) -> Axes:
        """Draw the average run length against the shift, and return the Axes."""
        return plots.draw_arl(self, ax)

    def _draw(self, ax: Axes, x: Array) -> None:
        """Draw the statistic, the limits and the signals."""
        trace = self._trace
        lines = (trace.statistic, trace.center, trace.at(trace.lcl), trace.at(trace.ucl))
        draw_control(ax, x, *lines, self._broken > 0, sloped=self.model._sloped)

    def _notes(self) -> list[str]:
        return self.model._notes(self)

    def _describe(self) -> Description:
        return describe.describe(self)

    def __repr__(self) -> str:
        return f"<{self._heading}. {describe.conclusion(self)}>"

    @property
    def _heading(self) -> str:
        return f"{self._title} of {self.model._subject()}"
