"""One column in time order: what every analysis of a series starts from."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.errors import DataError, hold_warnings
from pdqc.core.model import Model
from pdqc.core.serial import autocorrelations
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, format_label, quote
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.process.whitening import spread
from pdqc.timeseries.seasons import unseen_seasons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NATURAL_PERIODS = {"quarter": 4, "month": 12, "week": 52, "day": 7, "working day": 5, "hour": 24}
_MOST_MARKERS = 400


class Readings:
    """A column's values in time order, with NaN where one is missing.

    Attributes
    ----------
    name : str
        The column's name, for sentences.
    labels, values, present : Index and ndarray
        Each row's label and value, and whether it has one.
    nobs, left_out : int
        The rows with a value and a time, and those without.
    """

    def __init__(
        self,
        table: Table,
        column: Hashable,
        time: Hashable | None,
        timeline: Timeline | None = None,
    ) -> None:
        self.column, self.name = column, format_label(column)
        self.timeline = Timeline(table, time) if timeline is None else timeline
        self.labels = self.timeline.labels
        self.values = table.numbers(column)[self.timeline.rows]
        self.keep(~np.isnan(self.values))

    def keep(self, present: Array) -> None:
        """Take all other rows as missing; only before anything is computed from the values."""
        self.values[~present] = np.nan
        self.present, self.nobs = present, int(present.sum())
        self.left_out = self.timeline.untimed + len(present) - self.nobs

    def require(self, needed: int, purpose: str) -> None:
        """Refuse too few values, and values that are all the same."""
        require_rows(self.nobs, needed, self.column, purpose)
        require_variation(self.values, self.column, purpose)

    def require_positive(self, purpose: str, remedy: str, shift: float = 0.0) -> None:
        """Refuse values that, with `shift` added, are zero or less."""
        bad = np.flatnonzero(self.values + shift <= 0)
        if len(bad):
            raise DataError(
                f"Column {quote(self.column)} has {quote(self.values[bad[0]])} at row "
                f"{quote(self.labels[bad[0]])}, but {purpose} needs values above "
                f"{quote(0 - shift)}. {remedy}"
            )

    def require_seasons(self, period: int, multiplicative: bool) -> None:
        """Refuse a series whose seasonal terms cannot all be estimated."""
        self.require(2 * period, f"a seasonal cycle of {period:,} periods")
        if multiplicative:
            self.require_positive("a multiplicative season", "Use seasonal='additive'.")
        unseen = unseen_seasons(self.grid, period)
        if len(unseen):
            raise DataError(
                f"Column {quote(self.column)} has no value in season {unseen[0] + 1} of {period} "
                "(counted from the first value), apart from the first and last half cycle. Supply "
                "more cycles, or check period=."
            )

    @cached_property
    def periods(self) -> Array:
        """Each row's period, counted from that of the first value; absent periods are skipped."""
        periods = self.timeline.periods()
        return periods - periods[self.present.argmax()]

    @cached_property
    def grid(self) -> Array:
        """A value or NaN for every period from the first value to the last."""
        return _spread(self.values[self.present], self.periods[self.present])

    def by_row(self, on_grid: Array) -> Array:
        """Return, for each row, the element of an array that is laid out like `grid`."""
        inside = (self.periods >= 0) & (self.periods < len(on_grid))
        return np.where(inside, on_grid[np.where(inside, self.periods, 0)], np.nan)

    def series(self, values: Array, name: Any) -> pd.Series:
        """Label one value a row."""
        return pd.Series(values, index=self.labels, name=name, copy=True)

    def frame(self, **columns: Array) -> pd.DataFrame:
        """Return the values with further columns, by the caller's labels."""
        return pd.DataFrame({"value": self.values, **columns}, index=self.labels, copy=True)

    def facts(self) -> dict[str, Any]:
        """Return the counts for the head of a summary."""
        return {"Observations": self.nobs, "Rows left out": self.left_out}

    def duration(self, periods: int) -> str:
        """Return a number of periods in words, as months or the like where they are such."""
        unit = self.timeline.spacing.unit if self.timeline.spacing else "unit"
        return count(periods, "period" if unit == "unit" or unit[0].isdigit() else unit)

    def gap_notes(self) -> list[str]:
        """Return a caveat for sums over lags or frequencies, if gaps are common."""
        share = 1 - self.nobs / len(self.grid)
        note = (
            f"{share:.0%} of the periods have no value. They count as the mean, which weakens any "
            "pattern and makes the p-values approximate. arima allows for gaps exactly."
        )
        return [note] if share > 0.05 else []

    @property
    def natural_period(self) -> int | None:
        """The calendar's own cycle, if the labels are dates."""
        spacing = self.timeline.spacing
        return _NATURAL_PERIODS.get(spacing.unit) if spacing else None

    def season_length(self, period: int | None, purpose: str) -> int:
        """Return `period`, or else the calendar's own cycle."""
        period = period or self.natural_period
        if not period:
            raise ValueError(
                f"{purpose} needs period=, the number of rows in one cycle (12 for months)."
            )
        return period

    def quiet_periods(self) -> Array:
        """Return periods for a side check or a plot, which must not fail on uneven times."""
        with hold_warnings():
            try:
                return self.timeline.periods()
            except DataError:
                return np.arange(len(self.values))

    def lag_one(self, residuals: Array, fitted: int) -> float | None:
        """Return the lag-one autocorrelation of residuals, if it is clearly above zero.

        `residuals` belong to the rows with a value; each of the `fitted` terms of a smooth trend
        biases the estimate by about ``-1 / n``.
        """
        found = autocorrelations(_spread(residuals, self.quiet_periods()[self.present]), 1)[1]
        clear = found + fitted / self.nobs > special.ndtri(0.95) / np.sqrt(self.nobs)
        return float(found) if clear and self.nobs >= 10 else None

    def draw(self, ax: Axes, future: pd.Index | None = None, **style: Any) -> Array:
        """Draw the values, broken at gaps; return the x of every row and any future label."""
        labels = self.labels
        if future is not None and len(future):
            labels = self.timeline.followed_by(future)
        x = plotting.time_axis(ax, labels)
        self.draw_line(ax, x, self.values, **(self.style() | style))
        plotting.label(ax, y=self.column)
        return x

    def style(self) -> plotting.Style:
        """Return the style of the values, with smaller markers where they would run together."""
        crowded = {"markersize": 1.2, "linewidth": 0.6} if self.nobs > _MOST_MARKERS else {}
        return plotting.SERIES | crowded

    def broken(self, *columns: Array) -> list[Array]:
        """Return arrays of one value a row with NaN inserted at absent periods, to break lines."""
        breaks = np.flatnonzero(np.diff(self.quiet_periods()) > 1) + 1
        return [np.insert(column[: len(self.values)], breaks, np.nan) for column in columns]

    def draw_line(self, ax: Axes, x: Array, values: Array, **style: Any) -> None:
        """Draw one value a row, broken at gaps."""
        ax.plot(*self.broken(x, values), **style)


def _spread(values: Array, periods: Array) -> Array:
    return spread(values, periods - periods[0])


class SeriesModel(Model):
    """A model of one column over time."""

    def __init__(
        self,
        data: Data,
        column: Hashable | None,
        time: Hashable | None,
        by: Columns,
        missing: Missing,
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.column = self._table.resolve(column)
        self.time = None if time is None else self._table.resolve(time)

    def _read(self, table: Table) -> Readings:
        return Readings(table, self.column, self.time)
