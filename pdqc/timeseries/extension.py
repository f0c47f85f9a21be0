"""Join new rows on to the data that a trend was fitted to."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, Timeline, as_times
from pdqc.core.types import Array, Missing
from pdqc.timeseries.readings import Readings, SeriesModel


def extend(model: SeriesModel, table: Table, readings: Readings, new: Any) -> Table:
    """Return one group's table with its new rows; values without times get the next periods."""
    time, timeline = model.time, readings.timeline
    fresh = _as_table(model, new, table.missing)
    plain = fresh.numbered and not (time is not None and isinstance(new, pd.DataFrame))
    if model.by is not None:
        fresh = fresh.take(_own_rows(model, table, fresh))
    if not len(fresh):
        return table
    names = [model.column, *(model.by or ())]
    old, added = (_columns(rows, names) for rows in (table, fresh))
    if time is None:
        labels = timeline.future(len(fresh)) if plain else fresh.index
        if plain and timeline.times is not None:
            old = old.set_axis(timeline.times.rename(old.index.name))
        added = added.set_axis(labels)
        if labels.nlevels == old.index.nlevels:
            added = added.rename_axis(old.index.names)
    elif plain:
        known = pd.Index(table.column(time))
        old[time] = known if timeline.times is None else as_times(known)
        added[time] = timeline.future(len(fresh))
    else:
        old[time], added[time] = table.column(time).array, fresh.column(time).array
    joined = Table(pd.concat([old, added]), table.missing)
    joined.numbered = table.numbered
    _require_later(joined, time, timeline, len(old))
    return joined


def _as_table(model: SeriesModel, new: Any, missing: Missing) -> Table:
    if not isinstance(new, pd.DataFrame | pd.Series):
        new = pd.Series(np.atleast_1d(new))
    if isinstance(new, pd.Series):
        new = new.to_frame(model.column)
        if model.time is not None and isinstance(new.index, DATED):
            new = new.rename_axis(model.time)
    fresh = Table(new, missing)
    fresh.numbers(model.column)
    return fresh


def _columns(table: Table, names: list[Hashable]) -> pd.DataFrame:
    """Return these columns or index levels, the first as numbers."""
    columns = {name: table.column(name).array for name in names}
    return pd.DataFrame(columns | {names[0]: table.numbers(names[0])}, index=table.index)


def _own_rows(model: SeriesModel, table: Table, fresh: Table) -> Array:
    def keys(rows: Table) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([rows.column(name) for name in model.by or ()])

    own, new = keys(table.take(np.arange(1))), keys(fresh)
    mine = new.isin(own)
    unknown = [] if mine.all() else new[~new.isin(keys(model._table))]
    if len(unknown):
        raise ColumnError(
            f"The new rows have the group {quote(unknown[0])}, which has no trend yet. "
            "Fit again on all the rows."
        )
    return np.flatnonzero(mine)


def _kind(times: pd.Index) -> tuple[Any, ...]:
    """Return what two sets of times must share to be compared."""
    if isinstance(times, pd.PeriodIndex):
        return (times.dtype,)
    return (type(times), getattr(times, "tz", None) is None) if isinstance(times, DATED) else ()


def _require_later(joined: Table, time: Hashable | None, before: Timeline, old_rows: int) -> None:
    """Refuse new rows that would land among the old ones, or lose their times."""
    if before.times is None:
        return
    labels = joined.index if time is None else pd.Index(joined.column(time))
    times = as_times(labels[old_rows:])
    last = quote(before.labels[-1])
    if times is None or _kind(times) != _kind(before.times):
        raise DataError(
            f"The new row {quote(labels[old_rows])} is not labelled with a time like {last}. "
            "Label it so, or pass plain values for the next periods."
        )
    early = np.flatnonzero(times < before.times[-1])
    if len(early):
        raise DataError(
            f"The new row {quote(labels[old_rows + early[0]])} is earlier than the last one, "
            f"{last}. Append later rows only, or fit again on all the rows."
        )
