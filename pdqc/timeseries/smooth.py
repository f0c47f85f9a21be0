"""Weighted moving averages and resistant smoothers."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_integer
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_label, format_number, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.timeseries import filters
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.seasons import centred_average, flat_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each weighted average's name, usual window and weights.
_WEIGHTED = {
    "simple": ("moving average", 5, flat_weights),
    "spencer": ("Spencer average", 15, filters.spencer_weights),
    "henderson": ("Henderson average", 13, filters.henderson_weights),
}
_LONGEST_WINDOW = 100_000


class Smooth(SeriesModel):
    """Smooth a series, to see its shape through the noise.

    Weighted averages are centred on each value; Spencer's and Henderson's follow any cubic
    exactly (Kendall and Stuart 1961). Tukey's (1977) running medians ignore outliers and keep
    steps sharp. In their names, 3 and 5 are medians of so many values, R repeats until nothing
    changes, S splits peaks and valleys of two equal values, and H averages with 1/4, 1/2, 1/4.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    method : {"simple", "spencer", "henderson", "3", "3R", "3RSS", "3RSR", "3RS3R", "53H"}
        The smoother.
    window : int, optional
        The values in a weighted average: any number for "simple" (5 by default), 15 or 21 for
        "spencer" (15), and an odd number from 5 for "henderson" (13).
    twice : bool
        Smooth the residuals too and add them back, which restores peaks.
    ends : {"tukey", "copy"}
        Whether running medians smooth the first and last value by Tukey's rule, or keep them.
        Weighted averages give nothing where their window is not full.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Smooth each group.
    missing : {"drop", "raise"}
        What to do about missing values. No window spans a dropped value.

    Examples
    --------
    >>> pd.Series([4, 5, 6, 50, 8, 9, 10]).qc.smooth(method="3R").smoothed.tolist()
    [4.0, 5.0, 6.0, 8.0, 9.0, 9.0, 9.0]
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        method: str = "simple",
        window: int | None = None,
        twice: bool = False,
        ends: Literal["tukey", "copy"] = "tukey",
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.method = check_choice("method", method, [*_WEIGHTED, *filters.RESISTANT])
        self.twice = check_choice("twice", twice, (False, True))
        self.ends = check_choice("ends", ends, ("tukey", "copy"))
        self.window, self._name = None, method
        self._weights: Array | None = None
        if method not in _WEIGHTED:
            if window is not None:
                raise ValueError(f"window means nothing to method={method!r}, which has its own.")
            return
        if ends != "tukey":
            raise ValueError(f"ends means nothing to method={method!r}. It is for running medians.")
        name, usual, weights = _WEIGHTED[method]
        size = usual if window is None else check_integer("window", window, 2, _LONGEST_WINDOW)
        if method == "spencer":
            check_choice("window", size, filters.SPENCER)
        if method == "henderson" and (size < 5 or size % 2 == 0):
            raise ValueError(f"window must be odd and at least 5 for 'henderson', not {size}.")
        self.window, self._name, self._weights = size, f"{size}-term {name}", weights(size)

    def fit(self) -> SmoothResults:
        """Smooth the series.

        Returns
        -------
        SmoothResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> SmoothResults:
        readings, name = self._read(table), self._name + ", twice" * self.twice
        needed = 3 if self._weights is None else (1 + self.twice) * (len(self._weights) - 1) + 1
        readings.require(needed, f"this smoother ({name})")
        smoothed = self._smooth(readings.grid)
        if self.twice and not np.isnan(smoothed).all():
            smoothed += self._smooth(readings.grid - smoothed)
        if np.isnan(smoothed).all():
            raise DataError(
                f"Column {quote(self.column)} never has {needed:,} values in a row, which this "
                f"smoother ({name}) needs. Use a shorter one, or fill the gaps."
            )
        return SmoothResults(self, readings, readings.by_row(smoothed), name)

    def _smooth(self, values: Array) -> Array:
        if self._weights is not None:
            return centred_average(values, self._weights)
        smoothed = np.full(len(values), np.nan)
        edges = np.flatnonzero(np.diff(~np.isnan(values), prepend=False, append=False))
        for begin, end in edges.reshape(-1, 2):
            if end - begin >= 3:
                stretch = values[begin:end]
                smoothed[begin:end] = filters.resistant(stretch, self.method, self.ends == "tukey")
        return smoothed


class SmoothResults(Results):
    """A series split into its smooth and its rough.

    Attributes
    ----------
    nobs : int
        The number of values.
    """

    def __init__(self, model: Smooth, readings: Readings, smoothed: Array, name: str) -> None:
        self.model, self.nobs = model, readings.nobs
        self._readings, self._smoothed, self._name = readings, smoothed, name

    @property
    def smoothed(self) -> pd.Series:
        """The smooth."""
        return self.to_frame()["smoothed"]

    @property
    def resid(self) -> pd.Series:
        """The rough: the values less the smooth."""
        return self.to_frame()["resid"]

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, ``smoothed`` value and ``resid``."""
        resid = self._readings.values - self._smoothed
        return self._readings.frame(smoothed=self._smoothed, resid=resid)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values and the smooth."""
        ax = plotting.axes(ax)
        x = self._readings.draw(ax)
        self._readings.draw_line(ax, x, self._smoothed, **plotting.FIT, label=self._name)
        plotting.label(ax, title=f"Smooth of {self._readings.name}")
        plotting.legend(ax)
        return ax

    def _describe(self) -> Description:
        readings, smoothed = self._readings, self._smoothed
        rough, known = readings.values - smoothed, np.flatnonzero(~np.isnan(smoothed))
        rows = {"first": known[0], "last": known[-1]}
        rows |= {"lowest": np.nanargmin(smoothed), "highest": np.nanargmax(smoothed)}
        at = list(rows.values())
        table = pd.DataFrame(
            {"at": [format_label(readings.labels[row]) for row in at], "smoothed": smoothed[at]},
            index=list(rows),
        )
        scatter, worst = float(np.sqrt(np.nanmean(rough**2))), np.nanargmax(np.abs(rough))
        first, last = (format_number(value, scatter, digits=3) for value in smoothed[at[:2]])
        conclusion = f"Smoothed, {readings.name} goes from about {first} to about {last}."
        if scatter:
            conclusion += (
                f" The value that strays most is at {format_label(readings.labels[worst])} "
                f"({rough[worst]:+.3g}), so check that one first."
            )
        facts: dict[str, Any] = readings.facts() | {"Smoother": self._name}
        facts |= {"Values without a smooth": self.nobs - len(known), "Size of the rough": scatter}
        return Description(f"Smooth of {readings.name}", facts, {"": table}, conclusion)
