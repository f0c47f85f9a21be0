"""Compute on many consecutive stretches of an array at once."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.types import Array


class Blocks:
    """Consecutive, non-empty stretches of an array, each belonging to an owner.

    Parameters
    ----------
    bounds : ndarray
        Where each block starts, and then where the last one ends.
    owner : ndarray, optional
        Each block's owner; by default every block is its own. An owner may have no block.
    count : int, optional
        The number of owners.
    """

    def __init__(self, bounds: Array, owner: Array | None = None, count: int | None = None) -> None:
        self.bounds, self.lengths = bounds, np.diff(bounds)
        self.owner = np.arange(len(self.lengths)) if owner is None else owner
        self.count = len(self.lengths) if count is None else count

    @classmethod
    def from_codes(cls, codes: Array, count: int) -> Blocks:
        """Make a block of each stretch of equal codes, owned by that code."""
        bounds = run_bounds(codes)
        return cls(bounds, codes[bounds[:-1]], count)

    @cached_property
    def codes(self) -> Array:
        """The owner of each element."""
        return np.repeat(self.owner, self.lengths)

    def positions(self) -> Array:
        """Return each element's place in its block, from 0."""
        return np.arange(self.bounds[-1]) - np.repeat(self.bounds[:-1], self.lengths)

    def total(self, values: Array, where: Array | None = None) -> Array:
        """Sum `values` along the first axis for each owner, over the elements in `where`."""
        mask: Any = True
        if where is not None and not where.all():
            mask = where.reshape(-1, *[1] * (values.ndim - 1))
        totals = np.zeros((self.count, *values.shape[1:]))
        if len(self.owner) == 1:
            counting = values.dtype == bool and values.ndim == 1 and mask is True
            totals[self.owner] = np.count_nonzero(values) if counting else values.sum(0, where=mask)
        elif len(self.owner):
            values = values if mask is True else np.where(mask, values, 0)
            np.add.at(totals, self.owner, np.add.reduceat(values, self.bounds[:-1], dtype=float))
        return totals

    def mean(self, values: Array, where: Array, weights: Array | None = None) -> Array:
        """Average `values` for each owner over the elements in `where`; NaN if there are none."""
        across = (-1, *[1] * (values.ndim - 1))
        if weights is None:
            return divide(self.total(values, where), self.total(where).reshape(across))
        weighted = self.total(values * weights.reshape(across), where)
        return divide(weighted, self.total(weights, where).reshape(across))

    def median(self, values: Array, where: Array) -> Array:
        """Return each owner's median over the elements in `where`; NaN if there are none."""
        medians = pd.Series(values[where]).groupby(self.codes[where]).median()
        return medians.reindex(range(self.count)).to_numpy()

    def spread(self, values: Array) -> Array:
        """Give each element its owner's value. One block gets one value, which broadcasts."""
        if len(self.owner) == 1:
            return values[self.owner]
        return np.repeat(values[self.owner], self.lengths, axis=0)

    def members(self, where: Array) -> list[Array]:
        """Return each owner's positions among the elements in `where`."""
        chosen = np.flatnonzero(where)
        chosen = chosen[np.argsort(self.codes[chosen], kind="stable")]
        edges = np.searchsorted(self.codes[chosen], np.arange(self.count + 1))
        return [chosen[start:stop] for start, stop in pairwise(edges)]


def run_bounds(*keys: Array) -> Array:
    """Return where each stretch of equal keys starts, and then where the last one ends."""
    edge = np.ones(len(keys[0]) + 1, dtype=bool)
    edge[1:-1] = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        edge[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(edge)


def divide(numerator: Any, denominator: Any) -> Array:
    """Divide, giving NaN without a warning where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.nan, denominator)
