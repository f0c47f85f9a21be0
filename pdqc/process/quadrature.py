"""Points and weights that stand for a density known up to a constant. All are deterministic."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.process.mixture import representatives

LogDensity = Callable[[Array], Array]

# A grid closes in on the cells whose density is within this many powers of e of the highest.
_NEGLIGIBLE = 16
_PROPOSAL_DF = 5
_ROUNDS = 4
_CHAINS = 256


def zooming_grid(
    log_density: LogDensity, low: Array, high: Array, side: int
) -> tuple[Array, Array]:
    """Apply the midpoint rule to a box, shrinking it while the density fills little of it."""
    cells = np.stack(np.meshgrid(*[np.arange(side) + 0.5] * len(low)), axis=-1)
    for _ in range(12):
        width = (high - low) / side
        points = low + cells.reshape(-1, len(low)) * width
        logs = log_density(points)
        felt = points[logs >= logs.max() - _NEGLIGIBLE]
        closer = (
            np.maximum(felt.min(0) - 1.5 * width, low),
            np.minimum(felt.max(0) + 1.5 * width, high),
        )
        if (closer[1] - closer[0] > 0.6 * (high - low)).all():
            break
        low, high = closer
    return points, normalise(logs)


def sigma_points(center: Array, cov: Array) -> tuple[Array, Array]:
    """Return the rule of 2m points that is exact for cubics under a normal density."""
    axes = np.sqrt(len(center)) * np.linalg.cholesky(cov).T
    return center + np.vstack([axes, -axes]), np.full(2 * len(center), 0.5 / len(center))


def importance_sample(
    log_density: LogDensity, center: Array, cov: Array, count: int
) -> tuple[Array, Array]:
    """Draw Sobol points from t proposals that adapt to the density, `count` in each round.

    All rounds are weighted against the mixture of the proposals (Cornuet and others 2012). Where
    too few points carry weight, as in many dimensions, Metropolis chains take over from them.
    """
    size = len(center)
    proposals: list[tuple[Array, Array]] = []
    points, logs = np.empty((0, size)), np.empty(0)
    for draws in _student_points(size, _ROUNDS * count).reshape(_ROUNDS, count, size):
        proposals.append((center, np.linalg.cholesky(cov)))
        fresh = center + draws @ proposals[-1][1].T
        points, logs = np.vstack([points, fresh]), np.concatenate([logs, log_density(fresh)])
        ratios = logs - np.logaddexp.reduce([_log_student(points, *one) for one in proposals])
        weights = _tempered(ratios, 4 * size + 10)
        center = weights @ points
        cov = 0.9 * (weights * (points - center).T) @ (points - center) + 0.1 * cov
    if 1 / (normalise(ratios) ** 2).sum() >= count / 12:
        return points, normalise(ratios)
    chosen = representatives(weights, min(_CHAINS, count // 2))
    return _metropolis(log_density, points[chosen], logs[chosen], cov)


def normalise(logs: Array) -> Array:
    """Return weights that sum to 1, from their logarithms."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _tempered(logs: Array, needed: float) -> Array:
    """Flatten the weights until they are worth `needed` equal points."""
    for power in 0.7 ** np.arange(30):
        weights = normalise(power * logs)
        if (weights**2).sum() * needed <= 1:
            break
    return weights


@functools.lru_cache(maxsize=8)
def _student_points(size: int, count: int) -> Array:
    from scipy.stats import qmc

    uniform = qmc.Sobol(size + 1, seed=0).random(count).clip(1e-9, 1 - 1e-9)
    stretch = np.sqrt(_PROPOSAL_DF / special.chdtri(_PROPOSAL_DF, uniform[:, :1]))
    return special.ndtri(uniform[:, 1:]) * stretch


def _log_student(points: Array, center: Array, root: Array) -> Array:
    squares = (((points - center) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
    power = (_PROPOSAL_DF + len(center)) / 2
    return -power * np.log1p(squares / _PROPOSAL_DF) - np.log(root.diagonal()).sum()


def _metropolis(
    log_density: LogDensity, points: Array, logs: Array, cov: Array
) -> tuple[Array, Array]:
    rng, (chains, size) = np.random.default_rng(0), points.shape
    root, stride, kept = np.linalg.cholesky(cov), 1.5 / np.sqrt(size), []
    for _ in range(8):
        for _ in range(size):
            trials = points + stride * rng.standard_normal(points.shape) @ root.T
            found = log_density(trials)
            accept = found > logs - rng.standard_exponential(chains)
            points, logs = np.where(accept[:, None], trials, points), np.where(accept, found, logs)
            stride *= np.exp(accept.mean() - 0.25)
        kept.append(points)
    return np.vstack(kept[4:]), np.full(4 * chains, 0.25 / chains)
