"""Classical seasonal decomposition."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_choice, check_integer
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_label, format_number
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.timeseries.readings import Readings, SeriesModel
from pdqc.timeseries.seasons import classical, flat_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Decompose(SeriesModel):
    """Split a series into a trend, a repeating seasonal pattern and a remainder.

    The trend is the centred moving average of one cycle. A season's index is its mean difference
    from the trend, or ratio to it, and the indices are scaled to average 0, or 1 (Makridakis,
    Wheelwright and McGee 1983).

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    period : int, optional
        The rows in one seasonal cycle; by default the calendar's, such as 12 for months.
    seasonal : {"additive", "multiplicative"}
        Whether the parts are added or multiplied.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Decompose each group.
    missing : {"drop", "raise"}
        What to do about missing values. A dropped value keeps its place in time.

    Examples
    --------
    >>> res = pd.Series([12, 9, 10, 13, 16, 13, 14, 17, 20, 17, 18, 21]).qc.decompose(period=4)
    >>> res.params.round(1).to_dict()
    {1: 2.5, 2: -1.5, 3: -1.5, 4: 0.5}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        period: int | None = None,
        seasonal: Literal["additive", "multiplicative"] = "additive",
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.period = None if period is None else check_integer("period", period, minimum=2)
        self.seasonal = check_choice("seasonal", seasonal, ("additive", "multiplicative"))

    def fit(self) -> DecomposeResults:
        """Decompose the series.

        Returns
        -------
        DecomposeResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> DecomposeResults:
        return DecomposeResults(self, self._read(table))


class DecomposeResults(Results):
    """The parts of a seasonal series.

    Attributes
    ----------
    params : Series
        The seasonal indices. Season 1 is that of the first row.
    period : int
        The length of the cycle.
    nobs : int
        The number of values.
    """

    def __init__(self, model: Decompose, readings: Readings) -> None:
        self.model, self._readings, self.nobs = model, readings, readings.nobs
        self._multiplicative = model.seasonal == "multiplicative"
        readings.require(4, "a decomposition")
        self.period = readings.season_length(model.period, "A decomposition")
        readings.require_seasons(self.period, self._multiplicative)
        trend, indices = classical(readings.grid, self.period, self._multiplicative)
        seasons = pd.RangeIndex(1, self.period + 1, name="season")
        self.params = pd.Series(np.roll(indices, -readings.periods[0]), seasons)
        remove = np.divide if self._multiplicative else np.subtract
        self._parts: dict[str, Array] = {"trend": readings.by_row(trend)}
        self._parts["seasonal"] = indices[readings.periods % self.period]
        adjusted = remove(readings.values, self._parts["seasonal"])
        self._parts |= {"resid": remove(adjusted, self._parts["trend"]), "adjusted": adjusted}

    @property
    def trend(self) -> pd.Series:
        """The centred moving average; missing for half a cycle at each end."""
        return self.to_frame()["trend"]

    @property
    def seasonal(self) -> pd.Series:
        """Each row's seasonal index."""
        return self.to_frame()["seasonal"]

    @property
    def resid(self) -> pd.Series:
        """What the trend and the season leave."""
        return self.to_frame()["resid"]

    @property
    def adjusted(self) -> pd.Series:
        """The values with the seasonal pattern taken out."""
        return self.to_frame()["adjusted"]

    def to_frame(self) -> pd.DataFrame:
        """Return each row's ``value``, ``trend``, ``seasonal``, ``resid`` and ``adjusted``."""
        return self._readings.frame(**self._parts)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the values with their trend, the seasonal pattern and the remainder."""
        readings = self._readings
        panels = plotting.panels(ax, 3, height=6.5, sharex=True, height_ratios=[2, 1, 1])
        x = readings.draw(panels[0])
        panels[0].plot(x, self._parts["trend"], **plotting.FIT, label="Trend")
        plotting.label(panels[0], title=f"Decomposition of {readings.name}")
        plotting.legend(panels[0])
        names = {"seasonal": "Season", "resid": "Remainder"}
        for panel, (part, name) in zip(panels[1:], names.items(), strict=False):
            plotting.time_axis(panel, readings.labels)
            panel.axhline(int(self._multiplicative), **plotting.GUIDE)
            readings.draw_line(panel, x, self._parts[part], **readings.style())
            plotting.label(panel, y=name)
        for panel in panels[:-1]:
            panel.set_xlabel("")
        return panels

    def _pvalue(self) -> float:
        """Test, roughly, whether the indices vary more than the remainder would make them."""
        from scipy import stats

        known = ~np.isnan(self._parts["resid"])
        df = int(known.sum()) - self.period
        between, within = (np.var(self._parts[part][known]) for part in ("seasonal", "resid"))
        if df < 1 or not within:
            return float(df < 1 or not between)
        # The moving average takes up a known share of the noise.
        weights = flat_weights(self.period)
        within /= 1 - 2 * weights[len(weights) // 2] + weights @ weights
        return float(stats.f.sf(between / (self.period - 1) / (within / df), self.period - 1, df))

    def _season(self, season: int) -> str:
        readings, index = self._readings, self.params[season]
        rows = np.flatnonzero((readings.periods - readings.periods[0]) % self.period == season - 1)
        size = f"{index - 1:+.0%}" if self._multiplicative else f"{index:+.3g}"
        return f"season {season} (as at {format_label(readings.labels[rows[0]])}; {size})"

    def _describe(self) -> Description:
        name = self._readings.name
        conclusion = (
            f"The seasonal pattern of {name} does not stand out from its noise, so judge the "
            "values as they are."
        )
        if self._pvalue() <= 0.05:
            conclusion = (
                f"{name} runs highest in {self._season(self.params.idxmax())} and lowest in "
                f"{self._season(self.params.idxmin())}. Judge changes by the .adjusted values, "
                "which have that pattern taken out."
            )
        facts = self._readings.facts() | {"Period": self.period, "Seasons": self.model.seasonal}
        facts["Trend"] = "centred moving average"
        facts["Scatter of remainder"] = format_number(float(np.nanstd(self._parts["resid"])))
        tables = {"": self.params.to_frame("index")}
        return Description(f"Decomposition of {name}", facts, tables, conclusion)
