"""The least that a chart must remember to apply its runs rules, as a table of states.

A table has a row for each state, the start first, and a column for each kind of point. It holds
the next state, or `SIGNAL`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdqc.core.rules import Rule
from pdqc.core.types import Array

SIGNAL = -1
MAX_STATES = 50_000
#: The rules that compare a point with the one before, not with the zones.
ORDER_KINDS = ("trend", "alternating")


class _Point(NamedTuple):
    """A kind of point: its zone, a z within that, and whether it is above the point before."""

    zone: int
    z: float
    rising: bool


_Step = Callable[[Any, _Point], Hashable | None]


def _zone_step(rule: Rule, side: int) -> _Step:
    """Remember which recent points were beyond, newest first, while they can still count."""

    def step(recent: tuple[bool, ...], point: _Point) -> tuple[bool, ...] | None:
        marks = [side * point.z > rule.sigma, *recent]
        if marks[0] and sum(marks) >= rule.count:
            return None
        del marks[rule.length - 1 :]
        while marks and (not marks[-1] or marks.count(False) > rule.length - rule.count):
            marks.pop()
        return tuple(marks)

    return step


def _streak_step(length: int, counts: Callable[[float], bool]) -> _Step:
    def step(streak: int, point: _Point) -> int | None:
        streak = streak + 1 if counts(point.z) else 0
        return None if streak == length else streak

    return step


def _order_step(rule: Rule) -> _Step:
    """Remember the last direction, and how many points fit the pattern."""

    def step(state: tuple[bool | None, int], point: _Point) -> tuple[bool | None, int] | None:
        rose, points = state
        if not points:
            return None, 1
        fits = (rose == point.rising) == (rule.kind == "trend")
        points = points + 1 if fits else 2
        return None if points == rule.length else (point.rising, points)

    return step


def _machines(rule: Rule) -> list[tuple[Hashable, _Step]]:
    """Return the start and the step of each pattern that a rule watches for."""
    if rule.kind == "zone":
        return [((), _zone_step(rule, side)) for side in (1, -1)]
    if rule.kind in ORDER_KINDS:
        return [((None, 0), _order_step(rule))]
    tests: dict[str, list[Callable[[float], bool]]] = {
        "limits": [],
        "same_side": [lambda z: z > 0, lambda z: z < 0],
        "hugging": [lambda z: abs(z) < rule.sigma],
        "mixture": [lambda z: abs(z) > rule.sigma],
    }
    return [(0, _streak_step(rule.length, counts)) for counts in tests[rule.kind]]


def _last_zone(last: int, point: _Point) -> int | None:
    """Remember the last zone. Points that cannot follow it lead nowhere, like a signal."""
    possible = point.zone == last or (point.zone > last) == point.rising
    return point.zone if possible else None


def _limit_states(count: int) -> None:
    if count > MAX_STATES:
        raise ValueError(
            f"These rules need a Markov chain of more than {MAX_STATES:,} states, which is the "
            "limit. Use shorter rules, or pdqc.runlength.simulate."
        )


def _explore(start: Hashable, step: _Step, points: Sequence[_Point]) -> Array:
    states, numbers, table = [start], {None: SIGNAL, start: 0}, []
    for state in states:
        following = [step(state, point) for point in points]
        for found in following:
            if found not in numbers:
                numbers[found] = len(states)
                states.append(found)
        table.append([numbers[found] for found in following])
        _limit_states(len(states))
    return np.array(table)


def _combine(first: Array, second: Array) -> Array:
    """Return the table of both at once, on the pairs of states that can be reached."""

    def following(pairs: Array) -> Array:
        one, other = first[pairs // len(second)], second[pairs % len(second)]
        return np.where((one == SIGNAL) | (other == SIGNAL), SIGNAL, one * len(second) + other)

    known, new = np.array([SIGNAL, 0]), np.array([0])
    while len(new):
        new = np.setdiff1d(following(new), known)
        known = np.union1d(known, new)
        _limit_states(len(known))
    return np.searchsorted(known, following(known[1:])) - 1


def _minimise(table: Array, labels: Array) -> tuple[Array, Array]:
    """Merge the states of one label that no future can tell apart (Moore, 1956)."""
    classes, count = labels, 0
    while True:
        signature = np.column_stack([classes, np.append(classes, SIGNAL)[table]])
        rows = np.ascontiguousarray(signature).view(f"V{signature[0].nbytes}")[:, 0]
        _, firsts, classes = np.unique(rows, return_index=True, return_inverse=True)
        if len(firsts) == count:
            break
        count = len(firsts)
    # Numbering by first appearance keeps the start first.
    numbers, kept = np.argsort(np.argsort(firsts)), np.sort(firsts)
    return np.append(numbers[classes], SIGNAL)[table[kept]], labels[kept]


def _zones_entered(table: Array, points: Sequence[_Point]) -> Array:
    """Return each state's last zone, counted from 1, with 0 for the start."""
    zones = np.zeros(len(table) + 1, dtype=int)
    zones[table] = [point.zone + 1 for point in points]
    return zones[:-1]


def _all_rules(rules: Sequence[Rule], points: Sequence[_Point], table: Array) -> Array:
    for rule in rules:
        for start, step in _machines(rule):
            table = _combine(table, _explore(start, step, points))
    return table


def _inside(cuts: Sequence[float]) -> list[float]:
    """Return a value within each of the zones that `cuts` divide."""
    edges = np.array([cuts[0] - 1, *cuts, cuts[-1] + 1] if cuts else [-1, 1])
    return ((edges[:-1] + edges[1:]) / 2).tolist()


def zone_table(rules: tuple[Rule, ...], cuts: tuple[float, ...]) -> Array:
    """Return the table of rules that ask only which zone a point is in; a column is a zone."""
    points = [_Point(zone, z, True) for zone, z in enumerate(_inside(cuts))]
    table = _all_rules(rules, points, np.zeros((1, len(points)), dtype=int))
    return _minimise(table, np.zeros(len(table), dtype=int))[0]


@functools.lru_cache(maxsize=8)
def order_table(rules: tuple[Rule, ...], cuts: tuple[float, ...]) -> tuple[Array, Array]:
    """Return the table as states by zones by (falling, rising), and each state's last zone."""
    zones = enumerate(_inside(cuts))
    points = [_Point(zone, z, rising) for zone, z in zones for rising in (False, True)]
    table = _all_rules(rules, points, _explore(-1, _last_zone, points))
    table, last = _minimise(table, _zones_entered(table, points))
    return table.reshape(len(table), -1, 2), last - 1
