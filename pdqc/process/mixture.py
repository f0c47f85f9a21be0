"""Mixtures of Student's t distributions, which carry the uncertainty of regression coefficients."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.types import Array

_DIRECTIONS = 4096


def t_cdf(df: float, x: Array) -> Array:
    """Return Student's distribution function; an infinite `df` gives the normal."""
    return special.ndtr(x) if np.isinf(df) else special.stdtr(df, x)


def t_quantile(df: float, p: float) -> float:
    """Return Student's quantile; an infinite `df` gives the normal."""
    return float(special.ndtri(p) if np.isinf(df) else special.stdtrit(df, p))


class Marginals:
    """Several quantities, each a mixture of t distributions with the same weights.

    Parameters
    ----------
    weights : ndarray
        The components' weights, which sum to 1.
    centers, scales : ndarray
        Components by quantities.
    df : float
        The degrees of freedom.
    """

    def __init__(self, weights: Array, centers: Array, scales: Array, df: float) -> None:
        self.weights, self.centers, self.scales, self.df = weights, centers, scales, df

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """Return twice the smaller tail at `null`: the alpha whose interval just reaches it."""
        z = (null - self.centers) / self.scales
        below, above = self.weights @ t_cdf(self.df, z), self.weights @ t_cdf(self.df, -z)
        return np.minimum(2 * np.minimum(below, above), 1)

    def interval(self, alpha: float) -> Array:
        """Return the equal-tailed intervals, as quantities by 2."""
        kept = self.weights > 1e-6 * alpha / len(self.weights)
        weights, scales = self.weights[kept], self.scales[kept]
        middle = self.centers[self.weights.argmax()]
        offsets = self.centers[kept] - middle
        lower = _lower_quantile(weights, offsets, scales, self.df, alpha / 2)
        upper = -_lower_quantile(weights, -offsets, scales, self.df, alpha / 2)
        return np.column_stack([middle + lower, middle + upper])


def _lower_quantile(weights: Array, centers: Array, scales: Array, df: float, p: float) -> Array:
    """Solve by Newton's method, halving the bracket where that would leave it."""
    each = centers + scales * t_quantile(df, p)
    low, high, x = each.min(axis=0), each.max(axis=0), weights @ each / weights.sum()
    if len(weights) == 1:
        return x
    height = special.poch(df / 2, 0.5) / np.sqrt(df * np.pi)
    active = np.flatnonzero(low < high)
    for _ in range(100):
        at, scale = x[active], scales[:, active]
        z = (at - centers[:, active]) / scale
        excess = weights @ t_cdf(df, z) - p
        density = height * weights @ ((1 + z**2 / df) ** (-(df + 1) / 2) / scale)
        low[active] = np.where(excess < 0, at, low[active])
        high[active] = np.where(excess < 0, high[active], at)
        newton = at - excess / np.maximum(density, 1e-300)
        inside = (newton >= low[active]) & (newton <= high[active])
        x[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        active = active[~(inside & (np.abs(excess) < 1e-4 * p))]
        if not len(active):
            break
    return x


class StudentMixture:
    """A mixture of multivariate t distributions for a vector of coefficients.

    Parameters
    ----------
    weights : ndarray
        The components' weights, which sum to 1.
    centers : ndarray
        Components by coefficients.
    roots : ndarray
        For each component a matrix R, such that ``R R'`` is its scale matrix.
    df : float
        The degrees of freedom; infinite for one normal component.
    """

    def __init__(self, weights: Array, centers: Array, roots: Array, df: float) -> None:
        self.weights, self.centers, self.roots, self.df = weights, centers, roots, df

    def marginals(self, contrasts: Array | None = None) -> Marginals:
        """Return the coefficients, or rows of combinations of them, each on its own.

        The contrasts may have a first axis, to differ between the components.
        """
        rows = np.eye(self.centers.shape[1]) if contrasts is None else contrasts
        centers = (rows @ self.centers[..., None])[..., 0]
        return Marginals(self.weights, centers, np.linalg.norm(rows @ self.roots, axis=2), self.df)


def normal(center: Array, cov: Array) -> StudentMixture:
    """Return a normal distribution as a mixture of one."""
    scale = np.sqrt(cov.diagonal())
    variances, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    root = scale[:, None] * axes * np.sqrt(variances.clip(0))
    return StudentMixture(np.ones(1), center[None], root[None], np.inf)


class Ellipsoids:
    """The nested joint regions of some of a mixture's coefficients.

    For one component they are the textbook F or chi-square ellipsoids. Otherwise their content is
    averaged over a fixed sample of components and directions, and is exact along each direction.

    Attributes
    ----------
    center, root : ndarray
        The region of radius r is ``center + root @ u`` for all u no longer than r.
    """

    def __init__(self, mixture: StudentMixture, positions: Array) -> None:
        weights, centers = mixture.weights, mixture.centers[:, positions]
        parts = mixture.roots[:, positions]
        scales = parts @ parts.transpose(0, 2, 1)
        self.center, self._df = weights @ centers, mixture.df
        offsets = centers - self.center
        # Averaging the precisions keeps a few very wide components from setting the shape.
        within = np.linalg.inv(np.tensordot(weights, np.linalg.inv(scales), 1))
        self.root = np.linalg.cholesky(within + (weights * offsets.T) @ offsets)
        chosen = representatives(weights, _DIRECTIONS // 2)
        rays = np.random.default_rng(0).standard_normal((len(chosen), len(positions), 1))
        rays = np.linalg.cholesky(scales)[chosen] @ (rays / np.linalg.norm(rays, axis=1)[:, None])
        rays, starts = (
            np.linalg.solve(self.root, part.T) for part in (rays[..., 0], offsets[chosen])
        )
        self._speed, self._start = (rays**2).sum(axis=0), (starts**2).sum(axis=0)
        self._drift = (rays * starts).sum(axis=0)

    def distance(self, point: Array) -> float:
        """Return the radius of the region whose edge passes through `point`."""
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.center)))

    def outside(self, radius: float) -> float:
        """Return the probability beyond the region of this radius."""
        room = np.sqrt(np.maximum(self._drift**2 + self._speed * (radius**2 - self._start), 0))
        enters, leaves = (-self._drift - room) / self._speed, (-self._drift + room) / self._speed
        return float(np.mean(self._beyond(leaves) + self._beyond(-enters)))

    def _beyond(self, length: Array) -> Array:
        """Return the chance of going further than `length` along a line through a center."""
        size = len(self.center)
        if np.isinf(self._df):
            tail = special.chdtrc(size, length**2) / 2
        else:
            tail = special.fdtrc(size, self._df, length**2 / size) / 2
        return np.where(length > 0, tail, 1 - tail)

    def radius(self, alpha: float) -> float:
        """Return the radius of the region that leaves out `alpha`."""
        from scipy.optimize import brentq

        reach = 4.0
        while self.outside(reach) > alpha:
            reach *= 2
        return brentq(lambda radius: self.outside(radius) - alpha, 0, reach)


def representatives(weights: Array, count: int) -> Array:
    """Return `count` positions, each repeated in proportion to its weight."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
