"""Binomial and Poisson capability: the rate of defectives or defects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.capability import checks
from pdqc.core import plotting
from pdqc.core.control_plot import draw_control, draw_series
from pdqc.core.description import Description
from pdqc.core.options import check_probability
from pdqc.core.points import Points
from pdqc.core.results import Results, with_limits
from pdqc.core.table import Table, require_rows
from pdqc.core.text import format_label, format_number, format_pvalue, pvalue_phrase
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.capability.study import Capability


def exact_limits(found: Any, size: Any, alpha: float, binomial: bool) -> tuple[Array, Array]:
    """Return the limits of Clopper and Pearson for a fraction, or of Garwood for a rate."""
    some, tail = np.maximum(found, 1), alpha / 2
    if binomial:
        lower = special.betaincinv(some, size - found + 1, tail)
        upper = special.betaincinv(found + 1, np.maximum(size - found, 1), 1 - tail)
        upper = np.where(found < size, upper, 1.0)
    else:
        lower = special.gammaincinv(some, tail) / size
        upper = special.gammainccinv(found + 1, tail) / size
    return np.where(found > 0, lower, 0.0), upper


def constancy_pvalue(found: Array, size: Array, binomial: bool) -> float:
    """Return a p-value for one common rate, from the chi-square test and the highest sample."""
    rate = found.sum() / size.sum()
    variance = size * rate * (1 - rate if binomial else 1)
    if len(found) < 2 or not variance.all() or (binomial and size.max() == 1):
        return np.nan
    statistic, df = ((found - size * rate) ** 2 / variance).sum(), len(found) - 1
    # Small samples among large ones make the statistic more variable than a chi-square.
    stretch = 1 + max((1 / variance).sum() - len(found) ** 2 / variance.sum(), 0) / (2 * df)
    scatter = special.chdtrc(df / stretch, statistic / stretch)
    some = np.maximum(found, 1)
    if binomial:
        tails = special.betainc(some, size - found + 1, rate)
    else:
        tails = special.gammainc(some, size * rate)
    return float(min(1, 2 * scatter, 2 * len(found) * tails[found > 0].min()))


class CountedCapabilityResults(Results):
    """The capability of a process that is judged by counts.

    Attributes
    ----------
    params : Series
        For defectives, the fraction ``p``; for defects, the ``rate`` per unit and the fraction
        ``p`` of units that it implies have any. Then ``ppm``, the normal deviate ``Z`` that leaves
        `p` beyond it, and the equivalent ``Ppk``, which is ``Z / 3``.
    nobs : int
        The number of samples.
    count, size : float
        The defectives or defects found, and the items or units inspected.
    stability_pvalue : float
        The check that all samples share one rate.
    """

    def __init__(self, model: Capability, table: Table, points: Points, usl: float) -> None:
        self.model, self._usl, self._labels = model, usl, points.labels
        self._binomial = model.distribution == "binomial"
        found, size = (values[points.rows] for values in self._read(table))
        used = ~np.isnan(found + size) & (size > 0)
        self._omitted = len(table) - int(used.sum())
        require_rows(int(used.sum()), 1, model.column, "a capability study")
        self._found, self._size = np.where(used, found, 0), np.where(used, size, 0)
        if points.starts is not None:
            self._found = np.add.reduceat(self._found, points.starts[:-1])
            self._size = np.add.reduceat(self._size, points.starts[:-1])
        inspected = self._size > 0
        self.nobs = int(inspected.sum())
        self.count, self.size = float(self._found.sum()), float(self._size.sum())
        self.params = self._measures(self.count / self.size)
        samples = self._found[inspected], self._size[inspected]
        self.stability_pvalue = constancy_pvalue(*samples, self._binomial)

    def _read(self, table: Table) -> tuple[Array, Array]:
        column, given = self.model.column, self.model.size
        found = table.counts(column)
        if given is None or isinstance(given, float):
            size = np.full(len(table), given or 1.0)
        else:
            size = table.counts(given) if self._binomial else table.numbers(given)
            table.refuse(given, size < 0, "which cannot be a size", "Correct it.")
        remedy = "Correct it, or give the amount inspected with size=."
        impossible = found > size if self._binomial else (found > 0) & (size == 0)
        table.refuse(column, impossible, "which is more than was inspected", remedy)
        return found, size

    def _measures(self, rate: float) -> pd.Series:
        p = rate if self._binomial else -np.expm1(-rate)
        z = -special.ndtri(p) if self._binomial else special.ndtri_exp(-rate)
        measures = {"rate": rate, "p": p, "ppm": 1e6 * p, "Z": z, "Ppk": z / 3}
        return pd.Series(measures).iloc[int(self._binomial) :]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return exact confidence limits, in columns 0 and 1."""
        alpha = check_probability("alpha", alpha)
        limits = exact_limits(self.count, self.size, alpha, self._binomial)
        ends = np.sort([self._measures(float(limit)) for limit in limits], axis=0)
        return pd.DataFrame(ends.T, index=self.params.index)

    def to_frame(self) -> pd.DataFrame:
        """Return each measure's ``estimate``, with the ``lower`` and ``upper`` 95% limits."""
        return with_limits(self.params, self.conf_int())

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the p or u chart and the running estimate, and return the array of Axes."""
        grid = plotting.panels(ax, 2)
        rate, size = self.params.iloc[0], np.where(self._size > 0, self._size, np.nan)
        margin = 3 * np.sqrt(rate * (1 - rate if self._binomial else 1) / size)
        lcl = np.maximum(rate - margin, 0)
        ucl = np.minimum(rate + margin, 1 if self._binomial else np.inf)
        rates = self._found / size
        x = plotting.time_axis(grid[0], self._labels)
        draw_control(grid[0], x, rates, rate, lcl, ucl, (rates < lcl) | (rates > ucl))
        plotting.label(grid[0], title=self._title(), y=self._noun().capitalize())
        for panel in grid[1:2]:
            found, total = self._found.cumsum(), self._size.cumsum()
            total = np.where(total > 0, total, np.nan)
            x = plotting.time_axis(panel, self._labels)
            panel.fill_between(
                x, *exact_limits(found, total, 0.05, self._binomial), **plotting.BAND
            )
            draw_series(panel, x, found / total)
            if np.isfinite(self._usl):
                panel.axhline(self._usl, **plotting.LIMIT)
            plotting.label(panel, title="Running estimate with its 95% interval")
        return grid

    def plot_study(self, ax: Any = None) -> Any:
        """Draw the same as `plot`, which for counts is the whole study."""
        return self.plot(ax)

    def _noun(self) -> str:
        return "fraction defective" if self._binomial else "rate of defects per unit"

    def _title(self) -> str:
        kind = self.model.distribution.capitalize()
        return f"{kind} capability of {format_label(self.model.column)}"

    def _doubts(self) -> list[str]:
        if not self.stability_pvalue < checks.LEVEL:
            return []
        return [
            f"The process is not stable: the samples differ by more than chance allows "
            f"({pvalue_phrase(self.stability_pvalue)}), so the intervals are too narrow. Look for "
            "causes in plot()."
        ]

    def _describe(self) -> Description:
        frame = self.to_frame()
        value, lower, upper = frame.iloc[0]
        facts = {
            "Found": format_number(self.count),
            "Inspected": format_number(self.size),
            "Samples": self.nobs,
            "Rows left out": self._omitted,
            "Intervals": "exact, Clopper-Pearson" if self._binomial else "exact, Garwood",
            "Stability p-value": format_pvalue(self.stability_pvalue) or "not tested",
        }
        conclusion = f"The {self._noun()} is {value:.3g} (95% interval {lower:.3g} to {upper:.3g})"
        if np.isfinite(self._usl):
            side = "within" if upper <= self._usl else "over" if lower > self._usl else None
            conclusion += (
                f", which is {side or 'not clearly within or over'} the limit of {self._usl:g}"
            )
        return Description(self._title(), facts, {"": frame}, conclusion + ".", self._doubts())
