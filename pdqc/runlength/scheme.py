"""What every control scheme can tell about its run length."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_integer
from pdqc.core.results import Results
from pdqc.core.text import count, format_number
from pdqc.core.types import Array
from pdqc.runlength.inputs import Values, check_arl0, each_shift, fractions, numbers, read_shifts
from pdqc.runlength.kernels.chains import Distribution
from pdqc.runlength.kernels.search import OutOfReach, find_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTILES = {"q10": 0.1, "median": 0.5, "q90": 0.9}
_TABLE_SHIFTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4])
# Closer together near zero, where the curves bend most.
_PLOT_SHIFTS = 4 * np.linspace(0, 1, 33) ** 1.5


class Scheme(Results):
    """A control chart's settings apart from any data, and the run lengths that they give.

    A run length is the number of points up to and including the first signal, for independent
    points, known parameters and a shift that is there from the first point.
    """

    _title: str
    _unit = "standard errors"

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Return the arguments that rebuild this scheme."""

    @abstractmethod
    def _distribution(self, shift: float) -> Distribution:
        """Return the distribution of the run length."""

    def _mean(self, shift: float) -> float:
        return self._distribution(shift).mean()

    def _spread(self, shifts: Array) -> Array:
        """Return the shifts worth showing, given these upward ones."""
        return shifts

    def _notes(self) -> list[str]:
        return []

    def arl(self, shift: ArrayLike = 0) -> Values:
        """Return the average run length.

        Parameters
        ----------
        shift : float or array
            The shift of the mean, in standard errors of one point; for several variables, its
            Mahalanobis distance.

        Returns
        -------
        float or ndarray
            Shaped like `shift`.
        """
        return each_shift(self._mean, shift)

    def std(self, shift: ArrayLike = 0) -> Values:
        """Return the standard deviation of the run length, at one shift or an array of them."""
        return each_shift(lambda value: self._distribution(value).std(), shift)

    def quantile(self, q: ArrayLike, shift: ArrayLike = 0) -> Values:
        """Return the fewest points within which the chart signals with at least the chance `q`.

        Parameters
        ----------
        q : float or array
            0.5 gives the median run length.
        shift : float or array
            As for `arl`; it broadcasts with `q`.
        """
        levels = fractions("q", q)
        return each_shift(lambda value, q: self._distribution(value).quantile(q), shift, levels)

    def oc(self, shift: ArrayLike = 0, *, points: ArrayLike = 1) -> Values:
        """Return the operating characteristic: the chance of no signal within so many points.

        Parameters
        ----------
        shift : float or array
            As for `arl`.
        points : int or array
            How many points are plotted; it broadcasts with `shift`. Over a range of them, the
            result is the run length's survival function.
        """
        counts = numbers("points", points)
        if ((counts < 0) | (counts % 1 != 0)).any():
            raise ValueError(f"points must be whole numbers of at least 0, not {points!r}.")
        return each_shift(lambda value, n: self._distribution(value).sf(n), shift, counts)

    def to_frame(self, shift: ArrayLike | None = None) -> pd.DataFrame:
        """Return the run length's mean, deviation and quantiles, with a row for each shift."""
        shifts = self._spread(_TABLE_SHIFTS) if shift is None else read_shifts(shift).ravel()
        levels = np.array(list(QUANTILES.values()))
        runs = map(self._distribution, shifts.tolist())
        return pd.DataFrame(
            [[run.mean(), run.std(), *run.quantile(levels)] for run in runs],
            index=pd.Index(shifts, name="shift"),
            columns=["arl", "std", *QUANTILES],
        )

    def _curve_shifts(self, shift: ArrayLike | None) -> Array:
        return self._spread(_PLOT_SHIFTS) if shift is None else np.unique(read_shifts(shift))

    def plot(self, ax: Axes | None = None, *, shift: ArrayLike | None = None) -> Axes:
        """Draw the average run length against the shift, and the range that holds 80% of runs.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. Several schemes drawn on one Axes take different colours.
        shift : array, optional
            The shifts; up to 4 by default.
        """
        ax = plotting.axes(ax)
        frame = self.to_frame(self._curve_shifts(shift))
        color = plotting.PALETTE[len(ax.lines) % len(plotting.PALETTE)]
        ax.plot(frame.index, frame["arl"], color=color, linewidth=2, label=self._label())
        band: plotting.Style = plotting.BAND | {"color": color, "alpha": 0.15}
        ax.fill_between(frame.index, frame["q10"], frame["q90"], **band)
        log_axis(ax)
        plotting.label(
            ax,
            title="Average run length, and the middle 80% of runs",
            x=f"Shift ({self._unit})",
            y="Points to a signal",
        )
        plotting.legend(ax)
        return ax

    def plot_oc(
        self,
        ax: Axes | None = None,
        *,
        shift: ArrayLike | None = None,
        points: ArrayLike = (1, 5, 20),
    ) -> Axes:
        """Draw operating-characteristic curves.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        shift : array, optional
            The shifts; up to 4 by default.
        points : int or sequence of int
            A curve is drawn for the chance of no signal within each of these numbers of points.
        """
        counts = [check_integer("points", value) for value in np.ravel(points).tolist()]
        shifts = self._curve_shifts(shift)
        curves = self.oc(shifts[:, None], points=counts).T
        ax = plotting.axes(ax)
        for curve, within in zip(curves, counts, strict=True):
            drawn = len(ax.lines)
            ax.plot(
                shifts,
                curve,
                color=plotting.PALETTE[drawn % len(plotting.PALETTE)],
                linestyle=("-", "--", "-.", ":")[drawn % 4],
                label=f"within {count(within, 'point')}",
            )
        ax.set_ylim(-0.02, 1.02)
        plotting.label(ax, title=self._label(), x=f"Shift ({self._unit})", y="Chance of no signal")
        plotting.legend(ax)
        return ax

    def _facts(self) -> dict[str, str]:
        """Return the settings as they are printed."""
        return {name: _show(value) for name, value in self._settings().items()}

    def _label(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in self._facts().items())
        return f"{self._title}: {shown}"

    def _describe(self) -> Description:
        frame = self.to_frame()
        quiet = frame.loc[0.0]
        conclusion = (
            f"In control it gives a false alarm after {points_text(quiet['arl'])} on average, and "
            f"in half of all runs within {points_text(quiet['median'])}."
        )
        if 1.0 in frame.index:
            conclusion += f" A shift of 1 takes {points_text(frame.loc[1.0, 'arl'])} on average."
        return Description(
            f"Run lengths of the {self._title}",
            {_heading(name): text for name, text in self._facts().items()},
            {f"Points to a signal, by shift ({self._unit})": frame},
            conclusion,
            self._notes(),
        )

    def __repr__(self) -> str:
        return f"<{self._label()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(tuple(self._settings().items()))


