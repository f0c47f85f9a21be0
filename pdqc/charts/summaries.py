"""Read subgroups that are given by their means, sizes and spreads."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from pdqc.core.options import check_integer, check_positive
from pdqc.core.points import Points
from pdqc.core.subgroups import Subgroups
from pdqc.core.table import Table
from pdqc.core.types import Array


def read_sizes(table: Table, size: Any, whole: bool = True) -> Array:
    """Return each row's size, from a column or from one number for all."""
    if size not in table and isinstance(size, int | float | np.number):
        number = check_integer("size", size) if whole else check_positive("size", size)
        return np.full(len(table), float(number))
    if whole:
        return table.counts(size)
    sizes = table.numbers(size)
    table.refuse(size, sizes < 0, "which cannot be a size", "Give sizes of zero or more.")
    return sizes


def read_summaries(
    table: Table, points: Points, mean: Hashable, size: Any, spread: Hashable | None, kind: str
) -> Subgroups:
    """Return a subgroup for each row; `kind` says whether `spread` is a range, s or variance."""
    means, sizes = table.numbers(mean), read_sizes(table, size)
    table.refuse(size, (sizes == 0) & ~np.isnan(means), "yet a mean", "Correct the size.")
    spreads = np.full(len(table), np.nan)
    if spread is not None:
        spreads = table.numbers(spread)
        table.refuse(spread, spreads < 0, "which cannot be a spread", "Correct it.")
        means[np.isnan(spreads) & (sizes > 1)] = np.nan
    means[np.isnan(sizes)] = np.nan
    spreads[np.isnan(means) | (sizes < 2)] = np.nan
    sample = Subgroups(means[points.rows], None)
    sample.n = np.where(np.isnan(means), 0, sizes).astype(int)[points.rows]
    if kind == "range":
        sample.range = spreads[points.rows]
    else:
        sample.std = (spreads if kind == "std" else np.sqrt(spreads))[points.rows]
    return sample
