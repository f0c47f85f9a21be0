"""Exact distributions of rank and run statistics when every order of the values is as likely."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pdqc.core.types import Array

#: The sizes of the sets of equal values (or times), from the lowest.
Ties = tuple[int, ...]


@dataclass(frozen=True)
class Lattice:
    """A distribution on ``start, start + step, ...``."""

    probabilities: Array
    start: float
    step: float = 1

    @property
    def support(self) -> Array:
        """The values that the probabilities belong to."""
        return self.start + self.step * np.arange(len(self.probabilities))

    def at_most(self, value: float) -> float:
        """Return the probability of `value` or less."""
        return min(1.0, float(self.probabilities[self.support <= value].sum()))

    def at_least(self, value: float) -> float:
        """Return the probability of `value` or more."""
        return min(1.0, float(self.probabilities[self.support >= value].sum()))

    def beyond(self, value: float) -> float:
        """Return the probability of being as far from zero as `value`, or farther."""
        return min(1.0, float(self.probabilities[np.abs(self.support) >= abs(value)].sum()))

    def plus(self, other: Lattice) -> Lattice:
        """Return the distribution of the sum with an independent one of the same step."""
        combined = np.convolve(self.probabilities, other.probabilities)
        return Lattice(combined, self.start + other.start, self.step)


@functools.lru_cache(maxsize=128)
def kendall(time_ties: Ties, value_ties: Ties) -> Lattice:
    """Return the distribution of Kendall's S. With ties on both sides, the cost is exponential."""
    if max(time_ties) > 1 and max(value_ties) > 1:
        return _kendall_tied_twice(time_ties, value_ties)
    # Each set of ties joins those before it independently, adding a Mann-Whitney count.
    sizes = sorted(max(time_ties, value_ties, key=max), reverse=True)
    inversions = np.ones(1)
    for placed, joining in zip(itertools.accumulate(sizes), sizes[1:], strict=False):
        inversions = np.convolve(inversions, _mann_whitney(placed, joining))
    pairs = len(inversions) - 1
    probabilities = np.zeros(2 * pairs + 1)
    probabilities[::2] = inversions
    return Lattice(probabilities, -pairs)


def _mann_whitney(m: int, n: int) -> Array:
    """Expand the Gaussian binomial coefficient; in whole numbers, since its terms cancel."""
    if n == 1:
        return np.full(m + 1, 1 / (m + 1))
    ways = np.zeros(m * n + 1, dtype=object)
    ways[0] = 1
    for k in range(1, n + 1):
        ways[m + k :] = ways[m + k :] - ways[: -(m + k)]
        for offset in range(k):
            ways[offset::k] = np.cumsum(ways[offset::k])
    return (ways / math.comb(m + n, n)).astype(float)


def _kendall_tied_twice(time_ties: Ties, value_ties: Ties) -> Lattice:
    """Deal the values to one time after another, remembering only which values are left."""
    pairs = math.comb(sum(time_ties), 2)
    nothing = np.zeros(2 * pairs + 1)
    nothing[pairs] = 1
    ways = {value_ties: nothing}
    for size in time_ties:
        following: dict[Ties, Array] = {}
        for left, scores in ways.items():
            for hand in _hands(left, size):
                rest = tuple(have - dealt for have, dealt in zip(left, hand, strict=True))
                gain = sum(
                    dealt * (sum(rest[level + 1 :]) - sum(rest[:level]))
                    for level, dealt in enumerate(hand)
                    if dealt
                )
                repeats = math.prod(map(math.comb, left, hand))
                following[rest] = following.get(rest, 0) + repeats * np.roll(scores, gain)
        ways = following
    (scores,) = ways.values()
    return Lattice(scores / scores.sum(), -pairs)


def _hands(left: Ties, size: int) -> Iterator[Ties]:
    """Yield every way to take `size` items from sets of these sizes."""
    if not size:
        yield (0,) * len(left)
        return
    for dealt in range(max(0, size - sum(left[1:])), min(size, left[0]) + 1):
        for others in _hands(left[1:], size - dealt):
            yield (dealt, *others)


def midranks(ties: Ties | Array) -> Array:
    """Return the mean rank of each set of ties."""
    return np.cumsum(ties) - (np.asarray(ties) - 1) / 2


@functools.lru_cache(maxsize=128)
def spearman(time_ties: Ties, value_ties: Ties) -> Lattice:
    """Return the distribution of the sum of products of centred midranks.

    The values are dealt to one time after another, and all orders that have used the same values
    share one row of a table, so the cost is about ``2**n`` rows instead of ``n!`` orders.
    """
    weights, weight_step = _whole_scores(time_ties)
    weights = np.repeat(weights, time_ties)
    scores, score_step = _whole_scores(value_ties)
    sizes = np.array(value_ties)
    used = np.indices(sizes + 1, dtype=np.int8).reshape(len(sizes), -1, order="F")
    strides = np.cumprod(sizes + 1) // (sizes + 1)
    dealt = used.sum(axis=0)
    ascending = np.repeat(scores, sizes)

    states, ways, lowest = np.zeros(1, dtype=int), np.ones((1, 1)), 0
    for turn, weight in enumerate(weights, start=1):
        following = np.flatnonzero(dealt == turn)
        least = int(weights[:turn] @ ascending[:turn][::-1])
        most = int(weights[:turn] @ ascending[-turn:])
        table = np.zeros((len(following), most - least + 1))
        for level, score in enumerate(scores):
            left = sizes[level] - used[level, states]
            rows = np.flatnonzero(left)
            shift = lowest + weight * score - least
            begin, end = max(0, -shift), min(ways.shape[1], table.shape[1] - shift)
            targets = np.searchsorted(following, states[rows] + strides[level])
            table[targets, begin + shift : end + shift] += left[rows, None] * ways[rows, begin:end]
        states, ways, lowest = following, table, least

    middle = (len(weights) + 1) / 2
    centred = [np.repeat(midranks(ties), ties) - middle for ties in (time_ties, value_ties)]
    return Lattice(ways[0] / ways.sum(), centred[0] @ centred[1][::-1], weight_step * score_step)


def _whole_scores(ties: Ties) -> tuple[Array, float]:
    """Return the midranks as whole numbers from 0, and the step that one of those stands for."""
    doubled = (2 * (midranks(ties) - midranks(ties)[0])).astype(int)
    divisor = int(np.gcd.reduce(doubled))
    return doubled // divisor, divisor / 2


def runs_of_two_kinds(first: int, second: int) -> Lattice:
    """Return the distribution of the number of runs among so many items of two kinds."""
    runs = np.arange(2, 2 * min(first, second) + 2)
    fewer, more = runs // 2, (runs + 1) // 2
    logs = np.logaddexp(
        _log_splits(first, fewer) + _log_splits(second, more),
        _log_splits(first, more) + _log_splits(second, fewer),
    )
    return Lattice(special.softmax(logs), 2)


def _log_splits(items: int, runs: Array) -> Array:
    """Return the logarithm of the number of ways to cut a row of items into so many runs."""
    return special.gammaln(items) - special.gammaln(runs) - special.gammaln(items - runs + 1)


def runs_up_and_down(n: int) -> Lattice:
    """Return the distribution of the number of runs up and down among `n` different values."""
    runs = np.arange(n)
    chance = (runs == 1).astype(float)
    for size in range(3, n + 1):
        # Inserting a new largest value adds no run, one or two (André 1884).
        grown = runs * chance
        grown[1:] += 2 * chance[:-1]
        grown[2:] += (size - runs[2:]) * chance[:-2]
        chance = grown / size
    return Lattice(chance, 0)
