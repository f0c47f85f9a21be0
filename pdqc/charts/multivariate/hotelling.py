"""The distributions of Hotelling's T2 when the covariance is known or estimated."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import special

from pdqc.core.types import Array

#: Beyond this many points, successive differences are as good as their Wishart approximation.
LONGEST_SIMULATED = 1000
_TAIL_DRAWS, _MOST_DRAWS, _BATCH_VALUES = 2000, 20_000_000, 1_000_000


def upper_quantile(tail: float, variables: int, df: Array, inside: bool = False) -> Array:
    """Return the T2 that is exceeded with chance `tail`, for a covariance on `df` (or infinite).

    `inside` is for a point that is itself among those behind the covariance, whose T2 over `df`
    has a beta distribution (Tracy, Young and Mason, 1992); otherwise it is a multiple of an F.
    """
    finite = np.where(np.isinf(df), variables + 1.0, df)
    rest = special.betaincinv((finite - variables + (not inside)) / 2, variables / 2, tail)
    estimated = finite * (1 - rest) / (1 if inside else rest)
    return np.where(np.isinf(df), special.chdtri(variables, tail), estimated)


def normal_scores(t2: Array, variables: int, df: Array, inside: Any) -> Array:
    """Return the normal deviates that are as extreme as these values of T2."""
    finite = np.where(np.isinf(df), variables + 1.0, df)
    rest = np.where(inside, 1 - t2 / finite, finite / (finite + t2)).clip(0, 1)
    estimated = special.betainc((finite - variables + 1 - inside) / 2, variables / 2, rest)
    tail = np.where(np.isinf(df), special.chdtrc(variables, t2), estimated)
    return -special.ndtri(tail).clip(-40, 40)


def successive_df(differences: Array) -> Array:
    """Return the Wishart degrees of freedom that match a successive-differences covariance."""
    return 2 * differences**2 / (3 * differences - 1)


@functools.lru_cache(maxsize=1024)
def successive_quantiles(tail: float, variables: int, points: int, centred: bool) -> Array:
    """Simulate the limit and median of T2, and the limit of the largest squared z, by phase.

    With successive differences none has a closed form, and the usual beta approximation is far
    from its nominal rate (Williams, Woodall, Birch and Sullivan, 2006).
    """
    if _TAIL_DRAWS / tail > _MOST_DRAWS:
        raise ValueError(
            f"With successive differences the limit is simulated, and alpha cannot be below "
            f"{_TAIL_DRAWS / _MOST_DRAWS:g}. Use sigma_method='sample'."
        )
    rng = np.random.default_rng(0)
    batch = max(1, min(_BATCH_VALUES // (points * variables), int(_TAIL_DRAWS / tail / points) + 1))
    draws = []
    for _ in range(int(np.ceil(_TAIL_DRAWS / tail / (batch * points)))):
        both = rng.standard_normal((2, batch, points, variables))
        steps = np.diff(both[0], axis=1)
        cov = steps.transpose(0, 2, 1) @ steps / (2 * (points - 1))
        both -= both[0].mean(axis=1, keepdims=True) * centred
        t2 = (both @ np.linalg.inv(cov) * both).sum(axis=3)
        largest = (both**2 / np.diagonal(cov, axis1=1, axis2=2)[:, None]).max(axis=3)
        draws.append(np.reshape([t2, largest], (2, 2, -1)))
    t2, largest = np.concatenate(draws, axis=2)
    return np.vstack(
        [np.quantile(t2, [1 - tail, 0.5], axis=1), np.quantile(largest, 1 - tail, axis=1)]
    )
