"""Place the interventions among a table's rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.options import check_choice
from pdqc.core.table import Table
from pdqc.core.text import count, format_label, quote
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array
from pdqc.process.whitening import spread


def check_names(keyword: str, value: Any, choices: Sequence[str]) -> tuple[str, ...]:
    """Return one choice or a list of different choices as a tuple; None is none."""
    if value is None:
        return ()
    names = sorted(value) if isinstance(value, set) else value
    names = tuple(names) if isinstance(names, list | tuple) else (names,)
    for name in names:
        if names.count(check_choice(keyword, name, choices)) > 1:
            raise ValueError(f"{keyword} lists {name!r} twice. List it once.")
    return names


class Schedule:
    """The rows of a series in time order, and where the interventions fall among them.

    Parameters
    ----------
    table : Table
        The data.
    time : hashable or None
        The column that orders and labels the rows.
    at : sequence
        The label of each intervention.
    transition : int
        How many periods from each intervention on are left out.
    usable : ndarray of bool
        The rows of the table that have their values.

    Attributes
    ----------
    periods : ndarray
        Each row's period, counted from the first row that is used.
    used, in_transition : ndarray of bool
        The rows that enter the fit, and those left out as a transition.
    order : list of int
        The positions in `at`, in time order; `positions` and `starts` follow it.
    positions, starts : list of int
        The first row after each intervention, and its period.
    """

    def __init__(
        self, table: Table, time: Hashable | None, at: Sequence[Any], transition: int, usable: Array
    ) -> None:
        self.timeline = Timeline(table, time)
        self.labels, self.rows = self.timeline.labels, self.timeline.rows
        periods = self.timeline.periods()
        found = [self.timeline.locate(label, "at") for label in at]
        self.order = sorted(range(len(at)), key=found.__getitem__)
        self.positions = sorted(found)
        if len(set(found)) < len(found):
            raise DataError(f"Two labels of at={list(at)!r} mean the same row. List each once.")
        self.in_transition = np.zeros(len(periods), dtype=bool)
        for position in self.positions if transition else ():
            self.in_transition[position:] |= periods[position:] < periods[position] + transition
        self.used = usable[self.rows] & ~self.in_transition
        self.periods = periods - periods[self.used.argmax()]
        self.starts = [int(self.periods[position]) for position in self.positions]

    def event_names(self) -> list[str]:
        """Return the label of each intervention's first row, as text."""
        return [format_label(self.labels[position]) for position in self.positions]

    def suffixes(self) -> list[str]:
        """Return what tells the interventions' parameters apart: nothing if there is only one."""
        return [""] if len(self.starts) == 1 else [f"[{name}]" for name in self.event_names()]

    def counts(self) -> list[int]:
        """Return how many rows are used before the first intervention, and after each."""
        return [int(np.count_nonzero(part)) for part in np.split(self.used, self.positions)]

    def require(self, needed: Sequence[int], purpose: str, subject: str) -> None:
        """Refuse a stretch between interventions with fewer rows than it needs."""
        for stretch, (found, least) in enumerate(zip(self.counts(), needed, strict=True)):
            if found < least:
                label = quote(self.labels[self.positions[max(stretch - 1, 0)]])
                where = f"from {label} on" if stretch else f"before {label}"
                if 0 < stretch < len(self.positions):
                    where = f"between {label} and the next intervention"
                raise DataError(
                    f"{subject} {count(found, 'usable row')} {where}, but {purpose} needs at least "
                    f"{least:,}. Check at=, or supply more data."
                )

    def phases(self) -> Array:
        """Return "before", "transition" or "after" for each row."""
        phases = np.full(len(self.periods), "after", dtype=object)
        phases[: self.positions[0]], phases[self.in_transition] = "before", "transition"
        return phases

    def facts(self) -> dict[str, Any]:
        """Return what a summary says about the rows."""
        before, *after = self.counts()
        facts: dict[str, Any] = {"Rows before": before, "Rows after": sum(after)}
        facts["Rows left out"] = len(self.used) - before - sum(after) + self.timeline.untimed
        if self.in_transition.any():
            facts["Of those, in transition"] = int(self.in_transition.sum())
        if absent := int(self.periods[-1] - self.periods[0]) + 1 - len(self.periods):
            facts["Absent periods"] = absent
        return facts

    def on_grid(self, values: Array, steps: int = 0) -> Array:
        """Return the used rows at their periods and NaN elsewhere, to `steps` past the end."""
        return spread(values[self.used], self.periods[self.used], self.periods[-1] + 1 + steps)

    def off_grid(self, grid: Array) -> Array:
        """Return each row's entry of a grid; NaN before the first row that is used."""
        values = grid[np.maximum(self.periods, 0)]
        values[self.periods < 0] = np.nan
        return values

    def series(self, values: Array, name: Hashable) -> pd.Series:
        """Return a copy of one value a row, under the caller's labels."""
        return pd.Series(values, index=self.labels, name=name, copy=True)
