"""The exact likelihood of a series with gaps, in time linear in its span.

The missing values are integrated out. With S the banded covariance of the filtered series and A the
filter's columns for the missing periods, the matrix ``[[S, A], [A', 0]]`` has the determinant and
the quadratic form that remain (Ljung 1982), and it is banded once its rows are put in time order.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pdqc.core.types import Array
from pdqc.process.banded import Layout, gram
from pdqc.process.noise import Filters, multiply


class Gaps:
    """The places of a series' missing periods in the bordered matrix.

    Parameters
    ----------
    layout : Layout
        The layout of the differenced series.
    missing : ndarray of int
        The missing periods, before differencing.
    difference : ndarray
        The differencing polynomial.
    """

    def __init__(self, layout: Layout, missing: Array, difference: Array) -> None:
        self._layout, self._difference = layout, difference
        n, lost = layout.n, len(difference) - 1
        reach = layout.p + lost
        # Each missing value goes in the middle of the rows that it enters.
        times = np.concatenate([np.arange(n), missing - lost + reach // 2])
        places = np.argsort(np.argsort(times, kind="stable"))
        self._places, self.size = places[:n], len(places)
        rows = missing[:, None] - lost + np.arange(reach + 1)
        gap, self._lags = np.nonzero((rows >= 0) & (rows < n))
        rows = rows[gap, self._lags]
        self._border = places[rows], places[n + gap]
        regimes = np.searchsorted([start for start, _ in layout.spans[1:]], rows, side="right")
        self._row_kinds = np.where(rows < layout.p, rows, layout.p + regimes)
        deepest = min(layout.width, n - 1)
        inner = self._places[deepest:] - self._places[: n - deepest]
        self.width = int(max(inner.max(), np.abs(np.subtract(*self._border)).max()))

    def cross_products(
        self, filters: Filters, bands: Array, columns: Array, from_rest: bool
    ) -> tuple[Array, Array]:
        """Return what `banded.cross_products` does, for the observed values alone."""
        n, width, places = self._layout.n, self.width, self._places
        matrix = np.zeros((len(bands), self.size, 3 * width + 1))

        def put(rows: Array, others: Array, values: Array) -> None:
            matrix[:, others, 2 * width + rows - others] = values
            matrix[:, rows, 2 * width + others - rows] = values

        unusable = bands[:, 0, 0] <= 0
        bands[unusable] = np.eye(1, bands.shape[2])
        for h in range(min(bands.shape[2], n)):
            put(places[h:], places[: n - h], bands[:, : n - h, h])
        put(*self._border, self._row_filters(filters, from_rest)[:, self._row_kinds, self._lags])
        sides = np.zeros((*columns.shape[:2], self.size))
        sides[..., places] = columns
        storage = matrix.reshape(-1, matrix.shape[2]).T
        factor, swaps, _ = lapack.dgbtrf(storage, width, width, overwrite_ab=1)
        pivots = factor[2 * width]
        unusable |= (pivots == 0).reshape(len(bands), -1).any(axis=1)
        pivots[pivots == 0] = 1
        solved = lapack.dgbtrs(factor, width, width, sides.reshape(len(sides), -1).T, swaps)[0]
        logdet = np.log(np.abs(pivots)).reshape(len(bands), -1).sum(axis=1)
        return gram(sides, solved.T.reshape(sides.shape)), np.where(unusable, np.inf, logdet)

    def _row_filters(self, filters: Filters, from_rest: bool) -> Array:
        """Return the whole filter of each of the first p rows, and then of each regime."""
        p = self._layout.p
        used = np.tri(p, p + 1) if from_rest else np.eye(1, p + 1).repeat(p, axis=0)
        rows = np.concatenate([filters.ar[:, :1] * used, filters.ar], axis=1)
        return multiply(rows, self._difference[1:])
