"""The time-sequence plot, with the mean and standard deviation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataWarning, warn
from pdqc.core.options import check_choice, check_number
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows
from pdqc.core.text import format_label, format_number, quote
from pdqc.core.types import Columns, Data, Missing
from pdqc.timeseries.readings import Readings, SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TimeSequence(SeriesModel):
    """Plot a measurement over time: the first look, before choosing a method.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    orientation : {"horizontal", "vertical"}
        Whether time runs across the page or down it.
    center : float, optional
        Draw each value as a bar from this level, instead of joining the values.
    time : hashable, optional
        The column that orders and labels the rows; without it, the index.
    by : hashable or list, optional
        Plot each group.
    missing : {"drop", "raise"}
        What to do about missing values. A dropped value shows as a gap.

    Examples
    --------
    >>> scores = pd.Series([0.5, 21.3, 6.9, 11.0, 5.7, 7.2, 10.5, 11.8, 3.5, 13.6])
    >>> scores.qc.time_sequence().params.round(2).to_dict()
    {'mean': 9.2, 'sigma': 5.84}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        orientation: Literal["horizontal", "vertical"] = "horizontal",
        center: float | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.orientation = check_choice("orientation", orientation, ("horizontal", "vertical"))
        self.center = None if center is None else check_number("center", center)

    def fit(self) -> TimeSequenceResults:
        """Put the values in time order; the result's ``plot()`` draws them.

        Returns
        -------
        TimeSequenceResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> TimeSequenceResults:
        return TimeSequenceResults(self, self._read(table))


class TimeSequenceResults(Results):
    """A measurement in time order.

    Attributes
    ----------
    params : Series
        The ``mean`` and the sample standard deviation, ``sigma``.
    nobs : int
        The number of values.
    """

    def __init__(self, model: TimeSequence, readings: Readings) -> None:
        require_rows(readings.nobs, 2, readings.column, "a time-sequence plot")
        self.model, self._readings, self.nobs = model, readings, readings.nobs
        values = readings.values[readings.present]
        sigma = np.std(values - values[0], ddof=1)
        self.params = pd.Series({"mean": values.mean(), "sigma": sigma})
        if not sigma:
            warn(
                f"Column {quote(readings.column)} has no variation (every value is "
                f"{quote(values[0])}). Check the column, or measure with a finer gauge.",
                DataWarning,
            )

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, in time order."""
        return self._readings.frame()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values over time."""
        readings, center = self._readings, self.model.center
        vertical = self.model.orientation == "vertical"
        ax = plotting.axes(ax, *((5, 7) if vertical else (8, 4)))
        time = plotting.time_axis(ax, readings.labels)
        if vertical:
            _turn_time_axis(ax)
        style = readings.style()
        if center is not None:
            bars, baseline = (ax.hlines, ax.axvline) if vertical else (ax.vlines, ax.axhline)
            bars(time, center, readings.values, plotting.BLUE, linewidth=1)
            baseline(center, **plotting.CENTER)
            style = style | {"linestyle": "none"}
        ax.plot(*readings.broken(time, readings.values)[:: -1 if vertical else 1], **style)
        plotting.label(ax, title=self._title(), **{"x" if vertical else "y": readings.column})
        return ax

    def _title(self) -> str:
        return f"Time sequence of {self._readings.name}"

    def _describe(self) -> Description:
        readings = self._readings
        mean, sigma = self.params
        ends = [np.nanargmin(readings.values), np.nanargmax(readings.values)]
        lowest, highest = (
            f"{format_number(readings.values[row], sigma)} at {format_label(readings.labels[row])}"
            for row in ends
        )
        conclusion = (
            f"{readings.name} averages {format_number(mean, sigma, digits=3)}, give or take "
            f"{format_number(sigma, digits=3)}, and ranges from {lowest} to {highest}. Look at "
            "the plot, and if it seems to drift, check with trend_test."
        )
        table = self.params.to_frame().T
        table[["lowest", "highest"]] = readings.values[ends]
        return Description(
            self._title(), readings.facts(), {"": table.reset_index(drop=True)}, conclusion
        )


def _turn_time_axis(ax: Axes) -> None:
    """Move the time axis from the bottom to the left, running downwards."""
    from matplotlib import ticker

    locator, formatter = ax.xaxis.get_major_locator(), ax.xaxis.get_major_formatter()
    ax.xaxis.set_major_locator(ticker.AutoLocator())
    ax.xaxis.set_major_formatter(ticker.ScalarFormatter())
    ax.yaxis.set_major_locator(locator)
    ax.yaxis.set_major_formatter(formatter)
    ax.set_ylabel(ax.get_xlabel(), fontsize=10)
    ax.yaxis.set_inverted(True)
