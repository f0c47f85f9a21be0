"""The periodogram, its running sum, and Fisher's test for a hidden cycle."""

from __future__ import annotations

import decimal
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_choice, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_number, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.timeseries.readings import Readings, SeriesModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def ordinates(centred: Array) -> Array:
    """Return each Fourier frequency's share of the sum of squares, from ``1 / n`` to a half."""
    n = len(centred)
    shares = 2 * np.abs(np.fft.rfft(centred)[1:]) ** 2 / n
    shares[-1] /= 2 - n % 2
    return shares


def fisher_g_pvalue(g: float, m: int) -> float:
    """Return the chance that the largest of `m` white-noise ordinates has a share above `g`."""
    # The chance that none is so large is below exp(-expected), which here rounds to nothing.
    if m * (1 - g) ** (m - 1) > 40:
        return 1.0
    # The terms alternate and reach 1e16 before they shrink, so floats will not do.
    with decimal.localcontext(decimal.Context(prec=60)):
        share = decimal.Decimal(g)
        terms = (
            (-1) ** (j - 1) * math.comb(m, j) * (1 - j * share) ** (m - 1)
            for j in range(1, min(m, 200) + 1)
            if j * share < 1
        )
        return min(1.0, float(sum(terms)))


class Periodogram(SeriesModel):
    """Look for a cycle of unknown length.

    The ordinate at frequency ``i / n`` is ``n / 2 * (a ** 2 + b ** 2)``, for the cosine and sine
    coefficients a and b, and the ordinates add up to the sum of squares. Fisher's (1929) exact g
    test judges the largest. The integrated periodogram is their running share, which for white
    noise stays near the diagonal (Bartlett 1955).

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    detrend : bool
        Remove a least-squares line, rather than just the mean.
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
    >>> noise = np.random.default_rng(1).normal(size=96)
    >>> res = pd.Series(np.sin(np.arange(96) * np.pi / 4) + noise).qc.periodogram()
    >>> res.period, res.pvalue < 0.001
    (8.0, True)
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        detrend: bool = False,
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, column, time, by, missing)
        self.detrend = check_choice("detrend", detrend, (False, True))
        self.alpha = check_probability("alpha", alpha)

    def fit(self) -> PeriodogramResults:
        """Compute the periodogram.

        Returns
        -------
        PeriodogramResults
        """
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> PeriodogramResults:
        return PeriodogramResults(self, self._read(table))


class PeriodogramResults(Results):
    """A periodogram with its two tests. Neither test uses the ordinate at frequency one half.

    Attributes
    ----------
    period : float
        The length of the strongest cycle, in periods.
    statistic, pvalue : float
        Fisher's g, that cycle's share of the ordinates, and its p-value.
    ks_statistic, ks_pvalue : float
        The Kolmogorov-Smirnov test of the integrated periodogram against white noise.
    nobs : int
        The number of values.
    """

    def __init__(self, model: Periodogram, readings: Readings) -> None:
        from scipy import stats

        readings.require(5, "a periodogram")
        self.model, self._readings, self.nobs = model, readings, readings.nobs
        self._periods = readings.periods[readings.present]
        self._base = np.vander(self._periods.astype(float), 1 + model.detrend, increasing=True)
        values = readings.values[readings.present]
        line = LeastSquares(self._base, values - values[0])
        if line.exact:
            raise DataError(
                f"Column {quote(readings.column)} has no variation about its line, and a "
                "periodogram needs some. Check the column."
            )
        self._centred = np.zeros(len(readings.grid))
        self._centred[self._periods] = line.resid
        n, shares = len(self._centred), ordinates(self._centred)
        self._tested = m = (n - 1) // 2
        # A pure alternation leaves nothing but rounding error at the frequencies that are tested.
        tested = shares[:m] + 1e-24 * shares.sum()
        self.period, self.statistic = (
            n / (int(tested.argmax()) + 1),
            float(tested.max() / tested.sum()),
        )
        self.pvalue = fisher_g_pvalue(self.statistic, m)
        flatness = stats.kstest(np.cumsum(tested)[:-1] / tested.sum(), "uniform")
        self.ks_statistic, self.ks_pvalue = float(flatness.statistic), float(flatness.pvalue)
        cycles = np.arange(1, len(shares) + 1)
        columns = {"period": n / cycles, "ordinate": shares}
        columns["integrated"] = np.cumsum(shares) / shares.sum()
        self._frame = pd.DataFrame(columns, index=pd.Index(cycles / n, name="frequency"))

    def to_frame(self) -> pd.DataFrame:
        """Return the ``period``, ``ordinate`` and ``integrated`` periodogram at each frequency."""
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the ordinates, and the integrated periodogram with its limits for white noise."""
        from scipy import stats

        panels = plotting.panels(ax, 2, sharex=True)
        frequency, frame = self._frame.index.to_numpy(), self._frame
        panels[0].plot(frequency, frame["ordinate"], **self._readings.style())
        if self.pvalue <= self.model.alpha:
            peak = frame["ordinate"].iloc[: self._tested].max()
            name = f"Cycle of {format_number(self.period, digits=3)} periods"
            panels[0].plot([1 / self.period], [peak], **plotting.SIGNAL, label=name)
            plotting.legend(panels[0])
        plotting.label(panels[0], title=f"Periodogram of {self._readings.name}", y="Ordinate")
        for panel in panels[1:2]:
            reach = stats.kstwo.isf(self.model.alpha, self._tested - 1)
            diagonal, name = np.array([0, 1]), f"{100 * (1 - self.model.alpha):g}% of white noise"
            panel.fill_between(
                diagonal / 2, diagonal - reach, diagonal + reach, **plotting.BAND, label=name
            )
            panel.step([0, *frequency], [0, *frame["integrated"]], plotting.BLUE, where="post")
            panel.set_ylim(0, 1.02)
            plotting.label(panel, y="Integrated periodogram")
            plotting.legend(panel, loc="lower right")
        plotting.label(panels[-1], x="Cycles per period")
        return panels

    def _conclusion(self) -> str:
        name, test = self._readings.name, pvalue_phrase(self.pvalue)
        if self._alternates():
            return (
                f"{name} zigzags from each value to the next. Look for two alternating sources, "
                "or for over-adjustment."
            )
        if self.pvalue > self.model.alpha:
            return f"There is no clear evidence of a regular cycle in {name} ({test})."
        if self.period >= len(self._centred) / 2:
            return (
                f"The strongest swing in {name} ({test}) is too slow to be seen repeating: it is "
                "a drift or a shift rather than a cycle. Examine it with trend_test."
            )
        return (
            f"{name} rises and falls about every {format_number(self.period, digits=3)} periods "
            f"({test}). Look for something that recurs on that schedule."
        )

    def _alternates(self) -> bool:
        """Tell whether the untested last ordinate is the largest, and beyond chance."""
        from scipy import stats

        shares = self._frame["ordinate"].to_numpy()
        if len(shares) == self._tested or shares.argmax() < self._tested:
            return False
        chance = stats.beta.sf(shares[-1] / shares.sum(), 0.5, self._tested)
        return bool(chance * len(shares) <= self.model.alpha)

    def _describe(self) -> Description:
        readings = self._readings
        notes = readings.gap_notes()
        angles = 2 * np.pi * self._periods / self.period
        design = np.column_stack([self._base, np.cos(angles), np.sin(angles)])
        rest = LeastSquares(design, self._centred[self._periods])
        if self.pvalue <= self.model.alpha and not rest.exact and readings.lag_one(rest.resid, 2):
            notes.append(
                "Apart from that swing, the values still follow their own past, and such series "
                "show slow waves by chance. Before trusting it, take the periodogram of "
                "arima(order=(1, 0, 0)).resid."
            )
        tests = pd.DataFrame(
            {
                "statistic": [self.statistic, self.ks_statistic],
                "pvalue": [self.pvalue, self.ks_pvalue],
            },
            index=["Fisher's g (one cycle)", "Kolmogorov-Smirnov (not white noise)"],
        )
        largest = self._frame.nlargest(5, "ordinate").drop(columns="integrated")
        tables = {"": tests, "Largest ordinates": largest.reset_index()}
        facts = readings.facts() | {"Removed": "line" if self.model.detrend else "mean"}
        title = f"Periodogram of {readings.name}"
        return Description(title, facts, tables, self._conclusion(), notes)
