"""A Shewhart chart with runs rules as a Markov chain (Champ and Woodall, 1987)."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre as polynomials

from pdqc.core.rules import Rule
from pdqc.core.types import Array
from pdqc.runlength.kernels.automaton import ORDER_KINDS, SIGNAL, order_table, zone_table
from pdqc.runlength.kernels.chains import Chain, Distribution, follow, legendre

# Above this many states, running a sparse chain until it settles beats solving a dense one.
_DENSE = 400
_ROOT_HALF = math.sqrt(0.5)


@functools.lru_cache(maxsize=32)
def zone_cuts(rules: tuple[Rule, ...], margin: float = 0) -> tuple[float, ...]:
    """Return the lines between the zones that the rules use, moved outwards by `margin`."""
    lines = {rule.sigma + margin for rule in rules if rule.kind not in ("limits", *ORDER_KINDS)}
    return tuple(sorted(lines | {-line for line in lines}))


def normal_zones(edges: Sequence[float]) -> tuple[Array, float]:
    """Return the chance of a standard normal value between each two edges, and outside all."""
    # So few values are quicker without numpy. Each tail is the smaller one, to keep its digits.
    tails = [math.erfc(abs(edge) * _ROOT_HALF) / 2 for edge in edges]
    chances = [
        1 - one - other if low < 0 <= high else abs(one - other)
        for low, high, one, other in zip(edges, edges[1:], tails, tails[1:], strict=False)
    ]
    below = tails[0] if edges[0] < 0 else 1 - tails[0]
    above = tails[-1] if edges[-1] >= 0 else 1 - tails[-1]
    return np.array(chances), below + above


@functools.lru_cache(maxsize=32)
def _zone_links(rules: tuple[Rule, ...], cuts: tuple[float, ...]) -> tuple[Array, ...]:
    """Return which zones signal in each state; then each other move's state, zone and target."""
    table = zone_table(rules, cuts)
    state, zone = np.nonzero(table != SIGNAL)
    return (table == SIGNAL).astype(float), state, zone, table[state, zone]


def runs_chain(
    rules: tuple[Rule, ...], cuts: tuple[float, ...], chances: Array, outside: float
) -> Chain | Distribution:
    """Return the run length, given the chance of a point in each zone and `outside` the limits."""
    if any(rule.kind in ORDER_KINDS for rule in rules):
        return _ordered(rules, cuts, chances, outside)
    signals, state, zone, target = _zone_links(rules, cuts)
    count, chance = len(signals), chances[zone]
    exits, start = outside + signals @ chances, np.zeros(count)
    start[0] = 1
    if count > _DENSE:
        return follow(
            [], start, lambda mass: np.bincount(target, mass[state] * chance, count), exits
        )
    moves = np.bincount(state * count + target, chance, count**2).reshape(count, count)
    return Chain([], start, moves, exits)


@functools.cache
def _running_total(count: int) -> Array:
    """Return the matrix from masses on Gauss-Legendre nodes to the mass below each node."""
    nodes, weights = legendre(count)
    basis = np.linalg.inv(polynomials.legvander(2 * nodes - 1, count - 1))
    integrals = polynomials.legval(2 * nodes - 1, polynomials.legint(basis, lbnd=-1)) / 2
    return integrals / weights[:, None]


@functools.lru_cache(maxsize=8)
def _links(rules: tuple[Rule, ...], cuts: tuple[float, ...]) -> list[Any]:
    """Return sparse matrices (to, from) of the moves to another zone, down and up within one."""
    from scipy import sparse

    table, last = order_table(rules, cuts)
    state, zone, rising = np.nonzero(table != SIGNAL)
    target, within = table[state, zone, rising], zone == last[state]
    return [
        sparse.csr_array((np.ones(use.sum()), (target[use], state[use])), shape=(len(table),) * 2)
        for use in (~within, within & (rising == 0), within & (rising == 1))
    ]


def _ordered(
    rules: tuple[Rule, ...], cuts: tuple[float, ...], chances: Array, outside: float
) -> Distribution:
    """Add the last point's place within its zone to the state, for trends and alternation.

    On the probability scale that place has a polynomial density, which a few nodes carry.
    """
    table, last = order_table(rules, cuts)
    elsewhere, down, up = _links(rules, cuts)
    count = 6 if cuts else 10
    places, weights = legendre(count)
    below = _running_total(count) * weights
    above, ones = weights - below, np.ones(count)
    entering = chances[last, None]

    def step(mass: Array) -> Array:
        moved = (down @ mass) @ above
        moved += (up @ mass) @ below
        moved += (elsewhere @ (mass @ ones))[:, None] * weights
        moved *= entering
        return moved

    falls, rises = (table[:, :, way] == SIGNAL for way in (0, 1))
    side = np.arange(len(chances)) - last[:, None]
    across = (falls & (side < 0) | rises & (side > 0)) @ chances
    falling, rising = (((ends & (side == 0)) @ chances)[:, None] for ends in (falls, rises))
    exits = outside + across[:, None] + falling * places + rising * (1 - places)
    start = np.zeros((len(table), count))
    start[0] = weights
    return follow([], start, step, exits)
