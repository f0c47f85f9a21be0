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
from pdqc.timeseries.readings import Readings, SeriesModel


def extend(model: SeriesModel, table: Table, readings: Readings, new: Any) -> Table:
    """Return one group's table with its new rows; values without times get the next periods."""
    if not isinstance(new, pd.DataFrame | pd.Series):
        new = pd.Series(np.atleast_1d(new))
    fresh = Table(new.to_frame(model.column) if isinstance(new, pd.Series) else new, table.missing)
    fresh.numbers(model.column)
    if model.by is not None:
        fresh = fresh.take(_own_rows(model, table, fresh))
    if not len(fresh):
        return table
    old, added = table.frame, fresh.frame
    if model.time is not None and model.time not in fresh and isinstance(new, pd.DataFrame):
        fresh.resolve(model.time)
    timed = model.time in fresh if model.time is not None else not fresh.numbered
    if not timed:
        future = readings.timeline.future(len(added))
        if model.time in old.columns:
            added = added.copy()
            added[model.time] = future
            if readings.timeline.times is not None:
                old = old.copy()
                old[model.time] = as_times(pd.Index(old[model.time]))
        else:
            added = added.set_axis(future)
    if added.index.nlevels == old.index.nlevels and not (model.time in fresh and fresh.numbered):
        added = added.rename_axis(old.index.names)
    joined = Table(pd.concat([old, added]), table.missing)
    joined.numbered = table.numbered
    _require_later(joined, model.time, readings.timeline, len(old))
    return joined


def _own_rows(model: SeriesModel, table: Table, fresh: Table) -> np.ndarray:
    assert model.by is not None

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


def _require_later(joined: Table, time: Hashable | None, before: Timeline, old_rows: int) -> None:
    """Refuse new rows that would land among the old ones, or lose their times."""
    if before.times is None:
        return
    labels = joined.index if time is None else pd.Index(joined.column(time))
    times = as_times(labels)
    last = quote(before.labels[-1])
    if times is None or isinstance(times, DATED) != isinstance(before.times, DATED):
        raise DataError(
            f"The new row {quote(labels[old_rows])} is not labelled with a time like {last}. "
            "Label it so, or pass plain values for the next periods."
        )
    early = np.flatnonzero(times[old_rows:] < before.times[-1])
    if len(early):
        raise DataError(
            f"The new row {quote(labels[old_rows + early[0]])} is earlier than the last one, "
            f"{last}. Append later rows only, or fit again on all the rows."
        )
