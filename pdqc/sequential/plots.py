"""The two panels of a sequential test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.sequential.kernels import doubled_midranks
from pdqc.sequential.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = (plotting.RED, plotting.ORANGE, plotting.PURPLE, plotting.GREEN, plotting.BLUE)
_MARKERS = "os^vP"
_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}


def draw_pvalues(ax: Axes, frame: pd.DataFrame, groups: pd.Index) -> None:
    """Draw each subtest's p-value and level on a logarithmic scale."""
    x = plotting.time_axis(ax, groups)[groups.get_indexer(frame.index)]
    pvalues, levels, reject = (frame[name].to_numpy() for name in ("pvalue", "level", "reject"))
    ax.plot(x, pvalues, **plotting.SERIES, label="p-value")
    shown = np.where(levels > 0, levels, np.nan)
    ax.plot(x, shown, **plotting.LIMIT, marker="_", drawstyle="steps-mid", label="level")
    if reject.any():
        ax.plot(x[reject], pvalues[reject], **plotting.SIGNAL, label="stop")
    ax.set_ylim(np.concatenate([pvalues, levels[levels > 0], [0.1]]).min() / 3, 1.6)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    plotting.label(ax, y="p-value")
    plotting.legend(ax, **_BESIDE)


def draw_sources(ax: Axes, layout: Layout, moved: list[int], stopped_at: Any) -> None:
    """Draw each source's mean percentile by group, a scale that all units share."""
    x, history = plotting.time_axis(ax, layout.groups), layout.history
    few = len(layout.sources) <= len(_NAMED)
    others = [source for source in range(len(layout.sources)) if source not in moved]
    named = [*moved, *(others if few else [])][: len(_NAMED)]
    colours = _NAMED if moved else _NAMED[::-1]
    ax.axhline(50, **plotting.GUIDE)
    for source, values in enumerate(history.values):
        sizes = history.sizes[:, source]
        percentiles = 50 * doubled_midranks(values) / (len(values) + 1)
        totals = np.bincount(np.repeat(np.arange(len(x)), sizes), percentiles, len(x))
        style: plotting.Style = {
            "color": "#BBBBBB",
            "linewidth": 0.7,
            "marker": ".",
            "markersize": 2,
        }
        if source in named:
            place = named.index(source)
            style = {"color": colours[place], "marker": _MARKERS[place], "markersize": 3.5}
            style |= {"linewidth": 1.8 if source in moved else 1, "zorder": 3}
            style["label"] = plotting.plain(layout.sources[source])
        ax.plot(x, totals / np.where(sizes, sizes, np.nan), **style)
    if stopped_at is not None:
        ax.axvline(x[layout.groups.get_loc(stopped_at)], **plotting.GUIDE)
    ax.set_ylim(0, 100)
    plotting.label(ax, y="Mean percentile\nwithin source")
    if named and len(layout.sources) > 1:
        plotting.legend(ax, **_BESIDE)
