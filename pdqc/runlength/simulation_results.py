"""The result of simulating a chart's run length."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.text import count, format_number
from pdqc.core.types import Array
from pdqc.runlength.inputs import Values, plain
from pdqc.runlength.scheme import QUANTILES, points_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SimulatedRuns(Results):
    """Simulated run lengths, from `simulate`.

    Attributes
    ----------
    arl, bse : float or ndarray
        The average run length and its standard error, shaped like the shifts. Runs that were cut
        off count as `max_points`, which makes the average a lower bound.
    nobs : int
        The number of runs at each shift.
    """

    def __init__(
        self, lengths: Array, shifts: Array, max_points: int, facts: dict[str, Any]
    ) -> None:
        self._lengths, self._max_points, self._facts = lengths, max_points, facts
        self._shifts = pd.Index(shifts.ravel(), name="shift")
        self.nobs = len(lengths)
        frame = self.to_frame()
        self.arl: Values = plain(frame["arl"].to_numpy().reshape(shifts.shape))
        self.bse: Values = plain(frame["se"].to_numpy().reshape(shifts.shape))

    @property
    def run_lengths(self) -> pd.DataFrame:
        """Each run's length, with a column for each shift; infinite if it was cut off."""
        index = pd.RangeIndex(self.nobs, name="run")
        return pd.DataFrame(self._lengths.astype(float), index, self._shifts)

    def to_frame(self) -> pd.DataFrame:
        """Return the run length's mean, error, deviation and quantiles, with a row a shift."""
        counted = np.minimum(self._lengths, self._max_points)
        std = counted.std(axis=0, ddof=1)
        columns = {"arl": counted.mean(axis=0), "se": std / np.sqrt(self.nobs), "std": std}
        for name, q in QUANTILES.items():
            columns[name] = np.quantile(self._lengths, q, axis=0, method="inverted_cdf") * 1.0
        return pd.DataFrame(
            columns | {"cut_off": np.isinf(self._lengths).sum(axis=0)}, self._shifts
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence limits of the average run length, in columns 0 and 1.

        Run lengths are skewed, so the interval is symmetric on the logarithmic scale.
        """
        frame = self.to_frame()
        t = special.stdtrit(self.nobs - 1, 1 - check_probability("alpha", alpha) / 2)
        factor = np.exp(t * frame["se"] / frame["arl"])
        upper = (frame["arl"] * factor).mask(frame["cut_off"] > 0, np.inf)
        return pd.DataFrame({0: frame["arl"] / factor, 1: upper})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of runs that have signalled by each point, and return the Axes."""
        from matplotlib import ticker

        ax = plotting.axes(ax)
        for number, (shift, lengths) in enumerate(self.run_lengths.items()):
            ended = np.sort(lengths[np.isfinite(lengths)])
            points = np.union1d([1], np.minimum(lengths, self._max_points))
            ax.step(
                points,
                np.searchsorted(ended, points, side="right") / self.nobs,
                where="post",
                color=plotting.PALETTE[number % len(plotting.PALETTE)],
                label=f"shift {format_number(shift)}",
            )
        ax.set(xscale="log", ylim=(-0.02, 1.02))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        title = f"{self.nobs:,} simulated runs of the {self._facts['Chart']}"
        plotting.label(ax, title=title, x="Points plotted", y="Share that have signalled")
        plotting.legend(ax, loc="lower right")
        return ax

    def _cut_off_note(self) -> str:
        return (
            f"{count(int(np.isinf(self._lengths).sum()), 'run')} had not signalled after "
            f"{self._max_points:,} points, so the average is only a lower bound. Raise max_points."
        )

    def _describe(self) -> Description:
        frame = self.to_frame()
        first, (low, high) = frame.iloc[0], self.conf_int().iloc[0]
        when = (
            f"At a shift of {first.name:g} it signals" if first.name else "It gives a false alarm"
        )
        conclusion = (
            f"{when} after {'at least ' * bool(first['cut_off'])}{points_text(first['arl'])} on "
            f"average (95% interval {format_number(low, digits=4)} to "
            f"{format_number(high, digits=4)})."
        )
        notes = [self._cut_off_note()] if frame["cut_off"].any() else []
        table = frame if notes else frame.drop(columns="cut_off")
        facts = self._facts | {"Runs": self.nobs}
        return Description("Simulated run lengths", facts, {"": table}, conclusion, notes)
