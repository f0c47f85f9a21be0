"""Subgroups in which each value's position in time matters."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdqc.core.blocks import Blocks
from pdqc.core.errors import ColumnError, DataWarning, warn
from pdqc.core.points import Points
from pdqc.core.spacing import find_grid
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.timeline import DATED, as_times
from pdqc.core.types import Array

#: The most values in one subgroup, gaps included, whose covariance is factorised.
MOST_VALUES = 3000
_MOST_CELLS = 200_000_000


class Pattern(NamedTuple):
    """The points whose values are at the same positions.

    `cells` indexes a subgroup stacked in time order, and `values` is points by cells.
    """

    points: Array
    cells: Array
    values: Array


class SerialSample:
    """Rows of one or several variables in consecutive subgroups.

    A subgroup that lacks some variable altogether is a gap.

    Attributes
    ----------
    values : ndarray
        Rows by variables, with NaN where missing.
    subgroups : Blocks
        The rows of each point.
    gaps : ndarray or None
        The time since the row before, NaN for a subgroup's first; None if rows are consecutive.
    """

    def __init__(self, values: Array, starts: Array, gaps: Array | None) -> None:
        self.values, self.subgroups, self.gaps = values, Blocks(starts), gaps
        present: Any = ~np.isnan(values)
        whole = self.subgroups.total(present).min(axis=1) > 0
        self.n = self.subgroups.total(present.any(axis=1)).astype(int) * whole
        self.missing = len(values) - int(self.subgroups.total(present.all(axis=1))[whole].sum())

    def rows_of(self, points: Array) -> Array:
        """Return the rows of these points."""
        chosen = Blocks(np.append(0, self.subgroups.lengths[points].cumsum()))
        return np.repeat(self.subgroups.bounds[points], chosen.lengths) + chosen.positions()

    def period(self, points: Array) -> float:
        """Return the regular time between these points' rows; NaN if they are just consecutive."""
        gaps = np.zeros(0) if self.gaps is None else self.gaps[self.rows_of(points)]
        gaps = gaps[~np.isnan(gaps)]
        grid = find_grid(np.append(0, gaps.cumsum())) if len(gaps) else None
        if grid is None and len(gaps):
            warn(
                "The times within subgroups are not evenly spaced, so their rows are taken as "
                "consecutive periods.",
                DataWarning,
            )
        return np.nan if grid is None else float(grid[1])

    def patterns(self, points: Array, period: Array | float) -> list[Pattern]:
        """Sort points by where their values are; `period` is one for all, or one for each."""
        if not len(points):
            return []
        chosen = Blocks(np.append(0, self.subgroups.lengths[points].cumsum()))
        rows, place = self.rows_of(points), chosen.positions()
        if self.gaps is not None:
            steps = self.gaps[rows] / np.repeat(
                np.broadcast_to(period, len(points)), chosen.lengths
            )
            elapsed = np.fmax(np.rint(steps), 1).astype(np.int64).cumsum()
            place = elapsed - np.repeat(elapsed[chosen.bounds[:-1]], chosen.lengths)
        width = (int(place.max()) + 1) * self.values.shape[1]
        if width > MOST_VALUES or width * len(points) > _MOST_CELLS:
            limit = min(MOST_VALUES, _MOST_CELLS // len(points))
            raise ColumnError(
                f"A subgroup spans {width:,} values, but the limit is {limit:,}. Use smaller "
                "subgroups, or arima_chart for one long series."
            )
        grid = np.full((len(points), place.max() + 1, self.values.shape[1]), np.nan)
        grid[chosen.codes, place] = self.values[rows]
        grid = grid.reshape(len(points), width)
        present = ~np.isnan(grid)
        if present.all():
            return [Pattern(points, np.arange(width), grid)]
        keys = np.packbits(present, axis=1)
        kinds, which = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)
        members = Blocks.from_codes(which, len(kinds)).members(np.ones(len(points), dtype=bool))
        cells = [np.flatnonzero(present[alike[0]]) for alike in members]
        return [
            Pattern(points[alike], held, grid[np.ix_(alike, held)])
            for alike, held in zip(members, cells, strict=True)
        ]


def read_gaps(table: Table, points: Points, time: Hashable | None) -> Array | None:
    """Return the time between neighbouring rows of a subgroup, if the rows have their own times."""
    labels = table.index if time is None else pd.Index(table.column(time))
    times = None if time is None and labels.dtype.kind in "iuf" else as_times(labels)
    if times is None or points.starts is None or (time is None and not isinstance(times, DATED)):
        return None
    times = times[points.rows]
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        gaps = ((times[1:] - times[:-1]) / pd.Timedelta(seconds=1)).to_numpy(dtype=float)
    else:
        gaps = np.diff(times.asi8 if isinstance(times, DATED) else times.to_numpy()).astype(float)
    gaps = np.append(np.nan, gaps)[: len(times)]
    gaps[points.starts[:-1]] = np.nan
    # One time for a whole subgroup only dates it; an index out of order has been warned about.
    if not (gaps > 0).any() or (gaps < 0).any():
        return None
    if (gaps == 0).any():
        source = "The index" if time is None else f"Column {quote(time)}"
        raise ColumnError(
            f"{source} has the duplicate time {quote(labels[points.rows][np.argmax(gaps == 0)])} "
            "within a subgroup, but a model of serial correlation needs one row a period. Average "
            "the duplicates, or separate the series with by=."
        )
    return gaps
