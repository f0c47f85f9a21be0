"""The steps from a chart's data to frozen limits, and from frozen limits to new rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.flow import Memory
from pdqc.charts.engine.layout import Layout, Segments, match_segments
from pdqc.charts.engine.phases import BASELINE, EXCLUDED, MONITORED, assign_phases
from pdqc.core.blocks import Blocks
from pdqc.core.errors import ColumnError, DataError, hold_warnings
from pdqc.core.groups import report_failures
from pdqc.core.table import Table, require_rows
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, as_times
from pdqc.core.types import Array

if TYPE_CHECKING:
    from pdqc.charts.engine.chart import Chart
    from pdqc.charts.engine.results import ChartResults


@dataclass
class State:
    """All that a chart's results are computed from.

    Attributes
    ----------
    layout : Layout
        The points of the groups that have limits.
    params, memory : dict of ndarray
        The frozen estimates by segment, and what each group remembered before these points.
    phase, cleaned : ndarray
        Each point's phase, and the round in which cleaning removed it (0 if it did not).
    source : Table
        The caller's rows, of which the layout has those in `rows`.
    failures : Series or None
        Why the other groups have no limits.
    """

    layout: Layout
    params: Params
    phase: Array
    source: Table
    cleaned: Array | None = None
    memory: Memory = field(default_factory=dict)
    rows: Array | slice = field(default_factory=lambda: slice(None))
    failures: pd.Series | None = None


def fit(chart: Chart) -> ChartResults:
    """Estimate the limits, cleaning the baseline if asked to."""
    layout = chart._lay_out(chart._table)
    if not len(layout.runs.owner):
        require_rows(0, 2 if chart._estimates_anything else 1, chart.column, "a chart")
    phase = assign_phases(layout, chart.baseline, chart.exclude)
    if not chart._estimates_anything:
        phase[:] = MONITORED
    whole = State(layout, {}, phase, chart._table, np.zeros(len(phase), dtype=np.int16))
    for turn in range(1, len(phase) + 2):
        state, points, reasons = _estimate(chart, whole)
        results = chart._results(chart, state)
        outliers = chart._outliers(results) & (state.phase == BASELINE) if chart.clean else None
        if outliers is None or whole.cleaned is None or not outliers.any():
            break
        removed = np.arange(len(phase))[points][outliers]
        whole.phase[removed], whole.cleaned[removed] = EXCLUDED, turn
    if layout.segments.keys is not None:
        state.failures = report_failures(layout.segments.keys, reasons)
    return results


def _estimate(chart: Chart, whole: State) -> tuple[State, Array | slice, dict[int, str]]:
    """Return the state of the groups that have limits, their points, and the others' reasons."""
    layout, segments = whole.layout, whole.layout.segments
    estimated = chart._estimates_anything
    baseline = Baseline(layout, (whole.phase == BASELINE) | (not estimated), chart.column)
    baseline.require(layout.runs.total(baseline.use), 2 if estimated else 1, "a chart", "point")
    params = chart._estimate(baseline)
    if estimated:
        params["points"] = layout.runs.total(baseline.use)
    if chart._clock is not None:
        params["clock"] = baseline.constant(_kind_of_time(layout.table, chart._clock))
    reasons: dict[int, str] = {}
    for segment, reason in baseline.reasons.items():
        stage = "" if segments.stage is None else f"Stage {quote(segments.stage[segment])}: "
        reasons.setdefault(int(segments.group[segment]), stage + reason)
    if segments.keys is not None:
        for group in np.flatnonzero(np.bincount(segments.group, minlength=segments.groups) == 0):
            reasons[int(group)] = "None of its rows has a time and a subgroup. Fill them in."
    state, points = replace(whole, params=params), slice(None)
    if reasons:
        if segments.keys is None:
            raise DataError(reasons[0])
        if len(reasons) == segments.groups:
            report_failures(segments.keys, reasons)
        kept = np.setdiff1d(np.arange(segments.groups), list(reasons))
        state, points = restrict(chart, state, kept)
    state.params |= chart._design(state.params)
    return state, points, reasons


def _kind_of_time(table: Table, name: Hashable) -> str:
    times = as_times(pd.Index(table.column(name)))
    if times is None:
        return "plain labels"
    if isinstance(times, pd.TimedeltaIndex):
        return "durations"
    return "dates" if isinstance(times, DATED) else "numbers"


def restrict(chart: Chart, state: State, groups: Array) -> tuple[State, Any]:
    """Return the state of some groups alone, and which of the points are theirs."""
    layout = state.layout
    assert layout.points.keys is not None and layout.points.codes is not None
    segments, kept = layout.segments.of_groups(groups)
    # The table's own groups may be fewer than the chart's, and in another order.
    own = layout.points.keys.get_indexer(segments.keys)
    rows = np.flatnonzero(np.isin(layout.points.codes, own[own >= 0]))
    memory = {name: values[groups] for name, values in state.memory.items()}
    if memory:
        memory["segment"] = np.searchsorted(kept, memory["segment"])
    with hold_warnings():  # laying out the whole has given them already
        part = chart._lay_out(layout.table.take(rows))
    # Dropping rows may change which group appears first, so the points are put in the new order.
    order = layout.point_of_row[rows[part.points.first(np.arange(len(rows)))]]
    owner = np.searchsorted(kept, layout.runs.codes[order[part.runs.bounds[:-1]]])
    restricted = replace(
        state,
        layout=replace(part, runs=Blocks(part.runs.bounds, owner, len(kept)), segments=segments),
        params={name: values[kept] for name, values in state.params.items()},
        phase=state.phase[order],
        cleaned=None if state.cleaned is None else state.cleaned[order],
        memory=memory,
        rows=np.arange(len(state.source))[state.rows][rows],
    )
    return restricted, order


def resume(chart: Chart, table: Table, segments: Segments, params: Params, memory: Memory) -> State:
    """Lay new rows out under frozen limits; groups that have none are listed as failures."""
    if "clock" in params and len(table):
        fitted, given = params["clock"][0], _kind_of_time(table, chart._clock)
        if given != fitted:
            raise ColumnError(
                f"Column {quote(chart._clock)} has {given}, but the limits were set on {fitted}. "
                f"Convert it to {fitted}."
            )
    layout = chart._lay_out(table)
    found = layout.segments
    matched = match_segments(found, segments, memory["segment"])
    reasons = {
        int(found.group[new]): _no_limits(found, int(new)) for new in np.flatnonzero(matched < 0)
    }
    if reasons and found.keys is None:
        raise DataError(reasons[0])
    state = State(layout, {}, np.full(len(layout.points), MONITORED, dtype=np.int8), table)
    if found.keys is not None and len(table):
        state.failures = report_failures(found.keys, reasons)
    if reasons:
        state, _ = restrict(chart, state, np.setdiff1d(np.arange(found.groups), list(reasons)))
        matched = match_segments(state.layout.segments, segments, memory["segment"])
    runs = Blocks(state.layout.runs.bounds, matched[state.layout.runs.owner], len(segments))
    layout = replace(state.layout, runs=runs, segments=segments)
    return replace(state, layout=layout, params=params, memory=memory)


def _no_limits(found: Segments, segment: int) -> str:
    what = "this group" if found.stage is None else f"stage {quote(found.stage[segment])}"
    return f"The chart has no limits for {what}. Fit a chart to its own baseline first."
