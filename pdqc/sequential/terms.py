"""What one source adds to a subtest's statistic, and how that varies under permutation."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pdqc.core.types import Array
from pdqc.sequential import kernels

#: The most arrangements that are listed one by one.
MOST_ARRANGEMENTS = 200_000
_MOST_CALLS = 5_000
_MOST_ORDERED = 8
_PILOT_DRAWS = 200


class Distribution(NamedTuple):
    """Possible values, their probabilities, and the least tail that those resolve."""

    values: Array
    probabilities: Array
    resolution: float = 0.0


class Term(ABC):
    """One source's share of the statistic, measured from its mean under permutation.

    Apart from `observed`, nothing may depend on which of the pooled values are the new ones.
    """

    observed: float
    variance: float
    #: How many values the term can take at most; infinite if they cannot be listed.
    points: float
    #: If set, `distribution` lists `points` values that are this far apart.
    step: Fraction | None = None
    #: How far rounding error can move a value.
    noise = 0.0
    #: How many numbers one draw holds in memory.
    width = 1

    @abstractmethod
    def distribution(self) -> Distribution | None:
        """Return the exact distribution, or None if that would take too long."""

    @abstractmethod
    def draw(self, draws: int, rng: np.random.Generator) -> Array:
        """Return the term's value in random permutations."""


def count_subsets(total: int, size: int) -> float:
    """Return the number of ways to choose `size` of `total`, or infinity if it is vast."""
    return math.comb(total, size) if kernels.log_subsets(total, size) < 40 else math.inf


class SumTerm(Term):
    """The sum of the last `size` scores, which are the new group's, times `weight`.

    Whole scores are handled by convolution, and others by enumeration.
    """

    def __init__(self, scores: Array, size: int, weight: Fraction = Fraction(1)) -> None:
        total = len(scores)
        shifted = scores - scores.min()
        whole = scores.dtype.kind == "i"
        if whole:
            divisor = int(np.gcd.reduce(shifted)) or 1
            shifted, weight = shifted // divisor, weight * divisor
        self._scores, self._size, self._weight = np.sort(shifted), size, float(weight)
        self._mean = size * self._scores.mean()
        self.observed = float(self._centre(shifted[-size:].sum()))
        self.variance = self._weight**2 * size * (total - size) / (total - 1) * self._scores.var()
        self.width = total if size**2 > 20 * total else size
        if whole:
            self.step = weight
            self.points = int(self._scores[-size:].sum() - self._scores[:size].sum()) + 1
        else:
            self.points = count_subsets(total, size)
            self.noise = 2 * size * float(np.spacing(np.abs(scores).max()))

    def _centre(self, sums: Any) -> Any:
        return (sums - self._mean) * self._weight

    def distribution(self) -> Distribution | None:
        """Return the exact distribution, or None if that would take too long."""
        scores, size = self._scores, self._size
        if self.step is None:
            rest = len(scores) - size
            sums = scores[kernels.all_subsets(len(scores), min(size, rest))].sum(axis=1)
            return _equally_likely(self._centre(sums if size <= rest else scores.sum() - sums))
        masses = _subset_sums(scores.astype(np.int64).tobytes(), size)
        sums = scores[:size].sum() + np.arange(self.points if masses else 0)
        return masses and Distribution(self._centre(sums), *masses)

    def draw(self, draws: int, rng: np.random.Generator) -> Array:
        """Return the term's value in random permutations."""
        subsets = kernels.random_subsets(len(self._scores), self._size, draws, rng)
        return self._centre(self._scores[subsets].sum(axis=1))


@functools.lru_cache(maxsize=32)
def _subset_sums(scores: bytes, size: int) -> kernels.Masses | None:
    """Remember recent distributions, since untied sources of equal size all have the same."""
    return kernels.subset_sums(np.frombuffer(scores, dtype=np.int64), size)


class SignTerm(Term):
    """The sign of a contrast between the new values and the earlier ones."""

    points, step = 3, Fraction(1)

    def __init__(self, contrast: SumTerm) -> None:
        self._contrast, self.width = contrast, contrast.width
        self._zero = 1e-9 * math.sqrt(contrast.variance)
        self._mean, self.variance = 0.0, float(contrast.variance > 0)
        self._exact = contrast.distribution()
        if self._exact is not None:
            signs = np.array([-1.0, 0.0, 1.0])
            classes = self._sign(self._exact.values).astype(int) + 1
            chances = np.bincount(classes, self._exact.probabilities, minlength=3).clip(0)
            # With ties, a rise and a fall need not be equally likely.
            self._mean = float(chances @ signs)
            self.variance = float(chances @ (signs - self._mean) ** 2)
            self._exact = Distribution(signs - self._mean, chances)
        self.observed = float(self._sign(contrast.observed)) - self._mean

    def _sign(self, values: Any) -> Array:
        return np.sign(values) * (np.abs(values) > self._zero)

    def distribution(self) -> Distribution | None:
        """Return the exact distribution, or None if that would take too long."""
        return self._exact

    def draw(self, draws: int, rng: np.random.Generator) -> Array:
        """Return the term's value in random permutations."""
        return self._sign(self._contrast.draw(draws, rng)) - self._mean


