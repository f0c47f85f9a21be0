"""Upper tails of a noncentral chi-square, and of weighted sums of them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from pdqc.core.types import Array

_STEP = 0.2
_PATH = np.arange(0, 4.5, _STEP)
# How far the path leans to the right, where the integrand dies away doubly exponentially.
_LEAN = 0.5


def chi2_sf(limit: Any, variables: int, noncentrality: Any) -> Array:
    """Return the upper tail of the noncentral chi-square distribution."""
    from scipy import stats

    limit, noncentrality = np.broadcast_arrays(limit, noncentrality)
    tail = np.array(special.chdtrc(variables, limit))
    # Far beyond the limit the answer is 1, and scipy's series would overflow on its way there.
    certain = np.sqrt(noncentrality) > np.sqrt(limit) + 9
    shifted = (noncentrality > 1e-30) & ~certain
    tail[certain] = 1
    if shifted.any():
        tail[shifted] = stats.ncx2.sf(limit[shifted], variables, noncentrality[shifted])
    return tail


def log_tail(limit: float, weights: Array, offsets: Array) -> Array:
    """Return ``log P(sum(weights * (Z + offsets)**2) > limit)`` for each row.

    The moment generating function is inverted along a hyperbola through its saddle point, so
    that the error is relative however small the tail is: about 1e-5 for tails below 0.1. Tails
    near 1, which no useful chart has, are rougher.
    """
    largest = weights.max(axis=1)
    rates, bound, squares = weights / largest[:, None], limit / (2 * largest), offsets**2 / 2

    def exponent(t: Array) -> Array:
        left = 1 - rates * t[:, None]
        return (squares * (1 / left - 1) - np.log(left) / 2).sum(axis=1) - t * bound - np.log(t)

    saddle, spread = _saddle(rates, squares, bound)
    peak, total = exponent(saddle), np.full(len(saddle), 0.5)
    for v in _PATH[1:]:
        t = saddle + spread * (_LEAN * (np.cosh(v) - 1) + 1j * np.sinh(v))
        total += (np.exp(exponent(t) - peak) * (np.cosh(v) - 1j * _LEAN * np.sinh(v))).real
    tail = peak + np.log(np.maximum(total, 1e-300) * spread * _STEP / np.pi)
    # Well below the mean the integrand oscillates, and the tail is all but 1.
    mean = (rates * (0.5 + squares)).sum(axis=1)
    deviation = np.sqrt((rates**2 * (0.5 + 2 * squares)).sum(axis=1))
    return np.where(bound < mean - 2.5 * deviation, 0, np.minimum(tail, 0))


def _saddle(rates: Array, squares: Array, bound: Array) -> tuple[Array, Array]:
    """Return where in (0, 1) the exponent is least, and the width of its dip there."""
    # Bisection on the log odds finds a saddle next to either end.
    odds, step = np.zeros(len(bound)), 16.0
    for _ in range(12):
        t = special.expit(odds)
        left = 1 - rates * t[:, None]
        slope = (rates / left * (0.5 + squares / left)).sum(axis=1) - bound - 1 / t
        odds, step = odds - step * np.sign(slope), step / 2
    curvature = ((rates / left) ** 2 * (0.5 + 2 * squares / left)).sum(axis=1) + 1 / t**2
    return t, 1 / np.sqrt(curvature)
