"""Arrange rows into plotted points by ``by=``, ``time=`` and ``subgroup=``, all groups at once."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.blocks import Blocks, run_bounds
from pdqc.core.errors import ColumnError
from pdqc.core.groups import group_codes
from pdqc.core.options import check_integer
from pdqc.core.table import Table
from pdqc.core.timeline import DATED, as_times, read_times, timed_rows, warn_unordered
from pdqc.core.types import Array

_ALL = slice(None)


@dataclass
class Points:
    """Rows sorted by group, then by point, then by time.

    Attributes
    ----------
    rows : ndarray or slice
        Picks the table's rows in that order: ``table.numbers(name)[points.rows]``.
    starts : ndarray or None
        Where each point starts among those rows, and where the last ends; None if a row is a point.
    labels : Index
        Each point's label: its subgroup, its window, or its first row's time or index.
    groups : Blocks
        The points of each group; without ``by=`` there is one group.
    keys : Index or None
        The groups' keys.
    codes : ndarray or None
        The group of each row of the table, or -1.
    unplaced : int
        How many rows were left out for lack of a group, time or subgroup.
    """

    rows: Array | slice
    starts: Array | None
    labels: pd.Index
    groups: Blocks
    keys: pd.Index | None
    codes: Array | None
    unplaced: int

    def __len__(self) -> int:
        return len(self.labels)

    def first(self, values: Array) -> Array:
        """Return the value in each point's first row, given a value for each row of the table."""
        return values[self.rows] if self.starts is None else values[self.rows][self.starts[:-1]]

    def of_rows(self, size: int) -> Array:
        """Return the point of each of a table's `size` rows, or -1 for a row left out."""
        point = np.full(size, -1)
        point[self.rows] = (
            np.arange(len(self)) if self.starts is None else Blocks(self.starts).codes
        )
        return point


def read_points(
    table: Table,
    *,
    subgroup: Any = None,
    time: Hashable | None = None,
    by: Sequence[Hashable] | None = None,
    apart: Array | None = None,
) -> Points:
    """Arrange a table's rows into points.

    `subgroup` is a column (or several), a fixed size or a time window. Subgroups come in order of
    their first time or, without `time`, of first appearance. Rows with different codes in `apart`
    never share a subgroup.
    """
    codes, keys = (None, None) if by is None else group_codes(table, by)
    rows, labels = _ordered_rows(table, time, codes)
    starts, stream = None, codes
    if apart is not None:
        stream = apart if codes is None else codes * (apart.max(initial=0) + 1) + apart
    if isinstance(subgroup, int | np.integer) and subgroup not in table:
        size = check_integer("subgroup", subgroup)
        group = np.zeros(len(table), dtype=int)[rows] if stream is None else stream[rows]
        place = Blocks(run_bounds(group)).positions()
        starts = np.append(np.flatnonzero(place % size == 0), len(place))
    elif subgroup is not None:
        labels = _subgroup_labels(table, subgroup, labels)
        rows, starts = _gather(labels, rows, stream)
    if starts is not None:
        firsts = starts[:-1] if isinstance(rows, slice) else rows[starts[:-1]]
    else:
        firsts = rows
    labels = labels if isinstance(firsts, slice) else labels[firsts]
    if codes is None or keys is None:
        groups = Blocks(np.unique([0, len(labels)]), count=1)
    else:
        groups = Blocks.from_codes(codes[firsts], len(keys))
    unplaced = 0 if isinstance(rows, slice) else len(table) - len(rows)
    return Points(rows, starts, labels, groups, keys, codes, unplaced)


def _ordered_rows(table: Table, time: Hashable | None, codes: Array | None) -> tuple[Any, pd.Index]:
    rows: Any = _ALL
    labels = table.index
    if time is not None:
        labels, times, key = read_times(table, time)
        timed = timed_rows(table, time, labels, times)
        rows = timed if len(timed) < len(table) else rows
    if codes is not None:
        if (codes < 0).any():
            rows = np.arange(len(table))[rows]
            rows = rows[codes[rows] >= 0]
        rows = _sort_rows(rows, codes)
    if time is None:
        _check_date_index(labels, rows, codes)
    elif _falls(key, rows, codes).any():
        rows = _sort_rows(rows, key)
        rows = rows if codes is None else _sort_rows(rows, codes)
    return rows, labels


