"""Decide which points set the limits, from ``baseline=`` and ``exclude=``."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdqc.charts.engine.layout import Layout
from pdqc.core.blocks import Blocks
from pdqc.core.errors import ColumnError, DataError
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, as_times
from pdqc.core.types import Array

Selection: TypeAlias = slice | Sequence[Any] | pd.Series | pd.Index | Array | Hashable | None

BASELINE, MONITORED, EXCLUDED = range(3)
PHASE_NAMES = np.array(["I", "II", "excluded"], dtype=object)


def assign_phases(layout: Layout, baseline: Selection, exclude: Selection) -> Array:
    """Return each point's phase."""
    phase = np.full(len(layout.points), BASELINE, dtype=np.int8)
    if baseline is not None:
        chosen = _select(layout, baseline, "baseline")
        if len(chosen) and not chosen.any():
            raise DataError(f"baseline= selects no point. The labels run {_span(layout)}.")
        if layout.segments.stage is not None:
            # A stage that the baseline never reaches sets its limits from all its points.
            chosen = chosen | layout.runs.spread(layout.runs.total(chosen) == 0)
        phase[~chosen] = MONITORED
    if exclude is not None:
        phase[_select(layout, exclude, "exclude") & (phase == BASELINE)] = EXCLUDED
    return phase


def _select(layout: Layout, selection: Any, keyword: str) -> Array:
    table, labels = layout.table, layout.points.labels
    if isinstance(selection, slice):
        return _between(layout, selection, keyword)
    if isinstance(selection, str) and selection in table:
        selection = table.column(selection)
    elif isinstance(selection, tuple) and keyword == "baseline" and labels.nlevels == 1:
        raise ValueError(f"Give baseline= as slice{selection} for a range, or as a list of labels.")
    elif not pd.api.types.is_list_like(selection) or (
        isinstance(selection, tuple) and labels.nlevels > 1
    ):
        selection = [selection]
    values = selection if isinstance(selection, pd.Series | np.ndarray) else list(selection)
    if pd.api.types.infer_dtype(values) == "boolean":
        return _masked(layout, values, keyword)
    return _listed(layout, list(values), keyword)


def _masked(layout: Layout, mask: Any, keyword: str) -> Array:
    table, points = layout.table, layout.points
    if isinstance(mask, pd.Series) and not mask.index.equals(table.index):
        by_point = points.starts is not None and len(mask) == len(points)
        index = layout.index(slice(None)) if by_point else table.index
        if mask.index.is_unique and index.isin(mask.index).all():
            mask = mask.reindex(index)
    marks = pd.array(mask, dtype="boolean").fillna(False).to_numpy(dtype=bool)
    if len(marks) != len(table):
        if len(marks) == len(points):
            return marks
        raise ColumnError(
            f"The mask for {keyword}= has {len(marks):,} values, but there are {len(table):,} rows "
            f"and {len(points):,} points. Give one value for each of either."
        )
    if points.starts is None:
        return marks[points.rows]
    rows = Blocks(points.starts)
    marked = rows.total(marks[points.rows])
    # A subgroup with any excluded row is excluded; it is in the baseline only if all of it is.
    return marked > 0 if keyword == "exclude" else marked == rows.lengths


def _listed(layout: Layout, wanted: list[Any], keyword: str) -> Array:
    labels = layout.points.labels
    if isinstance(labels, DATED):
        wanted = [_like(labels, label, keyword) for label in wanted]
    asked = pd.Index(wanted, tupleize_cols=False)
    absent = asked[~asked.isin(labels.to_flat_index())]
    if len(absent):
        raise ColumnError(
            f"{keyword}= names {quote(absent[0])}, which is no point's label. "
            f"The labels run {_span(layout)}."
        )
    return np.asarray(labels.to_flat_index().isin(asked))


def _like(labels: pd.Index, label: Any, keyword: str) -> Any:
    try:
        return pd.Index([label]).astype(labels.dtype)[0] if isinstance(label, str) else label
    except (TypeError, ValueError):
        raise ColumnError(f"{keyword}= names {quote(label)}, which is not a time.") from None


def _between(layout: Layout, span: slice, keyword: str) -> Array:
    """Select by value where the labels are rising times or numbers, and by position otherwise."""
    if span.step is not None:
        raise ValueError(f"The slice for {keyword}= cannot have a step. Give a list of labels.")
    groups, labels = layout.points.groups, layout.points.labels
    times = as_times(labels)
    if times is not None and not times.hasnans and len(times):
        falls = np.flatnonzero(np.asarray(times[1:] < times[:-1])) + 1
        if np.isin(falls, groups.bounds).all():
            return _between_times(layout, times, span, keyword)
    place = np.arange(len(labels))
    chosen = np.ones(len(labels), dtype=bool)
    if span.start is not None:
        found = np.where(_listed(layout, [span.start], keyword), place, len(place))
        chosen &= place >= np.repeat(np.minimum.reduceat(found, groups.bounds[:-1]), groups.lengths)
    if span.stop is not None:
        found = np.where(_listed(layout, [span.stop], keyword), place, -1)
        chosen &= place <= np.repeat(np.maximum.reduceat(found, groups.bounds[:-1]), groups.lengths)
    return chosen


def _between_times(layout: Layout, times: pd.Index, span: slice, keyword: str) -> Array:
    distinct = times if times.is_monotonic_increasing else times.unique().sort_values()
    ends = [span.start, span.stop]
    try:
        if not isinstance(times, DATED):
            ends = [float(end) if isinstance(end, str) else end for end in ends]
        inside = distinct[distinct.slice_indexer(*ends)]
    except (KeyError, TypeError, ValueError):
        raise ColumnError(
            f"{keyword}={span} is not a slice of the labels, which run {_span(layout)}. "
            "Slices are by label, as in .loc."
        ) from None
    if not len(inside):
        return np.zeros(len(times), dtype=bool)
    return np.asarray((times >= inside[0]) & (times <= inside[-1]))


def _span(layout: Layout) -> str:
    labels = layout.points.labels
    return f"from {quote(labels[0])} to {quote(labels[-1])}" if len(labels) else "nowhere"
