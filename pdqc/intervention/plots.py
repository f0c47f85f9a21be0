"""The pictures of intervention models."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.serial import autocorrelations
from pdqc.core.types import Array
from pdqc.intervention.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 2000
_CRITERIA = {
    "llf": "Log-likelihood",
    "restricted_llf": "Restricted log-likelihood",
    "ssr": "Sum of squares",
}


def draw_series(
    ax: Axes, x: Array, schedule: Schedule, frame: pd.DataFrame, name: Hashable
) -> None:
    """Draw the series, its fitted level, and the level without the interventions."""
    observed, level = frame["observed"].to_numpy(), frame["level"].to_numpy()
    _draw_values(ax, x, schedule, observed, label="Observed")
    left_out = schedule.in_transition & ~np.isnan(observed)
    if left_out.any():
        hollow: plotting.Style = plotting.POINTS | {
            "markerfacecolor": "white",
            "color": plotting.GREY,
        }
        ax.plot(x[left_out], observed[left_out], label="Transition (left out)", **hollow)
    # The level is broken at each intervention, so that a step is not drawn as a slope.
    broken = (np.insert(part, schedule.positions, np.nan) for part in (x, level))
    ax.plot(*broken, label="Fitted level", **plotting.FIT)
    ax.plot(x[schedule.positions], level[schedule.positions], "s", color=plotting.ORANGE, ms=3)
    after, rest = slice(schedule.positions[0], None), frame.iloc[schedule.positions[0] :]
    style: plotting.Style = {"color": plotting.GREEN, "linewidth": 1.6, "linestyle": "--"}
    words = "Without the intervention"
    ax.plot(x[after], rest["counterfactual"].to_numpy(), label=words, **style)
    limits = (level[after] - rest[side].to_numpy() for side in ("effect_lower", "effect_upper"))
    ax.fill_between(x[after], *limits, color=plotting.GREEN, alpha=0.15, linewidth=0)
    _mark_events(ax, x, schedule)
    plotting.label(ax, y=name)


def add_legend(ax: Axes) -> None:
    """Make room above the data, and put the legend there."""
    low, high = ax.get_ylim()
    wide = ax.bbox.width / ax.figure.dpi > 5.5
    columns = 4 if wide else 2
    rows = np.ceil(len(ax.get_legend_handles_labels()[0]) / columns)
    ax.set_ylim(low, high + (0.02 + 0.12 * rows) * (high - low))
    plotting.legend(ax, loc="upper center", ncols=columns, columnspacing=1.2, fontsize=8)


def _draw_values(ax: Axes, x: Array, schedule: Schedule, values: Array, **style: Any) -> None:
    """Draw a series, with its line broken at absent periods."""
    holes = np.flatnonzero(np.diff(schedule.periods) > 1) + 1
    dense: plotting.Style = {"marker": "", "linewidth": 0.5} if len(x) > _MOST_MARKERS else {}
    broken = (np.insert(part, holes, np.nan) for part in (x, values))
    ax.plot(*broken, **(plotting.SERIES | dense | style))


def _mark_events(ax: Axes, x: Array, schedule: Schedule) -> None:
    for position in schedule.positions:
        ax.axvline((x[position - 1] + x[position]) / 2, **plotting.GUIDE)


def draw_diagnostics(
    ax: Any, schedule: Schedule, standardized: Array, pvalues: Array, name: Hashable
) -> Array:
    """Draw the residuals, the Ljung-Box p-values, and correlograms before and after."""
    panels = plotting.panels(ax, 2, 2, width=9)
    x = plotting.time_axis(panels[0], schedule.labels)
    _draw_values(panels[0], x, schedule, standardized)
    panels[0].axhline(0, **plotting.CENTER)
    _mark_events(panels[0], x, schedule)
    plotting.label(panels[0], title=f"Standardised residuals of {name}")
    if len(panels) < 4:
        return panels[:1]
    lags, low = np.arange(1, len(pvalues) + 1), pvalues < 0.05
    panels[1].plot(lags[~low], pvalues[~low], **plotting.POINTS)
    panels[1].plot(lags[low], pvalues[low], **plotting.SIGNAL)
    panels[1].axhline(0.05, **plotting.LIMIT)
    panels[1].set_ylim(-0.05, 1.05)
    plotting.label(panels[1], title="Ljung-Box test", x="Up to lag", y="p-value")
    stretches = np.split(schedule.on_grid(standardized), schedule.starts[:1])
    for panel, stretch, when in zip(panels[2:], stretches, ("before", "after"), strict=False):
        _draw_correlogram(panel, stretch, len(lags))
        plotting.label(panel, title=f"Residuals {when}", x="Lag", y="Autocorrelation")
    for panel in panels[1:4]:
        panel.set_xlim(0.4, len(lags) + 0.6)
        panel.locator_params(axis="x", integer=True)
    return panels


def _draw_correlogram(ax: Axes, values: Array, lags: int) -> None:
    n = int(np.count_nonzero(~np.isnan(values)))
    ax.set_ylim(-1, 1)
    if n < 4:
        ax.text(0.5, 0.5, "Too few values", ha="center", transform=ax.transAxes)
        return
    correlations = autocorrelations(values, min(lags, n - 1))[1:]
    limit, lag = special.ndtri(0.975) / np.sqrt(n), np.arange(1, len(correlations) + 1)
    beyond = np.abs(correlations) > limit
    ax.axhspan(-limit, limit, **plotting.BAND)
    ax.axhline(0, **plotting.GUIDE)
    ax.vlines(lag, 0, correlations, color=plotting.BLUE)
    ax.plot(lag[~beyond], correlations[~beyond], **plotting.POINTS)
    ax.plot(lag[beyond], correlations[beyond], **plotting.SIGNAL)


def draw_profile(
    ax: Axes | None, table: pd.DataFrame, estimates: pd.Series, criterion: str
) -> Axes:
    """Draw the criterion as a curve over one coefficient, or as contours over two."""
    from matplotlib import ticker

    names, values = list(estimates.index), table[criterion].to_numpy()
    ax = plotting.axes(ax, width=6.5, height=4 + (len(names) == 2))
    if len(names) == 1:
        ax.plot(table[names[0]].to_numpy(), values, color=plotting.BLUE)
        ax.axvline(estimates.iloc[0], label="Estimate", **plotting.LIMIT)
        plotting.label(ax, x=names[0], y=_CRITERIA[criterion])
    else:
        side = round(len(table) ** 0.5)
        x, y, z = (table[name].to_numpy().reshape(side, side) for name in [*names, criterion])
        # The levels cover the better part of the surface, where the peaks are told apart.
        shares = (0, 0.6) if criterion == "ssr" else (0.4, 1)
        low, high = np.nanquantile(values, shares)
        levels = ticker.MaxNLocator(12).tick_values(low, high)
        colours = "Blues_r" if criterion == "ssr" else "Blues"
        filled = ax.contourf(x, y, z, levels=levels, cmap=colours, extend="both")
        ax.figure.colorbar(filled, ax=ax, label=_CRITERIA[criterion])
        ax.plot(*estimates, label="Estimate", clip_on=False, **plotting.SIGNAL)
        plotting.label(ax, x=names[0], y=names[1])
    plotting.label(ax, title="The criterion over the noise coefficients")
    plotting.legend(ax)
    return ax


def draw_region(
    ax: Axes | None, edge: pd.DataFrame, estimates: Sequence[float], alpha: float
) -> Axes:
    """Draw a joint confidence region around the estimate."""
    ax, (x, y) = plotting.axes(ax, width=6), edge.to_numpy().T
    ax.fill(x, y, **plotting.BAND)
    ax.plot(x, y, **plotting.FIT)
    ax.plot(*estimates, label="Estimate", **plotting.POINTS)
    title = f"{100 * (1 - alpha):g}% joint confidence region"
    plotting.label(ax, title=title, x=edge.columns[0], y=edge.columns[1])
    plotting.legend(ax)
    return ax
