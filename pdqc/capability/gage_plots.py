"""The panels of a gage R&R study."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdqc.capability import plots
from pdqc.capability.gage_models import Readings
from pdqc.core import plotting
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 15
_MARKERS = "osD^vPX"


def components(ax: Axes, frame: pd.DataFrame) -> None:
    """Draw each main source's percentages as clustered bars."""
    sources = {
        "gage_rr": "Gage R&R",
        "repeatability": "Repeat.",
        "reproducibility": "Reprod.",
        "part": "Part",
    }
    measures = {
        "pct_contribution": "contribution",
        "pct_study_var": "study variation",
        "pct_tolerance": "tolerance",
    }
    shown = frame.loc[list(sources)].filter(list(measures))
    x, width = np.arange(len(shown)), 0.8 / shown.shape[1]
    for place, (name, color) in enumerate(zip(shown, plotting.PALETTE, strict=False)):
        ax.bar(
            x - 0.4 + (place + 0.5) * width, shown[name], width, color=color, label=measures[name]
        )
    ax.set_xticks(x, list(sources.values()))
    ax.set_ylim(0, 1.22 * shown.max().max())
    plotting.legend(ax, loc="upper left", ncols=3, fontsize=8, columnspacing=1)
    plotting.label(ax, title="Components of variation", y="Percent")


def charts_by_operator(axes: Array, readings: Readings) -> None:
    """Chart each part's mean and spread, operator by operator."""
    order = np.lexsort([readings.part, readings.operator])
    starts = np.flatnonzero(np.diff(readings.cell[order], prepend=-1, append=-1))
    sample, owner = Subgroups(readings.values[order], starts), readings.operator[order][starts[:-1]]
    plots.control_charts(axes, pd.RangeIndex(len(owner)), sample, suffix=" by operator")
    edges = np.flatnonzero(np.diff(owner, prepend=-1, append=-1)) - 0.5
    for ax in axes:
        for edge in edges[1:-1]:
            ax.axvline(edge, **plotting.GUIDE)
        _name_levels(ax, (edges[:-1] + edges[1:]) / 2, readings.operators)


def by_level(ax: Axes, values: Array, codes: Array, levels: pd.Index, title: str) -> None:
    """Draw every reading at its level, and join the levels' means."""
    x = np.arange(len(levels))
    ax.plot(codes, values, **plotting.Style(plotting.POINTS, markersize=3.5, alpha=0.5))
    means = np.bincount(codes, values) / np.bincount(codes)
    ax.plot(x, means, **plotting.Style(plotting.FIT, linewidth=1.2, marker="_", markersize=12))
    ax.set_xlim(-0.5, len(levels) - 0.5)
    _name_levels(ax, x, levels)
    plotting.label(ax, title=title)


def interaction(ax: Axes, readings: Readings) -> None:
    """Draw each operator's mean of each part."""
    means = pd.Series(readings.values).groupby([readings.operator, readings.part]).mean()
    styles = zip(cycle(plotting.PALETTE), cycle(_MARKERS))
    for (operator, name), (color, marker) in zip(
        enumerate(readings.operators), styles, strict=False
    ):
        own = means.loc[operator]
        style = plotting.Style(plotting.SERIES, color=color, marker=marker)
        ax.plot(own.index, own, label=plotting.plain(name), **style)
    if 1 < len(readings.operators) <= _MOST_LABELS:
        plotting.legend(ax, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    _name_levels(ax, np.arange(len(readings.parts)), readings.parts)
    plotting.label(ax, title="Part by operator")


def _name_levels(ax: Axes, x: Array, levels: pd.Index) -> None:
    step = -(-len(levels) // _MOST_LABELS)
    names = [plotting.plain(level) for level in levels[::step]]
    slant: plotting.Style = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 45 else {}
    ax.set_xticks(x[::step], names, **slant)
    if levels.name is not None:
        plotting.label(ax, x=levels.name)
