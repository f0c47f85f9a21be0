"""Autocorrelations and partial autocorrelations."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.serial import autocorrelations, ljung_box
from pdqc.core.table import Table
from pdqc.core.text import pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.timeseries.readings import Readings, SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LAGS = 1000


def check_lags(lags: int | None) -> int | None:
    """Check the keyword ``lags=``."""
    return None if lags is None else check_integer("lags", lags, maximum=MOST_LAGS)


def choose_lags(readings: Readings, lags: int | None, purpose: str) -> int:
    """Return `lags` if there are values enough for it; by default, enough to show a season."""
    readings.require(3 if lags is None else lags + 1, purpose + (f" to lag {lags}" if lags else ""))
    usual = max(int(10 * np.log10(readings.nobs)), readings.natural_period or 0)
    return lags or min(usual, readings.nobs // 3)


def require_pairs(readings: Readings, lags: int) -> None:
    """Refuse a series whose gaps leave no two values within `lags` of each other."""
    if np.diff(readings.periods[readings.present]).min() > lags:
        raise DataError(
            f"No two values of {quote(readings.column)} are close enough in time to be compared. "
            "Raise lags=, or drop the empty rows."
        )


def draw_bars(ax: Axes, lags: Array, values: Array, limit: Array | float) -> None:
    """Draw correlations as stems between limits, marking those outside."""
    from matplotlib.ticker import MaxNLocator

    limits = np.broadcast_to(limit, values.shape)
    edges = np.append(lags - 0.5, lags[-1] + 0.5)
    stepped = np.append(limits, limits[-1])
    ax.fill_between(edges, -stepped, stepped, step="post", **plotting.BAND)
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    ax.vlines(lags, 0, values, plotting.BLUE)
    outside = np.abs(values) > limits
    ax.plot(lags[~outside], values[~outside], **plotting.POINTS)
    ax.plot(lags[outside], values[outside], **plotting.SIGNAL)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


class Correlogram(SeriesModel):
    """Show how each value depends on earlier ones.

    The autocorrelation at lag k is ``r[k] = c[k] / c[0]``, with every autocovariance divided by n.
    Its standard error is Bartlett's (1946), ``sqrt((1 + 2 * sum(r[1:k] ** 2)) / n)``. Partial
    autocorrelations solve the Yule-Walker equations, and Ljung and Box's (1978) statistic tests
    all the lags together.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    lags : int, optional
        The last lag; by default ``10 * log10(n)`` or one seasonal cycle, and at most ``n / 3``.
    alpha : float
        The level of the conclusion and of the limits in the plot.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Analyse each group.
    missing : {"drop", "raise"}
        What to do about missing values. A dropped value keeps its place in time.

    Examples
    --------
    >>> res = pdqc.datasets.nile().qc.correlogram("flow", lags=3)
    >>> res.acf.round(2).to_dict()
    {1: 0.5, 2: 0.38, 3: 0.33}
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        lags: int | None = None,
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.lags, self.alpha = check_lags(lags), check_probability("alpha", alpha)

    def fit(self) -> CorrelogramResults:
        """Compute the correlations.

        Returns
        -------
        CorrelogramResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> CorrelogramResults:
        return CorrelogramResults(self, self._read(table))


class CorrelogramResults(Results):
    """The correlations of a series with its own past.

    Attributes
    ----------
    statistic, pvalue : float
        The Ljung-Box test of all the lags.
    nobs : int
        The number of values.
    """

    def __init__(self, model: Correlogram, readings: Readings) -> None:
        from statsmodels.tsa.stattools import levinson_durbin

        self.model, self._readings, self.nobs = model, readings, readings.nobs
        lags = choose_lags(readings, model.lags, "a correlogram")
        require_pairs(readings, lags)
        acf = autocorrelations(readings.grid, lags)
        statistics, pvalues = ljung_box(readings.grid, lags)
        self.statistic, self.pvalue = float(statistics[-1]), float(pvalues[-1])
        columns = {
            "acf": acf[1:],
            "acf_se": np.sqrt((2 * np.cumsum(acf[:-1] ** 2) - 1) / self.nobs),
            "pacf": levinson_durbin(acf, lags, isacov=True)[2][1:],
            "pacf_se": self.nobs**-0.5,
            "ljung_box": statistics,
            "pvalue": pvalues,
        }
        self._frame = pd.DataFrame(columns, index=pd.RangeIndex(1, lags + 1, name="lag"))

    @property
    def acf(self) -> pd.Series:
        """The autocorrelations, from lag 1."""
        return self.to_frame()["acf"]

    @property
    def pacf(self) -> pd.Series:
        """The partial autocorrelations, from lag 1."""
        return self.to_frame()["pacf"]

    @property
    def bse(self) -> pd.Series:
        """Bartlett's standard errors of `acf`."""
        return self.to_frame()["acf_se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals of `acf`, as columns 0 and 1."""
        half = -special.ndtri(check_probability("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.acf - half, 1: self.acf + half}).clip(-1, 1)

    def to_frame(self) -> pd.DataFrame:
        """Return both correlations with their errors, and the Ljung-Box test up to each lag."""
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the autocorrelations and the partial ones, with the limits of chance."""
        panels = plotting.panels(ax, 2, sharex=True)
        z, lags = -special.ndtri(self.model.alpha / 2), self._frame.index.to_numpy()
        names = {"acf": "Autocorrelation", "pacf": "Partial autocorrelation"}
        for panel, (column, name) in zip(panels, names.items(), strict=False):
            values, errors = self._frame[[column, f"{column}_se"]].to_numpy().T
            draw_bars(panel, lags, values, z * errors)
            plotting.label(panel, y=name)
        plotting.label(panels[0], title=f"Correlogram of {self._readings.name}")
        plotting.label(panels[-1], x="Lag")
        return panels

    def _describe(self) -> Description:
        readings, test = self._readings, pvalue_phrase(self.pvalue)
        conclusion = (
            f"There is no clear evidence that values of {readings.name} depend on earlier ones "
            f"({test}), so methods that assume independence can be used."
        )
        if self.pvalue <= self.model.alpha:
            lag = int(self.acf.abs().idxmax())
            conclusion = (
                f"Values of {readings.name} depend on earlier ones ({test}), most strongly "
                f"{readings.duration(lag)} apart (correlation {self.acf[lag]:.2f}). Ordinary "
                "control limits and tests will mislead: use arima_chart or arima."
            )
        facts = readings.facts() | {"Standard errors": "Bartlett's", "Test": "Ljung-Box"}
        title = f"Correlogram of {readings.name}"
        return Description(title, facts, {"": self.to_frame()}, conclusion, readings.gap_notes())
