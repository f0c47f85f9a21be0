"""The mean, size and spread of each subgroup of a measurement."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pdqc.core.blocks import divide
from pdqc.core.errors import ColumnError
from pdqc.core.points import Points
from pdqc.core.table import Table
from pdqc.core.types import Array

# Up to this size, going across a subgroup's few places beats numpy's reduction of each one.
_NARROW = 12


class Subgroups:
    """Measurements in consecutive subgroups; spreads are computed when first needed.

    Parameters
    ----------
    values : ndarray
        The measurements in order, with NaN where missing.
    starts : ndarray or None
        Where each subgroup starts, and where the last ends; None for individual values.

    Attributes
    ----------
    mean, n : ndarray
        Each subgroup's mean (NaN if it is empty) and number of values.
    """

    #: Each subgroup's time as a number, for the analyses that set it.
    clock: Array | None = None

    def __init__(self, values: Array, starts: Array | None) -> None:
        self.values, self.starts = values, starts
        present = ~np.isnan(values)
        self.missing = len(values) - int(np.count_nonzero(present))
        if starts is None:
            self.mean, self.n = values, present.view(np.int8)
            return
        self.lengths = np.diff(starts)
        self.n = self._reduce(np.add, present.astype(int)) if self.missing else self.lengths
        self.mean = divide(self._sum(values), self.n)

    @cached_property
    def range(self) -> Array:
        """Each subgroup's range; NaN with fewer than two values."""
        if self.starts is None:
            return np.full(len(self.n), np.nan)
        ranges = self._reduce(np.fmax, self.values) - self._reduce(np.fmin, self.values)
        return np.where(self.n > 1, ranges, np.nan)

    @cached_property
    def std(self) -> Array:
        """Each subgroup's standard deviation; NaN with fewer than two values."""
        if self.starts is None:
            return np.full(len(self.n), np.nan)
        squares = self._sum((self.values - np.repeat(self.mean, self.lengths)) ** 2)
        return np.sqrt(divide(squares, np.maximum(self.n - 1, 0)))

    def _sum(self, values: Array) -> Array:
        return self._reduce(np.add, np.nan_to_num(values) if self.missing else values)

    def _reduce(self, combine: np.ufunc, values: Array) -> Array:
        assert self.starts is not None
        size = self.lengths.max(initial=0)
        if not 0 < size <= _NARROW or size * len(self.lengths) != len(values):
            return combine.reduceat(values, self.starts[:-1])
        result = values[::size].copy()
        for place in range(1, size):
            combine(result, values[place::size], out=result)
        return result


def read_subgroups(table: Table, column: Any, points: Points) -> Subgroups:
    """Read one column in the points' order, or a list of columns as one subgroup a row."""
    if not isinstance(column, list):
        return Subgroups(table.numbers(column, copy=False)[points.rows], points.starts)
    if points.starts is not None:
        raise ColumnError("With a list of columns each row is a subgroup, so leave subgroup= out.")
    values = table.matrix(column)[points.rows].ravel()
    return Subgroups(values, np.arange(len(points) + 1) * len(column))
