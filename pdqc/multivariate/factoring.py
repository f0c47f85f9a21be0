"""Principal axes, maximum-likelihood factors and varimax rotation."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.multivariate.correlations import ChiSquare

#: The floor of a uniqueness. An estimate that rests on it is a Heywood case.
LEAST_UNIQUENESS = 0.005
_STARTS = 8
_SWEEPS = 1_000


class CommonFactors(NamedTuple):
    """A maximum-likelihood fit, on the scale of correlations."""

    loadings: Array
    uniquenesses: Array
    discrepancy: float
    converged: bool


def orient(vectors: Array) -> Array:
    """Choose each column's sign so that its largest entry (the first, in a tie) is positive."""
    sizes = np.abs(vectors)
    largest = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
    return vectors * np.where(vectors[largest, np.arange(vectors.shape[1])] < 0, -1, 1)


def principal_axes(deviations: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of the covariance of centred rows, largest first.

    The covariance is never formed, since that would lose the small eigenvalues' digits.
    """
    n, p = deviations.shape
    _, singular, axes = np.linalg.svd(np.linalg.qr(deviations, mode="r"), full_matrices=False)
    rank = min(n - 1, p)
    return singular[:rank] ** 2 / (n - 1), orient(axes[:rank].T)


def factor_df(variables: int, factors: int) -> int:
    """Return how many more correlations there are than free parameters."""
    return ((variables - factors) ** 2 - variables - factors) // 2


def maximum_likelihood(corr: Array, factors: int) -> CommonFactors:
    """Fit common factors by Jöreskog's (1967) profile over the uniquenesses.

    The likelihood can have several maxima, so the best of several fixed starts is taken.
    """
    from scipy.optimize import minimize

    def decompose(log_uniqueness: Array) -> tuple[Array, Array, Array]:
        """Return the scaled matrix's roots, the part of each that is fitted, and the vectors."""
        scale = np.exp(-log_uniqueness / 2)
        roots, vectors = np.linalg.eigh(corr * np.outer(scale, scale))
        fitted = np.ones(len(corr))
        fitted[-factors:] = roots[-factors:].clip(1)
        return roots, fitted, vectors

    def discrepancy(log_uniqueness: Array) -> tuple[float, Array]:
        roots, fitted, vectors = decompose(log_uniqueness)
        misfit = roots / fitted
        return float(np.sum(misfit - np.log(misfit) - 1)), vectors**2 @ (1 - misfit)

    floor = np.log(LEAST_UNIQUENESS)
    ceiling = 1 / np.diag(np.linalg.inv(corr))
    shares = np.random.default_rng(0).uniform(0.02, 1, (_STARTS, len(corr)))
    shares[0] = 1 - factors / (2 * len(corr))
    settings = {"method": "L-BFGS-B", "jac": True, "bounds": [(floor, 0)] * len(corr)}
    limits = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2_000}
    starts = np.log(shares * ceiling).clip(floor, 0)
    fits = [minimize(discrepancy, start, options=limits, **settings) for start in starts]
    least = min(fit.fun for fit in fits)
    best = next(fit for fit in fits if fit.fun <= least + 1e-9)

    _, fitted, vectors = decompose(best.x)
    uniquenesses = np.exp(best.x)
    loadings = np.sqrt(uniquenesses)[:, None] * vectors * np.sqrt(fitted - 1)
    free_slope = (best.x - best.jac).clip(floor, 0) - best.x
    converged = bool(np.abs(free_slope).max() < 1e-4)
    return CommonFactors(orient(loadings[:, ::-1][:, :factors]), uniquenesses, best.fun, converged)


def sufficiency(discrepancy: float, nobs: int, variables: int, factors: int) -> ChiSquare:
    """Test that the factors explain all the correlation, with Bartlett's correction."""
    statistic = max(0.0, (nobs - 1 - (2 * variables + 5) / 6 - 2 * factors / 3) * discrepancy)
    df = factor_df(variables, factors)
    return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan)


def varimax(loadings: Array, normalize: bool) -> tuple[Array, bool]:
    """Return Kaiser's (1958) varimax loadings, by falling variance, and whether they settled.

    Each pair of factors is turned through its best angle in turn. Unlike a gradient step, that
    also leaves a symmetric start at which the criterion is least.
    """
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    weights = np.where(lengths > 0, lengths, 1) if normalize else lengths.max(initial=1e-300)
    turned = loadings / weights
    for _ in range(_SWEEPS):
        largest = 0.0
        for i, j in combinations(range(turned.shape[1]), 2):
            plane = turned[:, i] + 1j * turned[:, j]
            moment = np.sum(plane**4) - np.sum(plane**2) ** 2 / len(plane)
            angle = np.angle(moment) / 4 if abs(moment) > 1e-12 else 0.0
            plane *= np.exp(-1j * angle)
            turned[:, i], turned[:, j] = plane.real, plane.imag
            largest = max(largest, abs(float(angle)))
        if largest < 1e-10:
            break
    turned *= weights
    order = np.argsort(-np.sum(turned**2, axis=0), kind="stable")
    return orient(turned[:, order]), largest < 1e-6
