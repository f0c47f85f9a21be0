"""Pictures of designs and of effects."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.errors import DataWarning, warn
from pdqc.core.text import format_number
from pdqc.core.types import Array
from pdqc.doe.coding import level_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"
_MOST_NAMED_BARS = 40


def denoise(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Show as zero the estimates that are rounding error, and the statistics made from them."""
    tiny = table[column].abs() < 1e-12 * table[column].abs().max()
    derived = [name for name in (column, "t", "mean_sq", "F") if name in table]
    cleaned = table.copy()
    cleaned.loc[tiny, derived] = cleaned.loc[tiny, derived].abs() * 0
    return cleaned


def grid_of_panels(
    ax: Any, number: int, *, across: int, size: tuple[float, float], **options: Any
) -> Array:
    """Return this many panels, in rows of at most `across`, or as many as the caller gave."""
    if ax is not None:
        return plotting.panels(ax, 1)[:number]
    rows = math.ceil(number / across)
    columns = math.ceil(number / rows)
    width, height = 1 + size[0] * columns, 0.5 + size[1] * rows
    panels = plotting.panels(None, rows, columns, width=width, height=height, **options)
    for spare in panels[number:]:
        spare.remove()
    return panels[:number]


def correlation_map(
    ax: Axes | None, inside: pd.DataFrame, omitted: pd.DataFrame, most: int
) -> Axes:
    """Shade the size of the correlation between each two columns, the model's own first."""
    columns = pd.concat([inside, omitted], axis=1)
    if columns.shape[1] > 20 * most:
        warn(f"Only the first {20 * most:,} of {columns.shape[1]:,} effects fit.", DataWarning)
        columns = columns.iloc[:, : 20 * most]
    centred = columns.to_numpy() - columns.to_numpy().mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 0, lengths, np.inf)
    ax = plotting.axes(ax, width=7, height=6)
    ax.grid(False)
    image = ax.imshow(np.abs(unit.T @ unit), cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Size of correlation")
    places = np.arange(0, columns.shape[1], math.ceil(columns.shape[1] / most))
    names = [plotting.plain(name) for name in columns.columns[places]]
    size = 9 if len(places) <= 30 else 6
    ax.set_xticks(places, names, rotation=90, fontsize=size)
    ax.set_yticks(places, names, fontsize=size)
    if inside.shape[1] < columns.shape[1]:
        ax.axhline(inside.shape[1] - 0.5, **plotting.LIMIT, label="End of the model's terms")
        ax.axvline(inside.shape[1] - 0.5, **plotting.LIMIT)
        plotting.legend(ax, loc="upper right")
    return ax


def pareto(
    ax: Axes | None, sizes: pd.Series, significant: pd.Series, lines: Mapping[str, float]
) -> Axes:
    """Draw a bar for each term, the longest on top; significant ones are hatched."""
    ax = plotting.axes(ax, width=6.5, height=float(np.clip(1.5 + 0.22 * len(sizes), 3, 9)))
    sizes = sizes.sort_values(kind="stable")
    places, found = np.arange(len(sizes)), significant[sizes.index].to_numpy()
    ax.barh(places[~found], sizes[~found], color=plotting.SKY)
    ax.barh(places[found], sizes[found], color=plotting.RED, hatch="//", edgecolor="white")
    named = places[::-1][:: math.ceil(len(sizes) / _MOST_NAMED_BARS)] if len(sizes) else places
    ax.set_yticks(named, [plotting.plain(term) for term in sizes.index[named]], fontsize=8)
    ax.grid(False)
    ax.margins(y=0.02)
    for (name, value), style in zip(lines.items(), ("--", ":"), strict=False):
        text = f"{name} ({format_number(value, digits=3)})"
        ax.axvline(value, color="black", linewidth=1, linestyle=style, label=text)
    if lines:
        plotting.legend(ax, loc="lower right")
    return ax


def half_normal(ax: Axes | None, effects: pd.Series, significant: pd.Series, se: float) -> Axes:
    """Draw the effects' sizes against their scores, with the line that pure error would follow."""
    ax = plotting.axes(ax, width=6.5, height=4.5)
    sizes = effects.abs().sort_values(kind="stable")
    scores = special.ndtri(0.5 + 0.5 * (np.arange(len(sizes)) + 0.5) / len(sizes))
    found = significant[sizes.index].to_numpy()
    if se > 0:
        ax.plot([0, se * scores[-1]], [0, scores[-1]], **plotting.FIT, label="Error alone")
    ax.plot(sizes[~found].to_numpy(), scores[~found], **plotting.POINTS, label="Not significant")
    if found.any():
        ax.plot(sizes[found].to_numpy(), scores[found], **plotting.SIGNAL, label="Significant")
    for term, size, score in zip(sizes.index[found], sizes[found], scores[found], strict=True):
        ax.annotate(
            plotting.plain(term), (size, score), (7, -3), textcoords="offset points", fontsize=9
        )
    ax.margins(x=0.12)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    plotting.legend(ax, loc="lower right")
    return ax


def main_effects(
    ax: Any,
    means: Mapping[Hashable, pd.Series],
    overall: float,
    response: str,
    centres: Mapping[Hashable, float | None],
) -> Array:
    """Draw a panel for each factor, with the mean at each level and at any centre runs."""
    panels = grid_of_panels(ax, len(means), across=5, size=(1.9, 2.8), sharey=True)
    for panel, (name, values) in zip(panels, means.items(), strict=False):
        panel.axhline(overall, **plotting.GUIDE)
        panel.plot(values.to_numpy(), **(plotting.SERIES | {"markersize": 5, "linewidth": 1.5}))
        if (centre := centres.get(name)) is not None:
            panel.plot(
                0.5, centre, color=plotting.ORANGE, marker="s", linestyle="none", label="Centre"
            )
        _level_axis(panel, values.index.get_level_values(0), name, response)
    if marked := [panel for panel in panels if panel.get_legend_handles_labels()[0]]:
        plotting.legend(marked[0])
    return panels


def interactions(ax: Any, means: list[pd.Series], response: str) -> Array:
    """Draw a panel for each pair of factors, with a line for each level of the second."""
    panels = grid_of_panels(ax, len(means), across=3, size=(3, 2.9), sharey=True)
    for panel, values in zip(panels, means, strict=False):
        across, lines = (values.index.get_level_values(j).unique() for j in (0, 1))
        table = values.to_numpy().reshape(len(across), len(lines))
        for j, level in enumerate(lines):
            colour, marker = plotting.PALETTE[j % 6], _MARKERS[(j + j // 6) % 6]
            panel.plot(
                table[:, j], color=colour, marker=marker, label=plotting.plain(level_text(level))
            )
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(lines), 3)}
        plotting.legend(panel, title=plotting.plain(lines.name), title_fontsize=9, **above)
        _level_axis(panel, across, across.name, response)
    return panels


def _level_axis(ax: Axes, levels: pd.Index, name: Hashable, response: str) -> None:
    names = [plotting.plain(level_text(level)) for level in levels]
    ax.set_xticks(range(len(levels)), names, rotation=45 if sum(map(len, names)) > 20 else 0)
    ax.set_xlim(-0.3, len(levels) - 0.7)
    spec = ax.get_subplotspec()
    plotting.label(ax, x=name, y=response if spec is None or spec.is_first_col() else None)
