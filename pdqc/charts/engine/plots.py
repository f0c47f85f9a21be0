"""Draw charts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdqc.charts.engine.phases import EXCLUDED, MONITORED
from pdqc.core import plotting
from pdqc.core.text import format_label
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.charts.engine.results import ChartResults

_MOST_MARKS = 12
_NOTE: plotting.Style = {
    "fontsize": 8,
    "color": plotting.GREY,
    "textcoords": "offset points",
    "va": "top",
}


def draw(results: ChartResults, ax: Any) -> Any:
    """Draw a chart with its companion, or each group as a small multiple."""
    if results.groups is not None:
        panels = plotting.small_multiples(ax, len(results.groups))
        keys = results.groups
        if len(panels) < len(keys):
            # With room for only some groups, those that signal matter most.
            alarmed = np.isin(range(len(keys)), results._layout.groups_of(results._broken > 0))
            keys = keys[np.argsort(~alarmed, kind="stable")]
        for key, panel in zip(keys, panels, strict=False):
            _draw_panel(results[key], panel)
            plotting.label(panel, title=format_label(key))
        return panels
    charts = results._panels
    panels = plotting.panels(ax, len(charts), height=2.4 + 1.6 * len(charts) ** 1.2, sharex=True)
    for chart, panel in zip(charts, panels, strict=False):
        _draw_panel(chart, panel)
    if ax is None:
        for panel in panels[:-1]:
            panel.set_xlabel("")
    return panels[0] if len(panels) == 1 else panels


def _draw_panel(results: ChartResults, ax: Axes) -> None:
    trace, phase = results._trace, results._state.phase
    x = plotting.time_axis(ax, results._layout.points.labels)
    results._draw(ax, x)
    if (excluded := phase == EXCLUDED).any():
        ring: plotting.Style = {"color": plotting.GREY, "markerfacecolor": "none", "markersize": 11}
        ax.plot(x[excluded], trace.statistic[excluded], label="excluded", **plotting.POINTS | ring)
    _mark_stages(results, ax, x)
    ends = np.flatnonzero((phase[:-1] != MONITORED) & (phase[1:] == MONITORED))
    for edge in np.flatnonzero(np.diff(phase == MONITORED))[:_MOST_MARKS]:
        ax.axvline(_after(x, edge), **plotting.GUIDE)
    if len(ends) == 1:
        place: plotting.Style = {
            "xy": (_after(x, ends[0]), 1),
            "xycoords": ax.get_xaxis_transform(),
        }
        ax.annotate("baseline", xytext=(-3, -1), ha="right", **place, **_NOTE)
    ax.margins(x=0.01, y=0.12)
    unit = "standard errors" if results.model.standardize else results._statistic
    plotting.label(ax, title=results._heading, y=unit)
    drawn, names = ax.get_legend_handles_labels()
    if set(names) - {"signal"}:
        entries = dict(zip(names, drawn, strict=True))
        plotting.legend(
            ax, handles=list(entries.values()), ncols=4, loc="lower left", borderaxespad=0.1
        )


def _mark_stages(results: ChartResults, ax: Axes, x: Array) -> None:
    stages, runs = results._layout.segments.stage, results._layout.runs
    if stages is None:
        return
    edges = _after(x, runs.bounds[1:-1] - 1)
    ax.vlines(edges, 0, 1, transform=ax.get_xaxis_transform(), color=plotting.GREY, linewidth=1)
    if len(runs.owner) <= _MOST_MARKS:
        for start, stage in zip([*x[:1], *edges], stages[runs.owner], strict=True):
            place: plotting.Style = {"xy": (start, 1), "xycoords": ax.get_xaxis_transform()}
            ax.annotate(plotting.plain(stage), xytext=(3, -1), **place, **_NOTE)


def _after(x: Array, point: Any) -> Any:
    return (x[point] + x[point + 1]) / 2


def draw_arl(results: ChartResults, ax: Axes | None) -> Axes:
    """Draw the average run length against the shift, a curve for each segment."""
    shifts = np.linspace(0, 4, 41)
    curves = np.atleast_2d(results.arl(shifts))
    ax = plotting.axes(ax)
    for curve in np.unique(curves, axis=0):
        ax.plot(shifts, curve, color=plotting.BLUE, linewidth=1.6)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    labels = {"x": "shift, in standard errors", "y": "average run length, in points"}
    plotting.label(ax, title=results._heading, **labels)
    return ax
