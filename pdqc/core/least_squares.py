"""The one least-squares solver: a blocked, rank-revealing QR factorisation on arrays."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from pdqc.core.types import Array

_BLOCK_CELLS = 60_000  # a block of this size stays in the processor's cache
# What rounding can do to a column, relative to its spread and to its whole size.
_SPREAD_NOISE, _SIZE_NOISE = 1e-12, 16 * np.finfo(float).eps
_NEGLIGIBLE = 1e-8
# Refinement works in extended precision, which is slow, so it is for small, collinear problems.
_REFINED_CELLS, _REFINED_INFLATION = 500_000, 100
_HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < 1e-18


class LeastSquares:
    """The least-squares fit of one or several responses.

    A column that is a combination of earlier ones is aliased: it is left out, and its coefficient
    is zero. Whatever is per response is a float or a vector if `y` is a vector, and gains a last
    axis if `y` is a matrix.

    Parameters
    ----------
    x : ndarray
        Rows by columns, finite. For the best accuracy, put any intercept first.
    y : ndarray
        A vector, or rows by responses.
    weights : ndarray, optional
        Positive weights, inversely proportional to the rows' variances.

    Attributes
    ----------
    coef : ndarray
        The coefficients.
    kept : ndarray of bool
        The columns that are not aliased.
    nobs, rank, df_resid : int
        The rows, the kept columns and their difference.
    ssr : float or ndarray
        The weighted sum of squared residuals.
    exact : bool or ndarray
        Whether the residuals are mere rounding error.
    sscp : ndarray
        The residuals' sums of squares and cross-products, responses by responses.
    triangle, effects : ndarray
        R and Q'y in the factorisation QR of the kept, weighted columns. The squared effects are
        the sequential sums of squares.
    compressed : ndarray
        ``compress([x, y], weights)``: a few rows on which any smaller model can be fitted.
    rotated : ndarray
        The same, rotated so that the kept columns form `triangle` and the aliased lie within it.
    """

    def __init__(self, x: Array, y: Array, weights: Array | None = None) -> None:
        self.x, self.y, self.weights = x, y, weights
        self.nobs, columns = x.shape
        self.compressed = compress([x, y.reshape(len(y), -1)], weights)
        self.rotated, self.kept = triangulate(self.compressed, columns)
        self.rank = rank = int(self.kept.sum())
        self.df_resid = self.nobs - rank
        self.triangle = self.rotated[:rank, :columns][:, self.kept]
        effects, rest = self.rotated[:rank, columns:], self.rotated[rank:, columns:]
        coef = np.zeros((columns, effects.shape[1]))
        coef[self.kept] = self._solve(effects)
        if self._needs_refinement():
            self._refine(coef)
        self.sscp = rest.T @ rest
        noise = _noise(self.compressed)
        exact = np.sqrt(np.diag(self.sscp)) <= noise[columns:] + noise[:columns] @ np.abs(coef)
        self.coef, self.effects = self._per_response(coef), self._per_response(effects)
        self.ssr, self.exact = self._per_response(np.diag(self.sscp)), self._per_response(exact)

    @property
    def scale(self) -> Any:
        """The residual mean square; NaN without residual degrees of freedom."""
        return self.ssr / (self.df_resid or np.nan)

    @property
    def centered_tss(self) -> Any:
        """The weighted sum of squares of the response about its mean."""
        return self._per_response(np.sum(self.compressed[1:, len(self.kept) :] ** 2, axis=0))

    @property
    def uncentered_tss(self) -> Any:
        """The weighted sum of squares of the response about zero."""
        return self._per_response(np.sum(self.compressed[:, len(self.kept) :] ** 2, axis=0))

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns span a constant, by an intercept or otherwise."""
        columns = self.compressed[:, : len(self.kept)][:, self.kept]
        return not triangulate(np.hstack([columns, np.eye(len(columns), 1)]), self.rank + 1)[1][-1]

    @cached_property
    def fitted(self) -> Array:
        """The fitted values."""
        return self.x @ self.coef

    @cached_property
    def resid(self) -> Array:
        """The residuals, unweighted."""
        return self.y - self.fitted

    @cached_property
    def cov_root(self) -> Array:
        """A matrix L, columns by rank, for which ``L @ L.T`` is `cov_unscaled`."""
        root = np.zeros((len(self.kept), self.rank))
        root[self.kept] = self._solve(np.eye(self.rank))
        return root

    @cached_property
    def cov_unscaled(self) -> Array:
        """The inverse of X'WX, with zeros for aliased columns."""
        return self.cov_root @ self.cov_root.T

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of X'WX, over the kept columns."""
        return 2 * float(np.log(np.abs(np.diag(self.triangle))).sum())

    @cached_property
    def aliases(self) -> Array:
        """Columns by aliased columns, such that ``x[:, ~kept]`` is ``x @ aliases``."""
        aliased = np.flatnonzero(~self.kept)
        shares = np.zeros((len(self.kept), len(aliased)))
        shares[self.kept] = self._solve(self.rotated[: self.rank, aliased])
        sizes = linalg.norm(self.compressed[:, : len(self.kept)], axis=0)
        spreads = linalg.norm(self.compressed[1:, aliased], axis=0)
        floor = _NEGLIGIBLE * spreads + _SPREAD_NOISE * sizes[aliased]
        return np.where(np.abs(shares) * sizes[:, None] > floor, shares, 0.0)

    def estimable(self, rows: Array) -> Array:
        """Tell for each row whether ``row @ coef`` is the same whichever aliases are left out."""
        given = rows[:, ~self.kept]
        size = np.abs(given) + np.abs(rows) @ np.abs(self.aliases)
        return (np.abs(given - rows @ self.aliases) <= _NEGLIGIBLE * size).all(axis=1)

    def variance(self, rows: Array) -> Array:
        """Return the variance of each ``row @ coef``, in units of the error variance."""
        variances = np.empty(len(rows))
        for block in _blocks(*rows.shape):
            scores = self._solve(rows[block][:, self.kept].T, "T")
            variances[block] = np.einsum("ij,ij->j", scores, scores)
        return variances

    def leverage(self) -> Array:
        """Return the diagonal of the hat matrix."""
        variances = self.variance(self.x)
        return np.minimum(variances if self.weights is None else variances * self.weights, 1.0)

    def _solve(self, right: Array, trans: str = "N") -> Array:
        if not right.size:
            return right
        return linalg.solve_triangular(self.triangle, right, trans=trans, check_finite=False)

    def _per_response(self, values: Array) -> Any:
        if self.y.ndim == 2:
            return values
        return values[0].item() if values.ndim == 1 else values[:, 0]

    def _needs_refinement(self) -> bool:
        if not _HAS_EXTENDED_PRECISION or self.x.size > _REFINED_CELLS:
            return False
        spreads = np.linalg.norm(self.compressed[1:, : len(self.kept)], axis=0)
        return bool((spreads * np.linalg.norm(self.cov_root, axis=1) > _REFINED_INFLATION).any())

    def _refine(self, coef: Array) -> None:
        """Correct the coefficients in place, by the seminormal equations (Björck, 1987)."""
        x, y = self.x[:, self.kept].astype(np.longdouble), self.y.reshape(self.nobs, -1)
        weighted = x.T if self.weights is None else x.T * self.weights
        precise = coef[self.kept].astype(np.longdouble)
        for _ in range(2):
            gradient = (weighted @ (y - x @ precise)).astype(float)
            precise += self._solve(self._solve(gradient, "T"))
        coef[self.kept] = precise