class TrendTerm(Term):
    """The sum of whole scores times their positions, for the order within the first group."""

    def __init__(self, scores: Array) -> None:
        total = self.width = len(scores)
        self._scores = np.sort(scores)
        self._positions = 2 * np.arange(total) - (total - 1)
        self.step = Fraction(1, (total + 1) ** 2)
        self._unit = float(self.step)
        self.observed = float(scores @ self._positions) * self._unit
        self.variance = (
            self._unit**2 * scores.var() * self._positions.var() * total**2 / (total - 1)
        )
        self._greatest = int(self._scores @ self._positions)
        self.points = 2 * self._greatest + 1 if total <= _MOST_ORDERED else math.inf

    def distribution(self) -> Distribution:
        """Return the exact distribution."""
        sums = self._scores[_orders(len(self._scores))] @ self._positions
        counts = np.bincount(sums + self._greatest)
        return Distribution(
            (np.arange(len(counts)) - self._greatest) * self._unit, counts / len(sums)
        )

    def draw(self, draws: int, rng: np.random.Generator) -> Array:
        """Return the term's value in random permutations."""
        shuffled = rng.permuted(np.tile(self._scores, (draws, 1)), axis=1)
        return shuffled @ self._positions * self._unit


@functools.cache
def _orders(total: int) -> Array:
    return np.array(list(itertools.permutations(range(total))), dtype=np.int8)


class CustomTerm(Term):
    """The caller's function of a source's new and earlier values.

    It gets both sorted, so it cannot break the symmetry that keeps the subtests independent.
    """

    def __init__(
        self, function: Callable[..., Any], values: Array, size: int, rng: np.random.Generator
    ) -> None:
        self._function, self._values, self._size = function, np.sort(values), size
        self._vectorized = _takes_axis(function)
        total = self.width = len(values)
        self.points = count_subsets(total, size)
        if self.points > _MOST_CALLS:
            self.points = math.inf
            subsets = kernels.random_subsets(total, size, _PILOT_DRAWS, rng)
        else:
            subsets = kernels.all_subsets(total, size)
        self._sample = self._divide(subsets)
        self._mean, self.variance = float(self._sample.mean()), float(self._sample.var())
        self.raw = float(
            self._call(np.sort(values[-size:])[None], np.sort(values[:-size])[None])[0]
        )
        self.observed = self.raw - self._mean
        self.noise = 4 * float(np.spacing(np.abs(self._sample).max()))

    def _divide(self, subsets: Array) -> Array:
        new = np.zeros((len(subsets), len(self._values)), dtype=bool)
        np.put_along_axis(new, subsets, True, axis=1)
        values = np.broadcast_to(self._values, new.shape)
        return self._call(values[new].reshape(len(new), -1), values[~new].reshape(len(new), -1))

    def _call(self, new: Array, earlier: Array) -> Array:
        if self._vectorized:
            answers = self._function(new, earlier, axis=-1)
        else:
            answers = list(map(self._function, new, earlier))
        numbers = np.asarray(answers, dtype=float)
        if numbers.shape != (len(new),) or not np.isfinite(numbers).all():
            raise ValueError(
                "statistic(new, earlier) must return one finite number for every way of dividing "
                f"a source into {new.shape[1]:,} new and {earlier.shape[1]:,} earlier values."
            )
        return numbers

    def distribution(self) -> Distribution:
        """Return the exact distribution."""
        return _equally_likely(self._sample - self._mean)

    def draw(self, draws: int, rng: np.random.Generator) -> Array:
        """Return the term's value in random permutations."""
        if self.points < math.inf:
            return rng.choice(self._sample, draws) - self._mean
        subsets = kernels.random_subsets(len(self._values), self._size, draws, rng)
        return self._divide(subsets) - self._mean


def _takes_axis(function: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(function).parameters
    except ValueError:  # some compiled functions have no signature
        return False


def _equally_likely(values: Array) -> Distribution:
    distinct, counts = np.unique(values, return_counts=True)
    return Distribution(distinct, counts / len(values))
