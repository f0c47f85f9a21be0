"""The one plot style. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataWarning, warn
from pdqc.core.text import format_label
from pdqc.core.timeline import as_times
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#6B6B6B"

Style = dict[str, Any]
SERIES: Style = {"color": BLUE, "linewidth": 1, "marker": "o", "markersize": 3.5}
POINTS: Style = {"color": BLUE, "linestyle": "none", "marker": "o", "markersize": 4.5}
SIGNAL: Style = {"color": RED, "linestyle": "none", "marker": "D", "markersize": 6, "zorder": 4}
FIT: Style = {"color": ORANGE, "linewidth": 2}
CENTER: Style = {"color": GREEN, "linewidth": 1.2}
LIMIT: Style = {"color": RED, "linewidth": 1.2, "linestyle": "--"}
GUIDE: Style = {"color": GREY, "linewidth": 1, "linestyle": ":"}
BAND: Style = {"color": ORANGE, "alpha": 0.2, "linewidth": 0}

MOST_PANELS = 24


def axes(ax: Axes | None, width: float = 8, height: float = 4) -> Axes:
    """Return the caller's Axes, or a new one in the house style."""
    return panels(ax, 1, 1, width=width, height=height)[0]


def panels(
    ax: Any, rows: int, columns: int = 1, *, width: float = 8, height: float = 0, **options: Any
) -> Array:
    """Return a flat array of the caller's Axes, or of a new grid in the house style.

    A caller who gives a single Axes gets an array of one, and so the main panel alone.
    """
    if ax is not None:
        return np.asarray(ax, dtype=object).ravel()
    import matplotlib.pyplot as plt

    size = (width, height or 0.6 + 2.6 * rows)
    _, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for panel in grid.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="#E6E6E6", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    return grid.ravel()


def small_multiples(ax: Any, groups: int) -> Array:
    """Return a panel for each group, or for as many as stay legible."""
    shown = min(groups, MOST_PANELS if ax is None else np.size(ax))
    if shown < groups:
        warn(
            f"Only {shown} of {groups:,} groups fit. Draw any one with res[key].plot().",
            DataWarning,
        )
    columns = 1 if shown <= 2 else 2 if shown <= 8 else 3
    grid = panels(ax, math.ceil(shown / columns), columns, width=4 + 3 * columns)
    if ax is None:
        for spare in grid[shown:]:
            spare.remove()
    return grid[:shown]


def plain(text: Any) -> str:
    """Return users' text so that matplotlib shows it as typed, in labels and legends alike."""
    shown = format_label(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def label(ax: Axes, *, title: Any = None, x: Any = None, y: Any = None) -> None:
    """Set the title and axis labels that are given, as plain text."""
    if title is not None:
        ax.set_title(plain(title), fontsize=11)
    if x is not None:
        ax.set_xlabel(plain(x), fontsize=10)
    if y is not None:
        ax.set_ylabel(plain(y), fontsize=10)


def legend(ax: Axes, **options: Any) -> None:
    """Add a legend in the house style."""
    ax.legend(**({"fontsize": 9, "framealpha": 0.85, "edgecolor": "none"} | options))


def time_axis(ax: Axes, labels: pd.Index) -> Array:
    """Set up the x axis for these row labels, and return each row's x as a float.

    Rising dates and numbers are placed at their values, and any other labels at equal steps.
    """
    import matplotlib.dates as dates
    from matplotlib import ticker

    if labels.name is not None:
        label(ax, x=labels.name)
    times = as_times(labels)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times is not None and times.is_monotonic_increasing and times.is_unique:
        if isinstance(times, pd.DatetimeIndex):
            ax.xaxis_date(times.tz)
            locator = dates.AutoDateLocator(tz=times.tz, minticks=3, maxticks=9)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
            return dates.date2num((times.tz_convert(None) if times.tz else times).to_numpy())
        if times.dtype.kind in "iuf":
            whole = times.dtype.kind != "f"
            ax.xaxis.set_major_locator(
                ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole)
            )
            return times.to_numpy(dtype=float)

    def name(x: float, _: Any) -> str:
        return plain(labels[int(x)]) if x == int(x) and 0 <= x < len(labels) else ""

    longest = max((len(format_label(one)) for one in labels[:50]), default=1)
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(max(2, min(12, 60 // (longest + 2))), integer=True)
    )
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(name))
    return np.arange(len(labels), dtype=float)