def compress(parts: list[Array], weights: Array | None = None) -> Array:
    """Return a few rows with the same weighted cross-products as these matrices side by side.

    The first row carries the columns' means and the others their deviations, so a large offset
    costs no accuracy.
    """
    rows = len(parts[0])
    shift = np.median(np.hstack([part[:: 1 + rows // 32] for part in parts]), axis=0)
    width = 1 + len(shift)
    triangle = np.empty((0, width))
    for block in _blocks(rows, width):
        stack = np.empty((len(triangle) + block.stop - block.start, width), order="F")
        stack[: len(triangle)] = triangle
        fresh = stack[len(triangle) :]
        fresh[:, 0] = 1
        np.concatenate([part[block] for part in parts], axis=1, out=fresh[:, 1:])
        fresh[:, 1:] -= shift
        if weights is not None:
            fresh *= np.sqrt(weights[block])[:, None]
        triangle = _upper_triangle(stack)
    triangle[0, 1:] += triangle[0, 0] * shift
    return triangle[:, 1:]


def triangulate(compressed: Array, columns: int) -> tuple[Array, Array]:
    """Rotate the rows so that the independent ones among the first `columns` form a triangle.

    Return the rotated matrix and which of those columns are independent. A column is dependent if
    what the earlier ones leave of it could be rounding error, in it or in them.
    """
    noise = _noise(compressed)[:columns]
    if 0 < columns <= len(compressed):
        rotated = _upper_triangle(np.array(compressed, order="F"))
        inverse, singular = lapack.dtrtri(rotated[:columns, :columns])
        with np.errstate(all="ignore"):
            if not singular and (noise @ np.abs(inverse) < 1).all():
                return rotated, np.ones(columns, dtype=bool)
    return _triangulate_in_turn(compressed.copy(), noise)


def _triangulate_in_turn(matrix: Array, noise: Array) -> tuple[Array, Array]:
    kept = np.zeros(len(noise), dtype=bool)
    most = min(len(matrix), len(noise))
    inverse, rank = np.zeros((most, most)), 0
    for column in range(len(noise)):
        shares = inverse[:rank, :rank] @ matrix[:rank, column]
        remainder = matrix[rank:, column]
        if np.sqrt(remainder @ remainder) <= noise[column] + noise[kept] @ np.abs(shares):
            remainder[:] = 0
            continue
        _reflect(matrix[rank : rank + np.flatnonzero(remainder)[-1] + 1, column:])
        inverse[: rank + 1, rank] = np.append(-shares, 1) / matrix[rank, column]
        kept[column] = True
        rank += 1
    return matrix, kept


def _reflect(block: Array) -> None:
    """Apply, in place, the Householder reflection that clears the first column below its top."""
    if len(block) > 1:
        normal = block[:, 0].copy()
        normal[0] += np.copysign(np.sqrt(normal @ normal), normal[0])
        block -= np.outer(normal, (2 / (normal @ normal)) * (normal @ block))
        block[1:, 0] = 0


def _noise(compressed: Array) -> Array:
    spreads = np.linalg.norm(compressed[1:], axis=0)
    return _SPREAD_NOISE * spreads + _SIZE_NOISE * np.abs(compressed[0])


def _upper_triangle(matrix: Array) -> Array:
    size = min(matrix.shape)
    panel = min(size, 8 if size < 100 else 32)
    return np.triu(lapack.dgeqrt(panel, matrix, overwrite_a=True)[0][:size])


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    step = max(_BLOCK_CELLS // max(columns, 1), 8 * columns)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))
