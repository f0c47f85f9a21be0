"""Recursions for `Flow.scan`. Each takes runs by points, and the state before each run.

They may overwrite the runs: on a long chart, a new array costs more than the arithmetic.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pdqc.core.types import Array

# Below this length, one value after another is quick enough.
_SHORT = 8000
_BLOCK, _STRETCH = 8, 2**16


def running_total(runs: Array, state: Array) -> Array:
    """Add up."""
    return runs.cumsum(axis=1) + state[:, None]


def exponential(weight: float, decay: float, runs: Array, state: Array) -> Array:
    """Return ``y[t] = weight * runs[t] + decay * y[t-1]``."""
    from scipy.signal import lfilter

    if runs.ndim > 2 or runs.shape[1] < _SHORT:
        return lfilter([weight], [1.0, -decay], runs, axis=1, zi=decay * state[:, None])[0]
    # Only the ends of short blocks need the recursion; within one it is a matrix product.
    within = np.triu(linalg.toeplitz(weight * decay ** np.arange(_BLOCK)))
    whole = runs.shape[1] // _BLOCK * _BLOCK
    blocks = runs[:, :whole].reshape(len(runs), -1, _BLOCK)
    ends = exponential(1.0, decay**_BLOCK, blocks @ within[:, -1], state)
    blocks[:, :, 0] += decay / weight * np.column_stack([state, ends[:, :-1]])
    for first in range(0, blocks.shape[1], _STRETCH // _BLOCK):
        stretch = blocks[:, first : first + _STRETCH // _BLOCK]
        stretch[:] = stretch @ within
    if whole < runs.shape[1]:
        runs[:, whole:] = exponential(weight, decay, runs[:, whole:], ends[:, -1])
    return runs


def reflected_sum(steps: Array, start: Array) -> Array:
    """A sum held at zero or above is the free sum less its lowest value so far."""
    # In stretches, the work stays in the cache and the free sum never drifts far enough to round.
    for first in range(0, steps.shape[1], _STRETCH):
        free = _cumulate(steps[:, first : first + _STRETCH])
        lowest = np.minimum(free, -start[:, None])
        # No value is positive, so the lowest has the highest bits; integers accumulate far faster.
        np.maximum.accumulate(lowest.view(np.uint64), axis=1, out=lowest.view(np.uint64))
        free -= lowest
        start = free[:, -1]
    return steps


def _cumulate(runs: Array) -> Array:
    """Take running sums in place; adding neighbours in pairs first is quicker on long runs."""
    if runs.shape[1] < _SHORT:
        return runs.cumsum(axis=1, out=runs)
    runs[:, 1::2] = pairs = _cumulate(runs[:, :-1:2] + runs[:, 1::2])
    runs[:, 2::2] += pairs[:, : (runs.shape[1] - 1) // 2]
    return runs
