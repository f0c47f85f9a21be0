"""The summary of a chart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.charts.engine.phases import BASELINE, EXCLUDED
from pdqc.charts.engine.trace import rule_names
from pdqc.core.blocks import Blocks
from pdqc.core.cells import MAX_ROWS
from pdqc.core.description import Description
from pdqc.core.rules import resolve_rules
from pdqc.core.text import count, format_label, format_number, join
from pdqc.core.types import Array

if TYPE_CHECKING:
    from pdqc.charts.engine.results import ChartResults

_SHORT_BASELINE = 20
_MOST_EPISODES = 15


def describe(results: ChartResults) -> Description:
    """Return what a chart's summary says."""
    tables = {}
    if results.groups is None:
        tables["Parameters, with 95% intervals"] = results._estimate_table(0.05)
        tables |= _limits(results)
    else:
        tables["Groups, those with the most signals first"] = _groups(results)
        tables["Not charted"] = results.failures.to_frame()
    notes = []
    for panel in results._panels:
        first, last, _ = episodes(panel)
        shown = f"the last {_MOST_EPISODES} of {len(first):,} episodes"
        caption = f"Signals on the {panel._title}" if len(results._panels) > 1 else "Signals"
        caption += f": {shown}" if len(first) > _MOST_EPISODES else ""
        tables[caption] = _episode_table(panel, first[-_MOST_EPISODES:], last[-_MOST_EPISODES:])
    if len(removed := results.removed):
        notes.append(
            f"Cleaning excluded {join(removed.index, 12)} from the baseline, in "
            f"{count(removed['round'].max(), 'round')}. Find a cause for each before you rely on "
            "these limits."
        )
    notes += [*results._notes(), *_short_baseline(results)]
    return Description(results._heading, _facts(results), tables, conclusion(results), notes)


def conclusion(results: ChartResults) -> str:
    """Return the verdict as a sentence or two."""
    if not len(results._broken):
        return "These limits have no points yet; judge new rows with apply(new)."
    if not results.nobs:
        return "Every point is missing, so nothing can be said about the process."
    if results.in_control:
        return "No point signals: there is no sign that the process has changed."
    parts = []
    for panel in results._panels:
        first, _, _ = episodes(panel)
        if len(first):
            where = f" on the {panel._title}" if len(results._panels) > 1 else ""
            signals = int(np.count_nonzero(panel._broken))
            verb = "signals" if signals == 1 else "signal"
            at = format_label(panel._layout.index(first[:1])[0])
            start = f"at {at}" if signals == 1 else f"in {count(len(first), 'episode')} from {at}"
            parts.append(f"{signals:,} of {count(panel.nobs, 'point')} {verb}{where}, {start}")
    if results.groups is None:
        return f"The process is out of control: {'; '.join(parts)}. Look for the cause."
    alarmed = results.groups[_signals_by_group(results) > 0]
    return (
        f"{len(alarmed):,} of {count(len(results.groups), 'group')} "
        f"{'is' if len(alarmed) == 1 else 'are'} out of control: {join(alarmed)}."
    )


def episodes(results: ChartResults) -> tuple[Array, Array, Array]:
    """Return the first and last point of each unbroken run of signals, and all the signals."""
    signals = np.flatnonzero(results._broken)
    starts = (np.diff(signals, prepend=-2) > 1) | np.isin(signals, results._layout.runs.bounds)
    return signals[starts], signals[np.roll(starts, -1)], signals


def _facts(results: ChartResults) -> dict[str, Any]:
    layout, phase = results._layout, results._state.phase
    present = layout.sample.n > 0
    facts: dict[str, Any] = {"Points": results.nobs}
    if results.groups is not None:
        facts["Groups"] = len(results.groups)
    sizes = layout.sample.n[present]
    if sizes.size and (sizes != 1).any():
        ends = dict.fromkeys(map(format_number, (float(sizes.min()), float(sizes.max()))))
        facts["Subgroup size"] = " to ".join(ends)
    if "points" in results._params:
        facts["Baseline points"] = int(results._params["points"].sum())
    if (phase == EXCLUDED).any():
        facts["Excluded points"] = int(np.count_nonzero(phase == EXCLUDED))
    uncharted = len(results._state.source) - len(layout.table) + layout.points.unplaced
    facts["Rows left out"] = layout.sample.missing + uncharted
    sets = {resolve_rules(name): name for name in ("limits", "western_electric", "nelson")}
    facts["Rules"] = sets.get(results._rules) or ", ".join(rule.name for rule in results._rules)
    return facts | results.model._facts(results)


def _limits(results: ChartResults) -> dict[str, pd.DataFrame]:
    """Each panel's limits at the last point of each stage."""
    rows, steady = [], True
    stages = results._layout.segments.stage
    for panel in results._panels:
        points = np.flatnonzero(~np.isnan(panel._trace.statistic))
        segment = results._layout.runs.codes[points]
        last = points[len(points) - 1 - np.unique(segment[::-1], return_index=True)[1]]
        frame = panel._frame(last[:MAX_ROWS])
        steady &= len(pd.unique(panel._trace.at(panel._trace.ucl, points))) <= len(last)
        names = pd.Index([panel._title] * len(frame))
        frame.index = names if stages is None else [names, frame["stage"]]
        rows.append(frame[["lcl", "center", "ucl"]])
    return {"Limits" if steady else "Limits at the last point": pd.concat(rows)}


def _on_any_panel(results: ChartResults) -> Array:
    return np.any([panel._broken > 0 for panel in results._panels], axis=0)


def _signals_by_group(results: ChartResults) -> Array:
    groups = results._layout.groups_of(np.flatnonzero(_on_any_panel(results)))
    return np.bincount(groups, minlength=results._layout.segments.groups)


def _groups(results: ChartResults) -> pd.DataFrame:
    runs = results._layout.runs
    table = results.params
    table.columns = table.columns.map(format_label)
    table["points"] = runs.total(~np.isnan(results._trace.statistic)).astype(int)
    table["signals"] = runs.total(_on_any_panel(results)).astype(int)
    return table.sort_values("signals", ascending=False, kind="stable")


def _episode_table(results: ChartResults, first: Array, last: Array) -> pd.DataFrame:
    spans = [slice(start, stop + 1) for start, stop in zip(first, last, strict=True)]
    broken = np.array([np.bitwise_or.reduce(results._broken[span]) for span in spans], np.uint16)
    columns = {
        "from": map(format_label, results._layout.index(first)),
        "to": map(format_label, results._layout.points.labels[last]),
        "points": last - first + 1,
        "rules": [join(names.split(", "), 3) for names in rule_names(broken, results._rules)],
    }
    return pd.DataFrame({name: list(values) for name, values in columns.items()})


def _short_baseline(results: ChartResults) -> list[str]:
    runs: Blocks = results._layout.runs
    used = runs.total((results._state.phase == BASELINE) & (results._layout.sample.n > 0))
    short = (used > 0) & (used < _SHORT_BASELINE)
    if not short.any() or getattr(results.model, "guarantee", None):
        return []
    offered = "guarantee" in results.model.__signature__.parameters
    remedy = ", or widen them with guarantee=0.9" if offered else ""
    return [
        f"Limits set from only {count(int(used[short].min()), 'point')} are rough. Set them again "
        f"when there are {_SHORT_BASELINE} or more{remedy}."
    ]
