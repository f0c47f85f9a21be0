"""Pictures of fitted surfaces, over two factors or over three components."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdqc.core import plotting
from pdqc.core.text import format_number
from pdqc.core.types import Array
from pdqc.doe.coding import Coding
from pdqc.doe.simplex import lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RUNS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 5,
    "markerfacecolor": "white",
    "markeredgecolor": "black",
    "clip_on": False,
    "zorder": 3,
}
_FILL: dict[str, Any] = {"levels": 12, "cmap": "viridis", "alpha": 0.85}
_LINES: dict[str, Any] = {"colors": "white", "linewidths": 0.5, "linestyles": "solid"}
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}
_CORNERS = np.array([[0.5, np.sqrt(0.75)], [0, 0], [1, 0]])


@dataclass(frozen=True)
class Section:
    """A surface over the coded factors `shown`, with the others held as in `base`."""

    surface: Callable[[Array], Array]
    units: Coding
    runs: Array
    shown: list[int]
    base: Array

    def _grid(self) -> Array:
        steps = [np.linspace(x.min(), x.max(), 101) for x in self.runs[:, self.shown].T]
        mesh = np.stack(np.meshgrid(*steps), axis=-1)
        points = np.tile(self.base, (*mesh.shape[:-1], 1))
        points[..., self.shown] = mesh
        return points

    def _real(self, points: Array) -> Array:
        """Return the shown factors' real settings, along the first axis."""
        real = self.units.decode(list(self.units.ranges), points)
        return np.moveaxis(real[..., self.shown], -1, 0)

    def draw_curve(self, ax: Axes, observed: Array, response: str) -> None:
        """Draw the one factor's curve through the runs."""
        points = self._grid()
        ax.plot(*self._real(points), self.surface(points), **plotting.FIT)
        ax.plot(*self._real(self.runs), observed, **plotting.POINTS)
        plotting.label(ax, x=list(self.units.ranges)[self.shown[0]], y=response)

    def draw_contours(self, ax: Axes, stationary: Array, nature: str) -> None:
        """Draw the contours, the runs, and the stationary point if it lies in the picture."""
        points = self._grid()
        x, y = self._real(points)
        heights = _visible(self.surface(points))
        filled = ax.contourf(x, y, heights, **_FILL)
        ax.contour(x, y, heights, levels=filled.levels, **_LINES)
        ax.figure.colorbar(filled, ax=ax).ax.tick_params(labelsize=9)
        ax.plot(*self._real(self.runs), **_RUNS)
        inside = (self.runs.min(axis=0) <= stationary) & (stationary <= self.runs.max(axis=0))
        if len(stationary) == 2 and inside.all():
            ax.plot(*self._real(stationary), **plotting.SIGNAL, label=nature.capitalize())
            plotting.legend(ax, loc="upper left")
        ax.grid(False)
        across, up = (list(self.units.ranges)[j] for j in self.shown)
        plotting.label(ax, x=across, y=up)


def draw_ternary(
    ax: Axes,
    surface: Callable[[Array], Array],
    vertices: Array,
    runs: Array,
    names: list[Hashable],
    amounts: Array,
) -> None:
    """Draw contours over a triangle of blends.

    `vertices` are its three corner blends, `runs` the runs' shares of those corners, and `amounts`
    the least and the most of each of the three components, in the user's units.
    """
    shares = lattice(3, 60)
    x, y = (shares @ _CORNERS).T
    heights = _visible(surface(shares @ vertices))
    filled = ax.tricontourf(x, y, heights, **_FILL)
    ax.tricontour(x, y, heights, levels=list(filled.levels), **_LINES)
    ax.figure.colorbar(filled, ax=ax, shrink=0.8).ax.tick_params(labelsize=9)
    ax.plot(*_CORNERS[[0, 1, 2, 0]].T, color="black", linewidth=1)
    ax.plot(*(runs @ _CORNERS).T, **_RUNS)
    for j, (name, (least, most)) in enumerate(zip(names, amounts, strict=True)):
        here, onward, back = _CORNERS[[j, (j + 1) % 3, (j + 2) % 3]]
        outward = (here + back) / 2 - onward
        for share in (0.2, 0.4, 0.6, 0.8):
            tick, across = share * here + (1 - share) * back, share * here + (1 - share) * onward
            ax.plot(*np.transpose([tick, across]), color="black", linewidth=0.4, alpha=0.3)
            text = format_number(least + share * (most - least), digits=3)
            ax.annotate(text, tuple(tick + 0.06 * outward), fontsize=8, **_CENTRED)
        side = (here + back) / 2 + 0.17 * outward
        ax.annotate(
            plotting.plain(name), tuple(side), rotation=(-60, 60, 0)[j], fontsize=9, **_CENTRED
        )
        corner = f"{plotting.plain(name)} = {format_number(most, digits=3)}"
        ax.text(here[0], here[1] + (0.06 if j == 0 else -0.11), corner, **_CENTRED)
    ax.set(aspect="equal", xlim=(-0.15, 1.15), ylim=(-0.2, 0.98))
    ax.set_axis_off()


def _visible(heights: Array) -> Array:
    """Tilt a surface that is level to within rounding, since it has no contours to draw."""
    size = np.abs(heights).max() or 1.0
    if np.ptp(heights) > 1e-13 * size:
        return heights
    return heights + 1e-9 * size * np.linspace(0, 1, heights.size).reshape(heights.shape)
