"""Distributions of sums over subsets, and the subsets themselves."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array

#: Fourier transforms leave rounding noise that hides tail probabilities below this.
RESOLUTION = 1e-12
MOST_LATTICE_POINTS = 2**19
# Rough counts of operations: where counting stops being the quicker way, and the most allowed.
_QUICK, _AFFORDABLE = 5e5, 3e8


class Masses(NamedTuple):
    """Probabilities of consecutive whole numbers, and the least tail that they resolve."""

    probabilities: Array
    resolution: float = 0.0


def subset_sums(scores: Array, size: int) -> Masses | None:
    """Return the distribution of the sum of `size` sorted whole scores, drawn without replacement.

    It runs from the least possible sum to the greatest. None means that it would take too long.
    """
    total = len(scores)
    if 2 * size > total:
        rest = subset_sums(scores, total - size)
        return rest and Masses(rest.probabilities[::-1], rest.resolution)
    scores = scores - scores[0]
    least, greatest = int(scores[:size].sum()), int(scores[total - size :].sum())
    if greatest > MOST_LATTICE_POINTS or log_subsets(total, size) > 650:
        return None
    frequencies = np.bincount(scores)
    counting = int(np.minimum(frequencies, size).sum()) * (size * greatest + 2000)
    # Newton's identities alternate in sign, and magnify rounding error by exp(size**2 / total).
    stable = size**2 <= 6 * total and size**2 * greatest <= _AFFORDABLE / 10
    if counting > _QUICK and stable:
        return Masses(_by_transform(frequencies, size, greatest)[least:], RESOLUTION)
    if counting <= _AFFORDABLE:
        return Masses(_by_counting(frequencies, size, greatest)[least:])
    return None


def log_subsets(total: int, size: int) -> float:
    """Return the logarithm of the number of ways to choose `size` of `total`."""
    return math.lgamma(total + 1) - math.lgamma(size + 1) - math.lgamma(total - size + 1)


def _by_counting(frequencies: Array, size: int, greatest: int) -> Array:
    """Count the subsets of each size and sum, admitting one distinct score at a time."""
    ways = np.zeros((size + 1, greatest + 1))
    ways[0, 0] = 1
    for score in np.flatnonzero(frequencies):
        before, available = ways.copy(), int(frequencies[score])
        for taken in range(1, min(available, size) + 1):
            added = taken * score
            choices = float(math.comb(available, taken))
            ways[taken:, added:] += choices * before[:-taken, : greatest + 1 - added]
    return ways[size] / ways[size].sum()


def _by_transform(frequencies: Array, size: int, greatest: int) -> Array:
    """Invert the characteristic function, an elementary symmetric polynomial in exp(i w score).

    Newton's identities build it from power sums, which are all one transform of the frequencies.
    """
    from scipy import fft

    length = fft.next_fast_len(greatest + 1, real=True)
    transform, half = fft.fft(frequencies, length), np.arange(length // 2 + 1)
    powers = [(-1) ** (k - 1) * transform[k * half % length] for k in range(1, size + 1)]
    elementary: list[Array] = [np.ones(len(half), dtype=complex)]
    for k in range(1, size + 1):
        products = [powers[i] * elementary[k - 1 - i] for i in range(k)]
        elementary.append(functools.reduce(np.add, products) / k)
    return fft.irfft(elementary[size] / elementary[size][0], length)[: greatest + 1]


def convolve(parts: Sequence[Masses], strides: Sequence[int]) -> Masses:
    """Return the distribution of a sum of independent parts, each multiplied by its stride."""
    spread = []
    for part, stride in zip(parts, strides, strict=True):
        probabilities = np.zeros((len(part.probabilities) - 1) * stride + 1)
        probabilities[::stride] = part.probabilities
        spread.append(probabilities)
    length = sum(len(one) - 1 for one in spread) + 1
    if len(spread) == 1 or length**2 <= 10 * _QUICK:
        total = functools.reduce(np.convolve, spread)
        return Masses(total, max(part.resolution for part in parts))

    from scipy import fft

    padded = fft.next_fast_len(length, real=True)
    product = np.ones(padded // 2 + 1, dtype=complex)
    # Untied sources of equal size share one distribution, and so one transform.
    for content, copies in Counter(one.tobytes() for one in spread).items():
        transform = fft.rfft(np.frombuffer(content), padded)
        product *= transform if copies == 1 else transform**copies
    return Masses(fft.irfft(product, padded)[:length], RESOLUTION)


def all_subsets(total: int, size: int) -> Array:
    """Return every choice of `size` positions out of `total`, one a row."""
    flat = itertools.chain.from_iterable(itertools.combinations(range(total), size))
    return np.fromiter(flat, dtype=np.intp).reshape(-1, size)


def random_subsets(total: int, size: int, draws: int, rng: np.random.Generator) -> Array:
    """Return `draws` random choices of `size` positions out of `total`, one a row."""
    if size**2 > 20 * total:
        return rng.random((draws, total)).argpartition(size - 1, axis=1)[:, :size]
    # Floyd's algorithm: its cost does not grow with the length of the history.
    chosen = np.empty((size, draws), dtype=np.intp)
    for done, last in enumerate(range(total - size, total)):
        pick = rng.integers(last + 1, size=draws)
        chosen[done] = np.where((chosen[:done] == pick).any(axis=0), last, pick)
    return chosen.T


def doubled_midranks(values: Array) -> Array:
    """Return twice each value's midrank, a whole number even with ties."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") + 1
