"""Observations of several variables, and their moments for all segments at once."""

from __future__ import annotations

import numpy as np

from pdqc.core.blocks import Blocks, divide
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array
from pdqc.process.matrices import SINGULAR


class Vectors:
    """Rows of several variables in consecutive subgroups. A row that lacks a value is left out.

    Attributes
    ----------
    values : ndarray
        Rows by variables, all NaN in a row that is left out.
    subgroups : Blocks or None
        The rows of each point; None for individual observations.
    mean, n : ndarray
        Each point's mean vector and number of rows.
    """

    def __init__(self, values: Array, starts: Array | None) -> None:
        self.complete = ~np.isnan(values @ np.ones(values.shape[1]))
        self.missing = int(np.count_nonzero(~self.complete))
        values[~self.complete] = np.nan
        self.values, self.subgroups = values, None if starts is None else Blocks(starts)
        if self.subgroups is None:
            self.mean, self.n = values, self.complete.view(np.int8)
        else:
            self.mean = self.subgroups.mean(values, self.complete)
            self.n = self.subgroups.total(self.complete).astype(int)

    def variable(self, column: int) -> Subgroups:
        """Return one variable's subgroups."""
        starts = None if self.subgroups is None else self.subgroups.bounds
        return Subgroups(self.values[:, column], starts)

    def deviations(self) -> Array:
        """Return each row's deviation from its subgroup's mean."""
        assert self.subgroups is not None
        return self.values - self.subgroups.spread(self.mean)


def scatter(deviations: Array, blocks: Blocks, use: Array) -> Array:
    """Return each owner's sums of squares and cross-products over the rows in `use`."""
    if not use.all():
        deviations = np.where(use[:, None], deviations, 0)
    if blocks.count == 1:
        return (deviations.T @ deviations)[None]
    rows = [blocks.total(deviations * column[:, None]) for column in deviations.T]
    return np.stack(rows, axis=1)


def whiten(deviations: Array, cov: Array, blocks: Blocks) -> Array:
    """Transform each row so that its owner's covariance becomes the identity."""
    scale = standard_deviations(cov)
    inverse = np.linalg.inv(np.linalg.cholesky(correlations(cov))) / scale[:, None, :]
    if len(blocks.owner) == 1:
        return deviations @ inverse[blocks.owner[0]].T
    rows = inverse.transpose(1, 0, 2)
    return np.column_stack([row_dot(deviations, blocks.spread(row)) for row in rows])


def row_dot(left: Array, right: Array) -> Array:
    """Return the dot product of each pair of rows."""
    return np.einsum("ij,ij->i", left, right)


def standard_deviations(cov: Array) -> Array:
    """Return the square roots of the diagonals of stacked covariance matrices."""
    return np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))


def correlations(cov: Array) -> Array:
    """Scale stacked covariance matrices to unit diagonals."""
    scale = standard_deviations(cov)
    return divide(cov, scale[..., :, None] * scale[..., None, :])


def first_dependent(cov: Array) -> Array:
    """Return for each matrix the first variable that earlier ones determine, or -1."""
    matrices = np.nan_to_num(correlations(cov))
    found = np.full(len(cov), -1)
    singular = np.flatnonzero(np.linalg.eigvalsh(matrices)[:, 0] < SINGULAR)
    for size in range(cov.shape[1], 0, -1) if len(singular) else ():
        smallest = np.linalg.eigvalsh(matrices[singular, :size, :size])[:, 0]
        found[singular[smallest < SINGULAR]] = size - 1
    return found
