"""Draw one panel of a control chart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core import plotting
from pdqc.core.text import format_number
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many points, markers would merge into a smear.
_MARKED = 300


def draw_control(
    ax: Axes,
    x: Array,
    statistic: ArrayLike,
    center: ArrayLike,
    lcl: ArrayLike,
    ucl: ArrayLike,
    signal: ArrayLike,
    *,
    sloped: bool = False,
) -> None:
    """Draw the points, the stepped (or sloped) centre and limits with their values, and signals."""
    y, signal = np.asarray(statistic, dtype=float), np.asarray(signal, dtype=bool)
    lines = {
        name: np.broadcast_to(np.asarray(values, dtype=float), y.shape)
        for name, values in {"UCL": ucl, "CL": center, "LCL": lcl}.items()
    }
    draw_series(ax, x, y)
    for name, values in lines.items():
        style = plotting.CENTER if name == "CL" else plotting.LIMIT
        finite = np.where(np.isfinite(values), values, np.nan)
        ax.plot(*((x, finite) if sloped else _staircase(x, finite)), **style)
    draw_signals(ax, x, y, signal)
    _label_lines(ax, lines)


def draw_series(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Join the points, and mark them while there are few or where one stands between gaps."""
    if len(y) > _MARKED:
        gap = np.pad(np.isnan(y), 1, constant_values=True)
        alone = np.flatnonzero(~gap[1:-1] & gap[:-2] & gap[2:])
        style = {"linewidth": 0.6, "markersize": 2, "markevery": alone.tolist()} | style
    ax.plot(x, y, **(plotting.SERIES | style))


def draw_signals(ax: Axes, x: Array, y: Array, signal: Array) -> None:
    """Mark every signal."""
    if signal.any():
        size: plotting.Style = {"markersize": 3} if signal.sum() > _MARKED else {}
        ax.plot(x[signal], y[signal], label="signal", **(plotting.SIGNAL | size))


def _staircase(x: Array, y: Array) -> tuple[Array, Array]:
    """Hold each value halfway to its neighbours, with one stretch for a value that stays."""
    if not len(x):
        return x, y
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.concatenate([x[:1] - half[0], x[:-1] + half[: len(x) - 1], x[-1:] + half[-1]])
    changes = np.flatnonzero(np.concatenate([[True], y[1:] != y[:-1], [True]]))
    return np.repeat(edges[changes], 2)[1:-1], np.repeat(y[changes[:-1]], 2)


def _label_lines(ax: Axes, lines: dict[str, Array]) -> None:
    finite = {name: values[np.isfinite(values)] for name, values in lines.items()}
    last = {name: float(values[-1]) for name, values in finite.items() if values.size}
    if last.get("CL") == last.get("LCL"):
        last.pop("LCL", None)
    width = max(last.values(), default=0) - min(last.values(), default=0)
    if width:
        ax.ticklabel_format(axis="y", useOffset=max(map(abs, last.values())) > 1e5 * width)
    for name, value in last.items():
        ax.annotate(
            f"{name} {format_number(value, width, digits=4)}",
            (1, value),
            xycoords=("axes fraction", "data"),
            xytext=(3, 0),
            textcoords="offset points",
            va={"UCL": "bottom", "CL": "center", "LCL": "top"}[name],
            fontsize=8,
            color=plotting.GREEN if name == "CL" else plotting.RED,
        )
