"""Split any design into blocks that disturb its effects as little as possible."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array

MAX_BLOCKED_RUNS = 2000
# Interactions count, but never at the price of a main effect.
_INTERACTION_WEIGHT = 0.01
_SEARCH_STEPS = 400


def balanced_blocks(points: Array, blocks: int, linear: bool = False) -> Array:
    """Return each run's block, with the blocks' sizes as equal as they can be.

    Runs are swapped between blocks to minimise the share of the main effects, and after them of
    the two-factor interactions, that the blocks explain. At zero the blocking is orthogonal.
    A main effect is any difference between a factor's levels, or with `linear` only its slope.
    """
    runs = len(points)
    if blocks > runs // 2:
        raise ValueError(
            f"A replicate of {runs} runs can be split into at most {runs // 2} blocks, not "
            f"{blocks}. Ask for fewer blocks, or add replicates."
        )
    if runs > MAX_BLOCKED_RUNS:
        raise ValueError(
            f"A replicate of {runs:,} runs is beyond the limit of {MAX_BLOCKED_RUNS:,} for "
            "splitting into blocks. Make each replicate a block."
        )
    overlap = _overlap(points, linear)
    rng = np.random.default_rng(0)
    best, lowest = np.arange(runs) % blocks, np.inf
    for _ in range(max(1, min(20, 200_000 // runs**2))):
        block, loss = _interchange(overlap, rng.permutation(runs) % blocks, rng)
        if loss < lowest - 1e-9:
            best, lowest = block, loss
        if lowest < 1e-9:
            break
    first_runs = np.unique(best, return_index=True)[1]
    return np.argsort(np.argsort(first_runs))[best]


def _overlap(points: Array, linear: bool) -> Array:
    """Return K such that a block's indicator z has z'Kz = 0 when it is orthogonal to effects."""
    levels = points if linear else np.hstack([x[:, None] == np.unique(x) for x in points.T])
    main = linalg.orth(levels - levels.mean(axis=0), rcond=1e-10)
    overlap = main @ main.T
    first, second = np.triu_indices(points.shape[1], 1)
    if 0 < len(first) < len(points):
        products = points[:, first] * points[:, second]
        pairs = linalg.orth(products - products.mean(axis=0), rcond=1e-10)
        overlap += _INTERACTION_WEIGHT * pairs @ pairs.T
    return overlap


def _interchange(overlap: Array, block: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Make the best swap again and again, even uphill, resting the runs that have just moved."""
    runs = np.arange(len(block))
    distance = np.add.outer(overlap.diagonal(), overlap.diagonal()) - 2 * overlap
    totals = overlap @ np.eye(block.max() + 1)[block]
    resting = np.zeros(len(block), dtype=int)
    best, lowest = block.copy(), np.inf
    for step in range(_SEARCH_STEPS):
        own = totals[runs, block]
        if own.sum() < lowest - 1e-9:
            best, lowest = block.copy(), own.sum()
        move = totals[:, block] - own[:, None]
        change = (move + move.T + distance).round(12)
        change[(block[:, None] == block) | (resting > step)[:, None] | (resting > step)] = np.inf
        i, j = np.unravel_index(change.argmin(), change.shape)
        if lowest < 1e-9 or np.isinf(change[i, j]):
            break
        totals[:, block[i]] += overlap[j] - overlap[i]
        totals[:, block[j]] += overlap[i] - overlap[j]
        block[[i, j]] = block[[j, i]]
        resting[[i, j]] = step + 1 + rng.integers(1, 2 + len(block) // 8)
    return best, float(lowest)
