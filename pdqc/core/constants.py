"""Control-chart constants for normal samples, computed to full precision for any size."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pdqc.core.types import Array

# The trapezoid rule converges geometrically for these smooth, fast-vanishing integrands.
_STEP = 0.025
_X = np.arange(-9, 9, _STEP)
_DENSITY = np.exp(-(_X**2) / 2) / np.sqrt(2 * np.pi) * _STEP
_WIDEST = 16


def c4(n: ArrayLike) -> Array:
    """Return the mean of s / sigma in samples of `n`, which need not be whole; NaN below 2."""
    half = (np.asarray(n, dtype=float) - 1) / 2
    half = np.where(half > 0, half, np.nan)
    return special.poch(half, 0.5) / np.sqrt(half)


def d2(n: ArrayLike) -> Array:
    """Return the mean of range / sigma in samples of `n`; NaN below 2."""
    return by_size(lambda size: _range_moments(size)[0], n)


def d3(n: ArrayLike) -> Array:
    """Return the standard deviation of range / sigma in samples of `n`; NaN below 2."""
    return by_size(lambda size: _range_moments(size)[1], n)


def range_quantile(probability: float, n: ArrayLike) -> Array:
    """Return a quantile of range / sigma in samples of `n`; NaN below 2."""
    return by_size(lambda size: _range_quantile(probability, size), n)


def range_cdf(width: float, n: int) -> float:
    """Return the probability that range / sigma is at most `width` in a sample of `n`."""
    return float(n * np.exp((n - 1) * _log_within(np.array([width]))[0]) @ _DENSITY)


def by_size(function: Callable[[int], ArrayLike], n: ArrayLike) -> Array:
    """Evaluate `function` once for each distinct size of 2 or more, and spread it over `n`."""
    sizes = np.asarray(n).astype(np.intp, copy=False)
    if not sizes.size:
        return np.empty(sizes.shape)
    same = sizes.min() == sizes.max()
    distinct = sizes.ravel()[:1] if same else np.unique(sizes)
    values = np.array([function(int(size)) if size > 1 else np.nan for size in distinct])
    return np.full(sizes.shape, values[0]) if same else values[np.searchsorted(distinct, sizes)]


def _log_within(widths: Array) -> Array:
    """Log of the chance that a value falls within each width above each grid point."""
    outside = special.ndtr(_X) + special.ndtr(-_X - widths[:, None])
    with np.errstate(divide="ignore"):
        return np.log1p(-np.minimum(outside, 1))


@functools.cache
def _width_grid() -> tuple[Array, Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(16)
    widths = (np.arange(_WIDEST)[:, None] + (nodes + 1) / 2).ravel()
    return widths, np.tile(weights / 2, _WIDEST), _log_within(widths)


@functools.cache
def _range_moments(n: int) -> tuple[float, float]:
    widths, weights, log_within = _width_grid()
    beyond = weights * (1 - n * np.exp((n - 1) * log_within) @ _DENSITY)
    mean = beyond.sum()
    return mean, np.sqrt(2 * widths @ beyond - mean**2)


@functools.lru_cache(maxsize=4096)
def _range_quantile(probability: float, n: int) -> float:
    from scipy.optimize import brentq

    if probability <= 0 or probability >= range_cdf(_WIDEST, n):
        return 0.0 if probability <= 0 else np.inf
    return brentq(lambda width: range_cdf(width, n) - probability, 0, _WIDEST, xtol=1e-14)
