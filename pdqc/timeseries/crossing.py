"""When a trend will reach a limit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.results import Results
from pdqc.core.text import format_label, format_number
from pdqc.core.types import Array
from pdqc.timeseries.forecasts import Forecaster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNS = {"lower": -1, "upper": 1}
_SOONEST, _EXPECTED, _LATEST = 1, 0, -1


class Crossing(Results):
    """When a trend reaches a limit.

    The interval runs from when the near edge of the trend's confidence band reaches the limit to
    when the far edge does; for a line, that is Fieller's (1954) interval.

    Attributes
    ----------
    reaches : bool
        Whether the trend reaches a limit within the horizon.
    side : {"lower", "upper"}
        The limit that it reaches first; failing that, the one that it could reach first.
    limit : float
        That limit's value.
    steps : float
        The periods after the last row until then: 0 if it is there already, infinite if never.
    time : label or None
        The first period in which the trend is at or beyond the limit.
    earliest, latest : label or None
        The same for the ends of the interval; None beyond the horizon.
    """

    def __init__(
        self,
        trend: Forecaster,
        limits: dict[str, float],
        alpha: float,
        horizon: int,
        notes: list[str],
        level_only: bool,
    ) -> None:
        self._trend, self._limits, self._alpha, self._horizon = trend, limits, alpha, horizon
        self._notes, self._level_only = notes, level_only
        found = {side: self._search(side, alpha) for side in limits}
        self.side = min(found, key=lambda side: (found[side][1], found[side][0]))
        self.limit = limits[self.side]
        self._soonest, self.steps, self._last = found[self.side]
        self.reaches = math.isfinite(self.steps)
        self.earliest, self.time, self.latest = map(self._label, found[self.side])

    def _search(self, side: str, alpha: float) -> list[float]:
        """Return the steps at which the near edge, the trend and the far edge reach a limit."""
        quantile = self._trend._quantile(alpha)

        def excesses(steps: Array) -> dict[int, Array]:
            path = self._trend._path(steps)
            beyond = _SIGNS[side] * (path.mean - self._limits[side])
            # A trend that is on the limit but for rounding has reached it.
            beyond += 1e-14 * np.abs(path.mean)
            half = quantile * np.sqrt(np.maximum(path.trend_variance, 0))
            return {edge: beyond + edge * half for edge in (_SOONEST, _EXPECTED, _LATEST)}

        found = []
        for edge, excess in excesses(np.arange(self._horizon + 1.0)).items():
            first = int(np.argmax(excess >= 0))
            if not first:
                found.append(0.0 if excess[0] >= 0 else math.inf)
                continue
            fine = np.linspace(first - 1, first, 1025)
            rising = np.maximum.accumulate(excesses(fine)[edge])
            found.append(float(np.interp(0, rising, fine)))
        return found

    def _label(self, steps: float) -> Any:
        timeline = self._trend._readings.timeline
        if math.isinf(steps):
            return None
        if not steps:
            return timeline.labels[-1]
        try:
            return timeline.future(np.array([math.ceil(steps)]))[0]
        except (OverflowError, ValueError):  # later than the last date that pandas has
            return pd.NaT

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the interval for `steps`, as columns 0 and 1."""
        soonest, _, latest = self._search(self.side, alpha)
        return pd.DataFrame([[soonest, latest]], index=["steps"])

    def to_frame(self) -> pd.DataFrame:
        """Return one row: the limit, the steps until it is reached, and the three labels."""
        names = ("side", "limit", "reaches", "steps", "time", "earliest", "latest")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the trend running on to the limits, with its confidence band."""
        ax = plotting.axes(ax)
        readings = self._trend._readings
        rows = len(readings.values)
        shown = [end for end in (self.steps, self._last) if end <= 3 * max(rows, self.steps)]
        reach = 1.15 * max(shown) if self.reaches else rows / 2
        steps = math.ceil(min(max(reach, 3), 5 * rows))
        x = readings.draw(ax, readings.timeline.future(steps))
        self._trend._draw_fit(ax, x[:rows])
        ahead, path = x[rows - 1 :], self._trend._path(np.arange(steps + 1.0))
        half = self._trend._quantile(self._alpha) * np.sqrt(np.maximum(path.trend_variance, 0))
        ax.plot(ahead, path.mean, **plotting.FIT, linestyle="--")
        name = f"{self._confidence()} band of the trend"
        ax.fill_between(ahead, path.mean - half, path.mean + half, **plotting.BAND, label=name)
        for position, limit in enumerate(self._limits.values()):
            ax.axhline(limit, **plotting.LIMIT, label=None if position else "Limit")
        if self.steps <= steps:
            where = np.interp(self.steps, np.arange(steps + 1), ahead)
            height = self.limit if self.steps else path.mean[0]
            ax.plot([where], [height], **plotting.SIGNAL, label="Crossing")
        plotting.label(ax, title=self._trend._title)
        plotting.legend(ax)
        return ax

    def _confidence(self) -> str:
        return f"{100 * (1 - self._alpha):g}%"

    def _when(self, steps: float, label: Any) -> str:
        if not steps:
            return "now"
        periods = f"in {self._trend._readings.duration(math.ceil(steps))}"
        dated = self._trend._readings.timeline.times is not None and label is not pd.NaT
        return f"{periods} ({format_label(label)})" if dated else periods

    def _conclusion(self) -> str:
        subject = f"The trend of {self._trend._readings.name}"
        spread = float(np.nanstd(self._trend._readings.values))
        limit = f"the {self.side} limit of {format_number(self.limit, spread)}"
        soonest = self._when(self._soonest, self.earliest) if self.earliest is not None else ""
        if not self.steps:
            doubt = "" if not self._last else ", though by no more than chance could explain"
            return f"{subject} is already at or beyond {limit}{doubt}. Look into it now."
        if not self.reaches and self._level_only:
            chance = f" By chance alone it could reach {limit} {soonest}." if soonest else ""
            return (
                f"This method follows the level of {self._trend._readings.name} and has no slope, "
                f"so it cannot foresee a crossing.{chance} To allow for a drift, call trend with "
                "method='linear' or 'holt'."
            )
        if not self.reaches:
            target = "either limit" if len(self._limits) > 1 else limit
            horizon = self._trend._readings.duration(self._horizon)
            never = f"{subject} does not reach {target} within {horizon}"
            if not soonest:
                return f"{never}. No action is needed while it keeps its course."
            which = limit if len(self._limits) > 1 else "it"
            return f"{never}, but the data cannot rule out reaching {which} {soonest}. Keep watch."
        latest = "possibly never"
        if self.latest is not None:
            latest = f"at the latest {self._when(self._last, self.latest)}"
        return (
            f"{subject} reaches {limit} {self._when(self.steps, self.time)} if it keeps its "
            f"course. With {self._confidence()} confidence, that is at the earliest {soonest} and "
            f"{latest}. Plan for the earliest."
        )

    def _describe(self) -> Description:
        readings = self._trend._readings
        facts = readings.facts() | {"Periods searched": self._horizon}
        facts["Confidence"] = self._confidence()
        notes = list(self._notes)
        if self.reaches and self.steps > len(readings.values):
            notes.append(
                "That is further ahead than the data reach back, and few trends keep their "
                "course so long. Work it out again as new values come in."
            )
        title = f"{self._trend._title}: reaching a limit"
        return Description(title, facts, {"": self.to_frame()}, self._conclusion(), notes)
