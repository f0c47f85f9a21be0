"""A chart's memory, carried from point to point and from one ``apply`` to the next."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from pdqc.charts.engine.layout import Layout
from pdqc.charts.engine.recursions import exponential, running_total
from pdqc.core.blocks import Blocks
from pdqc.core.types import Array

#: Arrays whose first axis runs over the groups. NaN means that nothing is remembered.
Memory: TypeAlias = dict[str, Array]


class Flow:
    """Recursions and windows over all runs at once.

    Each run starts afresh, except one that continues its group's latest segment.

    Attributes
    ----------
    runs : Blocks
        The runs, each owned by its segment.
    monitored : ndarray of bool
        The points that had no part in the estimates.
    memory : dict
        What to remember after these points.
    """

    def __init__(self, layout: Layout, monitored: Array, before: Memory) -> None:
        self.runs, self.monitored, self._before = layout.runs, monitored, before
        self._group = layout.segments.group[self.runs.owner]
        self._groups = layout.segments.groups
        first = np.diff(self._group, prepend=-1) != 0
        self._last = np.diff(self._group, append=-1) != 0
        latest = before.get("segment", np.full(self._groups, -1))
        self._continues = first & (latest[self._group] == self.runs.owner)
        self.memory: Memory = {"segment": latest.copy()}
        self.memory["segment"][self._group[self._last]] = self.runs.owner[self._last]

    def window(self, name: str, values: Array, depth: int) -> tuple[Array, Array | slice]:
        """Put the `depth` values that came before in front of each run (NaN if none did).

        Returns the longer array, in which no window of ``depth + 1`` mixes runs, and what picks
        the points out of it again.
        """
        earlier = self._recall(name, np.full((1, depth), np.nan))
        slots = (self.runs.bounds + depth * np.arange(len(self.runs.bounds)))[:, None]
        own: Array | slice = slice(depth, None)
        if len(earlier) == 1:
            longer = np.concatenate([earlier[0], values])
        else:
            own = np.ones(len(values) + earlier.size, dtype=bool)
            own[slots[:-1] + np.arange(depth)] = False
            longer = np.empty(len(own))
            longer[own], longer[~own] = values, earlier.ravel()
        self._remember(name, longer[slots[1:] - np.arange(depth, 0, -1)])
        return longer, own

    def scan(
        self, name: str, values: Array, initial: Any, recur: Callable[[Array, Array], Array]
    ) -> Array:
        """Run a recursion along each run, passing over gaps, at which the result is NaN.

        ``recur(values, state)`` gets runs by points and the state before each run, and returns
        the state after each point. A state has the shape of one point's value.
        """
        state = self._recall(name, np.full((1, *values.shape[1:]), initial, dtype=float))
        present = ~np.isnan(values if values.ndim == 1 else values[:, 0])
        if present.all():
            result = _scan_runs(values, self.runs.lengths, state, recur)
        else:
            lengths = Blocks(self.runs.bounds).total(present).astype(int)
            result = np.full(values.shape, np.nan)
            result[present] = _scan_runs(values[present], lengths, state, recur)
        self._remember(name, state)
        return result

    def smooth(self, name: str, values: Array, weight: float, decay: float) -> Array:
        """Return ``y[t] = weight * values[t] + decay * y[t-1]``, from zero; `values` is spent."""
        return self.scan(name, values, 0, partial(exponential, weight, decay))

    def settle(self, name: str, value: Array, weight: float, decay: float) -> Array:
        """Return `smooth` of a constant over one run without gaps, until it stops changing."""
        state, final = self._recall(name, np.zeros(1)), weight * value / (1 - decay)
        # Beyond this many points, what is left of the start is below rounding.
        early = min(self.runs.bounds[-1], int(-40 / np.log(max(decay, 1e-9))) + 1)
        result = final + (state - final) * decay ** np.arange(1, early + 1)
        self._remember(name, result[-1:])
        return result

    def count(self, name: str) -> Array:
        """Number the points of each run from 1, gaps included."""
        ones = np.ones(self.runs.bounds[-1])
        return self.scan(name, ones, 0, running_total)

    def each_run(self, name: str, advance: Callable[[slice, int, Any], Any]) -> None:
        """Call ``advance(points, segment, state)`` for each run; the first state is None."""
        states = self._before.get(name, np.full(self._groups, None)).copy()
        for run, (start, stop) in enumerate(pairwise(self.runs.bounds)):
            before = states[self._group[run]] if self._continues[run] else None
            states[self._group[run]] = advance(slice(start, stop), self.runs.owner[run], before)
        self.memory[name] = states

    def _recall(self, name: str, fresh: Array) -> Array:
        state = np.repeat(fresh, len(self._group), axis=0)
        if name in self._before:
            state[self._continues] = self._before[name][self._group[self._continues]]
        return state

    def _remember(self, name: str, state: Array) -> None:
        nothing = np.full((self._groups, *state.shape[1:]), np.nan)
        self.memory[name] = self._before.get(name, nothing).copy()
        self.memory[name][self._group[self._last]] = state[self._last]


def _scan_runs(
    values: Array, lengths: Array, state: Array, recur: Callable[[Array, Array], Array]
) -> Array:
    """Scan runs as the rows of a matrix, so that no rounding leaks between them; update `state`."""
    if not len(values):
        return values.copy()
    ends = np.cumsum(lengths)
    if lengths.min() == lengths.max():
        result = recur(values.reshape(len(lengths), -1, *values.shape[1:]), state)
        result = result.reshape(values.shape)
    else:
        result = np.empty(values.shape)
        # Runs within a factor of two in length share a matrix, which bounds the padding.
        size_class = np.frexp(lengths)[1]
        for size in np.unique(size_class[lengths > 0]):
            chosen = size_class == size
            places = (ends - lengths)[chosen, None] + np.arange(lengths[chosen].max())
            inside = places < ends[chosen, None]
            padded = values[np.where(inside, places, places[:, :1])]
            result[places[inside]] = recur(padded, state[chosen])[inside]
    state[lengths > 0] = result[ends[lengths > 0] - 1]
    return result
