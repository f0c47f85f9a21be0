"""Generalised least squares from cross-products, at many candidate noise models at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdqc.core.types import Array

# Candidates are taken in batches of about this many numbers, which stay in the processor's cache.
_BATCH = 100_000


class Basis(NamedTuple):
    """How to get back from orthonormal regressors and a response of unit-length residuals."""

    nobs: int
    unit: float
    ordinary: Array
    to_coefficients: Array


class Evaluation:
    """The regression's fit at each candidate.

    Parameters
    ----------
    basis : Basis
        The meaning of the columns, of which the response is the last.
    products : ndarray
        Each candidate's ``W' inv(Cov) W``.
    logdet : ndarray
        The log-determinant of each covariance, for shocks of unit variance.

    Attributes
    ----------
    ssr : ndarray
        Each sum of squared, whitened residuals.
    log_pivots : ndarray
        The log length of each whitened column, once those before it are projected out.
    """

    def __init__(self, basis: Basis, products: Array, logdet: Array) -> None:
        self._basis = basis
        self._factor, self.logdet = _factor_products(products, logdet)
        self.ssr = (self._factor[:, -1, -1] * basis.unit) ** 2
        self.log_pivots = np.log(self._factor.diagonal(axis1=1, axis2=2))

    def loss(self, method: str) -> Array:
        """Return what `method` minimises, on the scale of a negative log-likelihood."""
        n, residual, regressors = self._basis.nobs, self.log_pivots[:, -1], self.log_pivots[:, :-1]
        if method == "reml":
            return (n - regressors.shape[1]) * residual + regressors.sum(axis=1) + self.logdet / 2
        if method == "ml":
            return n * residual + self.logdet / 2
        return np.where(np.isfinite(self.logdet), n * residual, np.inf)

    @cached_property
    def root(self) -> Array:
        """Matrices R with ``R R' = inv(X' inv(Cov) X)``."""
        inverse = np.linalg.inv(self._factor[:, :-1, :-1])
        return self._basis.to_coefficients @ inverse.transpose(0, 2, 1)

    @cached_property
    def adjustment(self) -> Array:
        """The coefficients less those of ordinary least squares."""
        return self._basis.unit * (self.root @ self._factor[:, -1, :-1, None])[..., 0]

    @property
    def beta(self) -> Array:
        """The regression coefficients."""
        return self._basis.ordinary + self.adjustment

    def log_likelihood(self, beta: Array, sigma2: float) -> float:
        """Return the first candidate's Gaussian log-likelihood at these estimates."""
        apart = beta - self.beta[0]
        if apart.any():
            apart = np.linalg.solve(self.root[0], apart)
        squares = (self.ssr[0] + apart @ apart) / sigma2
        return -float(self._basis.nobs * np.log(2 * np.pi * sigma2) + self.logdet[0] + squares) / 2


def evaluate_in_batches(
    basis: Basis, products: Callable[[slice], tuple[Array, Array]], count: int, cost: int
) -> Evaluation:
    """Evaluate `count` candidates of `cost` numbers each; `products` does a slice of them."""
    step = max(1, _BATCH // cost)
    if count <= step:
        return Evaluation(basis, *products(slice(None)))
    parts = [products(slice(start, start + step)) for start in range(0, count, step)]
    return Evaluation(basis, *map(np.concatenate, zip(*parts, strict=True)))


def orthonormalise(columns: Array, nobs: int, sizes: Array) -> tuple[Array, Basis, Array]:
    """Swap in orthonormal regressors and least-squares residuals, so that no digits cancel later.

    `columns` is the regressors and then the response, by rows of data, and is overwritten. The last
    result marks each column that those before it explain, to the rounding of values of its `sizes`.
    """
    k = len(columns) - 1
    packed, reflectors = lapack.dgeqrf(columns.T, overwrite_a=1)[:2]
    triangle = np.triu(packed[: k + 1])
    orthonormal = lapack.dorgqr(packed, reflectors, overwrite_a=1)[0].T
    lengths = np.sqrt((triangle**2).sum(axis=0))
    floor = np.maximum(1e-13 * lengths, 2e-15 * sizes * np.sqrt(columns.shape[1]))
    dependent = np.abs(triangle.diagonal()) <= floor
    if triangle[k, k] < 0:
        orthonormal[k] *= -1
    inverse = lapack.dtrtri(triangle[:k, :k])[0] if k and not dependent.any() else np.eye(k)
    basis = Basis(nobs, abs(float(triangle[k, k])), inverse @ triangle[:k, k], inverse)
    return orthonormal, basis, dependent


def _factor_products(products: Array, logdet: Array) -> tuple[Array, Array]:
    """Return the Cholesky factors; a candidate that has none gets an infinite log-determinant."""
    try:
        factors = np.linalg.cholesky(products)
        failed = ~np.isfinite(factors[:, -1, -1])
    except np.linalg.LinAlgError:
        factors, infos = map(
            np.array, zip(*(lapack.dpotrf(one, 1) for one in products), strict=True)
        )
        failed = (infos > 0) | ~np.isfinite(factors[:, -1, -1])
    if failed.any():
        factors[failed], logdet = np.eye(products.shape[1]), np.where(failed, np.inf, logdet)
    return factors, logdet
