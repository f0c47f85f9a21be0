"""Absorbing Markov chains, and the run-length distribution that one implies."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import blas, lapack

from pdqc.core.types import Array

#: The most quadrature nodes of one chain: a 200 MB matrix.
MAX_NODES = 5_000
#: A chance of still running that is too small to matter.
NEGLIGIBLE = 1e-16
# Beyond this run length, LU factorisation has lost more than half of its digits.
_LONG_RUN = 1e8
_SETTLED = 1e-10
_MAX_STEPS = 100_000
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def normal_density(x: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-0.5 * x * x) / _ROOT_TWO_PI


@functools.lru_cache(maxsize=256)
def legendre(count: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


@functools.lru_cache(maxsize=256)
def _ones(count: int) -> Array:
    return np.ones(count)


def nodes_for(length: float) -> int:
    """Return the nodes that resolve a unit normal density over this length, to about 1e-9."""
    return math.ceil(1.6 * length) + 7


def quadrature(lower: float, upper: float, count: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights on an interval."""
    nodes, weights = legendre(count)
    return lower + (upper - lower) * nodes, (upper - lower) * weights


def limit_nodes(count: int, remedy: str) -> int:
    """Return `count`, unless a chain of that size is too large to solve."""
    if count > MAX_NODES:
        raise ValueError(
            f"This run length needs {count:,} quadrature nodes, but the limit is {MAX_NODES:,}. "
            f"{remedy}"
        )
    return count


def solve(matrix: Array, right: Array) -> Array:
    """Solve a linear system, or return infinities. For small ones it is twice numpy's speed."""
    _, _, solution, singular = lapack.dgesv(matrix, right)
    return np.full_like(solution, np.inf) if singular else solution


@dataclass(frozen=True)
class Distribution:
    """A run length N: ``survival[t]`` is P(N > t), and past its end the tail is geometric."""

    survival: Array
    hazard: float

    def mean(self) -> float:
        """Return the average run length."""
        if not self.hazard:
            return math.inf
        return float(self.survival[:-1].sum()) + float(self.survival[-1]) / self.hazard

    def std(self) -> float:
        """Return the standard deviation of the run length."""
        if not self.hazard:
            return math.inf
        last, rate = len(self.survival) - 1, self.hazard
        # E[N^2] is the sum of (2t + 1) P(N > t); the factor rate^2 keeps it from overflowing.
        head = (2 * np.arange(last) + 1) @ self.survival[:-1]
        square = head * rate**2 + self.survival[-1] * ((2 * last - 1) * rate + 2)
        return math.sqrt(max(square - (self.mean() * rate) ** 2, 0)) / rate

    def distribution(self) -> Distribution:
        """Return itself, so that it can stand in for a `Chain`."""
        return self

    def sf(self, points: Array) -> Array:
        """Return the chance that so many points pass without a signal."""
        within = np.minimum(points, len(self.survival) - 1)
        tail = np.exp(special.xlog1py(points - within, -self.hazard))
        return self.survival[within.astype(int)] * tail

    def quantile(self, q: Array) -> Array:
        """Return the fewest points within which the chart signals with at least the chance `q`."""
        within = np.searchsorted(-self.survival, q - 1)
        last = len(self.survival) - 1
        with np.errstate(all="ignore"):
            beyond = (np.log1p(-q) - np.log(self.survival[-1])) / np.log1p(-self.hazard)
        return np.where(within <= last, within, last + np.maximum(np.ceil(np.abs(beyond)), 1))


def geometric(hazard: float) -> Distribution:
    """Return the run length of a chart without memory."""
    return Distribution(np.ones(1), min(float(hazard), 1.0))


def follow(
    head: Sequence[float], mass: Array, step: Callable[[Array], Array], exits: Array
) -> Distribution:
    """Run a chain until its chance of a signal no longer changes from one point to the next.

    Parameters
    ----------
    head : sequence of float
        P(N > t) for the points before the chain takes over.
    mass : ndarray
        The chance of being in each state, not having signalled, at the next point.
    step : callable
        Moves `mass` on by one point.
    exits : ndarray
        Each state's chance of a signal at the following point.
    """
    survival, hazard = [*head, mass.sum()], math.inf
    state = mass / max(survival[-1], NEGLIGIBLE)
    while survival[-1] > NEGLIGIBLE:
        previous, hazard = hazard, min(float(np.vdot(state, exits)), 1.0)
        moved = step(state)
        survival.append(survival[-1] * (1 - hazard))
        moved /= max(moved.sum(), NEGLIGIBLE)
        if abs(hazard - previous) <= _SETTLED * hazard and np.abs(moved - state).sum() < _SETTLED:
            break
        if len(survival) > _MAX_STEPS:
            raise ValueError(
                f"This chart's memory outlasts {_MAX_STEPS:,} points, which is the limit for the "
                "distribution of a run length. Its average is still available."
            )
        state = moved
    else:
        hazard = 1.0
    return Distribution(np.minimum.accumulate(np.clip(survival, 0, 1)), hazard)


@dataclass
class Chain:
    """A chain of `moves` between states; `head`, `mass` and `exits` are as in `follow`.

    The chance of staying put is taken to be what the exits and the other moves leave. That
    cancels most of a quadrature's error, which the run length would otherwise multiply.
    """

    head: Sequence[float]
    mass: Array
    moves: Array
    exits: Array

    def mean(self) -> float:
        """Return the average run length."""
        system, ones = np.negative(self.moves, order="C"), _ones(len(self.exits))
        diagonal = system.ravel()[:: len(ones) + 1]
        diagonal.fill(0)
        np.subtract(self.exits, system.dot(ones), out=diagonal)
        remaining = solve(system, ones)
        if not blas.dasum(remaining) < _LONG_RUN * len(ones):
            return sum(self.head) + self._long_mean()
        return sum(self.head) + float(self.mass @ remaining)

    def _long_mean(self) -> float:
        """Remove states one by one, never subtracting (Grassmann, Taksar and Heyman, 1985)."""
        count = len(self.mass)
        if count > 400:
            return follow([], self.mass, self._step(), self.exits).mean()
        # Row 0 is the start; columns 0 and 1 are the points spent and the chance of a signal.
        table = np.ones((count + 1, count + 2))
        table[0, :2], table[0, 2:] = 0, self.mass
        table[1:, 1], table[1:, 2:] = self.exits, self.moves
        with np.errstate(all="ignore"):
            for last in range(count, 0, -1):
                row = table[last, : last + 1]
                table[:last, : last + 1] += table[:last, last + 1, None] * (row / row[1:].sum())
        return float(table[0, 0]) if np.isfinite(table[0, 0]) else math.inf

    def _step(self) -> Callable[[Array], Array]:
        missing = 1 - self.exits - self.moves.sum(axis=1)
        return lambda state: state @ self.moves + state * missing

    def distribution(self) -> Distribution:
        """Return the distribution of the run length."""
        return follow(self.head, self.mass, self._step(), self.exits)