def _sort_rows(rows: Any, key: Array) -> Any:
    key = key[rows]
    if (key[1:] >= key[:-1]).all():
        return rows
    # numpy sorts 16-bit keys by radix, in linear time.
    small = key.dtype.kind == "i" and key.min() >= 0 and key.max() < 2**16
    order = np.argsort(key.astype(np.uint16) if small else key, kind="stable")
    return order if isinstance(rows, slice) else rows[order]


def _falls(key: Array, rows: Any, codes: Array | None) -> Array:
    """Mark the steps at which time goes backwards within a group."""
    key = key[rows]
    falls = key[1:] < key[:-1]
    return falls if codes is None else falls & (np.diff(codes[rows]) == 0)


def _check_date_index(index: pd.Index, rows: Any, codes: Array | None) -> None:
    times = None if index.dtype.kind in "iuf" else as_times(index)
    if isinstance(times, DATED) and not times.hasnans:
        falls = _falls(times.asi8, rows, codes)
        if falls.any():
            warn_unordered(index[rows], int(falls.argmax()) + 1)


def _subgroup_labels(table: Table, subgroup: Any, labels: pd.Index) -> pd.Index:
    if isinstance(subgroup, list):
        codes, keys = group_codes(table, subgroup)
        return keys.to_flat_index().take(codes, allow_fill=True, fill_value=np.nan)
    window = None if subgroup in table else _as_window(subgroup)
    times = None if window is None else as_times(labels)
    if isinstance(times, DATED):
        return _window_starts(times, window).rename(labels.name)
    if window is not None and str(subgroup)[0].isdigit():
        raise ColumnError(
            f"subgroup={subgroup!r} is a time window, but the rows have no dates. "
            "Name a column of dates with time=."
        )
    column = table.column(subgroup)
    table.refuse_missing(column, column.isna().to_numpy())
    return pd.Index(column)


def _as_window(subgroup: Any) -> Any:
    if not isinstance(subgroup, str | dt.timedelta | pd.DateOffset):
        return None
    try:
        return pd.tseries.frequencies.to_offset(subgroup)
    except ValueError:
        return None


def _window_starts(times: pd.Index, window: Any) -> pd.Index:
    if isinstance(times, pd.TimedeltaIndex):
        return times.floor(window)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    local = times.tz_localize(None)
    if isinstance(window, pd.offsets.Tick | pd.offsets.Day):
        starts = local.floor(window)
        if window.nanos <= pd.Timedelta(hours=1).value:
            # The hour that a clock change repeats is two windows, not one.
            return times - (local - starts)
    else:
        distinct = local.dropna().unique().sort_values()
        sizes = pd.Series(0, distinct).resample(window).size()
        starts = pd.Index(pd.Series(sizes.index.repeat(sizes), distinct).reindex(local))
    first = np.ones(len(starts), dtype=bool)
    return starts.tz_localize(times.tz, ambiguous=first, nonexistent="shift_forward")


def _gather(labels: pd.Index, rows: Any, codes: Array | None) -> tuple[Any, Array]:
    """Bring each subgroup's rows together, in order of first appearance within its group."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu" and codes is None:
        key = labels.to_numpy()[rows]
        if (key[1:] >= key[:-1]).all():
            return rows, run_bounds(key)
    key, levels = pd.factorize(labels)
    if (key < 0).any():
        rows = np.arange(len(key))[rows]
        rows = rows[key[rows] >= 0]
    point = np.empty(len(key), dtype=np.intp)
    point[rows] = pd.factorize((key if codes is None else codes * len(levels) + key)[rows])[0]
    rows = _sort_rows(rows, point)
    return rows, run_bounds(point[rows])
