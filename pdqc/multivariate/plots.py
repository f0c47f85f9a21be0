"""Pictures that several multivariate results share."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many, names would cover each other.
_MOST_NAMES = 40
_MOST_NUMBERS = 12


def scree(ax: Axes, eigenvalues: pd.Series, kept: int, noun: str) -> None:
    """Draw the eigenvalues in order, hollow where they are not kept, and mark their mean."""
    from matplotlib.ticker import MaxNLocator

    values, numbers = eigenvalues.to_numpy(), np.arange(1, len(eigenvalues) + 1)
    ax.plot(numbers, values, "o-", color=plotting.BLUE, linewidth=1, markerfacecolor="white")
    ax.plot(numbers[:kept], values[:kept], "o", color=plotting.BLUE)
    ax.axhline(values.mean(), label="mean eigenvalue", **plotting.GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    plotting.label(ax, title="Scree plot", x=noun, y="Eigenvalue")
    plotting.legend(ax)


def loadings(ax: Axes, table: pd.DataFrame) -> None:
    """Draw each variable's loadings on the first two columns, or as bars if there is one."""
    names = [plotting.plain(name) for name in table.index]
    ax.axvline(0, **plotting.GUIDE)
    if table.shape[1] == 1:
        ax.barh(np.arange(len(table)), table.iloc[:, 0], color=plotting.BLUE, height=0.6)
        if len(table) <= _MOST_NAMES:
            ax.set_yticks(np.arange(len(table)), names)
        ax.invert_yaxis()
        plotting.label(ax, title="Loadings", x=table.columns[0])
        return
    x, y = table.to_numpy()[:, :2].T
    reach = 1.35 * max(np.abs(x).max(), np.abs(y).max())
    ax.axhline(0, **plotting.GUIDE)
    ax.plot([0 * x, x], [0 * y, y], color=plotting.SKY, linewidth=1)
    ax.plot(x, y, **plotting.POINTS)
    if len(table) <= _MOST_NAMES:
        for name, across, up in zip(names, x, _spread(x, y, reach), strict=True):
            side, gap = ("left", 0.04 * reach) if across >= 0 else ("right", -0.04 * reach)
            ax.text(across + gap, up, name, ha=side, va="center", fontsize=9)
    ax.set(xlim=(-1.15 * reach, 1.15 * reach), ylim=(-reach, reach))
    plotting.label(ax, title="Loadings", x=table.columns[0], y=table.columns[1])


def _spread(x: Array, y: Array, reach: float) -> Array:
    """Return heights for the points' names, each moved up until it clears its neighbours."""
    heights, order = y.copy(), np.argsort(y)
    for rank, point in enumerate(order):
        lower = order[:rank]
        near = lower[np.abs(x[lower] - x[point]) < 0.4 * reach]
        heights[point] = np.max(heights[near] + 0.085 * reach, initial=y[point])
    return heights


def scatter_groups(ax: Axes, points: pd.DataFrame, codes: Array, names: Any) -> None:
    """Draw points by group, on the first two columns or along one line for each group."""
    flat = points.shape[1] == 1
    x = points.iloc[:, 0].to_numpy()
    y = codes if flat else points.iloc[:, 1].to_numpy()
    styles = zip(cycle(plotting.PALETTE), cycle("os^vP<>"))
    for code, (name, (color, marker)) in enumerate(zip(names, styles, strict=False)):
        style: plotting.Style = plotting.POINTS | {"color": color, "marker": marker, "alpha": 0.75}
        ax.plot(x[codes == code], y[codes == code], label=plotting.plain(name), **style)
    plotting.label(ax, x=points.columns[0], y=None if flat else points.columns[1])
    if flat:
        ax.set_yticks(np.arange(len(names)), [plotting.plain(name) for name in names])
        ax.set_ylim(len(names) - 0.5, -0.5)


def correlation_map(ax: Axes | None, corr: pd.DataFrame, sizes: list[int]) -> Axes:
    """Draw a correlation matrix as coloured cells, with a box round each set of variables."""
    from matplotlib.patches import Rectangle

    ax = plotting.axes(ax, width=5.5, height=4.5)
    values = corr.to_numpy()
    image = ax.imshow(values, cmap="RdBu", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    ax.grid(False)
    if len(corr) <= _MOST_NAMES:
        names = [plotting.plain(name) for name in corr.columns]
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 5 else {}
        ax.set_xticks(range(len(corr)), names, **slant)
        ax.set_yticks(range(len(corr)), names)
    if len(corr) <= _MOST_NUMBERS:
        for (row, column), r in np.ndenumerate(values):
            ink = "white" if abs(r) > 0.6 else "black"
            ax.text(column, row, f"{r:z.2f}", ha="center", va="center", fontsize=8, color=ink)
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        corner = (end - size - 0.5, end - size - 0.5)
        ax.add_patch(Rectangle(corner, size, size, fill=False, linewidth=1.5, clip_on=False))
    plotting.label(ax, title="Correlations")
    return ax
