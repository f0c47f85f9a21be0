"""Find the best subsets of each size, by fitting all of them at once.

Each term in turn doubles a batch of partial models: one copy leaves it out, and the other projects
it out of the columns still to come. Those grow fewer as the batch grows, so a subset costs a few
dozen operations, and the projections keep the accuracy of a QR factorisation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdqc.core.types import Array

_MOST_CELLS = 300_000
_ALIASED = 1e-10


@dataclass(frozen=True)
class Subsets:
    """Models, each with its terms as the bits of a mask, and what it leaves of later columns."""

    masks: Array
    sizes: Array
    ranks: Array
    #: Models by columns by rows. The last column is the response.
    remainders: Array

    @property
    def ssr(self) -> Array:
        """The residual sums of squares."""
        response = self.remainders[:, -1]
        return np.einsum("ij,ij->i", response, response)

    def take(self, chosen: Array | slice) -> Subsets:
        """Return some of the models."""
        return Subsets(*(part[chosen] for part in vars(self).values()))


def best_subsets(
    deviations: Array, widths: list[int], needs: list[int], forced: list[bool], keep: int
) -> Subsets:
    """Return the `keep` subsets with the least residuals for each number of terms and of columns.

    Parameters
    ----------
    deviations : ndarray
        The terms' columns and then the response, free of the intercept, and of any few rows.
    widths : list of int
        The number of columns of each term.
    needs : list of int
        For each term, the mask of the earlier terms that a subset must have in order to have it.
    forced : list of bool
        The terms that every subset has.
    keep : int
        How many to return of each size.
    """
    scales = np.linalg.norm(deviations, axis=0)
    scales[-1] = 1
    columns = (deviations / np.where(scales > 0, scales, 1)).T
    zero = np.zeros(1, dtype=np.int64)
    search = _Search(widths, needs, forced)
    batches = search.complete(Subsets(zero, zero, zero, columns[None]), 0)
    best = _leaders(next(batches), keep, None)
    for batch in batches:
        best = _leaders(_join(best, _leaders(batch, keep, best)), keep, None)
    return best


@dataclass(frozen=True)
class _Search:
    widths: list[int]
    needs: list[int]
    forced: list[bool]

    def complete(self, batch: Subsets, term: int) -> Iterator[Subsets]:
        """Yield every way to decide the terms from this one on, in batches that fit the cache."""
        if term == len(self.widths):
            lengths = np.sqrt(batch.ssr)[:, None, None]
            yield Subsets(batch.masks, batch.sizes, batch.ranks, lengths)
        elif batch.remainders.size > _MOST_CELLS and len(batch.masks) > 1:
            half = len(batch.masks) // 2
            yield from self.complete(batch.take(slice(half)), term)
            yield from self.complete(batch.take(slice(half, None)), term)
        else:
            yield from self.complete(self._branch(batch, term), term + 1)

    def _branch(self, batch: Subsets, term: int) -> Subsets:
        width, remainders = self.widths[term], batch.remainders
        _, columns, rows = remainders.shape
        if rows > 2 * columns and len(self.widths) - term >= 4:
            triangles = np.linalg.qr(np.swapaxes(remainders, 1, 2), mode="r")
            remainders = np.swapaxes(triangles, 1, 2)
        without = Subsets(batch.masks, batch.sizes, batch.ranks, remainders[:, width:])
        gained = np.zeros(len(remainders), dtype=np.int64)
        for _ in range(width):
            pivot, remainders = remainders[:, 0], remainders[:, 1:]
            length = np.einsum("ij,ij->i", pivot, pivot)
            independent = length > _ALIASED**2
            shares = np.einsum("ikj,ij->ik", remainders, pivot)
            shares /= np.where(independent, length, np.inf)[:, None]
            remainders = remainders - shares[:, :, None] * pivot[:, None, :]
            gained += independent
        within = Subsets(batch.masks | 1 << term, batch.sizes + 1, batch.ranks + gained, remainders)
        if self.forced[term]:
            return within
        allowed = (gained > 0) & (batch.masks & self.needs[term] == self.needs[term])
        return _join(without, within if allowed.all() else within.take(allowed))


def _join(first: Subsets, second: Subsets) -> Subsets:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Subsets(*map(np.concatenate, pairs))


def _leaders(batch: Subsets, keep: int, rivals: Subsets | None) -> Subsets:
    """Return the best of each size and rank, sorting only those that could displace the rivals."""
    if rivals is not None:
        groups, counts = np.unique(_groups(rivals), return_counts=True)
        bars = np.full(max(_groups(batch).max(), groups.max()) + 1, np.inf)
        bars[groups[counts == keep]] = rivals.ssr[np.cumsum(counts) - 1][counts == keep]
        batch = batch.take(batch.ssr <= bars[_groups(batch)])
    order = np.lexsort((batch.ssr, _groups(batch)))
    groups = _groups(batch)[order]
    return batch.take(order[np.arange(len(order)) - np.searchsorted(groups, groups) < keep])


def _groups(batch: Subsets) -> Array:
    return batch.ranks * 64 + batch.sizes
