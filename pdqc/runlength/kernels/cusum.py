"""The two-sided tabular CUSUM, from the integral equations of its two sides.

When one side signals the other is at zero, provided that the two sum to no more than
``interval + 2 * reference``. So the sides can be solved apart and combined exactly (Lucas and
Crosier, 1982), once a larger head start has been followed until it has worn down that far.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.runlength.kernels.chains import (
    NEGLIGIBLE,
    Distribution,
    follow,
    limit_nodes,
    nodes_for,
    normal_density,
    quadrature,
    solve,
)


class _Start(NamedTuple):
    """The chances of no signal so far, and the `mass` at each pair of sums."""

    head: list[float]
    mass: Array
    upper: Array
    lower: Array


def _count(interval: float) -> int:
    return limit_nodes(nodes_for(interval), "Use a shorter interval and a larger reference.")


def _start(shift: float, reference: float, interval: float, head_start: float) -> _Start:
    """Follow a large head start: the sums' total falls steadily, so one of them is the state."""
    head, mass, upper, total = [], np.ones(1), np.array([head_start]), 2 * head_start
    while total > interval + 2 * reference and mass.sum() > NEGLIGIBLE:
        head.append(float(mass.sum()))
        total -= 2 * reference
        nodes, weights = quadrature(total - interval, interval, _count(interval))
        mass = mass @ normal_density(nodes - (upper[:, None] + shift - reference)) * weights
        upper = nodes
    return _Start(head, mass, upper, total - upper)


def _side(drift: float, interval: float, starts: Array) -> tuple[float, Array]:
    """Return 1 / ARL of one side from zero, and its ARL from `starts` as a share of that one.

    Page's (1954) cycles, each of which ends at zero or in a signal, keep the system well
    conditioned however rare a signal is.
    """
    count = _count(interval)
    nodes, weights = quadrature(0, interval, count)
    expected = np.concatenate([nodes, [0.0], starts]) + drift
    moves = normal_density(nodes - expected[:, None]) * weights
    # The columns are the length of a cycle, and the chance that it ends in a signal.
    cycle = np.ones((len(expected), 2))
    cycle[:, 1] = special.ndtr(expected - interval)
    inside = solve(np.eye(count) - moves[:count], cycle[:count])
    length, signal = (cycle[count:] + moves[count:] @ inside).T
    rate = float(signal[0] / length[0])
    return rate, rate * length[1:] + 1 - signal[1:]


def cusum_mean(shift: float, reference: float, interval: float, head_start: float) -> float:
    """Return the average run length."""
    head, mass, upper, lower = _start(shift, reference, interval, head_start)
    rising, share_up = _side(shift - reference, interval, upper)
    falling, share_down = (
        _side(-shift - reference, interval, lower) if shift or head else (rising, share_up)
    )
    if not rising + falling:
        return math.inf
    return sum(head) + float(mass @ (share_up + share_down - 1)) / (rising + falling)


def cusum_distribution(
    shift: float, reference: float, interval: float, head_start: float
) -> Distribution:
    """Return the distribution of the run length.

    The state is the distribution of each sum, on zero and the nodes, among runs that go on. A
    signal on one side takes its mass from the other side's zero.
    """
    head, mass, *starts = _start(shift, reference, interval, head_start)
    nodes, weights = quadrature(0, interval, _count(interval))
    drifts = np.array([[shift - reference], [-shift - reference]])

    def transitions(sums: Array) -> tuple[Array, Array]:
        expected = (sums + drifts)[:, :, None]
        onward = normal_density(nodes - expected) * weights
        moves = np.concatenate([special.ndtr(-expected), onward], axis=2)
        return moves, special.ndtr(expected[:, :, 0] - interval)

    def advance(state: Array, moves: Array, exits: Array) -> Array:
        moved = (state[:, None] @ moves)[:, 0]
        moved[:, 0] -= (state * exits).sum(axis=1)[::-1]
        # Both rows total the same; left alone, rounding error in that would never die away.
        totals = moved.sum(axis=1)
        moved[:, 0] += totals.mean() - totals
        return moved

    moves, exits = transitions(np.append(0.0, nodes))
    first = advance(np.stack([mass, mass]), *transitions(np.stack(starts)))
    return follow(
        [*head, mass.sum()], first / 2, lambda state: advance(state, moves, exits), 2 * exits
    )
