"""The estimation criterion over one or two of the noise coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.options import check_integer
from pdqc.core.types import Array
from pdqc.intervention.effects import HIGHEST_RATE, LOWEST_RATE
from pdqc.intervention.schedule import check_names
from pdqc.process.estimation import ArimaFit
from pdqc.process.moments import largest_root

CRITERIA = {"ml": "llf", "reml": "restricted_llf", "cls": "ssr", "uls": "ssr"}


def profile_axes(fit: ArimaFit, over: Any) -> dict[str, int]:
    """Return the chosen coefficients, with their places among the likelihood's values."""
    curves = fit.likelihood.curves
    names = [*fit.noise.names, *(curves.parameter_names if curves else [])]
    allowed = [name for name in names if not name.startswith("sigma2")]
    if not allowed:
        raise ValueError("White noise has no coefficients to profile. Change order=.")
    chosen = allowed[:2] if over is None else check_names("over", over, allowed)
    if not 1 <= len(chosen) <= 2:
        raise ValueError(f"over must name one or two of {', '.join(allowed)}.")
    return {name: names.index(name) for name in chosen}


def profile_table(fit: ArimaFit, axes: dict[str, int], points: int | None) -> pd.DataFrame:
    """Return the criterion and the terms on a grid; NaN where the noise is not allowed."""
    likelihood = fit.likelihood
    side = (201, 41)[len(axes) - 1] if points is None else check_integer("points", points, 2, 1001)
    lines = [np.linspace(*_range(fit, place), side).round(12) for place in axes.values()]
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(axes))
    values = likelihood.values(fit.angles[None]).repeat(len(grid), axis=0)
    values[:, list(axes.values())] = grid
    allowed = _allowed(fit, values)
    results = np.full((len(grid), 1 + len(fit.beta)), np.nan)
    if allowed.any():
        found = likelihood.evaluate_values(values[allowed], fit.method == "cls")
        usable = np.where(np.isfinite(found.logdet), 1, np.nan)[:, None]
        n, deviance = fit.nobs, found.logdet
        if fit.method == "reml":
            n, deviance = fit.df_resid, deviance - 2 * np.linalg.slogdet(found.root)[1]
            deviance -= 2 * likelihood.curve_sizes(values[allowed])
        llf = -(deviance + n * (1 + np.log(2 * np.pi * found.ssr / n))) / 2
        criterion = found.ssr if CRITERIA[fit.method] == "ssr" else llf
        results[allowed] = np.column_stack([criterion, found.beta]) * usable
    columns = [*axes, CRITERIA[fit.method], *likelihood.names]
    return pd.DataFrame(np.hstack([grid, results]), columns=columns)


def _range(fit: ArimaFit, place: int) -> tuple[float, float]:
    """A coefficient of a longer polynomial can pass 1, so its range follows the estimate."""
    if place >= fit.noise.size:
        return LOWEST_RATE, HIGHEST_RATE
    factor = next(factor for factor in fit.noise.factors if place in factor.positions)
    order = factor.positions.shape[1]
    if place in factor.positions[:, -1]:
        return -1, 1
    center = 0 if order == 2 else round(fit.likelihood.values(fit.angles[None])[0, place], 1)
    return center - 2 / (1 + (order > 2)), center + 2 / (1 + (order > 2))


def _allowed(fit: ArimaFit, values: Array) -> Array:
    """Mark the rows that are stationary and invertible."""
    allowed = np.ones(len(values), dtype=bool)
    for kind, _, positions in fit.noise.factors:
        sign, limit = (1, 1 - 1e-9) if kind == "ar" else (-1, 1 + 1e-7)
        for regime in np.unique(positions, axis=0):
            distinct, places = np.unique(values[:, regime], axis=0, return_inverse=True)
            roots = np.array([largest_root(sign * row[:, None, None]) for row in distinct])
            allowed &= roots[places.ravel()] <= limit
    return allowed
