"""Search for an optimal design by exchanging runs.

Each start is a random design, improved run by run until no exchange helps (Cook and Nachtsheim,
1980; Meyer and Nachtsheim, 1995). A tabu search then makes the best move of all again and again,
even downhill, and so leaves the local optimum in which plain exchange stops.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdqc.core.progress import progress
from pdqc.core.types import Array
from pdqc.doe.information import Goal, Information

#: The tabu search ends after this many moves without a record.
_PATIENCE = 150
#: It is left out if pricing all the moves takes more multiplications than this.
_MOST_TABU_WORK = 12_000_000
_GAIN = 1e-7
_WORST_MOVE = 1e-3
# This far below the record, the design is too near singular for its moves to be priced.
_LOST = 12
_MOST_PASSES = 100


class Space(Protocol):
    """The settings that a run may take. A point is a row of integers."""

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return random points."""

    def rows(self, points: Array) -> Array:
        """Return the points' rows of the model matrix."""

    def moves(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the points that each may move to, their model rows, and which are allowed.

        Where all the points have the same moves, the first two have no axis for the points.
        """


@dataclass(frozen=True)
class Outline:
    """What is settled before the search.

    Attributes
    ----------
    given : ndarray
        The model rows of the runs that the design must hold.
    pinned : ndarray
        For each run, its number among those given, or -1 if it is free to change.
    made : int
        The first runs, which have been made already and cannot even change places.
    block : ndarray
        Each run's block. A run that is given stays in its block.
    """

    given: Array
    pinned: Array
    made: int
    block: Array


@dataclass
class Plan:
    """A design in the making: each run's point, model row and number among the runs given."""

    points: Array
    rows: Array
    pinned: Array
    made: int
    block: Array

    def swap(self, first: int, second: int) -> None:
        """Let two runs trade places."""
        for values in (self.points, self.rows, self.pinned):
            values[[first, second]] = values[[second, first]]


def search(
    space: Space, goal: Goal, outline: Outline, starts: int, rng: np.random.Generator
) -> Plan | None:
    """Return the best design found, or None if all were singular."""
    best, record = None, -np.inf
    for _ in progress(range(starts), "starts"):
        plan = _start(space, goal, outline, rng)
        if plan is None:
            continue
        _descend(plan, space, goal)
        plan = _tabu_search(plan, space, goal, rng)
        if (value := Information(plan.rows, goal).value) > record + _GAIN:
            best, record = plan, value
    return best


def _start(space: Space, goal: Goal, outline: Outline, rng: np.random.Generator) -> Plan | None:
    """Return a random design that can estimate the model."""
    given = outline.pinned >= 0
    for _ in range(10):
        points = space.draw(len(given), rng)
        plan = Plan(points, space.rows(points), outline.pinned.copy(), outline.made, outline.block)
        plan.rows[given] = outline.given[outline.pinned[given]]
        if _is_singular(plan.rows, goal):
            _descend(plan, space, Goal(goal.weights, ridge=1e-4))
        if not _is_singular(plan.rows, goal):
            return plan
    return None


def _is_singular(rows: Array, goal: Goal) -> bool:
    sizes = np.linalg.eigvalsh(rows.T @ (rows if goal.weights is None else goal.weights @ rows))
    return bool(sizes[0] <= 1e-9 * sizes[-1])


def _descend(plan: Plan, space: Space, goal: Goal) -> None:
    """Improve the plan in place, until no one exchange or swap does."""
    information = Information(plan.rows, goal)
    for _ in range(_MOST_PASSES):
        before = information.value
        for run in np.flatnonzero(plan.pinned < 0)[:, None]:
            points, rows, allowed = space.moves(plan.points[run])
            gains = information.exchange_gains(run, rows)[0] * allowed[0]
            if gains[move := gains.argmax()] > 1 + _GAIN:
                plan.points[run] = _chosen(points, 0, move)
                information.replace(run[0], _chosen(rows, 0, move))
        information.refresh()
        for _ in range(0 if goal.weights is None else len(plan.rows)):
            swaps = _swap_gains(plan, information)
            if swaps.max() <= 1 + _GAIN:
                break
            plan.swap(*divmod(int(swaps.argmax()), len(swaps)))
            information.refresh()
        if information.value < before + _GAIN:
            return


def _tabu_search(plan: Plan, space: Space, goal: Goal, rng: np.random.Generator) -> Plan:
    """Return the best plan met on a walk in which a run that has just changed must rest."""
    runs = np.arange(len(plan.rows))
    one_run = space.moves(plan.points[:1])[1]
    terms, shared = plan.rows.shape[1], one_run.ndim == 2
    if one_run.size * (terms + 2 * len(runs) if shared else terms * len(runs)) > _MOST_TABU_WORK:
        return plan
    information = Information(plan.rows, goal)
    points, rows, allowed = space.moves(plan.points)
    best, record, step, deadline = copy.deepcopy(plan), information.value, 0, _PATIENCE
    resting = np.zeros(len(runs), dtype=int)
    longest_rest = 2 + min((len(runs) - plan.made) // 4, 8)
    while (step := step + 1) < deadline:
        # A resting run may still move if that sets a record.
        needed = np.where(resting > step, np.exp(record - information.value) + _GAIN, 0)
        gains = information.exchange_gains(runs, rows)
        gains[~allowed] = 0
        tops = gains.max(axis=1) * (plan.pinned < 0)
        tops[tops < needed] = 0
        swaps = np.zeros((1, 1)) if goal.weights is None else _swap_gains(plan, information, needed)
        if max(tops.max(), swaps.max()) < _WORST_MOVE:
            continue
        if swaps.max() > tops.max():
            changed = list(divmod(int(swaps.argmax()), len(swaps)))
            plan.swap(*changed)
        else:
            changed = [run := int(tops.argmax())]
            move = gains[run].argmax()
            plan.points[run], plan.rows[run] = _chosen(points, run, move), _chosen(rows, run, move)
        resting[changed] = step + 1 + rng.integers(1, longest_rest + 1)
        new_points, new_rows, allowed[changed] = space.moves(plan.points[changed])
        if not shared:
            points[changed], rows[changed] = new_points, new_rows
        information.refresh()
        if not information.value > record - _LOST:
            break
        if information.value > record + _GAIN:
            best, record, deadline = copy.deepcopy(plan), information.value, step + _PATIENCE
    return best


def _swap_gains(plan: Plan, information: Information, needed: Array | None = None) -> Array:
    gains = information.swap_gains()
    gains[: plan.made] = gains[:, : plan.made] = 0
    given = plan.pinned >= 0
    gains[(given[:, None] | given) & (plan.block[:, None] != plan.block)] = 0
    # Swaps of equal runs, or within a block, change nothing.
    gains[np.abs(gains - 1) < 1e-9] = 0
    if needed is not None:
        gains[gains < np.maximum.outer(needed, needed)] = 0
    return gains


def _chosen(options: Array, run: int, move: np.intp) -> Array:
    return options[move] if options.ndim == 2 else options[run, move]
