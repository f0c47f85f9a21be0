"""Put rows in time order, and relate their labels to periods and elapsed time."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import ColumnError, DataError, DataWarning, warn
from pdqc.core.numbers import parse_numbers, refuse, to_numbers
from pdqc.core.spacing import Spacing, find_spacing, natural_unit
from pdqc.core.table import Table
from pdqc.core.text import format_label, quote
from pdqc.core.types import Array

DATED = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_UNITS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second", "period")
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d(-\d\d([T ].*)?)?\s*")
_ZONE = re.compile(r".*[T ].*(Z|[+-]\d\d:?\d\d)\s*")
_OTHER_DATE = re.compile(r"\s*\d{1,4}([/.-])\w{1,3}\1\d{1,4}\b.*")


def as_times(labels: pd.Index) -> pd.Index | None:
    """Return labels as dates, periods, durations or numbers; None if they are only names."""
    if isinstance(labels, DATED):
        return labels
    if isinstance(labels, pd.MultiIndex) or labels.dtype.kind == "b":
        return None
    if isinstance(labels, pd.CategoricalIndex):
        return as_times(pd.Index(np.asarray(labels)))
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iuf":
        return labels
    present = labels.dropna()
    first = present[0] if len(present) else None
    if isinstance(first, dt.timedelta):
        return pd.TimedeltaIndex(labels.astype(object))
    if isinstance(first, dt.time):
        return pd.to_timedelta(labels.map(str, na_action="ignore"))
    if isinstance(first, dt.date) or (isinstance(first, str) and _ISO_DATE.fullmatch(first)):
        # Offsets may differ across a clock change, so zoned text is compared in UTC.
        zoned = bool(_ZONE.fullmatch(str(first)))
        text = labels.astype(object)
        dates = pd.to_datetime(text, format="ISO8601", utc=zoned, errors="coerce")
        return dates if dates.isna().sum() == labels.isna().sum() else None
    if parse_numbers(present[:1].to_series())[1].any():
        return None
    values, bad = parse_numbers(labels.to_series())
    return None if bad.any() else pd.Index(values)


def read_times(table: Table, time: Hashable) -> tuple[pd.Index, pd.Index | None, Array]:
    """Return a time column's labels, its times (None for names) and a float or integer sort key."""
    column = table.column(time)
    labels = pd.Index(column)
    times = as_times(labels)
    if times is None:
        _refuse_unreadable_times(column)
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        key = column.cat.codes.to_numpy() if ordered else pd.factorize(column)[0]
    else:
        key = times.asi8 if isinstance(times, DATED) else times.to_numpy()
        if key.dtype.kind == "f" and np.isinf(key).any():
            to_numbers(column)
    return labels, times, key


def timed_rows(table: Table, time: Hashable, labels: pd.Index, times: pd.Index | None) -> Array:
    """Return the positions of the rows that have a time."""
    absent = np.asarray((labels if times is None else times).isna())
    if absent.any():
        table.refuse_missing(table.column(time), absent)
    return np.flatnonzero(~absent)


def warn_unordered(labels: pd.Index, position: int) -> None:
    """Warn that the date at `position` of the index is earlier than the one before it."""
    warn(
        f"The date index is out of order at {quote(labels[position])}, and the rows are used as "
        "they stand. Call sort_index() first, or pass time=.",
        DataWarning,
    )


def _refuse_unreadable_times(column: pd.Series) -> None:
    """Dates that cannot be read would be left in row order without a word."""
    present = column.dropna()
    first = str(present.iloc[0]) if len(present) else ""
    if _ISO_DATE.fullmatch(first):
        dates = pd.to_datetime(column.astype(object), format="ISO8601", utc=True, errors="coerce")
        bad = (dates.isna() & column.notna()).to_numpy()
        refuse(column, bad, "which is not a date", "Correct it, or set it to NaT.")
    if _OTHER_DATE.fullmatch(first):
        remedy = "Convert the column with pd.to_datetime(..., dayfirst=True or False)."
        refuse(column.dropna().iloc[:1], np.array([True]), "a date in an unknown order", remedy)


