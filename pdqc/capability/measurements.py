"""Read the measurements and limits of a capability study, for all groups at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdqc.capability import checks
from pdqc.capability.specification import Limit, read_specification
from pdqc.core.blocks import Blocks
from pdqc.core.points import Points
from pdqc.core.subgroups import read_subgroups
from pdqc.core.table import Table
from pdqc.core.text import count, format_number, join, quote


class Measurements:
    """The values of each group in time order, with their moments and specification.

    Attributes
    ----------
    sample : Subgroups
        The values and their subgroups.
    groups, blocks : Blocks
        Each group's stretch of subgroups, and of values.
    n, mean, std : ndarray
        Each group's number of values, mean and standard deviation.
    spec : Specification
        Each group's limits.
    observed : ndarray
        Groups by the fractions below and above the limits.
    faults : dict
        Why a group cannot be analysed, by its position.
    """

    def __init__(self, table: Table, column: Any, points: Points, limits: list[Limit]) -> None:
        self.points, self.groups = points, points.groups
        self.name = join(column) if isinstance(column, list) else column
        self.sample = read_subgroups(table, column, points)
        self.values = self.sample.values
        self.blocks = checks.value_blocks(self.sample, self.groups)
        self.n, self.mean, self.std = checks.mean_and_std(self.values, self.blocks)
        rows: Blocks = self.groups if isinstance(column, list) else self.blocks
        self.spec, self.faults = read_specification(table, limits, points.rows, rows)
        for group in np.flatnonzero(~(self.std > 0)):
            self.faults[int(group)] = self._thinness(int(self.n[group]), self.mean[group])
        below = self.values < self.blocks.spread(self.spec.lsl)
        above = self.values > self.blocks.spread(self.spec.usl)
        outside = np.stack([self.blocks.total(below), self.blocks.total(above)], axis=-1)
        limited = ~np.isnan(np.stack(self.spec[:2], axis=-1))
        self.observed = np.where(limited, outside / np.maximum(self.n, 1)[:, None], np.nan)

    def _thinness(self, n: int, mean: float) -> str:
        if n < 2:
            return (
                f"Column {quote(self.name)} has {count(n, 'usable value')}, but a capability "
                "study needs at least 2. Supply more data."
            )
        return (
            f"Column {quote(self.name)} has no variation (every value is {format_number(mean)}), "
            "and a capability study needs some. Check the column, or measure with a finer gauge."
        )
