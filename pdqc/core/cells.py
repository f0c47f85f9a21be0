"""Format a table's cells, with enough digits to tell its numbers apart."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.text import DIGITS, format_label, format_number, format_pvalue
from pdqc.core.types import Array

MAX_ROWS = 60
# Differences below this relative size are rounding error, not something to show.
_NOISE = 1e-13


def format_value(value: Any) -> str:
    """Format one value of any type."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return format_number(float(value))
    return format_label(value)


def format_table(frame: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Return rows of text, the header first, and whether each column is aligned left."""
    shown = frame.iloc[:MAX_ROWS]
    index = shown.index
    stubs = [
        [format_value(name), *map(format_label, index.get_level_values(level))]
        for level, name in enumerate(index.names)
    ]
    if isinstance(index, pd.RangeIndex) and index.name is None and not index.start:
        stubs = []
    columns, left = stubs, [True] * len(stubs)
    series = [column for _, column in shown.items()]
    floats = [i for i, column in enumerate(series) if column.dtype.kind == "f"]
    values = shown.iloc[:, floats].to_numpy(dtype=float, na_value=np.nan)
    gaps = _gaps(values)
    for position, column in enumerate(series):
        name = format_label(column.name)
        if position not in floats:
            cells = [format_value(value) for value in column]
        elif "pvalue" in name:
            cells = [format_pvalue(value) for value in values[:, floats.index(position)]]
        else:
            cells = _format_floats(*(part[:, floats.index(position)] for part in (values, gaps)))
        columns.append([name, *cells])
        left.append(len(column) > 0 and all(isinstance(value, str) for value in column))
    rows = [list(row) for row in zip(*columns, strict=True)]
    if len(frame) > MAX_ROWS:
        rows.append([f"({len(frame) - MAX_ROWS:,} more)", *[""] * (len(columns) - 1)])
    return rows, left


def _gaps(values: Array) -> Array:
    """For each cell, the distance to its nearest neighbour in the row, or its column's range."""
    if not values.size:
        return values
    finite = np.where(np.isfinite(values), values, np.nan)
    spans = np.fmax.reduce(finite) - np.fmin.reduce(finite)
    across = np.abs(finite[:, :, None] - finite[:, None, :])
    gaps = np.concatenate([across, np.broadcast_to(spans, values.shape)[:, :, None]], axis=2)
    return np.where(gaps > _NOISE * np.abs(finite)[:, :, None], gaps, np.inf).min(axis=2)


def _format_floats(values: Array, gaps: Array) -> list[str]:
    """Share one number of decimals down a column, unless its magnitudes are too far apart."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    whole = (sizes == np.rint(sizes)).all()
    if not sizes.size or sizes.max() >= 1e12:
        return list(map(format_number, values, gaps))
    if not whole and (sizes.max() < 1e-3 or sizes.max() > 1e5 * sizes.min()):
        return list(map(format_number, values, gaps))
    # Values that agree in their first digits need more of them, unless that is one row's accident.
    near = gaps < 1e-3 * np.abs(values)
    close = gaps[near if 2 * near.sum() >= len(sizes) else gaps < 1e-5 * np.abs(values)]
    decimals = max(
        DIGITS - 1 - math.floor(math.log10(sizes.max())),
        min(2 - math.floor(math.log10(sizes.min())), 6),
        2 - math.floor(math.log10(close.max())) if close.size else 0,
        0,
    )
    places = 0 if whole else decimals
    return ["" if math.isnan(value) else f"{value:z.{places}f}" for value in values]
