"""How the in-control run length varies from one baseline to another."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pdqc.core.types import Array
from pdqc.runlength.kernels.quadratic_form import chi2_sf, log_tail

# Estimates beyond this many standard errors, 1 in 10,000 a side, are treated as if at it.
_REACH = 3.7
# Consecutive Fibonacci numbers make the most even lattice on a square.
_LATTICE = (28_657, 17_711)
_LONGEST = 1e300
#: How many baselines stand for all of them where a covariance matrix is estimated.
BASELINES = 2_048


def sigma_ratio(z: Array | float, df: float) -> Array:
    """Return the quantile of ``sqrt(chi2(df) / df)`` that matches the normal quantile `z`."""
    if math.isinf(df):
        return np.ones_like(z, dtype=float)
    return np.sqrt(special.chdtri(df, special.ndtr(-z)) / df)


@functools.cache
def _lattice() -> tuple[Array, Array]:
    """Return equally likely pairs of a half-normal and a normal value."""
    size, stride = _LATTICE
    index = np.arange(size)
    across, up = (index + 0.5) / size, (index * stride % size + 0.5) / size
    return special.ndtri((1 + across) / 2), special.ndtri(up)


def _axis(count: int, low: float, high: float, values: Array) -> tuple[Array, Array]:
    """Return Chebyshev nodes on an interval, and the matrix that interpolates to `values`."""
    nodes = chebyshev.chebpts1(count)
    scaled = (2 * values.clip(low, high) - low - high) / (high - low)
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return low + (high - low) * (nodes + 1) / 2, chebyshev.chebvander(scaled, count - 1) @ inverse


def normal_quantiles(
    arl: Callable[[float, float], float],
    q: Array,
    center_se: float,
    df: float,
    symmetric: bool,
    grid: tuple[int, int],
) -> Array:
    """Return quantiles of ``arl(error of the centre, estimate of sigma / sigma)``.

    The run length is found on a small Chebyshev `grid` and integrated by a lattice rule. It is
    interpolated as log(1 + k), for the k of a Shewhart chart with the same run length.
    """
    half_normal, normal = _lattice()
    # Large estimates of sigma are the dearest to work out, and matter little to a low quantile.
    top = min(_REACH, float(special.ndtri(q.max(initial=0.01))) + 3.4)
    errors, across = _axis(grid[0] if center_se else 1, 0, _REACH, half_normal)
    levels, up = _axis(grid[1] if math.isfinite(df) else 1, -_REACH, top, normal)
    ratios = sigma_ratio(levels, df).tolist()
    values = []
    for side in (center_se,) if symmetric else (center_se, -center_se):
        table = [[arl(side * error, ratio) for ratio in ratios] for error in errors.tolist()]
        widths = -special.ndtri(0.5 / np.minimum(table, _LONGEST))
        values.append(((across @ np.log1p(widths)) * up).sum(axis=1))
    width = np.expm1(np.quantile(values, q, method="hazen")).clip(0, -special.ndtri(0.5 / _LONGEST))
    return 0.5 / special.ndtr(-width)


@functools.lru_cache(maxsize=16)
def _wishart_baselines(variables: int, df: float) -> tuple[Array, Array]:
    """Return the eigenvalues of estimates of an identity covariance, and normal values.

    The bidiagonal model of Dumitriu and Edelman (2002) needs few random numbers, which suits a
    Sobol sequence, and takes fractional degrees of freedom.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(3 * variables - 1, scramble=False).random(BASELINES)
    points = (points + np.random.default_rng(0).random(points.shape[1])) % 1
    index = np.arange(variables)
    freedom = np.concatenate([df - index, index[:0:-1]])
    chi = np.sqrt(special.chdtri(freedom, points[:, variables:]) / df)
    eigenvalues = np.empty((BASELINES, variables))
    for row, entries in enumerate(chi):
        bidiagonal = np.diag(entries[:variables]) + np.diag(entries[variables:], -1)
        eigenvalues[row] = np.linalg.svd(bidiagonal, compute_uv=False) ** 2
    return np.maximum(eigenvalues, 1e-100), special.ndtri(points[:, :variables])


def t2_quantiles(limit: float, variables: int, q: Array, center_se: float, df: float) -> Array:
    """Return quantiles of the run length of T2 with an estimated mean and covariance."""
    with np.errstate(over="ignore", divide="ignore"):
        if math.isinf(df):
            return 1 / chi2_sf(limit, variables, center_se**2 * special.chdtri(variables, q))
        eigenvalues, errors = _wishart_baselines(variables, df)
        log_rates = log_tail(limit, 1 / eigenvalues, center_se * errors)
        return np.exp(np.quantile(-log_rates, q, method="hazen"))
