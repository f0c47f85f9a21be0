"""Split an experiment's rows into independent series, and place each row in time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.groups import group_codes
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, Timeline
from pdqc.core.types import Array


def check_series(table: Table, series: Any) -> list[Hashable] | None:
    """Return the columns that ``series=`` names: none for False, and None to leave it open."""
    if series is None:
        return None
    return [] if series is False else table.resolve_all(series)


def named_series(table: Table, columns: list[Hashable]) -> Array:
    """Return each row's series, or -1 where it is missing."""
    return group_codes(table, columns)[0] if columns else np.zeros(len(table), dtype=int)


def natural_series(cells: Array) -> Array:
    """Return each run's series: its cell if the cells are run one after another, else all one."""
    one_after_another = np.count_nonzero(np.diff(cells)) == len(np.unique(cells)) - 1
    return cells if one_after_another else np.zeros_like(cells)


class Schedule:
    """The series and period of each row that a model uses.

    Parameters
    ----------
    table : Table
        All the rows, so that those left out still take up their periods.
    timeline : Timeline
        Their order.
    rows, cells : ndarray
        The positions of the rows used, and each one's cell of the design.
    series : list or None
        As `check_series` returns it.
    time : hashable or None
        The time column.
    """

    def __init__(
        self,
        table: Table,
        timeline: Timeline,
        rows: Array,
        cells: Array,
        series: list[Hashable] | None,
        time: Hashable | None,
    ) -> None:
        all_periods = np.zeros(len(table), dtype=np.int64)
        all_periods[timeline.rows] = _shared_periods(table, timeline, time)
        if series is not None:
            codes = named_series(table, series)
            if series and timeline.name is None and not isinstance(timeline.labels, DATED):
                # Mere row numbers order each series, but say nothing about its spacing.
                all_periods = pd.Series(codes).groupby(codes).cumcount().to_numpy()
            codes = codes[rows]
        elif len(np.unique(all_periods[rows])) < len(rows):
            codes = cells
        else:
            in_time = np.argsort(all_periods[rows])
            codes = np.empty_like(cells)
            codes[in_time] = natural_series(cells[in_time])
        self._order = np.lexsort((all_periods[rows], codes))
        self._periods = all_periods[rows][self._order]
        self._continues = np.diff(codes[self._order]) == 0
        repeated = self._continues & (np.diff(self._periods) == 0)
        if repeated.any():
            label = timeline.labels[timeline.rows == rows[self._order[repeated.argmax()]]][0]
            source = "The index" if timeline.name is None else f"Column {quote(timeline.name)}"
            raise DataError(
                f"{source} has the duplicate time {quote(label)} within one series, but a model of "
                "serial correlation needs one row a period. Separate the series with series=."
            )
        self._by_cell = series is None

    def describe(self) -> str:
        """Say how the rows were split."""
        number = int(np.sum(~self._continues)) + 1
        if number == 1:
            return "one, through all the rows"
        return f"{number:,}, one for each cell" if self._by_cell else f"{number:,}"

    def map(self, whiten: Callable[[Array, Array], Array], values: Array) -> Array:
        """Apply ``whiten(values, periods)``, which must not mix the last axis, to each series.

        Series with the same pattern of periods are laid side by side and done in one call.
        """
        starts = np.flatnonzero(~self._continues) + 1
        alike: dict[bytes, list[Array]] = {}
        for rows, periods in zip(
            *(np.split(a, starts) for a in (self._order, self._periods)), strict=True
        ):
            alike.setdefault((periods - periods[0]).tobytes(), []).append(rows)
        white = np.empty(values.shape)
        for pattern, members in alike.items():
            stacked = np.concatenate([values[rows] for rows in members], axis=-1)
            done = whiten(stacked, np.frombuffer(pattern, dtype=np.int64))
            white[np.concatenate(members)] = np.concatenate(np.split(done, len(members), axis=-1))
        return white

    def neighbours(self) -> tuple[Array, Array]:
        """Return the rows in order, and whether each directly follows the one before."""
        return self._order, self._continues & (np.diff(self._periods) == 1)


def _shared_periods(table: Table, timeline: Timeline, time: Hashable | None) -> Array:
    """Return the periods of the timeline's rows, when several series may share a time."""
    try:
        return timeline.periods()
    except DataError:
        codes = pd.factorize(timeline.labels)[0]
        first = timeline.rows[np.unique(codes, return_index=True)[1]]
        return Timeline(table.take(first), time).periods()[codes]
