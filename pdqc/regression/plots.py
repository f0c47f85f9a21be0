"""The pictures that the regression models share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.text import format_label
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWD = 2000
_CROWDED: plotting.Style = plotting.POINTS | {"markersize": 1.5, "alpha": 0.4, "rasterized": True}


def shorten(formula: str) -> str:
    """Return as much of a formula as fits in a title."""
    return formula if len(formula) <= 60 else formula[:56] + " ..."


def sole_input(inputs: pd.DataFrame) -> Hashable | None:
    """Return the name of a model's input if it has just one, and that is a number."""
    return inputs.columns[0] if inputs.shape[1] == 1 and inputs.dtypes.iloc[0].kind == "f" else None


def sweep(inputs: pd.DataFrame) -> pd.DataFrame:
    """Return evenly spaced values across the range of a model's one input."""
    values = inputs.iloc[:, 0]
    return pd.DataFrame({values.name: np.linspace(values.min(), values.max(), 200)})


def draw_points(ax: Axes, x: Any, y: Any, outliers: Array | None = None) -> None:
    """Draw every point, small where there is a crowd, and any outliers as signals."""
    x, y = np.asarray(x), np.asarray(y)
    ax.plot(x, y, **(_CROWDED if len(x) > _CROWD else plotting.POINTS))
    if outliers is not None and outliers.any():
        ax.plot(x[outliers], y[outliers], **plotting.SIGNAL, label="Outlier")


def draw_curve(
    ax: Axes, grid: pd.DataFrame, mean: pd.DataFrame, single: pd.DataFrame | None = None
) -> None:
    """Draw a fitted curve with its confidence band, and any prediction limits."""
    x = grid.iloc[:, 0].to_numpy()
    ax.plot(x, mean["predicted"].to_numpy(), **plotting.FIT, label="Fit", zorder=1.5)
    if mean["lower"].notna().any():
        ax.fill_between(x, mean["lower"], mean["upper"], **plotting.BAND, label="95% for the mean")
    if single is not None and single["lower"].notna().any():
        ax.plot(x, single["lower"].to_numpy(), **plotting.GUIDE, label="95% for a new value")
        ax.plot(x, single["upper"].to_numpy(), **plotting.GUIDE)
    plotting.label(ax, x=grid.columns[0])
    plotting.legend(ax, loc="upper left" if mean["predicted"].diff().sum() >= 0 else "upper right")


def draw_agreement(ax: Axes, frame: pd.DataFrame, outliers: Array | None = None) -> None:
    """Draw the observed against the fitted values, with the line on which they would agree."""
    ends = [frame["fitted"].min(), frame["fitted"].max()]
    ax.plot(ends, ends, **plotting.FIT)
    draw_points(ax, frame["fitted"], frame["observed"], outliers)
    plotting.label(ax, x="Fitted")


def plot_fit(
    ax: Axes | None, results: Any, inputs: pd.DataFrame, outliers: Array, weighted: bool
) -> Axes:
    """Draw the curve of a model with one numeric input, or else observed against fitted."""
    ax = plotting.axes(ax, width=7, height=4.5)
    frame = results.to_frame()
    if sole_input(inputs) is None:
        draw_agreement(ax, frame, outliers)
        return ax
    grid = sweep(inputs)
    draw_points(ax, inputs.iloc[:, 0], frame["observed"], outliers)
    single = None if weighted else results.predict(grid, interval="prediction")
    draw_curve(ax, grid, results.predict(grid, interval="mean"), single)
    return ax


def plot_residuals(ax: Any, fitted: Array, influence: pd.DataFrame, outliers: Array) -> Array:
    """Draw standardized residuals against the fit, normal scores, their order and leverage."""
    panels = plotting.panels(ax, 2, 2, width=9, height=6)
    resid = influence["standardized"].to_numpy()
    shown = np.isfinite(resid)
    ranks = np.argsort(np.argsort(resid)) + 1
    scores = np.where(shown, special.ndtri((ranks - 0.375) / (shown.sum() + 0.25)), np.nan)
    views = [
        ("Against the fit", "Fitted", fitted),
        ("Normal plot", "Normal score", scores),
        ("In order", "Row", None),
        ("Against leverage", "Leverage", influence["leverage"]),
    ]
    for panel, (title, name, x) in zip(panels, views, strict=False):
        plotting.label(panel, title=title, x=name, y="Standardized residual")
        if x is None:
            x = plotting.time_axis(panel, influence.index)
            if len(x) <= _CROWD:
                panel.plot(x, resid, color=plotting.SKY, linewidth=0.8)
        if x is scores:
            panel.axline((0, 0), slope=1, **plotting.GUIDE)
        else:
            panel.axhline(0, **plotting.GUIDE)
        draw_points(panel, x, resid, outliers)
    return panels


def plot_intervals(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Draw means with their intervals, and their grouping letters above."""
    ax = plotting.axes(ax, width=min(12, 4 + 0.6 * len(table)))
    places = np.arange(len(table))
    ax.vlines(places, table["lower"], table["upper"], color=plotting.BLUE)
    ax.plot(places, table["estimate"].to_numpy(), "o", color=plotting.BLUE)
    for place, top, letters in zip(places, table["upper"], table["letters"], strict=True):
        if letters:
            ax.annotate(letters, (place, top), (0, 4), textcoords="offset points", ha="center")
    names = [plotting.plain(label) for label in table.index]
    crowded = sum(map(len, names)) > 60
    ax.set_xticks(places, names, rotation=45 * crowded, ha="right" if crowded else "center")
    ax.set_xlim(-0.5, len(table) - 0.5)
    ax.margins(y=0.12)
    plotting.label(ax, x=format_label(tuple(table.index.names)))
    return ax
