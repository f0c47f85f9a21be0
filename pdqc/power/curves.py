"""What the results of both power calculations share: a curve and its plot."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.options import check_integer, check_number
from pdqc.core.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 10
_LINES = {
    "power": ("power", plotting.SERIES),
    "adjusted_power": (
        "adjusted power",
        plotting.SERIES | {"color": plotting.GREEN, "marker": "s"},
    ),
    "size": ("true size", plotting.SERIES | {"color": plotting.ORANGE, "marker": "v"}),
}


def check_departure(value: Any) -> float:
    """Return a departure as a float of zero or more."""
    if check_number("departure", value) < 0:
        raise ValueError(f"departure is a sum of squares, so it cannot be {value!r}.")
    return float(value)


class PowerResults(Results):
    """The power of a test, which can be worked out again at another n or departure."""

    n: int
    power: float
    alpha: float
    term: str
    _goal: float | None
    _n_range: tuple[int, int]

    @abstractmethod
    def _row(self, n: int, departure: float | None) -> dict[str, float]:
        """Return the curve's columns at one point; None keeps the departure."""

    def curve(
        self, *, n: Iterable[int] | None = None, departure: Iterable[float] | None = None
    ) -> pd.DataFrame:
        """Return the power over sample sizes, departures, or every pair of the two.

        Parameters
        ----------
        n : iterable of int, optional
            The sample sizes. Without either argument, about ten up to twice the present one.
        departure : iterable of float, optional
            The departures. Given effects keep their pattern, scaled to each Euclidean departure.
        """
        if n is None and departure is None:
            fewest, most = self._n_range
            spread = np.linspace(fewest, min(max(2 * self.n, fewest + 5), most), _POINTS)
            n = sorted({self.n, *spread.round().astype(int).tolist()})
        sizes = [self.n] if n is None else [check_integer("n", one) for one in _listed(n)]
        if departure is None:
            return pd.DataFrame([self._row(one, None) for one in sizes], pd.Index(sizes, name="n"))
        departures = [check_departure(one) for one in _listed(departure)]
        index = pd.MultiIndex.from_product([sizes, departures], names=["n", "departure"])
        frame = pd.DataFrame([self._row(*point) for point in index.tolist()], index)
        return frame.droplevel("n") if n is None else frame

    def plot(
        self,
        ax: Axes | None = None,
        *,
        n: Iterable[int] | None = None,
        departure: Iterable[float] | None = None,
    ) -> Any:
        """Draw the power curve, and return the Axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        n, departure : iterable, optional
            The points along the curve, as for `curve`; give at most one of the two.
        """
        from matplotlib.ticker import MaxNLocator

        if n is not None and departure is not None:
            raise ValueError("Give n or departure, whichever is to run along the x axis.")
        curve = self.curve(n=n, departure=departure)
        ax = plotting.axes(ax, width=7)
        for column, (name, style) in _LINES.items():
            if column in curve:
                ax.plot(curve.index.to_numpy(), curve[column].to_numpy(), label=name, **style)
        ax.axhline(self.alpha, label=f"alpha = {self.alpha:g}", **plotting.GUIDE)
        if self._goal:
            ax.axhline(self._goal, label=f"goal of {self._goal:g}", **plotting.LIMIT)
        if departure is None:
            ax.axvline(self.n, color=plotting.GREY, linewidth=0.8, label=f"n = {self.n:,}")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.set_ylim(0, 1.03)
        along = "Runs in each cell, n" if departure is None else f"Departure, at n = {self.n:,}"
        plotting.label(ax, title=f"Power to detect {self.term}", x=along, y="Chance of rejecting")
        plotting.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax


def _listed(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]
