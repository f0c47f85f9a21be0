"""Count and draw the inversions of a permutation in O(n log n) time and O(n) memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdqc.core.types import Array


def count_inversions(permutation: Array) -> int:
    """Return the number of pairs in which the larger number comes first."""
    return sum(int(counts.sum()) for *_, counts in _levels(permutation))


def draw_inversions(
    permutation: Array, share: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the smaller and larger numbers of a random `share` of the inversions; 1 gives all."""
    smaller, larger = [permutation[:0]], [permutation[:0]]
    for small, large, first, counts in _levels(permutation):
        ends = np.cumsum(counts)
        total = int(ends[-1])
        if share >= 1 or not total:
            picks = np.arange(total)
        else:
            picks = np.sort(rng.integers(total, size=rng.poisson(share * total)))
        owner = np.searchsorted(ends, picks, side="right")
        smaller.append(small[owner])
        larger.append(large[first[owner] + ends[owner] - 1 - picks])
    return np.concatenate(smaller), np.concatenate(larger)


def _levels(permutation: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Radix-sort from the highest bit, yielding the inversions that each bit puts right.

    At each bit, ``small[i]`` is inverted with ``large[first[i] : first[i] + counts[i]]``.
    Because every number from 0 occurs once, the block of those that share their higher bits has
    a known place, which saves all searching.
    """
    current = permutation.astype(np.int32)
    ordinal = np.arange(len(current))
    for bit in reversed(range((len(current) - 1).bit_length() if len(current) else 0)):
        is_set = current & (1 << bit) != 0
        clear_at, set_at = np.flatnonzero(~is_set), np.flatnonzero(is_set)
        small, large = current[clear_at], current[set_at]
        first = ordinal[: len(small)] & -(1 << bit)
        destination = ordinal[: len(small)] + first
        yield small, large, first, clear_at - destination
        current[destination] = small
        current[destination[: len(large)] + (1 << bit)] = large
