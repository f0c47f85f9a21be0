"""Search for regular two-level fractions of minimum aberration, and for their blocks.

A column of a design with 2**m runs is a number below 2**m, whose bits say which of the m basic
factors it multiplies. Multiplying columns is XOR, and a word is a set of columns that XOR to 0.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from pdqc.core.types import Array

MAX_SEARCH_RUNS = 4096
MAX_SEARCH_FACTORS = 127

Columns = tuple[int, ...]
# Block columns, their products, the effects that they take, and those that each further one would.
_Choice = tuple[list[int], Array, Array, Array]


def signs(columns: Sequence[int], basic: int) -> Array:
    """Return the runs, as -1 and 1 in standard order, of columns over `basic` basic factors."""
    runs = np.arange(2**basic)
    matrix = np.ones((len(runs), len(columns)))
    for bit in range(basic):
        uses = np.array(columns) >> bit & 1 == 1
        matrix[:, uses] *= 2 * (runs[:, None] >> bit & 1) - 1
    return matrix


def effect_counts(columns: Sequence[int], basic: int, longest: int) -> Array:
    """Count the effects of each order from 0 to `longest` that fall on each possible column."""
    counts = np.zeros((1, longest + 1, 2**basic), dtype=np.int64)
    counts[0, 0, 0] = 1
    for column in columns:
        counts = _with_column(counts, np.array([column]))
    return counts[0]


def resolution_of(columns: Sequence[int], basic: int) -> float:
    """Return the length of the shortest word; infinite for a full factorial."""
    # Any basic + 1 columns are dependent, so no longer word need be counted.
    lengths = np.flatnonzero(effect_counts(columns, basic, basic + 1)[1:, 0])
    return int(lengths[0]) + 1 if len(lengths) else np.inf


@functools.lru_cache(maxsize=256)
def best_fractions(factors: int, basic: int) -> list[Columns]:
    """Return different fractions with these numbers of factors, the least aberration first."""
    runs = 2**basic
    units = [1 << bit for bit in range(basic)]
    # Products of an odd number of basic factors never make a word of odd length. Past 5/16 of
    # the runs, only they keep resolution IV; past half, the best fractions hold them all.
    odd = np.array([column.bit_count() % 2 == 1 for column in range(runs)])
    anything = np.arange(runs) > 0
    if factors > runs // 2:
        start = units + [int(column) for column in np.flatnonzero(odd) if column not in units]
        found = _grow(start, anything, factors, basic)
    else:
        found = _grow(units, anything, factors, basic) + _grow(units, odd, factors, basic)
        if runs // 4 < factors <= 5 * runs // 16:
            # Here the best are parts of the 16-run fraction of resolution V, doubled repeatedly.
            columns = np.arange(runs)
            doubled = np.isin(columns & 15 ^ odd[columns >> 4], [1, 2, 4, 8, 15])
            found += _grow(units, doubled, factors, basic)
    return [(*columns[:basic], *sorted(columns[basic:])) for _, columns in sorted(found)]


def _grow(
    start: list[int], allowed: Array, factors: int, basic: int
) -> list[tuple[list[int], list[int]]]:
    """Add a column at a time, keeping a beam of the best designs that differ in structure."""
    width = int(np.clip(2**14 >> basic, 8, 64))
    longest = min(factors, 16 if factors <= 32 else 8)
    designs = np.array([start])
    counts = effect_counts(start, basic, longest)[None]
    for _ in range(factors - len(start)):
        parent, column = np.nonzero(allowed & (counts[:, 1] == 0))
        # The new words of length j are the effects of order j - 1 that the column lands on.
        patterns = counts[parent, 1:, 0] + counts[parent, :-1, column]
        order = np.lexsort(patterns.T[::-1])
        choice = _fingerprints(counts)[parent, column] + parent.astype(np.uint64)
        order = order[_first_of_each(choice[order])][: 4 * width]
        grown = _with_column(counts[parent[order]], column[order])
        kept = _first_of_each(_fingerprints(grown).sum(axis=1))[:width]
        designs = np.column_stack([designs[parent[order[kept]]], column[order[kept]]])
        counts = grown[kept]
    return list(zip(counts[:, 1:, 0].tolist(), designs.tolist(), strict=True))


def _with_column(counts: Array, columns: Array) -> Array:
    """Return each design's effect counts after it gains a column."""
    partner = np.arange(counts.shape[2]) ^ columns[:, None, None]
    grown = counts.copy()
    grown[:, 1:] += np.take_along_axis(counts[:, :-1], partner, axis=2)
    return grown


def _fingerprints(counts: Array) -> Array:
    """Hash the counts on each column; their sum is the same for a design relabelled."""
    mixed = np.zeros(counts[:, 0].shape, dtype=np.uint64)
    for order in range(counts.shape[1]):
        mixed = (mixed + counts[:, order].astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _first_of_each(keys: Array) -> Array:
    return np.sort(np.unique(keys, return_index=True)[1])


def block_columns(columns: Sequence[int], basic: int, splits: int) -> list[int] | None:
    """Return `splits` columns that define blocks, or None if a main effect must be given up.

    The columns and all their products are confounded with blocks. They are chosen to take as few
    two-factor interactions as they can, then as few three-factor ones, and so on.
    """
    everything = np.arange(2**basic)
    counts = effect_counts(columns, basic, min(len(columns), 8))[1:]
    beam: list[_Choice] = [([], np.array([0]), np.zeros(len(counts), dtype=np.int64), counts)]
    for _ in range(splits):
        options = []
        for parent, (_, products, lost, cost) in enumerate(beam):
            lowest_of_its_set = (everything[:, None] ^ products).min(axis=1) == everything
            free = np.flatnonzero(lowest_of_its_set & (cost[0] == 0))[1:]
            options += [((lost + cost[:, c]).tolist(), parent, int(c)) for c in free]
        grown: dict[bytes, _Choice] = {}
        for total, parent, column in sorted(options):
            chosen, products, _, cost = beam[parent]
            products = np.sort(np.concatenate([products, products ^ column]))
            if products.tobytes() not in grown:
                cost = cost + cost[:, everything ^ column]
                grown[products.tobytes()] = ([*chosen, column], products, np.array(total), cost)
            if len(grown) == max(16, 2**16 >> basic):
                break
        beam = list(grown.values())
    return beam[0][0] if beam else None
