"""Correlations between one series and the past and future of another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.process import fit_arima, whiten
from pdqc.timeseries.correlation import bartlett_factor, read_pair
from pdqc.timeseries.correlogram import check_lags, choose_lags, draw_bars
from pdqc.timeseries.readings import Readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cross_correlations(x: Array, y: Array, lags: int) -> Array:
    """Return the correlations of ``x[t]`` and ``y[t + k]`` for k from ``-lags`` to `lags`."""
    x, y = (np.nan_to_num(one - np.nanmean(one)) for one in (x, y))
    size = 1 << (len(x) + lags).bit_length()
    sums = np.fft.irfft(np.fft.rfft(x, size).conj() * np.fft.rfft(y, size), size)
    return sums[np.arange(-lags, lags + 1)] / (np.linalg.norm(x) * np.linalg.norm(y))


class CrossCorrelogram(Model):
    """Show whether one series leads another, and by how long.

    The value at lag k is the correlation of ``x[t]`` with ``y[t + k]``, so a peak at a positive
    lag means that `x` leads. The standard error is Bartlett's (1935) for two unrelated series,
    ``sqrt(sum(rx[j] * ry[j]) / n)`` over positive and negative lags j of their autocorrelations.

    Parameters
    ----------
    data : DataFrame
        The data.
    x, y : hashable
        The input and the output.
    lags : int, optional
        The last lag on each side; by default as in `Correlogram`.
    prewhiten : bool
        First pass both series through the ARMA filter that turns `x` into white noise (Box and
        Jenkins 1976), so that one delay shows as one peak instead of a broad hump.
    alpha : float
        The level of the conclusion and of the limits in the plot.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Analyse each group.
    missing : {"drop", "raise"}
        What to do about rows that lack either value. A dropped row keeps its place in time.

    Examples
    --------
    >>> feed = pd.Series(np.random.default_rng(1).normal(size=60))
    >>> simulated = pd.DataFrame({"feed": feed, "level": 2 * feed.shift(3)})
    >>> simulated.qc.cross_correlogram("feed", "level").lag
    3
    """

    def __init__(
        self,
        data: Data,
        x: Hashable,
        y: Hashable,
        *,
        lags: int | None = None,
        prewhiten: bool = False,
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.x, self.y = self._table.resolve_all([x, y])
        self.time = None if time is None else self._table.resolve(time)
        self.lags, self.alpha = check_lags(lags), check_probability("alpha", alpha)
        self.prewhiten = check_choice("prewhiten", prewhiten, (False, True))

    def fit(self) -> CrossCorrelogramResults:
        """Compute the correlations.

        Returns
        -------
        CrossCorrelogramResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> CrossCorrelogramResults:
        return CrossCorrelogramResults(self, *read_pair(table, [self.x, self.y], self.time))


class CrossCorrelogramResults(Results):
    """The correlations of two series at each lag.

    Attributes
    ----------
    lag : int
        The lag of the strongest correlation.
    pvalue : float
        Its p-value, multiplied by the number of lags searched.
    nobs : int
        The number of pairs.
    """

    def __init__(self, model: CrossCorrelogram, x: Readings, y: Readings) -> None:
        self.model, self._x, self._y, self.nobs = model, x, y, x.nobs
        lags = choose_lags(x, model.lags, "a cross-correlogram")
        pair = np.column_stack([x.grid, y.grid])
        pair -= np.nanmean(pair, axis=0)
        self._filter = "none"
        if model.prewhiten:
            try:
                fit = fit_arima(pair[:, 0], order="auto")
                assert fit.process is not None
            except DataError as fault:
                raise DataError(f"Column {quote(x.column)}: {fault}") from None
            pair, self._filter = whiten(fit.process, pair)[0], str(fit.noise)
        ccf = cross_correlations(pair[:, 0], pair[:, 1], lags)
        self._inflation = bartlett_factor(pair[:, 0], pair[:, 1])
        error = np.sqrt(self._inflation / self.nobs)
        index = pd.RangeIndex(-lags, lags + 1, name="lag")
        pvalues = 2 * special.ndtr(-np.abs(ccf) / error)
        self._frame = pd.DataFrame({"ccf": ccf, "se": error, "pvalue": pvalues}, index=index)
        self.lag = int(index[np.abs(ccf).argmax()])
        self.pvalue = min(1.0, float(pvalues.min()) * len(ccf))
        self._title = f"Cross-correlogram of {x.name} and {y.name}"

    @property
    def ccf(self) -> pd.Series:
        """The cross-correlations, by lag."""
        return self.to_frame()["ccf"]

    def to_frame(self) -> pd.DataFrame:
        """Return each lag's correlation, with its standard error and its own p-value."""
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the correlations with the limits of chance."""
        ax = plotting.axes(ax)
        values, errors = self._frame[["ccf", "se"]].to_numpy().T
        limit = -special.ndtri(self.model.alpha / 2) * errors
        draw_bars(ax, self._frame.index.to_numpy(), values, limit)
        axis = f"Lag (positive: {self._x.name} leads)"
        plotting.label(ax, title=self._title, x=axis, y="Correlation")
        return ax

    def _describe(self) -> Description:
        leader, follower = (self._x.name, self._y.name)[:: 1 if self.lag >= 0 else -1]
        test, strongest = pvalue_phrase(self.pvalue), self.ccf[self.lag]
        conclusion = (
            f"There is no clear evidence that {self._x.name} and {self._y.name} move together at "
            f"any of these lags ({test}), so do not use one to predict the other."
        )
        notes = self._x.gap_notes()
        if self.pvalue <= self.model.alpha:
            when = f"{self._x.duration(abs(self.lag))} later" if self.lag else "at the same time"
            side = "high" if strongest > 0 else "low"
            use = f"Watch {leader} for early warning." if self.lag else "Look for a shared cause."
            conclusion = (
                f"When {leader} is high, {follower} tends to be {side} {when} "
                f"(r = {strongest:.2f}, {test}). {use}"
            )
        if self._inflation > 1.5 and not self.model.prewhiten:
            notes.append(
                "Both series follow their own past, which smears a delay over neighbouring lags. "
                "To see it sharply, call cross_correlogram again with prewhiten=True."
            )
        facts = self._x.facts() | {"Standard errors": "Bartlett's", "Prewhitening": self._filter}
        return Description(self._title, facts, {"": self.to_frame()}, conclusion, notes)
