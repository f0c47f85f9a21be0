"""Fisher's linear discriminant, and its predictions for rows left out one at a time."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from pdqc.core.types import Array
from pdqc.multivariate.correlations import ChiSquare


def group_means(x: Array, codes: Array, sizes: Array) -> Array:
    """Return groups by variables."""
    sums = [np.bincount(codes, column, len(sizes)) for column in x.T]
    return np.column_stack(sums) / sizes[:, None]


def sphering(within: Array, df: int = 1) -> Array:
    """Return the matrix that gives rows a pooled within-group covariance of I."""
    return linalg.solve_triangular(
        np.linalg.cholesky(within / df), np.eye(len(within)), lower=True
    ).T


def canonical_axes(means: Array, sizes: Array, df: int) -> tuple[Array, Array]:
    """Return the roots of ``inv(W) B`` and their axes, from centred and sphered group means."""
    _, singular, axes = np.linalg.svd(means * np.sqrt(sizes)[:, None], full_matrices=False)
    functions = min(len(means) - 1, means.shape[1])
    return singular[:functions] ** 2 / df, axes[:functions].T


def posterior(points: Array, means: Array, priors: Array) -> Array:
    """Return each sphered row's probability of belonging to each group."""
    scores = points @ means.T - np.sum(means**2, axis=1) / 2
    return special.softmax(scores + np.log(priors), axis=1)


def predict_left_out(points: Array, codes: Array, means: Array, priors: Array) -> Array:
    """Return the group that each sphered row is given by the rule fitted to the other rows.

    Leaving a row out moves its own group's mean and takes one outer product from the pooled
    covariance, so Sherman and Morrison's formula replaces refitting (Lachenbruch, 1967).
    """
    rows, df = np.arange(len(points)), len(points) - len(means)
    size = np.bincount(codes)[codes]
    stretch = size / np.maximum(size - 1, 1)
    residuals = points - means[codes]
    squared = np.sum(residuals**2, axis=1)
    # A row that alone supplies some direction's variance leaves none of it behind.
    remaining = np.maximum(df - stretch * squared, 1e-10 * df)
    distances = np.empty((len(points), len(means)))
    for group, mean in enumerate(means):
        offsets = points - mean
        along = np.einsum("ij,ij->i", offsets, residuals)
        distances[:, group] = (
            np.einsum("ij,ij->i", offsets, offsets) + stretch * along**2 / remaining
        )
    distances[rows, codes] = stretch**2 * squared * df / remaining
    # The only row of a group takes the group with it, and no degree of freedom.
    alone = size == 1
    distances[~alone] *= (df - 1) / df
    distances[rows[alone], codes[alone]] = np.inf
    return np.argmax(np.log(priors) - distances / 2, axis=1)


def equal_covariances(residuals: Array, codes: Array) -> ChiSquare | None:
    """Return Box's (1949) M test on sphered residuals; None if a group is too small for it."""
    df, p = np.bincount(codes) - 1, residuals.shape[1]
    if df.min() < 2 * p:
        return None
    parts = np.split(residuals[np.argsort(codes, kind="stable")], np.cumsum(df + 1)[:-1])
    log_dets = [np.linalg.slogdet(part.T @ part / (len(part) - 1))[1] for part in parts]
    correction = (np.sum(1 / df) - 1 / df.sum()) * (2 * p**2 + 3 * p - 1)
    correction /= 6 * (p + 1) * (len(df) - 1)
    statistic = max(0.0, -(1 - correction) * float(df @ log_dets))
    free = (len(df) - 1) * p * (p + 1) // 2
    return ChiSquare(statistic, free, float(special.chdtrc(free, statistic)))