class Timeline:
    """The rows of a table in time order.

    Parameters
    ----------
    table : Table
        The data.
    time : hashable, optional
        The column that orders and labels the rows; without it, the row order and the index.

    Attributes
    ----------
    rows : ndarray
        Positions in the table, in time order: ``table.numbers(name)[timeline.rows]``.
    labels : Index
        The label of each of those rows, as the caller gave it.
    times : Index or None
        The labels as non-decreasing dates, periods or numbers; None where only order is known.
    untimed : int
        How many rows were left out because they have no time.
    """

    def __init__(self, table: Table, time: Hashable | None = None) -> None:
        self.name = table.index.name if time is None else time
        if time is None:
            self.rows, self.labels = np.arange(len(table)), table.index
            self.times = self._index_times(table)
        else:
            labels, times, key = read_times(table, time)
            rows = timed_rows(table, time, labels, times)
            self.rows = rows[np.argsort(key[rows], kind="stable")]
            self.labels = labels[self.rows]
            self.times = None if times is None else times[self.rows]
        self.untimed = len(table) - len(self.rows)
        # An unnamed integer index may be mere row numbers, left with holes by a filter.
        self._doubtful = time is None and self.name is None and self.labels.dtype.kind in "iu"

    def __len__(self) -> int:
        return len(self.rows)

    @staticmethod
    def _index_times(table: Table) -> pd.Index | None:
        times = None if table.numbered else as_times(table.index)
        if times is None or times.hasnans:
            return None
        if not isinstance(times, DATED):
            rising = times.is_monotonic_increasing and (times.is_unique or table.index.name)
            return times if rising else None
        if times.is_monotonic_increasing:
            return times
        warn_unordered(table.index, int(np.argmax(np.diff(times.asi8) < 0)) + 1)
        return None

    @cached_property
    def spacing(self) -> Spacing | None:
        """The regular grid through the distinct times, if they have one."""
        return None if self.times is None else find_spacing(self.times.unique())

    def periods(self) -> Array:
        """Return each row's period from 0, skipping absent ones, for models of serial correlation.

        Duplicate times are refused. Irregular times are taken as consecutive, with a warning.
        """
        consecutive = np.arange(len(self))
        timed = self.times is not None or self.name is not None or isinstance(self.labels, DATED)
        if timed and not self.labels.is_unique:
            source = "The index" if self.name is None else f"Column {quote(self.name)}"
            raise DataError(
                f"{source} has the duplicate time {quote(self.labels[self.labels.duplicated()][0])}"
                ", but a model of serial correlation needs one row a period. Average the "
                "duplicates, or separate the series with by=."
            )
        if self.times is None or not len(self):
            return consecutive
        if self._doubtful:
            few_holes = (
                self.spacing and (np.diff(self.spacing.positions) > 1).sum() <= len(self) / 5
            )
            return self.spacing.positions if self.spacing and few_holes else consecutive
        if self.spacing is None or len(self.spacing.positions) != len(self):
            warn(
                f"The times in {'the index' if self.name is None else quote(self.name)} are not "
                "evenly spaced, so the rows are taken as consecutive periods. Resample them to a "
                "regular period first if the gaps matter.",
                DataWarning,
            )
            return consecutive
        return self.spacing.positions

    def elapsed(self) -> tuple[Array, str]:
        """Return the time of each row since the first, and its unit in words, such as "day"."""
        times = self.times
        if times is None or not len(self):
            return np.arange(len(self), dtype=float), "observation"
        if not isinstance(times, DATED):
            unit = "index unit" if self.name is None else f"unit of {quote(self.name)}"
            word = str(self.name).lower().removesuffix("s")
            return (times - times[0]).to_numpy(dtype=float), word if word in _UNITS else unit
        spacing = self.spacing
        if spacing and (spacing.wall_clock or isinstance(times, pd.PeriodIndex)):
            return spacing.positions[pd.factorize(times)[0]].astype(float), spacing.unit
        if isinstance(times, pd.PeriodIndex):
            times = times.to_timestamp()
        unit, size = natural_unit(times.unique().to_series().diff().median())
        return ((times - times[0]) / size).to_numpy(dtype=float), unit

    def locate(self, label: Any, keyword: str) -> int:
        """Return the position of the first row at or after `label`, within the data."""
        if self.times is None:
            return self._locate_name(label, keyword)
        try:
            moment = self._as_time(label)
            inside = self.times[0] <= moment <= self.times[-1]
        except (TypeError, ValueError, IndexError):
            raise ColumnError(f"{keyword}={label!r} is not a time like {self._span()}.") from None
        if not inside:
            raise DataError(f"{keyword}={label!r} lies outside the data, {self._span()}.")
        return int(np.argmax(self.times >= moment))

    def future(self, steps: int | Array) -> pd.Index:
        """Return labels like the caller's for the next `steps` periods, or those so far ahead."""
        ahead = steps if isinstance(steps, np.ndarray) else np.arange(1, steps + 1)
        if self.times is None:
            whole = self.labels.dtype.kind in "iu"
            return pd.Index((self.labels.max() if whole else len(self) - 1) + ahead, name=self.name)
        last, spacing = self.times[-1], self.spacing
        if isinstance(self.times, pd.PeriodIndex):
            step = spacing.step if spacing else 1
            return pd.PeriodIndex([last + int(k * step) for k in ahead], name=self.name)
        if spacing and spacing.wall_clock:
            local = pd.DatetimeIndex(
                [last.tz_localize(None) + int(k) * spacing.step for k in ahead]
            )
            first = np.ones(len(ahead), dtype=bool)
            zoned = local.tz_localize(last.tz, ambiguous=first, nonexistent="shift_forward")
            return zoned.rename(self.name)
        gaps = self.times.unique().to_series().diff().dropna().sort_values()
        step = spacing.step if spacing else gaps.iloc[len(gaps) // 2]
        return pd.Index([last + int(k) * step for k in ahead], name=self.name)

    def followed_by(self, future: pd.Index) -> pd.Index:
        """Return the labels of the rows and then those of `future`, for one axis."""
        if self.times is not None:
            return self.times.append(future).rename(self.labels.name)
        if self.labels.dtype.kind in "iu":
            return self.labels.append(future)
        ahead = [f"+{step}" for step in range(1, len(future) + 1)]
        return pd.Index([*map(format_label, self.labels), *ahead], name=self.labels.name)

    def _as_time(self, label: Any) -> Any:
        times = self.times
        if isinstance(times, pd.TimedeltaIndex):
            return pd.Timedelta(str(label))
        if not isinstance(times, DATED):
            return float(label)
        if isinstance(label, pd.Period):
            label = label.start_time
        # A bare number among dates is a year, not nanoseconds since 1970.
        moment = pd.Timestamp(str(label) if isinstance(label, int | np.integer) else label)
        if isinstance(times, pd.PeriodIndex):
            return moment.tz_localize(None).to_period(times.freq)
        if moment.tz is None or times.tz is None:
            return moment.tz_localize(times.tz)
        return moment

    def _locate_name(self, label: Any, keyword: str) -> int:
        try:
            found = self.labels.get_loc(label)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            raise DataError(
                f"{keyword}={label!r} lies outside the data, {self._span()}. Give one of the "
                "labels, or name the time column with time=."
            ) from None
        return int(np.atleast_1d(np.arange(len(self))[found])[0])

    def _span(self) -> str:
        if not len(self):
            return "which have no rows"
        return f"from {quote(self.labels[0])} to {quote(self.labels[-1])}"
