"""The distributions of the largest of several t statistics, behind simultaneous intervals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.regression.inference import t_tail

#: The chance, with no true differences, that some statistic exceeds each of the given values.
Tail = Callable[[Array], Array]

# The trapezoid rule converges geometrically on these smooth, quickly vanishing integrands.
_STEP = 0.1
_NORMAL = np.arange(-9, 15, _STEP)
_NORMAL_WEIGHTS = _STEP * np.exp(-(_NORMAL**2) / 2) / np.sqrt(2 * np.pi)
_LARGEST = 12
_SHARPEST_LOADING = 0.99
_DIRECTIONS, _BATCH, _BINS = 2**18, 2**12, 1024


def single_tail(df: float, sides: int) -> Tail:
    """Return the tail of one t statistic, or of its size if there are two sides."""
    return lambda value: np.minimum(sides * t_tail(df, value), 1)


def bonferroni_tail(count: int, df: float, sides: int) -> Tail:
    """Return Bonferroni's bound for `count` statistics."""
    return lambda value: np.minimum(count * single_tail(df, sides)(value), 1)


def sidak_tail(count: int, df: float, sides: int) -> Tail:
    """Return Šidák's bound for `count` statistics."""
    return lambda value: -special.expm1(count * special.log1p(-single_tail(df, sides)(value)))


def scheffe_tail(dimension: int, df: float) -> Tail:
    """Return the tail of the largest of all the contrasts in a space of this dimension."""
    return lambda value: special.fdtrc(dimension, df, value**2 / dimension)


def tukey_tail(means: int, df: float) -> Tail:
    """Return the tail of the studentized range of `means` means, over the root of two."""

    def normal_tail(value: Array) -> Array:
        # Given that the largest mean is z, some other one lies more than the range below it.
        below = special.ndtr(_NORMAL)
        far = special.ndtr(_NORMAL - np.sqrt(2) * value[:, None]) / below
        some = -special.expm1((means - 1) * special.log1p(-np.minimum(far, 1)))
        return some @ (means * below ** (means - 1) * _NORMAL_WEIGHTS)

    return _studentize(normal_tail, df, 2)


def multivariate_tail(root: Array, df: float, sides: int, rng: np.random.Generator) -> Tail:
    """Return the tail for statistics whose covariance is ``root @ root.T``, singular or not."""
    root = root / np.linalg.norm(root, axis=1, keepdims=True)
    left, lengths, _ = np.linalg.svd(root, full_matrices=False)
    root = (left * lengths)[:, lengths > 1e-7]
    if len(root) == 1:
        return single_tail(df, sides)
    loadings = _common_factor(root @ root.T)
    if loadings is not None:
        return _one_factor_tail(loadings, df, sides)
    sampled = _spherical_tail(root, df, sides, rng)
    bounds = single_tail(df, sides), bonferroni_tail(len(root), df, sides)
    return lambda value: np.clip(sampled(value), *(bound(value) for bound in bounds))


def critical_value(tail: Tail, alpha: float) -> float:
    """Return the value whose tail probability is `alpha`."""
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return float(tail(np.array([value]))[0]) - alpha

    far = 4.0
    while excess(far) > 0:
        far *= 2
    return float(brentq(excess, 0, far, xtol=1e-13))


def _common_factor(correlation: Array) -> Array | None:
    """Return loadings whose products are the correlations, as with a common control."""
    size = len(correlation)
    off = correlation - np.diag(np.diag(correlation))
    if np.abs(off).max() < 1e-12:
        return np.zeros(size)
    if size == 2:
        loadings = np.sqrt(abs(off[0, 1])) * np.array([1, np.sign(off[0, 1])])
    else:
        with np.errstate(all="ignore"):
            loadings = off[0] / np.sqrt(off[0, 1] * off[0, 2] / off[1, 2])
            loadings[0] = off[0, 1] / loadings[1]
    if not (np.abs(loadings) < _SHARPEST_LOADING).all():
        return None
    implied = np.outer(loadings, loadings) - np.diag(loadings**2)
    return loadings if np.allclose(implied, off, rtol=0, atol=1e-7) else None


def _one_factor_tail(loadings: Array, df: float, sides: int) -> Tail:
    """Integrate over the common factor, given which the statistics are independent (Dunnett)."""
    factor = np.arange(-_LARGEST, _LARGEST, _STEP)
    weights = _STEP * np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi)

    def normal_tail(value: Array) -> Array:
        log_inside = np.zeros((len(value), len(factor)))
        for loading, repeats in zip(
            *np.unique(loadings.round(12), return_counts=True), strict=True
        ):
            centre, spread = loading * factor, np.sqrt(1 - loading**2)
            outside = special.ndtr((centre - value[:, None]) / spread)
            if sides == 2:
                outside += special.ndtr((-centre - value[:, None]) / spread)
            log_inside += repeats * special.log1p(-np.minimum(outside, 1))
        return -special.expm1(log_inside) @ weights

    return _studentize(normal_tail, df, sides)


def _studentize(normal_tail: Tail, df: float, sides: int) -> Tail:
    """Average a tail for known sigma over the distribution of the estimated sigma."""
    from scipy.interpolate import make_interp_spline

    grid = np.arange(0 if sides == 2 else -_LARGEST, _LARGEST + 0.01, 0.05)
    log_tail = make_interp_spline(grid, np.log(normal_tail(grid)), k=5)
    least, most = special.gammaincinv(df / 2, 1e-30), special.gammainccinv(df / 2, 1e-16)
    step = min(_STEP, 0.5 / np.sqrt(df))
    log_variance = np.arange(np.log(2 * least / df), np.log(2 * most / df), step)
    weights = special.softmax(df / 2 * (log_variance - np.exp(log_variance)))

    def tail(value: Array) -> Array:
        scaled = np.outer(value, np.exp(log_variance / 2))
        known = np.exp(log_tail(np.clip(scaled, grid[0], grid[-1]))) * (scaled < grid[-1])
        return np.minimum(known @ weights, 1)

    return tail


def _spherical_tail(root: Array, df: float, sides: int, rng: np.random.Generator) -> Tail:
    """Average over directions by quasi-Monte Carlo; along each, the tail is an F probability.

    This is the spherical-radial method of Genz and Bretz (2002).
    """
    from scipy.stats import qmc

    dimension = root.shape[1]
    sampler = qmc.Sobol(dimension, seed=rng)
    reaches = []
    for _ in range(_DIRECTIONS // _BATCH):
        normal = special.ndtri(sampler.random(_BATCH) + 2.0**-31)
        projected = root @ normal.T / np.linalg.norm(normal, axis=1)
        reaches.append((np.abs(projected) if sides == 2 else projected).max(axis=0))
    # Averaging neighbours keeps the accuracy, and makes each evaluation quick.
    reach = np.sort(np.concatenate(reaches)).reshape(_BINS, -1).mean(axis=1)

    def tail(value: Array) -> Array:
        radius = value[:, None] / reach
        beyond = special.fdtrc(dimension, df, np.maximum(radius, 0) ** 2 / dimension)
        return np.where(reach > 0, beyond, 1 - beyond).mean(axis=1)

    return tail
