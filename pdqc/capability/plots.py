"""Panels that the capability and tolerance plots are made of."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.constants import c4, d2, d3
from pdqc.core.control_plot import draw_control
from pdqc.core.sigma import moving_ranges
from pdqc.core.subgroups import Subgroups
from pdqc.core.text import format_number
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_FOR_RANGES = 8


def histogram(ax: Axes, values: Array) -> float:
    """Draw the counts, and return the area by which a density is scaled to match them."""
    bins = int(np.clip(2 * len(values) ** 0.4, 5, 60))
    edges = np.linspace(values.min(), values.max(), bins + 1)
    distinct = np.unique(values)
    step = np.diff(distinct).min()
    if np.ptp(values) < 500 * step:
        # Rounded readings would alternate between full and empty bins of any other width.
        width = step * np.ceil((edges[1] - edges[0]) / step)
        edges = distinct[0] - step / 2 + width * np.arange((np.ptp(values) + step / 2) // width + 2)
    ax.hist(values, edges.tolist(), color=plotting.SKY, edgecolor="white", linewidth=0.5)
    return len(values) * (edges[1] - edges[0])


def mark_limits(ax: Axes, limits: dict[str, float], resolution: float) -> None:
    """Draw and name a vertical line at each finite limit, leaving room for the names."""
    ax.set_ylim(0, 1.12 * ax.get_ylim()[1])
    for name, value in limits.items():
        if np.isfinite(value):
            style = plotting.CENTER if name == "Target" else plotting.LIMIT
            ax.axvline(value, ymax=0.92, **style)
            text = f"{name} {format_number(value, resolution)}"
            place = ax.get_xaxis_transform()
            ax.text(value, 0.93, text, transform=place, ha="center", va="bottom", fontsize=8)
    ax.margins(x=0.08)


def probability_plot(ax: Axes, scores: Array) -> None:
    """Draw ordered values against normal quantiles, with the line of their mean and spread."""
    ordered = np.sort(scores[~np.isnan(scores)])
    z = special.ndtri((np.arange(len(ordered)) + 0.625) / (len(ordered) + 0.25))
    if len(ordered) > 1:
        ends = z[[0, -1]]
        ax.plot(ends, ordered.mean() + ordered.std(ddof=1) * ends, **plotting.FIT)
    ax.plot(z, ordered, **plotting.Style(plotting.POINTS, markersize=3))
    plotting.label(ax, x="Normal quantile")


def control_charts(
    axes: Array, labels: pd.Index, sample: Subgroups, sigma: float | None = None, suffix: str = ""
) -> None:
    """Draw the 3-sigma charts of location and of spread; by default, sigma is from that spread."""
    if sample.starts is None:
        titles = "Individuals chart", "Moving range chart"
        spread, center, width = moving_ranges(sample.values, 2), d2(2), d3(2)
    elif sample.n.max() <= _LARGEST_FOR_RANGES:
        titles = "X-bar chart", "Range chart"
        spread, center, width = sample.range, d2(sample.n), d3(sample.n)
    else:
        titles = "X-bar chart", "S chart"
        spread, center, width = sample.std, c4(sample.n), np.sqrt(1 - c4(sample.n) ** 2)
    if sigma is None:
        sigma = float(pd.Series(spread / center).mean())
    n = np.where(sample.n > 0, sample.n, np.nan)
    mean, margin = float(np.nanmean(sample.values)), 3 * sigma / np.sqrt(n)
    mean = 0.0 if abs(mean) < 1e-12 * sigma else mean
    spread_limits = np.maximum(center - 3 * width, 0), center + 3 * width
    charts = [
        (sample.mean, mean, mean - margin, mean + margin),
        (spread, sigma * center, *(sigma * limit for limit in spread_limits)),
    ]
    for ax, title, (statistic, middle, lcl, ucl) in zip(axes, titles, charts, strict=True):
        signal = (statistic < lcl) | (statistic > ucl)
        draw_control(ax, plotting.time_axis(ax, labels), statistic, middle, lcl, ucl, signal)
        plotting.label(ax, title=title + suffix)


def interval_plot(ax: Axes, frame: pd.DataFrame, required: float) -> None:
    """Draw estimates with their intervals, against the value required of them."""
    y = np.arange(len(frame))
    ax.hlines(y, frame["lower"], frame["upper"], color=plotting.BLUE)
    ax.plot(frame["estimate"], y, **plotting.POINTS)
    ax.axvline(required, **plotting.LIMIT)
    ax.set_yticks(y, [f"{name} {value:.2f}" for name, value in frame["estimate"].items()])
    ax.set_ylim(len(frame) - 0.5, -0.5)
