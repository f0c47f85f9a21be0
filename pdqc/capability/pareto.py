"""Rank causes by how often they occur or what they cost."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.model import Model
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows
from pdqc.core.text import count, format_label, format_number, join, quote
from pdqc.core.types import Columns, Data, Missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VITAL = 0.8
_MOST_LABELS = 40
_ROUNDING = 1e-12


class Pareto(Model):
    """Rank causes by their count or cost, with cumulative shares.

    Parameters
    ----------
    data : DataFrame or Series
        A row for each occurrence, or for each tally if `weight` holds the tallies.
    column : hashable, optional
        The cause.
    weight : hashable, optional
        A column of costs or tallies to sum; by default rows are counted.
    top : int, optional
        Keep this many causes, and put the rest in one bin.
    cutoff : float, optional
        Keep causes until their cumulative share reaches this fraction, and bin the rest.
    other : str
        The bin's label. A cause that already has this label is part of the bin, and comes last.
    by : hashable or list, optional
        One analysis for each group.
    missing : {"drop", "raise"}
        What to do with rows that lack a cause or weight.

    Examples
    --------
    >>> defects = pd.Series(list("abacabada"), name="cause")
    >>> print(defects.qc.pareto(top=2).to_frame().round(2))
           count  share  cumulative_share
    cause
    a          5   0.56              0.56
    b          2   0.22              0.78
    Other      2   0.22              1.00
    """

    def __init__(
        self,
        data: Data,
        column: Hashable | None = None,
        *,
        weight: Hashable | None = None,
        top: int | None = None,
        cutoff: float | None = None,
        other: str = "Other",
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.column = self._table.resolve(column)
        self.weight = None if weight is None else self._table.resolve(weight)
        self.top = None if top is None else check_integer("top", top)
        self.cutoff = None if cutoff is None else check_probability("cutoff", cutoff)
        self.other = other

    def fit(self) -> ParetoResults:
        """Rank the causes."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> ParetoResults:
        codes, causes = table.codes(self.column)
        weights = np.ones(len(table)) if self.weight is None else table.numbers(self.weight)
        table.refuse(self.weight, weights < 0, "which is negative", "Give costs of zero or more.")
        used = (codes >= 0) & ~np.isnan(weights)
        require_rows(int(used.sum()), 1, self.column, "a Pareto analysis", "row")
        if not weights[used].any():
            raise DataError(
                f"Column {quote(self.weight)} sums to zero, so there is nothing to rank. Leave "
                "weight= out to count the rows."
            )
        tally = {
            "count": np.bincount(codes[used], minlength=len(causes)),
            "total": np.bincount(codes[used], weights[used], len(causes)),
        }
        labels = pd.Index(list(causes), dtype=object, name=self.column, tupleize_cols=False)
        ranked = pd.DataFrame(tally, labels).sort_values("total", ascending=False, kind="stable")
        ranked = ranked[ranked["count"] > 0]
        return ParetoResults(self, ranked, int((~used).sum()))


class ParetoResults(Results):
    """Causes in falling order.

    Attributes
    ----------
    vital_few : list
        The leading causes that together reach 80% of the total.
    total : float
        The count or cost of all causes.
    nobs : int
        The rows used.
    """

    def __init__(self, model: Pareto, ranked: pd.DataFrame, omitted: int) -> None:
        self.model, self._omitted, self._causes = model, omitted, len(ranked)
        self.nobs, self.total = int(ranked["count"].sum()), float(ranked["total"].sum())
        catch_all = np.array([isinstance(c, str) and c == model.other for c in ranked.index])
        named = ranked[~catch_all]
        shares = named["total"].to_numpy() / self.total
        before = np.where(shares > 0, np.cumsum(shares) - shares + _ROUNDING, 1)
        self.vital_few = list(named.index[before < _VITAL])
        self._vital_share = float(shares[before < _VITAL].sum())
        kept = int((before < model.cutoff).sum()) if model.cutoff else len(named)
        kept = min(kept, model.top or kept)
        rest = pd.concat([named.iloc[kept:], ranked[catch_all]])
        self._binned, self._table = len(rest), named.iloc[:kept]
        if self._binned:
            label = pd.Index([model.other], dtype=object, name=model.column)
            sums = pd.DataFrame({name: rest[name].sum() for name in rest}, label)
            self._table = pd.concat([self._table, sums])

    def to_frame(self) -> pd.DataFrame:
        """Return each cause's ``count`` of rows, ``total`` weight (if any) and shares."""
        totals = self._table["total"]
        frame = self._table.assign(
            share=totals / self.total, cumulative_share=totals.cumsum() / self.total
        )
        return frame.drop(columns="total") if self.model.weight is None else frame

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the bars and the cumulative line, and return the Axes."""
        from matplotlib.ticker import PercentFormatter

        ax = plotting.axes(ax)
        totals, total = self._table["total"].to_numpy(), self.total
        x = np.arange(len(totals))
        colors = np.where(x < len(self.vital_few), plotting.BLUE, plotting.SKY)
        if self._binned:
            colors[-1] = plotting.GREY
        if len(x) > 10 * _MOST_LABELS:
            ax.vlines(x, 0, totals, colors=colors.tolist())
        else:
            ax.bar(x, totals, color=colors.tolist())
        ax.plot(x, totals.cumsum(), **plotting.Style(plotting.SERIES, color=plotting.ORANGE))
        ax.axhline(_VITAL * total, **plotting.GUIDE)
        ax.set_ylim(0, 1.04 * total)
        conversions: Any = (lambda y: y / total, lambda y: y * total)
        share = ax.secondary_yaxis("right", functions=conversions)
        share.yaxis.set_major_formatter(PercentFormatter(1))
        share.tick_params(labelsize=9)
        share.set_ylabel("Cumulative share", fontsize=10)
        ticks = x[:: -(-len(x) // _MOST_LABELS)]
        names = [plotting.plain(cause) for cause in self._table.index[ticks]]
        crowded = len(names) * max(map(len, names)) > 70
        slant: plotting.Style = {"rotation": 40, "ha": "right"} if crowded else {}
        ax.set_xticks(ticks, names, **slant)
        weight = self.model.weight
        plotting.label(ax, title=self._title(), y="Count" if weight is None else weight)
        return ax

    def _title(self) -> str:
        return f"Pareto analysis of {format_label(self.model.column)}"

    def _describe(self) -> Description:
        weight = self.model.weight
        measure = "count" if weight is None else f"total {format_label(weight)}"
        facts = {
            "Ranked by": measure,
            "Total": format_number(self.total),
            "Causes": self._causes,
            "Causes in the last bin": self._binned,
            "Rows used": self.nobs,
            "Rows left out": self._omitted,
        }
        few = self.vital_few
        conclusion = (
            f"{len(few):,} of {count(self._causes, 'cause')} make{'s' * (len(few) == 1)} up "
            f"{self._vital_share:.0%} of the {measure}: {join(few)}."
        )
        if not few:
            conclusion = "No named cause accounts for anything."
        notes = []
        totals = self._table["total"].to_numpy()
        if self._binned and totals[-1] > totals[:-1].max(initial=0):
            notes.append(f"{quote(self.model.other)} outweighs every named cause. Break it down.")
        return Description(self._title(), facts, {"": self.to_frame()}, conclusion, notes)