class AdjustableScheme(Scheme):
    """A scheme whose limits widen smoothly, so that they can be set by a run length."""

    @property
    @abstractmethod
    def _width(self) -> float:
        """The setting that a search adjusts; any value above zero is allowed."""

    @abstractmethod
    def _with_width(self, width: float) -> Self:
        """Return the same scheme with another `_width`."""

    def _baseline_quantiles(self, q: Array, center_se: float, df: float, bias: float) -> Array:
        """Return quantiles over baselines of the in-control average run length."""
        raise ValueError(
            f"The effect of estimated limits is not available for the {self._title}. It is for "
            "the Shewhart, EWMA, CUSUM and T2 charts."
        )

    def _guess_width(
        self, share: float, arl0: float, center_se: float, df: float, bias: float
    ) -> float:
        """Return a cheap first guess at the width that gives `arl0` on a `share` of baselines."""
        return self._width

    def _why_not_longer(self) -> str:
        return ""

    def _search(
        self,
        arl: Callable[[float], float],
        arl0: float,
        guess: float,
        tolerance: float = 1e-9,
        share: float = 0,
    ) -> float:
        """Return the width at which `arl` gives `arl0`, or say why there is none."""
        arl0 = check_arl0(arl0)
        try:
            return find_width(arl, arl0, guess, tolerance)
        except OutOfReach as error:
            if error.nearest < arl0:
                reason = f"no limits give more than {error.nearest:.4g}.{self._why_not_longer()}"
            else:
                reason = f"even the narrowest limits give {error.nearest:.4g}."
            where = f" on {100 * share:g}% of baselines" if share else ""
            raise ValueError(
                f"arl0={arl0:g}{where} is out of reach for this {self._title}: {reason}"
            ) from None


def shewhart_k(arl0: Any) -> float:
    """Return the k of a Shewhart chart with this run length, from which other searches start."""
    return -float(special.ndtri(0.5 / check_arl0(arl0)))


def points_text(value: float) -> str:
    """Return a run length for a sentence."""
    if math.isinf(value):
        return "infinitely many points"
    return f"{format_number(value, digits=4)} point{'' if value == 1 else 's'}"


def log_axis(ax: Axes) -> None:
    """Make the y axis logarithmic, labelled with plain numbers."""
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.autoscale_view()
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    low, high = ax.get_ylim()
    if high < 2_000 * low:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def _heading(keyword: str) -> str:
    return keyword if len(keyword) == 1 else keyword.replace("_", " ").capitalize()


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return " and ".join(map(_show, value))
    return format_number(value) if isinstance(value, float) else str(value)
