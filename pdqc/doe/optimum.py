"""Quadratic surfaces, and the search for the best point within a region."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdqc.core.types import Array

_SAMPLE = 4096
_STARTS = 12
# Below this desirability the logarithm goes on as a straight line, so that the search can climb
# out of settings that are unacceptable.
_FLOOR = 1e-3


@dataclass(frozen=True)
class Quadratic:
    """The surface ``constant + x'slopes + x'(curvature)x``."""

    constant: float
    slopes: Array
    curvature: Array

    def __call__(self, points: Array) -> Any:
        """Return the height at each point."""
        bend = np.sum((points @ self.curvature) * points, axis=-1)
        return self.constant + points @ self.slopes + bend

    def __neg__(self) -> Quadratic:
        return Quadratic(-self.constant, -self.slopes, -self.curvature)

    def highest_at(self, radius: float) -> Array:
        """Return the highest point at this distance from the origin (Hoerl's ridge analysis)."""
        from scipy import optimize

        values, vectors = np.linalg.eigh(self.curvature)
        pull, gaps = vectors.T @ self.slopes / 2, values[-1] - values
        if not radius:
            return np.zeros(len(pull))
        # The point is pull / (gaps + shift), for the shift that puts it at the radius.
        most = 2 * np.linalg.norm(pull) / radius
        least = 1e-12 * (most + gaps[0]) or 1.0
        point = pull / (gaps + least)
        if np.linalg.norm(point) <= radius:
            # The slopes have nothing along the top axis, so the rest of the way runs along it.
            point[-1] = np.copysign(np.sqrt(radius**2 - point[:-1] @ point[:-1]), pull[-1])
            return vectors @ point

        def overshoot(log_shift: float) -> float:
            return float(np.linalg.norm(pull / (gaps + np.exp(log_shift)))) - radius

        shift = np.exp(optimize.brentq(overshoot, np.log(least), np.log(most), xtol=1e-14))
        return vectors @ (pull / (gaps + shift))


@dataclass(frozen=True)
class Bounds:
    """A box, cut by a ball about the origin or by the plane on which the coordinates sum to 1.

    `known` holds points in or near it, from which a search may start.
    """

    lower: Array
    upper: Array
    known: Array
    radius: float = np.inf
    sums_to_one: bool = False

    def contains(self, points: Array) -> Array:
        """Tell which points lie in the box and the ball."""
        boxed = ((points >= self.lower - 1e-9) & (points <= self.upper + 1e-9)).all(axis=-1)
        return boxed & (np.linalg.norm(points, axis=-1) <= self.radius + 1e-9)

    def sample(self) -> Array:
        """Return the same spread of points every time, on the boundary and within."""
        rng = np.random.default_rng(0)
        if self.sums_to_one:
            picks = self.known[rng.integers(len(self.known), size=(_SAMPLE, 3))]
            drawn = np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), _SAMPLE), picks)
        else:
            shares = rng.uniform(-0.25, 1.25, (_SAMPLE, len(self.lower)))
            drawn = self.lower + shares * (self.upper - self.lower)
        return self.pull_in(np.vstack([self.known, drawn]))

    def pull_in(self, points: Array) -> Array:
        """Move points that lie outside onto the boundary."""
        boxed = points.clip(self.lower, self.upper)
        return boxed / np.maximum(np.linalg.norm(boxed, axis=-1, keepdims=True) / self.radius, 1)

    def constraints(self) -> list[dict[str, Any]]:
        """Return what is not the box, for a solver whose first variables are the point."""
        size = len(self.lower)
        if self.sums_to_one:
            return [{"type": "eq", "fun": lambda z: z[:size].sum() - 1}]
        if np.isfinite(self.radius):
            return [{"type": "ineq", "fun": lambda z: self.radius**2 - z[:size] @ z[:size]}]
        return []


def highest(surface: Callable[[Array], Array], region: Bounds) -> Array:
    """Return the highest point of a smooth surface, which takes points along its last axis."""
    sample = region.sample()
    heights = surface(sample)
    top, spread = heights.max(), np.ptp(heights) or 1.0
    found = [
        _polish(lambda x: (top - surface(x)) / spread, start, region, [], [])
        for start in _starts(sample, heights)
    ]
    points = np.vstack([sample[heights.argmax()], *found])
    return points[surface(points).argmax()]


def most_desirable(
    ramps: Callable[[Array], Array], owners: Array, weights: Array, region: Bounds
) -> Array:
    """Return the point with the highest weighted geometric mean of desirabilities.

    A response's desirability is the least of 1 and its `ramps`; `owners` gives the response of
    each ramp. The kinks are avoided by giving each desirability a variable of its own, which may
    not exceed its ramps.
    """
    size = len(region.lower)

    def levels(points: Array) -> Array:
        values = np.minimum(ramps(points), 1)
        return np.stack([values[..., owners == j].min(axis=-1) for j in range(len(weights))], -1)

    def score(level: Array) -> Any:
        logs = np.log(np.maximum(level, _FLOOR)) + np.minimum(level / _FLOOR - 1, 0)
        return logs @ weights / weights.sum()

    below_ramps = [{"type": "ineq", "fun": lambda z: ramps(z[:size]) - z[size:][owners]}]
    sample = region.sample()
    scores = score(levels(sample))
    found = [sample[scores.argmax()]]
    for point in _starts(sample, scores):
        start, limits = np.append(point, levels(point)), [(None, 1)] * len(weights)
        scale = 1 + abs(score(levels(point)))
        loss = lambda z, scale=scale: -score(z[size:]) / scale  # noqa: E731
        found.append(_polish(loss, start, region, limits, below_ramps))
    return found[score(levels(np.array(found))).argmax()]


def _starts(sample: Array, heights: Array) -> list[Array]:
    """Return high points that lie apart, so that they do not all climb the same hill."""
    apart = 0.15 * np.linalg.norm(np.ptp(sample, axis=0))
    left = sample[np.argsort(-heights)]
    starts: list[Array] = []
    while len(left) and len(starts) < _STARTS:
        starts.append(left[0])
        left = left[np.linalg.norm(left - left[0], axis=1) > apart]
    return starts


def _polish(
    loss: Callable[[Array], Any],
    start: Array,
    region: Bounds,
    limits: list[Any],
    constraints: list[dict[str, Any]],
) -> Array:
    """Minimise from one start, with any further variables' `limits`; return the point alone."""
    from scipy import optimize

    size = len(region.lower)
    box = [*zip(region.lower, region.upper, strict=True), *limits]
    with warnings.catch_warnings():
        # Older versions of SLSQP report each step that they clip to the bounds.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        point = optimize.minimize(
            loss,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=box,
            constraints=[*region.constraints(), *constraints],
            options={"ftol": 1e-13, "maxiter": 200},
        ).x[:size]
    failed = not np.isfinite(point).all() or (region.sums_to_one and abs(point.sum() - 1) > 1e-8)
    return start[:size] if failed else region.pull_in(point)
